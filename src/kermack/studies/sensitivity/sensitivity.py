"""Which parameters decide a model's outcomes, over the whole of their ranges."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, Unpack

import numpy as np

from kermack.language.user_expressions import target
from kermack.model.model import Model
from kermack.options.dates import as_date
from kermack.options.numbers import as_seed
from kermack.simulation.ensemble.chunks import Ensemble, Tally
from kermack.simulation.ensemble.design import Design
from kermack.simulation.ensemble.sweep import ensemble_of
from kermack.simulation.parameters import ParameterColumn
from kermack.simulation.periods import Period
from kermack.simulation.plan import compile_model
from kermack.simulation.settings import Settings, SolverOptions, read_settings
from kermack.simulation.times import check_size
from kermack.solvers.abi import OUTCOME, Status
from kermack.studies.sensitivity import indices
from kermack.studies.sensitivity.ranges import parse_vary, read_ranges
from kermack.studies.sensitivity.result import MEASURES, Sensitivity
from kermack.support.errors import InputError, SolveError, listing

SAMPLES, MIN_SAMPLES, MAX_SAMPLES = 4096, 16, 1 << 24
MAX_OUTPUTS = 10_000
NOISE = 10  # an output that varies by less than so many tolerances is constant
WIDE = 0.3  # an interval of a Sobol index that is wider says little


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
    """Find which parameters decide the outcomes: Sobol indices and partial rank correlations.

    Each parameter is uniform on its range, and independent of the others. If any run fails, so does the
    analysis, since leaving runs out would bias the indices.

    Parameters
    ----------
    model : Model, str or path
        A model, its file, or a built-in name.
    vary : dict, str or list of str, optional
        Names and ranges, as ``["beta", "I=1..50"]`` or ``{"beta": (0.2, 0.5)}``. A name alone takes the
        model's bounds. Default: every parameter that has bounds, is not in `params`, and is no formula
        of another such parameter.
    summary : str or list of str, optional
        The outcomes, as in `sweep`. Default: ``"peak,final"``; or, with `at`, the outputs at those times.
    samples : int, default 4096
        Rounded up to a power of two. With d names, there are d + 3 runs for each sample.
    seed : int, default 0
        Chooses the samples.
    until : float, str or date, optional
        The end of each run. Default: the model's.
    at : list or str, optional
        The times at which the outputs are the outcomes.
    show : str or list of str, optional
        The outputs, as expressions. Default: the states.
    params : dict, optional
        Parameters and starting values that are the same in every run.
    origin : date or str, optional
        The date of t = 0.
    scheduler : Dask client or str, optional
        A client, or a scheduler's address, whose workers solve the runs.
    **solver
        The solver's options.

    Returns
    -------
    Sensitivity
        Each index for each outcome and parameter, with a 95% interval.

    Examples
    --------
    >>> import kermack as km
    >>> found = km.sensitivity("sir", ["beta=0.3..0.6", "I=1..2"], show="I", summary="peak", samples=1024)
    >>> {name: round(index, 1) for name, index in found.total_order["peak I"].items()}
    {'beta': 1.0, 'I': 0.0}
    """
    settings, seed, varied, origin = read_settings(**solver), as_seed(seed), parse_vary(vary), as_date(origin)
    if settings.method.stochastic:
        raise InputError("sensitivity would mistake chance for interactions; use a method such as auto")
    plan = compile_model(model, show, params=params, origin=origin, settings=settings)
    ranges = read_ranges(plan, varied)
    count, rng = _count(samples, len(ranges)), np.random.default_rng(seed)
    check_size(count * (len(ranges) + 3) * len(ranges), "use fewer --samples, or --vary fewer names")
    latin = indices.latin_points(len(ranges), count, rng)
    points = np.hstack([latin, indices.sobol_points(len(ranges), count, rng)])
    lists = {
        name: ParameterColumn(*target(plan.model, name), low + unit * (high - low))
        for (name, (low, high)), unit in zip(ranges.items(), points, strict=True)
    }
    summary = "peak,final" if summary is None and at is None else summary
    ensemble, warnings = ensemble_of(plan, Design(lists, grid=False), until=until, at=at, summary=summary)
    outputs, values, tally = _outcomes(ensemble, scheduler)
    warnings += ensemble.warnings(tally)
    usable = _usable(outputs, values, plan.settings, warnings)
    first, total = indices.sobol(values[usable, count:], len(ranges))
    prcc, p_value = indices.partial_rank_correlations(latin, values[usable, :count])
    if (width := np.maximum(first.high - first.low, total.high - total.low)).max() > WIDE:
        vague = np.array(outputs)[usable][width.max(axis=1) > WIDE]
        warnings.append(
            f"the Sobol indices of {listing(vague)} are uncertain; use more --samples, or narrower ranges"
        )

    def named(found: np.ndarray) -> dict[str, dict[str, Any]]:
        padded = np.full((len(outputs), *found.shape[1:]), np.nan)
        padded[usable] = found
        rows = ([tuple(x) if isinstance(x, list) else x for x in row] for row in padded.tolist())
        return {
            output: dict(zip(ranges, row, strict=True)) for output, row in zip(outputs, rows, strict=True)
        }

    measures = dict(zip(MEASURES, (first, total, prcc), strict=True))
    return Sensitivity(
        model=plan.model, ranges=ranges, p_value=named(p_value),
        first_order=named(first.value), total_order=named(total.value), prcc=named(prcc.value),
        intervals={name: named(np.dstack([found.low, found.high])) for name, found in measures.items()},
        samples=count, runs=points.shape[1], seed=seed, warnings=warnings,
        _period=Period.of(ensemble.plan, ensemble.times),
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
    if not ensemble.summary:
        ensemble = replace(ensemble, hold=True)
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
