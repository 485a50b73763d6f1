"""One run of a model."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import reduce
from math import prod
from typing import Any, Unpack

import numpy as np

from kermack.codegen.lowering.ode import Probe
from kermack.expressions.simplify import add, neg, sub
from kermack.expressions.tree import Expr, Name, Sum, call
from kermack.model.model import Model
from kermack.model.queries import remembered
from kermack.simulation.diagnostics.explain import moment
from kermack.simulation.engine.batch import Batch, BatchRequest
from kermack.simulation.ensemble.chunks import spread
from kermack.simulation.results.replicates import RandomRun, Replicates, outbreak_probes, seed_for
from kermack.simulation.results.run import Run, population_names
from kermack.simulation.settings import Settings, SolverOptions
from kermack.simulation.simulator import Simulator
from kermack.simulation.times import ROUND_TIMES, check_size, output_times
from kermack.solvers.abi import Status
from kermack.support.errors import InputError, SolveError, listing

_BAD_INPUT = (Status.BAD_START, Status.BAD_DELAY, Status.BAD_COUNT, Status.BAD_RATE)
FIELD_VALUES = 20_000_000  # kept for a field's default times
EAGER_SUMMARY = (
    50  # with more outputs than this, peaks cost more than solving, and are found only if asked for
)


def run(
    model: Model,
    *,
    until: float | str | date | None = None,
    at: Sequence[Any] | np.ndarray | str | None = None,
    show: Sequence[str] | str | None = None,
    params: Mapping[str, Any] | None = None,
    origin: date | str | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    scheduler: Any = None,
    **solver: Unpack[SolverOptions],
) -> Run | Any:  # `Replicates`, where they are asked for; as a union it would burden every plain caller
    """Solve a model, and give its states or the expressions in `show` at the times `at`.

    `params` sets parameters and starting values. Without `at`, a fixed-step method gives every step,
    and the others some hundreds of round times. A run that fails raises `SolveError`.

    The methods "gillespie" and "tau-leap" give a random run, which `seed` makes repeatable. With
    `replicates` they give many, with quantiles, the final size and the chance of early extinction;
    a `scheduler` (a Dask client, or an address) has its workers solve them.
    """
    settings = Settings(**solver)
    seed = seed_for(settings, seed, replicates)
    simulator = Simulator(
        model, show, params=params, origin=origin, settings=settings, fields=True, seed=seed
    )
    if replicates is not None:
        return _replicated(simulator, int(replicates), *output_times(simulator, until, at), scheduler)
    if scheduler is not None:
        raise InputError(
            "--scheduler shares out many runs, and this is one; add --replicates, or use 'sweep'"
        )
    rows = len(simulator.names) + prod(simulator.grid.shape) * sum(
        len(each.names) for each in simulator.fields
    )
    times, end = output_times(simulator, until, at, most=max(10, min(ROUND_TIMES, FIELD_VALUES // rows)))
    check_size(rows * len(times), "choose fewer times with --at, or fewer outputs with --show")
    simulator.extra = _drifts(simulator.model)
    eager = len(simulator.names) <= EAGER_SUMMARY or bool(simulator.fields)
    batch = checked(simulator, simulator.solve({}, times, until=end, hold=True, summary=eager))
    if batch.stopped[0]:
        times, batch = _until_the_stop(simulator, batch, eager)
    warnings = simulator.warnings(batch) + _undefined(simulator, times, batch)
    return (RandomRun if settings.stochastic else Run)(simulator, times, batch, warnings)


def _replicated(
    simulator: Simulator, count: int, times: np.ndarray, end: float, scheduler: Any
) -> Replicates:
    fewer = "use fewer replicates, fewer times with --at, or fewer outputs with --show"
    check_size(count * (len(times) + 3) * len(simulator.names), fewer)
    simulator.extra = outbreak_probes(simulator.model)
    order = BatchRequest(
        runs=count,
        until=end,
        times=times,
        hold=True,
        seed=simulator.seed,
        streams=np.arange(count),
        strict=True,
    )
    batch = checked(simulator, spread(simulator, order, scheduler, summary=True))
    return Replicates(
        simulator, times, batch, simulator.warnings(batch) + _undefined(simulator, times, batch)
    )


def checked(simulator: Simulator, batch: Batch) -> Batch:
    """Raises for the first run that failed."""
    if batch.failed.any():
        run = int(batch.failed.argmax())
        at_once = batch.outcomes[run] == Status.SINGULAR and not batch.steps[run]
        bad_input = at_once or batch.outcomes[run] in _BAD_INPUT
        raise (InputError if bad_input else SolveError)(simulator.problem(batch, run))
    return batch


@remembered
def _drifts(model: Model) -> tuple[Probe, ...]:
    """How far the total population is above, and below, what it was at the start."""
    counted = set(population_names(model))
    terms: list[Expr] = [
        Sum(Name(state.name, tuple(axis.variable for axis in state.axes)), state.axes)
        if state.axes
        else Name(state.name)
        for state in model.states
        if state.name in counted
    ]
    while len(terms) > 1:  # in pairs, so that thousands of states make a shallow tree
        terms = [reduce(add, terms[i : i + 2]) for i in range(0, len(terms), 2)]
    change = sub(terms[0], call("at first", terms[0]))
    return Probe(change), Probe(neg(change))


def _until_the_stop(simulator: Simulator, batch: Batch, summary: bool) -> tuple[np.ndarray, Batch]:
    """The last output is the instant of the stop."""
    order, stop = batch.order, batch.ended[0]
    earlier = order.times[order.times < stop - 1e-13 * max(1.0, abs(stop))]
    times = np.append(earlier, stop)
    if len(times) <= len(order.times) and simulator.is_direct:
        batch.saved = batch.saved[: len(times)].copy()  # the values that were held are the last ones
        return times, batch
    again = simulator.solve({}, times, until=order.until, hold=True, summary=summary)
    if simulator.settings.stochastic and again.ended[0] != stop:
        raise InputError(
            "tau-leap cannot show a reporting lag at the instant of a 'stop when'; add --replicates 1, which "
            "gives the output times alone, or use gillespie"
        )
    return times, again


def _undefined(simulator: Simulator, times: np.ndarray, batch: Batch) -> list[str]:
    bad = ~np.isfinite(batch.saved[:, : len(simulator.names)]).all(axis=2)
    if not bad.any():
        return []
    names = listing(f"'{name}'" for name, column in zip(simulator.names, bad.T, strict=True) if column.any())
    first = moment(simulator.model, times[bad.any(axis=1).argmax()])
    return [
        f"{names} is infinite or undefined at {bad.any(axis=1).sum()} of {len(times)} times, first at "
        f"{first}; look for a division by zero, or a logarithm or a root of what is not positive"
    ]
