"""Many runs of a model, over values of its parameters and starting states."""

import os
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, Unpack

import numpy as np

from kermack.model.model import Model
from kermack.simulation.diagnostics.explain import checked
from kermack.simulation.ensemble.chunks import Ensemble, Tally, extent
from kermack.simulation.ensemble.design import Design, design_of
from kermack.simulation.ensemble.result import MemoryStore, Sweep, result_of
from kermack.simulation.ensemble.summaries import summarised
from kermack.simulation.periods import counted, days
from kermack.simulation.plan import Plan, compile_model
from kermack.simulation.results.replicates import seed_for
from kermack.simulation.settings import SolverOptions, read_settings
from kermack.simulation.times import check_size, output_times
from kermack.support.errors import InputError, listing
from kermack.support.threads import IMPORTING

_SMALLER = (
    "stream it to a file with -o FILE.parquet, or use --summary, fewer runs, fewer times or fewer outputs"
)


def sweep(
    model: Model,
    vary: Any,
    *,
    until: float | str | date | None = None,
    at: Sequence[Any] | np.ndarray | str | None = None,
    show: Sequence[str] | str | None = None,
    params: Mapping[str, Any] | None = None,
    origin: date | str | None = None,
    summary: Sequence[str] | str | None = None,
    output: str | os.PathLike[str] | None = None,
    scheduler: Any = None,
    replicates: int | None = None,
    seed: int | None = None,
    **solver: Unpack[SolverOptions],
) -> Sweep:
    """Solve a model many times, over values of its parameters and starting states.

    Parameters
    ----------
    model : Model, str or path
        A model, the path of its file, or the name of a built-in one.
    vary : dict or DataFrame
        A dict of lists gives every combination, and a table gives a run for each row.
    until : float, str or date
        When the runs end. Default: the last of `at`, or the model's own end.
    at : list or str
        The times of the outputs: numbers, dates, or text such as "0:7:70". Default: as in `run`.
    show : str or list of str
        The outputs, such as "I" or "new(infection)". Default: every state.
    params : dict
        Values for parameters and starting states that do not vary.
    origin : date or str
        The date of t = 0.
    summary : str or list of str
        Keep only these of each run: "peak", "peak-time" and "final" of each output, and the "total" of
        each named flow. Then `many["peak I"]` has a number for each run.
    output : str or path
        A .parquet file to stream the table to. The same call resumes a sweep that was interrupted.
    scheduler : Client or str
        A Dask client, or a scheduler's address, whose workers solve the runs.
    replicates : int
        With "gillespie" or "tau-leap", how many runs each set of values gets.
    seed : int
        Makes random runs repeatable. Default: a new one, which the result holds.

    Returns
    -------
    Sweep
        `many["I"]` is (runs, times). Runs that fail are marked in `status` and counted in a warning.

    Examples
    --------
    >>> many = km.sweep("sir", {"beta": [0.2, 0.3, 0.4]}, until=100, summary="peak")
    >>> many["peak I"].shape
    (3,)
    """
    settings = read_settings(**solver)
    drawn = seed_for(model, settings, seed, replicates)
    plan = compile_model(model, show, params=params, origin=origin, settings=settings, seed=drawn)
    design = design_of(plan.model, vary, int(replicates or 1))
    ensemble, warnings = ensemble_of(plan, design, until=until, at=at, summary=summary)
    if output is not None:
        return _streamed(ensemble, output, seed, scheduler, warnings)
    check_size(len(design) * len(ensemble.t) * len(ensemble.names), _SMALLER)
    saved, codes, tally = ensemble.in_memory(scheduler)
    warnings += _failure_warnings(ensemble, tally)
    result = result_of(ensemble, MemoryStore(saved, codes), warnings)
    if ensemble.summary:
        warnings += _undefined(result, tally)
    return result


def ensemble_of(
    plan: Plan, design: Design, *, until: Any, at: Any, summary: Any
) -> tuple[Ensemble, list[str]]:
    """The times are common to all the runs, from the earliest start to the latest end. Also any warnings."""
    model, summary_plan = plan.model, None
    warnings: list[str] = []
    if summary is not None:
        plan, summary_plan, warnings = summarised(plan, summary)
    if until is None and at is None and model.end is not None:
        soonest, until = extent(plan, design, model.end)
        if summary_plan and soonest < until:
            raise InputError(
                f"these runs end at times from {soonest:g} to {until:g}, but their summaries need one end; "
                "give --until, and 'stop when' in the model to end a run sooner"
            )
    start = extent(plan, design, model.start)[0]
    times, end = output_times(plan, until, at, start=start)
    if summary_plan and plan.is_direct:
        times = times[:0]
    elif summary_plan and at is None and counted(plan):
        times = days(plan, start, end)
    elif summary_plan and len(times) == 1:  # a plan would choose its own, and so shorten new()'s period
        times = np.array([min(start, times[0]), times[0]])
    return Ensemble(plan, design, times, end, summary_plan), warnings


def _streamed(
    ensemble: Ensemble, output: Any, seed: int | None, scheduler: Any, warnings: list[str]
) -> Sweep:
    with IMPORTING:
        from kermack.simulation.ensemble.parquet import Stream, checked_path

    stream = Stream(ensemble, checked_path(output), seed)
    warnings += stream.solve(scheduler)
    if stream.tally.failed == len(ensemble.design):
        stream.discard()
    warnings += _failure_warnings(stream.ensemble, stream.tally)
    return result_of(stream.ensemble, stream.join(), warnings)


def _failure_warnings(ensemble: Ensemble, tally: Tally) -> list[str]:
    """A sweep in which every run failed is no result."""
    if tally.failed == len(ensemble.design):
        checked(ensemble.plan, ensemble.solve(range(1)))
    return ensemble.warnings(tally)


def _undefined(result: Sweep, tally: Tally) -> list[str]:
    bad = [name for name, row in result.values.items() if len(row) - np.isfinite(row).sum() > tally.failed]
    if not bad:
        return []
    return [
        f"{listing(map(repr, bad))} is infinite or undefined in some runs that did not fail; look for a "
        "division by zero, or a logarithm or a root of what is not positive"
    ]
