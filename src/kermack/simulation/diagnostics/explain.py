"""What went wrong in a run, or may have, told in the model's own names.

A batch keeps one byte about each run. The run to be explained is solved again by itself, which
gives the same steps, and notes the details.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kermack.codegen.lowering.events.queues import MAX_PENDING
from kermack.codegen.program import Program
from kermack.expressions.indices import bound
from kermack.expressions.printing import to_text
from kermack.expressions.tree import Call, is_call, walk
from kermack.model.evaluate import constant_value, parameter_values, starting_values
from kermack.model.model import Model
from kermack.model.populations import populations
from kermack.model.queries import (
    compartments,
    definitions,
    element_name,
    elements,
    expressions,
    random_statements,
    remembered,
    setting_name,
)
from kermack.simulation.diagnostics.before_start import lagged_flow_warnings
from kermack.simulation.diagnostics.cut_off import cut_off_warnings, derived_parameters
from kermack.simulation.diagnostics.event_times import idle_event_warnings, lasting_event_warnings
from kermack.simulation.diagnostics.ode import stepping_failure
from kermack.simulation.diagnostics.stochastic import JUMP_FAILURES, jump_failure
from kermack.simulation.engine.batch import Batch, BatchRequest
from kermack.simulation.outputs.spec import whole
from kermack.simulation.parameters import ParameterColumn
from kermack.simulation.plan import Plan, timings
from kermack.simulation.settings import DEFAULT_RTOL, Settings
from kermack.simulation.values import all_finite, moment
from kermack.solvers.abi import Note, Status
from kermack.support.errors import InputError, SolveError, listing

_BAD_INPUT = (Status.BAD_START, Status.BAD_DELAY, Status.BAD_COUNT, Status.BAD_RATE)

# What a batch may flag in a run, by the name of its property.
FLAGS = {
    "failed": "failed, and hold no values from then on",
    "negative": "have a negative compartment",
    "chattered": "switch without end",
    "grazed": "only just meet, or just miss, an event's condition",
}


def checked(plan: Plan, batch: Batch) -> Batch:
    """Raises for the first run that failed."""
    if not batch.all_done and batch.failed.any():
        run = int(batch.failed.argmax())
        at_once = batch.outcomes[run] == Status.SINGULAR and not batch.steps[run]
        bad_input = at_once or batch.outcomes[run] in _BAD_INPUT
        raise (InputError if bad_input else SolveError)(failure(plan, batch, run))
    return batch


class _Rerun:
    """One run of a batch, by itself."""

    def __init__(self, plan: Plan, batch: Batch, run: int) -> None:
        self.plan, self.model = plan, plan.model
        self.request: BatchRequest = batch.request.part(np.array([run]))._replace(
            times=np.empty(0), wide=False
        )
        self.given = plan.values.of_run(batch.request.columns, run).given
        self.grid = plan.grid_for(batch.request, run)
        self.batch = batch if batch.detail is not None else plan.solve_batch(self.request)
        assert self.batch.detail is not None
        self.detail = self.batch.detail

    @property
    def program(self) -> Program:
        return self.plan.recorder_for(self.grid).engine().program

    def place(self, index: int) -> tuple[str, tuple[int, ...], str]:
        """An entry of the state vector: its state, its element, and how to name it."""
        unknown = next(unknown for unknown in self.program.unknowns if index < unknown.slot.end)
        positions = tuple(map(int, np.unravel_index(index - unknown.slot.offset, unknown.slot.shape)))
        own = positions[: len(positions) - len(self.grid.shape)]
        name = (
            element_name(self.model, unknown.name, own)
            if unknown.name in definitions(self.model)
            else f"the {unknown.name}"
        )
        cell = zip(self.grid.coordinates.items(), reversed(positions), strict=False)
        where = ", ".join(f"{axis} = {points[at]:.4g}" for (axis, points), at in cell)
        return unknown.name, own, f"{name} (at {where})" if where else name


def failure(plan: Plan, batch: Batch, run: int) -> str:
    """Why that run failed."""
    if plan.settings.method.stochastic and batch.outcomes[run] in JUMP_FAILURES:
        return jump_failure(plan, batch, run, moment(plan.model, batch.ended[run]))
    status, rerun = Status(batch.outcomes[run]), _Rerun(plan, batch, run)
    model, when = plan.model, moment(plan.model, batch.ended[run])
    if status == Status.BAD_START:
        return _bad_start(rerun)
    if status == Status.BAD_DRAW and (draws := random_statements(model)):
        return (
            f"at {when} a distribution has arguments that cannot be, such as a negative spread or a chance "
            f"above 1; check {listing(map(repr, draws), 4)}"
            + " and any lag()"
            * bool(not plan.is_direct or rerun.program.lags)
        )
    if status == Status.BAD_DELAY:
        roots = [*expressions(model), *(each.probe.value for each in plan.outputs)]
        delays = [
            to_text(n.arguments[1]) for n in walk(*roots) if isinstance(n, Call) and n.function == "lag"
        ]
        return (
            "a delay is negative or not a number; each must be 0 or more, and a distribution must have "
            f"valid arguments: check {listing(dict.fromkeys(delays))}"
        )
    if status == Status.ENDLESS_EVENTS and model.imported and model.imported.queued:
        return (
            f"at {when} two events of equal priority are due, for which SBML asks a random order; or events "
            "set one another off, or pile up, without end. Give them different priorities, or keep their "
            "triggers apart"
        )
    if status == Status.ENDLESS_EVENTS and any(event.delay for event in model.events):
        return (
            f"at {when} events set one another off without end, or {MAX_PENDING} firings of one are waiting "
            "for their delay; keep the conditions apart, or shorten the delay"
        )
    if status == Status.ENDLESS_EVENTS:
        return (
            f"at {when} events set one another off, or pile up, without end; end the run there with "
            "'stop when', or keep the conditions apart, as with a higher threshold to start than to stop"
        )
    if status in (Status.SINGULAR, Status.INCONSISTENT):
        return _unsolved_constraints(model, status, when)
    rows = rerun.detail[Note.STATE :].reshape(3, -1)
    return stepping_failure(
        rerun.batch,
        rows,
        lambda index: rerun.place(index)[2],
        when,
        plan.settings,
        bool(model.constraints),
    )


def _bad_start(rerun: _Rerun) -> str:
    model = rerun.model
    parameters = parameter_values(model, rerun.given)
    for event, length, allowed in timings(model):
        if not allowed(value := constant_value(model, length, parameters)):
            return f"in '{event.text}', {to_text(length)} is {value:g}; give it a length of time"
    for name, values in (parameters | starting_values(model, rerun.given)).items():
        bad = ~np.isfinite(values) | ((values < 0) & (name in compartments(model)))
        if bad.any():
            at = np.unravel_index(np.argmax(bad), bad.shape)
            element = element_name(model, name, [int(i) for i in at[: len(definitions(model)[name].axes)]])
            if np.isfinite(values[at]):
                return (
                    f"{element} starts at {values[at]:g}, but a compartment cannot be negative; "
                    "start it at 0 or more"
                )
            return (
                f"{element} is {values[at]} at the start, and must be a finite number; "
                "check what it is computed from"
            )
    start = moment(model, constant_value(model, model.start, parameters))
    if any(draw.routine == "begin" for draw in rerun.program.draws):
        return "a random starting value makes a compartment negative; draw it from poisson or gamma"
    if model.inputs:
        return (
            f"the run starts at {start}, before an input's first value; "
            "start later, or write 'hold' after the input"
        )
    return f"the run cannot start at {start}: the time and the states must be finite"


def _unsolved_constraints(model: Model, status: Status, when: str) -> str:
    states = listing(constraint.state.name for constraint in model.constraints)
    if status == Status.SINGULAR:
        return (
            f"at {when} the constraints do not determine {states}: their Jacobian is singular, so they "
            "repeat one another or the index is above 1; rewrite them, or give another first guess as the "
            "starting value"
        )
    return (
        f"at {when} no value of {states} near the guess satisfies the constraints; check that they have a "
        "solution, and give a closer guess as the starting value"
    )


def warnings(plan: Plan, batch: Batch) -> list[str]:
    found = plan_warnings(plan, batch.request.columns, batch.request.until)
    for kind in () if batch.all_done else FLAGS:
        if (flagged := getattr(batch, kind)).any():
            run, count = int(flagged.argmax()), int(flagged.sum())
            found.append(flagged_runs(plan, batch, run, kind, count, batch.request.runs))
    return found


def undefined(plan: Plan, times: np.ndarray, batch: Batch) -> list[str]:
    """A warning if an output is not finite in a run that did not fail."""
    if all_finite(batch.saved):
        return []
    bad = ~(np.isfinite(batch.saved[:, : len(plan.names)]) | batch.failed).all(axis=2)
    if not bad.any():
        return []
    names = listing(f"'{name}'" for name, column in zip(plan.names, bad.T, strict=True) if column.any())
    first = moment(plan.model, times[bad.any(axis=1).argmax()])
    return [
        f"{names} is infinite or undefined at {bad.any(axis=1).sum()} of {len(times)} times, first at "
        f"{first}; look for a division by zero, or a logarithm or a root of what is not positive"
    ]


@remembered
def _is_plain(model: Model) -> bool:
    """One question that spares a small run all the others."""
    lags = any(is_call(node, "lag") for node in walk(*expressions(model)))
    return not (model.events or lags or derived_parameters(model))


def plan_warnings(plan: Plan, columns: Sequence[ParameterColumn], until: float) -> list[str]:
    """Those that need no solving."""
    settings, found = plan.settings, []
    if settings.method.stochastic and (settings.rtol != DEFAULT_RTOL or settings.atol is not None):
        found.append(f"{settings.method} has no tolerances, so --rtol and --atol have no effect")
    if plan.is_direct and _is_plain(plan.model):
        return found
    if columns or plan.values.given:
        found += cut_off_warnings(plan, [column.name for column in columns])
    if plan.model.events:
        found += idle_event_warnings(plan, columns, until) + lasting_event_warnings(plan, columns, until)
    return found + lagged_flow_warnings(plan)


def flagged_runs(plan: Plan, batch: Batch, run: int, kind: str, count: int, runs: int) -> str:
    """About `count` of so many `runs`, of which the first is the batch's `run`."""
    lead = f"{count:,} of {runs:,} runs {FLAGS[kind]}. In the first ({_run_values(plan, batch, run)}), "
    if not getattr(batch, kind)[run]:
        return f"{lead}it happened on a worker, but not with this processor's rounding"
    if kind == "failed":
        reason = failure(plan, batch, run)
    else:
        reason = {"negative": _negative, "chattered": _chatter, "grazed": _graze}[kind](
            _Rerun(plan, batch, run)
        )
    return lead + reason if runs > 1 else reason


def _run_values(plan: Plan, batch: Batch, run: int) -> str:
    return listing(
        f"{setting_name(plan.model, name, positions or ())} = {column[run]:.6g}"
        for name, positions, column in batch.request.columns
    )


def _chatter(rerun: _Rerun) -> str:
    return (
        f"from {moment(rerun.model, rerun.detail[Note.CHATTER_TIME])} a condition on the states turns on and "
        "off without end, so it was tested only at intervals of 1/100,000 of the run and the result is "
        "approximate; use two thresholds with 'when', or a smooth change with tanh"
    )


def _graze(rerun: _Rerun) -> str:
    return (
        f"at {moment(rerun.model, rerun.detail[Note.CHATTER_TIME])} an event's condition turns back within "
        "the solver's error of its threshold, so that error decides whether the event fires; move the "
        "threshold a little, or use a smaller --rtol"
    )


def _negative(rerun: _Rerun) -> str:
    model, settings, t = rerun.model, rerun.plan.settings, rerun.detail[Note.NEGATIVE_TIME]
    state, positions, name = rerun.place(int(rerun.detail[Note.NEGATIVE_STATE]))
    lead = f"{name} falls below zero at {moment(model, t, max(4, 2 + len(f'{abs(t):.0f}')))}"
    if state in populations(model) and starting_values(model, rerun.given)[state][positions].min() < 0:
        return f"{name} starts below zero, but its equation is that of a compartment; start it at 0 or more"
    if rerun.detail[Note.NEGATIVE_JUMP]:
        return f"{lead}: an event takes more than there is; limit what it takes with min()"
    if settings.fixed or settings.rtol > DEFAULT_RTOL or settings.atol:
        careful = rerun.plan.with_outputs([state]).with_settings(Settings()).solve_batch(rerun.request)
        if not careful.negative[0] and not careful.failed[0]:
            remedy = "a shorter --step or more --steps" if settings.fixed else "a smaller --rtol or --atol"
            return f"{lead}: this is the method's error, and not the model's; use {remedy}"
    if state in populations(model):
        terms = listing(f"'{to_text(term.magnitude)}'" for term in populations(model)[state])
        if not terms:
            return f"{lead}: a term of {state}' that should add to it is negative; check the signs"
        return (
            f"{lead}: in {state}', the term {terms} takes from it whatever is left; write the model with "
            "flows, and 'up to' before that rate, to stop at zero"
        )
    return f"{lead}: {_draining_flow(rerun, state, positions, t)}"


def _draining_flow(rerun: _Rerun, state: str, positions: tuple[int, ...], t: float) -> str:
    model = rerun.model
    flows = [f for f in model.flow_parts if state in (f.source and f.source.name, f.target and f.target.name)]
    rates = rerun.plan.with_outputs(whole(model, flow.name) for flow in flows)
    values = iter(rates.solve_batch(rerun.request._replace(times=np.array([t]), hold=True)).saved[0, :, 0])
    drains = []
    for flow in flows:
        for at, rate in zip(elements(model, flow.axes), values, strict=False):
            places = dict(zip((axis.variable for axis in flow.axes), at, strict=True))
            for end, amount in ((flow.source, rate), (flow.target, -rate)):
                if end and (end.name, tuple(bound(i, places) for i in end.indices)) == (state, positions):
                    drains.append((amount, end is flow.source, flow))
    amount, outward, flow = max(drains, key=lambda drain: drain[0])
    taking = f"flow '{flow.name}' takes {amount:.4g} a {model.unit.removesuffix('s')}"
    if outward and any(is_call(node, "lag") for node in walk(flow.rate)):
        return (
            f"{taking}, and those whom its lag() counts are not there; check what it reads before the start, "
            "and that none of them has left by another flow"
        )
    if outward:
        return f"{taking} whatever is left; write 'up to {to_text(flow.rate)}' to stop at zero"
    return f"{taking} from it, since its rate is negative; keep the rate at 0 or more with max()"
