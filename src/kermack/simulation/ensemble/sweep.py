"""Many runs of a model, over values of its parameters and starting states."""

import os
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, Unpack

import numpy as np

from kermack.model.model import Model
from kermack.simulation.engine.batch import BatchRequest
from kermack.simulation.ensemble.chunks import Ensemble, Tally, extent
from kermack.simulation.ensemble.design import Design, design_of
from kermack.simulation.ensemble.result import MemoryStore, Sweep, result_of
from kermack.simulation.ensemble.summaries import reduced
from kermack.simulation.results.replicates import seed_for
from kermack.simulation.run import checked
from kermack.simulation.settings import Settings, SolverOptions
from kermack.simulation.simulator import Simulator
from kermack.simulation.times import check_size, output_times
from kermack.support.errors import InputError, listing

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
    """Solve a model many times. A dict of lists gives every combination, and a DataFrame a run for each row.

    summary: keep only these of each run: "peak", "peak-time" and "final" of each output, and the "total"
        of each named flow. Then `many["peak I"]` has a number for each run.
    output: a .parquet file to stream the table to. The same call resumes a sweep that was interrupted.
    scheduler: a Dask client, or a scheduler's address, whose workers solve the runs.
    replicates: with a stochastic method, how many runs each set of values gets.

    The other options are those of `run`. Runs that fail are marked in `status` and counted in a warning.
    """
    simulator = Simulator(model, show, params=params, origin=origin, settings=Settings(**solver))
    drawn = seed_for(simulator.settings, seed, replicates)
    design = design_of(simulator.model, vary, int(replicates or 1))
    ensemble, warnings = ensemble_of(simulator, design, until=until, at=at, summary=summary, seed=drawn)
    if output is not None:
        return _streamed(ensemble, output, seed, scheduler, warnings)
    check_size(len(design) * len(ensemble.t) * len(ensemble.names), _SMALLER)
    saved, codes, tally = ensemble.in_memory(scheduler)
    warnings += _failure_warnings(ensemble, tally)
    result = result_of(ensemble, MemoryStore(saved, codes), warnings)
    if ensemble.reduction:
        warnings += _undefined(result, tally)
    return result


def ensemble_of(
    simulator: Simulator, design: Design, *, until: Any, at: Any, summary: Any, seed: int | None = None
) -> tuple[Ensemble, list[str]]:
    """The times are common to all the runs, from the earliest start to the latest end. Also any warnings."""
    model, reduction = simulator.model, None
    warnings: list[str] = []
    if summary is not None:
        simulator, reduction, warnings = reduced(simulator, summary)
    if until is None and at is None and model.end is not None:
        soonest, until = extent(simulator, design, model.end)
        if reduction and soonest < until:
            raise InputError(
                f"these runs end at times from {soonest:g} to {until:g}, but their summaries need one end; "
                "give --until, and 'stop when' in the model to end a run sooner"
            )
    start = extent(simulator, design, model.start)[0]
    times, end = output_times(simulator, until, at, start=start)
    if reduction and simulator.is_direct:
        times = times[:0]
    elif reduction and len(times) == 1:  # a simulator would choose its own, and so shorten new()'s period
        times = np.array([min(start, times[0]), times[0]])
    return Ensemble(
        simulator, design, BatchRequest(runs=0, until=end, times=times, seed=seed), reduction
    ), warnings


def _streamed(
    ensemble: Ensemble, output: Any, seed: int | None, scheduler: Any, warnings: list[str]
) -> Sweep:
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
        checked(ensemble.simulator, ensemble.solve(range(1)))
    return ensemble.warnings(tally)


def _undefined(result: Sweep, tally: Tally) -> list[str]:
    bad = [name for name, row in result.values.items() if len(row) - np.isfinite(row).sum() > tally.failed]
    if not bad:
        return []
    return [
        f"{listing(map(repr, bad))} is infinite or undefined in some runs that did not fail; look for a "
        "division by zero, or a logarithm or a root of what is not positive"
    ]
