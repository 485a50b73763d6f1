"""One run of a model."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import partial
from typing import Any, Unpack

import numpy as np

from kermack.codegen.probe import Probe
from kermack.expressions.simplify import neg, sub
from kermack.expressions.tree import Expr, Name, Sum, added_up, call
from kermack.model.model import Model
from kermack.model.queries import random_statements, remembered
from kermack.simulation.diagnostics import explain
from kermack.simulation.engine.batch import Batch
from kermack.simulation.ensemble.chunks import spread
from kermack.simulation.methods import by_each_method, method_names
from kermack.simulation.observed import observed_run
from kermack.simulation.plan import Plan, compile_model
from kermack.simulation.results.replicates import RandomRun, Replicates, outbreak_probes, seed_for
from kermack.simulation.results.run import Run, RunRecord, population_names
from kermack.simulation.settings import SolverOptions, read_settings
from kermack.simulation.times import ROUND_TIMES, check_size, output_times
from kermack.support.errors import InputError

FIELD_VALUES = 20_000_000  # kept for a field's default times
# With more outputs than this, peaks cost more than solving, and are found only if asked for.
EAGER_SUMMARY = 50


def run(
    model: Model,
    *,
    until: float | str | date | None = None,
    at: Sequence[Any] | np.ndarray | str | None = None,
    show: Sequence[str] | str | None = None,
    params: Mapping[str, Any] | None = None,
    origin: date | str | None = None,
    observed: bool = False,
    replicates: int | None = None,
    seed: int | None = None,
    scheduler: Any = None,
    **solver: Unpack[SolverOptions],
) -> Run | Any:  # `Replicates`, where they are asked for; as a union it would burden every plain caller
    """Solve a model, and give its states or other outputs over time.

    Parameters
    ----------
    model : Model, str or path
        A model, the path of its file, or the name of a built-in one.
    until : float, str or date
        When the run ends. Default: the last of `at`, or the model's own end.
    at : list or str
        The times of the outputs: numbers, dates, or text such as "0:7:70". Default: every step of a
        fixed-step method, and otherwise some hundreds of round times.
    show : str or list of str
        The outputs, such as "I", "new(infection)" or "Rt". Default: every state.
    params : dict
        Values for parameters and starting states, as in {"beta": 0.4, "I": 10}.
    origin : date or str
        The date of t = 0.
    observed : bool, default False
        Simulate data: draw the model's `observe` lines at the times `at`, by default one unit of time apart.
    replicates : int
        With "gillespie" or "tau-leap", how many random runs to make.
    seed : int
        Makes random runs repeatable. Default: a new one, which the result holds.
    scheduler : Client or str
        A Dask client, or a scheduler's address, whose workers solve the replicates.

    Returns
    -------
    Run or Replicates
        `run["I"]` is an output at the times `run.t`. With `replicates` there is a row for each, and
        quantiles, the final size and the chance of early extinction. A run that fails raises `SolveError`.

    Examples
    --------
    >>> run = km.run("sir", at=[0, 50, 100], params={"beta": 0.4})
    >>> run["I"].shape
    (3,)
    """
    if "method" in solver and (methods := method_names(solver["method"])):
        if observed or replicates is not None or scheduler is not None or random_statements(model):
            raise InputError(
                "several methods are compared on one run without random draws; give one --method"
            )
        solve = partial(run, model, until=until, at=at, show=show, params=params, origin=origin)
        return by_each_method(solve, methods, solver, seed)
    settings = read_settings(**solver)
    if observed and (replicates is not None or scheduler is not None):
        raise InputError(
            "--observed gives one table of data; leave out --replicates, and vary --seed for more"
        )
    seed = seed_for(model, settings, seed, replicates, draws=observed)
    if scheduler is not None and replicates is None:
        raise InputError(
            "--scheduler shares out many runs, and this is one; add --replicates, or use 'sweep'"
        )
    tracked = _drifts(model) if replicates is None else ()
    plan = compile_model(
        model, show, params=params, origin=origin, settings=settings, tracked=tracked, fields=True, seed=seed
    )
    if observed:
        return observed_run(plan, () if show is None else plan.outputs, until, at)
    if replicates is not None:
        return _replicated(plan, int(replicates), *output_times(plan, until, at), scheduler)
    rows = plan.recorder.formulas.rows
    times, end = output_times(plan, until, at, most=max(10, min(ROUND_TIMES, FIELD_VALUES // rows)))
    check_size(rows * len(times), "choose fewer times with --at, or fewer outputs with --show")
    eager = len(plan.names) <= EAGER_SUMMARY or bool(plan.fields)
    batch = plan.solve_batch(plan.request((), times, end, hold=True), summary=eager)
    if not batch.all_done and explain.checked(plan, batch).stopped[0]:
        times, batch = _until_the_stop(plan, batch, eager)
    warnings = explain.warnings(plan, batch) + explain.undefined(plan, times, batch)
    return (Run if seed is None else RandomRun)(RunRecord(plan, batch, at is None), times, warnings)


def _replicated(plan: Plan, count: int, times: np.ndarray, end: float, scheduler: Any) -> Replicates:
    fewer = "use fewer replicates, fewer times with --at, or fewer outputs with --show"
    check_size(count * (len(times) + 3) * len(plan.names), fewer)
    plan = plan.with_outputs(
        plan.outputs, outbreak_probes(plan.model) if plan.settings.method.stochastic else ()
    )
    request = plan.request((), times, end, count, hold=True, strict=True)
    batch = explain.checked(plan, spread(plan, request, scheduler, summary=True))
    return Replicates(
        plan, times, batch, explain.warnings(plan, batch) + explain.undefined(plan, times, batch)
    )


@remembered
def _drifts(model: Model) -> tuple[Probe, ...]:
    """How far the total population is above, and below, what it was at the start."""
    counted = set(population_names(model))
    terms: list[Expr] = [
        Sum(Name(state.name, tuple(axis.variable for axis in state.axes)), state.axes)
        if state.axes
        else Name(state.name)
        for state in model.state_parts
        if state.name in counted
    ]
    total = added_up(terms)
    change = sub(total, call("at first", total))
    return Probe(change), Probe(neg(change))


def _until_the_stop(plan: Plan, batch: Batch, summary: bool) -> tuple[np.ndarray, Batch]:
    """The last output is the instant of the stop."""
    request, stop = batch.request, batch.ended[0]
    earlier = request.times[request.times < stop - 1e-13 * max(1.0, abs(stop))]
    times = np.append(earlier, stop)
    if len(times) <= len(request.times) and plan.is_direct:
        batch.saved = batch.saved[: len(times)].copy()  # the values that were held are the last ones
        return times, batch
    again = plan.solve({}, times, until=request.until, hold=True, summary=summary)
    if plan.settings.method.stochastic and again.ended[0] != stop:
        raise InputError(
            "tau-leap cannot show a reporting lag at the instant of a 'stop when'; add --replicates 1, which "
            "gives the output times alone, or use gillespie"
        )
    return times, again
