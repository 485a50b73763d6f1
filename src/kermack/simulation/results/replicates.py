"""Random runs as users get them: one by itself, or many replicates."""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from kermack.codegen.probe import Probe
from kermack.expressions.tree import Number
from kermack.model.model import Let, Model
from kermack.options.numbers import as_seed, is_integer
from kermack.simulation.engine.batch import Batch
from kermack.simulation.plan import Plan, is_random
from kermack.simulation.results.extinction import (
    AT_RISK,
    BRANCHING,
    CASES,
    INFECTED,
    SUSCEPTIBLE,
    disagreement,
    extinction,
)
from kermack.simulation.results.run import SHOWN_OUTPUTS, Run, spread
from kermack.simulation.results.trajectories import Trajectories
from kermack.simulation.settings import Settings
from kermack.solvers.method import GILLESPIE, TAU_LEAP
from kermack.support.errors import InputError
from kermack.support.result import Table, cell
from kermack.support.threads import cached_property

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
MAX_REPLICATES = 100_000_000
SIZE_CLASSES = 10


def seed_for(
    model: Model, settings: Settings, seed: Any, replicates: Any, *, draws: bool = False
) -> int | None:
    """Checks both options. Random work, and any other that `draws`, gets a new seed if it has none."""
    if not (is_random(model, settings) or draws):
        if replicates is not None or seed is not None:
            raise InputError(
                "--replicates and --seed are for chance: add --method gillespie or --method tau-leap, or "
                "draw a value with '~'"
            )
        return None
    if replicates is not None and not (is_integer(replicates) and 1 <= replicates <= MAX_REPLICATES):
        raise InputError(
            f"replicates must be a whole number from 1 to {MAX_REPLICATES:,}, not {replicates!r}"
        )
    return secrets.randbelow(10**9) if seed is None else as_seed(seed)


def outbreak_probes(model: Model) -> tuple[Probe, ...]:
    offered = _offered(model)
    return tuple(Probe(offered[name].value) for name in (INFECTED, CASES) if name in offered)


def _offered(model: Model) -> dict[str, Let]:
    return {let.name: let for let in model.offered}


def _effort(plan: Plan, steps: int) -> str:
    method = plan.settings.method
    unit = {GILLESPIE: "events", TAU_LEAP: "leaps"}.get(method, "steps")
    return f"by {method} with --seed {plan.seed}: {steps:,} {unit}"


class RandomRun(Run):
    """One random run: the first replicate of its `seed`. It has all that a `Run` has.

    Attributes
    ----------
    seed : int
        Gives the same run again.
    stats : dict
        Its `steps` counts the events or the leaps.

    Examples
    --------
    >>> km.run("sir", method="gillespie", seed=1, until=20).seed
    1
    """

    def _effort(self) -> str:
        return f"One random run {_effort(self._plan, self.stats['steps'] or 0)}."


class Replicates(Trajectories):
    """Many random runs. `many["I"]` is (replicates, times), with NaN once a replicate has stopped.

    Attributes
    ----------
    t : ndarray
        The times of the outputs.
    values : dict
        Each output by its name, as (replicates, times).
    dates : list of date or None
        The day in which each time falls, if the runs have an origin.
    origin : date or None
        The date of t = 0.
    seed : int
        Gives the same replicates again.
    summary : dict
        Each output's `peak` (its `t` and `value`) and `final` value, in each replicate.
    stopped : ndarray
        The time of each replicate's `stop when`, or NaN.
    final_size : ndarray or None
        Each replicate's new cases; None if the model is no epidemic.
    extinction : dict or None
        The `chance` of dying out early, with its `standard_error`, 95% `interval` and `rule`.
    method : str
        The method that was asked for.
    stats : dict
        The counts of `steps` (events or leaps), `rejected` candidates and `evaluations`, over all replicates.
    model : Model
        The model that was solved.
    warnings : list of str
        What may be wrong with the result.

    Examples
    --------
    >>> many = km.run("sir", method="gillespie", replicates=20, seed=1, at=[10, 20])
    >>> many["I"].shape
    (20, 2)
    """

    def __init__(self, plan: Plan, t: np.ndarray, batch: Batch, warnings: list[str]) -> None:
        super().__init__(plan, t, warnings)
        self._held = batch.saved.transpose(1, 2, 0)
        self.stopped = np.where(batch.stopped, batch.ended, np.nan)
        self.method, names = plan.settings.method.name, plan.names
        totals = batch.counts.sum(axis=1, dtype=np.int64).tolist()
        self.stats = dict(zip(("steps", "rejected", "evaluations"), totals, strict=True))
        self.summary: dict[str, Any] = {
            "peak": {name: {"t": batch.peak_time[i], "value": batch.peak[i]} for i, name in enumerate(names)},
            "final": dict(zip(names, batch.final, strict=False)),
        }
        self.final_size: np.ndarray | None = None
        self.extinction: dict[str, Any] | None = None
        if plan.tracked:
            self._read_outbreak(*batch.final[len(names) :])

    @cached_property
    def _rows(self) -> np.ndarray:
        over = self.t > (self.stopped + 1e-13 * np.abs(self.stopped))[:, None]
        return np.where(over, np.nan, self._held) if over.any() else self._held

    def _read_outbreak(self, infected: np.ndarray, cases: np.ndarray) -> None:
        offered, self.final_size = _offered(self.model), cases
        self._ongoing = int((infected > 0).sum())
        numbers = {name: let.value.value for name, let in offered.items() if isinstance(let.value, Number)}
        if SUSCEPTIBLE in numbers:
            pools = numbers[SUSCEPTIBLE], numbers.get(AT_RISK)
            self.extinction = extinction(infected, cases, *pools, offered[INFECTED].description)
            if BRANCHING in numbers:
                self.warnings += disagreement(self.extinction, len(cases), numbers[BRANCHING])

    def quantiles(self, levels: Sequence[float] = LEVELS) -> dict[str, np.ndarray]:
        """Each output's quantiles, as (levels, times). A replicate that has stopped keeps its last value."""
        try:
            found = np.quantile(self._held, np.asarray(levels, float), axis=1, method="inverted_cdf")
        except (ValueError, TypeError):
            raise InputError(
                f"levels are numbers from 0 to 1, such as [0.05, 0.5, 0.95], not {levels!r}"
            ) from None
        return dict(zip(self._plan.names, np.moveaxis(found, -2, 0), strict=True))

    @cached_property
    def _bands(self) -> dict[str, np.ndarray]:
        return self.quantiles()

    def _per_run(self) -> dict[str, Any]:
        return {"replicate": np.arange(1, len(self.stopped) + 1)}

    def _fields(self) -> dict[str, Any]:
        return {
            **super()._fields(),
            "stats": self.stats,
            "method": self.method,
            "quantiles": {"levels": LEVELS, "values": self._bands},
            "summary": self.summary,
            "stopped": self.stopped,
            "final_size": self.final_size,
            "extinction": self.extinction,
        }

    def _sections(self) -> list[Table | str]:
        rows, names = spread(self.t), self._plan.names
        course = {name: np.asarray(column)[rows] for name, column in self._time_columns().items()}
        for name, held in zip(names[: SHOWN_OUTPUTS // 2], self._held, strict=False):
            course[name + " " * (name in course)] = np.array(_ranges(held[:, rows]), dtype=object)
        finals = np.transpose([self.summary["final"][name] for name in names])
        peaks = np.transpose([self.summary["peak"][name]["value"] for name in names])
        table = {
            "output": names,
            "peak": _ranges(peaks),
            "final": _ranges(finals),
            "mean final": finals.mean(axis=0),
        }
        title = (
            f"{self.model.title}\nMedians of the replicates, with the range that holds 95% of them".strip()
        )
        sections: list[Table | str] = [Table(course, title), Table(table)]
        if self.final_size is not None:
            sections.append(_size_table(self.final_size, _offered(self.model)[CASES].description))
        return [*sections, "\n".join(self._notes())]

    def _notes(self) -> list[str]:
        count, notes = len(self.stopped), self._period.notes
        if found := self.extinction:
            low, high = found["interval"]
            notes += [
                f"Chance of early extinction: {found['chance']:.4g} "
                f"(standard error {found['standard_error']:.2g}; 95% interval {low:.4g} to {high:.4g}).",
                f"Early extinction means that {found['rule']}.",
            ]
        if self.final_size is not None and self._ongoing:
            undecided = found["undecided"] if found else 0
            notes.append(
                f"Infection goes on at the end of {self._ongoing:,} replicates, so their sizes are not final"
                + (f"; {undecided:,} of these could yet die out early." if undecided else ".")
            )
        if stopped := int(np.isfinite(self.stopped).sum()):
            notes.append(f"{stopped:,} replicates stopped, and count with their last values from then on.")
        origin = f" t = 0 is {self.origin}." if self.origin else ""
        return [
            *notes,
            f"{count:,} replicates {_effort(self._plan, self.stats['steps'])}. "
            f"Time is in {self.model.unit}.{origin}",
            "Every replicate is in -o FILE and --json.",
        ]


def _ranges(values: np.ndarray) -> list[str]:
    """For each column."""
    low, middle, high = np.quantile(values, LEVELS[::2], axis=0, method="inverted_cdf")
    return [f"{cell(m)} ({cell(a)} to {cell(b)})" for a, m, b in zip(low, middle, high, strict=True)]


def size_classes(sizes: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """(edges, shares) of at most so many classes of a round width. A class holds its lower edge."""
    widths = (digit * 10**power for power in range(17) for digit in (1, 2, 5))
    width = next(width for width in widths if sizes.max() // width - sizes.min() // width < most)
    first = sizes.min() // width
    counts = np.bincount((sizes // width - first).astype(int))
    return (first + np.arange(len(counts) + 1)) * width, counts / len(sizes)


def _size_table(sizes: np.ndarray, counted: str) -> Table:
    edges, shares = size_classes(sizes, SIZE_CLASSES)
    classes = [
        f"{low:.0f}" if high - low == 1 else f"{low:.0f} to {high - 1:.0f}" for low, high in pairwise(edges)
    ]
    return Table(
        {"new cases": classes, "share of replicates": shares.round(6)},
        f"Final size, without the first cases: {counted}",
    )
