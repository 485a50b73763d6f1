"""Which parameters decide a model's outcomes, over the whole of their ranges."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from numbers import Integral
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from kermack.language.user_expressions import target
from kermack.model.model import Model
from kermack.simulation.engine.batch import ParameterColumn
from kermack.simulation.ensemble.chunks import Ensemble, Tally
from kermack.simulation.ensemble.design import Design
from kermack.simulation.ensemble.sweep import ensemble_of
from kermack.simulation.settings import Settings, SolverOptions
from kermack.simulation.simulator import Simulator
from kermack.simulation.times import check_size
from kermack.solvers.runtime.abi import OUTCOME, Status
from kermack.studies.sensitivity import indices
from kermack.studies.sensitivity.ranges import Ranges, read_ranges
from kermack.support.errors import InputError, SolveError, listing
from kermack.support.result import Result, Table

if TYPE_CHECKING:
    import pandas as pd

SAMPLES, MIN_SAMPLES, MAX_SAMPLES = 4096, 16, 1 << 24
MAX_OUTPUTS, SHOWN_OUTPUTS = 10_000, 12
NOISE = 10  # an output that varies by less than so many tolerances is constant
WIDE = 0.3  # an interval of a Sobol index that is wider says little
MEASURES = ("first_order", "total_order", "prcc")


@dataclass(frozen=True, kw_only=True, repr=False)
class Sensitivity(Result):
    """`first_order["peak I"]["beta"]` is the share of that output's variance that beta alone causes, and
    `total_order` adds its interactions. `prcc` holds the partial rank correlations, with their `p_value`.

    `intervals["prcc"]["peak I"]["beta"]` is a 95% interval, and so for the two indices. All are NaN for an
    output that is constant or undefined. `ranges` holds what was varied.
    """

    model: Model
    ranges: Ranges
    first_order: dict[str, dict[str, float]]
    total_order: dict[str, dict[str, float]]
    prcc: dict[str, dict[str, float]]
    p_value: dict[str, dict[str, float]]
    intervals: dict[str, dict[str, dict[str, tuple[float, float]]]]
    samples: int
    runs: int
    seed: int
    warnings: list[str]

    @property
    def _varying(self) -> list[str]:
        return [output for output, row in self.prcc.items() if not math.isnan(next(iter(row.values())))]

    def _ranked(self, output: str) -> list[str]:
        return sorted(self.ranges, key=lambda name: -self.total_order[output][name])

    def to_pandas(self) -> pd.DataFrame:
        """A row for each output and parameter."""
        import pandas as pd

        rows = []
        for output in self.prcc:
            for name in self.ranges:
                row: dict[str, Any] = {"output": output, "parameter": name}
                for measure in MEASURES:
                    row[measure] = getattr(self, measure)[output][name]
                    row[f"{measure}_low"], row[f"{measure}_high"] = self.intervals[measure][output][name]
                rows.append(row | {"p_value": self.p_value[output][name]})
        return pd.DataFrame(rows)

    def _fields(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("model", "warnings")}

    def _sections(self) -> list[Table | str]:
        lows, highs = zip(*self.ranges.values(), strict=True)
        title = f"{self.model.title}\nVaried independently and uniformly".strip()
        sections: list[Table | str] = [Table({"name": list(self.ranges), "from": lows, "to": highs}, title)]
        for output in self._varying[:SHOWN_OUTPUTS]:
            names = self._ranked(output)
            columns = {
                heading: [self._cell(measure, output, name) for name in names]
                for heading, measure in zip(("first order", "total", "PRCC"), MEASURES, strict=True)
            }
            sections.append(Table({output: names, **columns}))
        notes = [
            "First order: the share of an output's variance that a parameter causes alone. Total: with its "
            "interactions.",
            "PRCC: the direction and steadiness of its effect, from -1 to 1. In brackets are 95% intervals.",
            f"{self.samples:,} samples took {self.runs:,} runs, with seed {self.seed}.",
        ]
        if flat := [output for output in self.prcc if output not in set(self._varying)]:
            notes.append(f"Left out, as constant or undefined: {listing(flat)}.")
        if len(self._varying) > SHOWN_OUTPUTS:
            notes.append(f"All {len(self._varying):,} outputs are in -o FILE and --json.")
        return [*sections, "\n".join(notes)]

    def _cell(self, measure: str, output: str, name: str) -> str:
        low, high = self.intervals[measure][output][name]
        return f"{getattr(self, measure)[output][name]: z.3f} ({low:z.3f} to {high:z.3f})"


def sensitivity(
    model: Model,
    vary: Mapping[str, Any] | Sequence[str] | str | None = None,
    *,
    summary: Sequence[str] | str | None = None,
    samples: int = SAMPLES,
    seed: int = 0,
    until: float | str | date | None = None,
    at: Sequence[Any] | np.ndarray | str | None = None,
    show: Sequence[str] | str | None = None,
    params: Mapping[str, Any] | None = None,
    origin: date | str | None = None,
    scheduler: Any = None,
    **solver: Unpack[SolverOptions],
) -> Sensitivity:
    """Sobol indices and Latin-hypercube partial rank correlations, with each parameter uniform on its range.

    vary: names and ranges, as ["beta", "I=1..50"] or {"beta": (0.2, 0.5)}. A name alone takes the model's
        bounds. Default: every parameter that has bounds and is not in `params`.
    summary: the outcomes, as in `sweep`. Default: "peak,final"; or, with `at`, the outputs at those times.
    samples: rounded up to a power of two. With d names, there are (d + 3) runs for each sample.

    The other options are those of `sweep`. If any run fails, so does the analysis.
    """
    simulator = Simulator(model, show, params=params, origin=origin, settings=Settings(**solver))
    if simulator.settings.stochastic:
        raise InputError("sensitivity would mistake chance for interactions; use a method such as auto")
    ranges = read_ranges(simulator, vary)
    count, rng = _count(samples, len(ranges)), _generator(seed)
    check_size(count * (len(ranges) + 3) * len(ranges), "use fewer --samples, or --vary fewer names")
    latin = indices.latin_points(len(ranges), count, rng)
    points = np.hstack([latin, indices.sobol_points(len(ranges), count, rng)])
    lists = {
        name: ParameterColumn(*target(simulator.model, name), low + unit * (high - low))
        for (name, (low, high)), unit in zip(ranges.items(), points, strict=True)
    }
    summary = "peak,final" if summary is None and at is None else summary
    ensemble, warnings = ensemble_of(
        simulator, Design(lists, grid=False), until=until, at=at, summary=summary
    )
    outputs, values, tally = _outcomes(ensemble, scheduler)
    warnings += ensemble.warnings(tally)
    usable = _usable(outputs, values, simulator.settings, warnings)
    first, total = indices.sobol(values[usable, count:], len(ranges))
    prcc, p_value = indices.partial_rank_correlations(latin, values[usable, :count])
    if (width := np.maximum(first.high - first.low, total.high - total.low)).max() > WIDE:
        vague = np.array(outputs)[usable][width.max(axis=1) > WIDE]
        warnings.append(
            f"the Sobol indices of {listing(vague)} are uncertain; use more --samples, or narrower ranges"
        )

    def named(found: np.ndarray) -> dict[str, dict[str, Any]]:
        whole = np.full((len(outputs), *found.shape[1:]), np.nan)
        whole[usable] = found
        rows = ([tuple(x) if isinstance(x, list) else x for x in row] for row in whole.tolist())
        return {
            output: dict(zip(ranges, row, strict=True)) for output, row in zip(outputs, rows, strict=True)
        }

    measures = dict(zip(MEASURES, (first, total, prcc), strict=True))
    return Sensitivity(
        model=simulator.model, ranges=ranges, p_value=named(p_value),
        first_order=named(first.value), total_order=named(total.value), prcc=named(prcc.value),
        intervals={name: named(np.dstack([found.low, found.high])) for name, found in measures.items()},
        samples=count, runs=points.shape[1], seed=int(seed), warnings=warnings,
    )  # fmt: skip


def _outcomes(ensemble: Ensemble, scheduler: Any) -> tuple[list[str], np.ndarray, Tally]:
    """Their names, and their values as [outcome][run]. A run that has stopped keeps its last values."""
    names, runs = ensemble.names, len(ensemble.design)
    if len(names) * len(ensemble.t) > MAX_OUTPUTS:
        raise InputError(
            f"that is {len(names) * len(ensemble.t):,} outcomes, and the limit is {MAX_OUTPUTS:,}; "
            "choose fewer with --show and --at"
        )
    check_size(4 * runs * len(names) * len(ensemble.t), "use fewer --samples, or fewer outcomes")
    if not ensemble.reduction:
        ensemble = replace(ensemble, like=replace(ensemble.like, hold=True))
        names = [f"{name} at t = {t:.12g}" for name in names for t in ensemble.t]
    saved, codes, tally = ensemble.in_memory(scheduler)
    if tally.failed:
        bad_input = codes[tally.found["failed"][1]] & OUTCOME in (Status.BAD_START, Status.BAD_DELAY)
        (why,) = ensemble.warnings(Tally({"failed": tally.found["failed"]}))
        raise (InputError if bad_input else SolveError)(
            f"{why}\nLeaving them out would bias the indices; narrow the ranges with --vary NAME=LO..HI"
        )
    return names, saved.transpose(1, 0, 2).reshape(-1, runs), tally


def _usable(outputs: list[str], values: np.ndarray, settings: Settings, warnings: list[str]) -> np.ndarray:
    """Which outcomes are numbers in every run, and vary by more than the solver's error."""
    defined = np.isfinite(values).all(axis=1)
    if not defined.all():
        warnings.append(
            f"there are no indices for {listing(np.array(outputs)[~defined])}: infinite or undefined in some "
            "runs; look for a division by zero, or a logarithm or a root of what is not positive"
        )
    with np.errstate(invalid="ignore"):
        usable = defined & (
            np.ptp(values, axis=1) > NOISE * min(settings.rtol, 1e-6) * np.abs(values).max(axis=1)
        )
    if not usable.any():
        raise InputError(
            warnings[-1]
            if not defined.any()
            else f"nothing that is varied changes {listing(outputs)}; choose other --show or --vary"
        )
    return usable


def _count(samples: Any, dimensions: int) -> int:
    fewest = max(MIN_SAMPLES, 2 * dimensions)
    if (
        isinstance(samples, bool)
        or not isinstance(samples, int | float | np.number)
        or not fewest <= samples <= MAX_SAMPLES
    ):
        raise InputError(f"samples must be a number from {fewest} to {MAX_SAMPLES:,}, not {samples!r}")
    return 1 << (math.ceil(samples) - 1).bit_length()


def _generator(seed: Any) -> np.random.Generator:
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"the seed is {seed!r}; give a whole number, 0 or more")
    return np.random.default_rng(int(seed))
