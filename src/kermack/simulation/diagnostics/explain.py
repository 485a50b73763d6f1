"""What went wrong in a run, or may have, told in the model's own names.

A batch keeps one byte about each run. The run to be explained is solved again by itself, which
gives the same steps, and notes the details.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from kermack.codegen.program import Program
from kermack.expressions.printing import to_text
from kermack.expressions.tree import Call, walk
from kermack.model.dates import to_date
from kermack.model.evaluate import constant_value, parameter_values, starting_values
from kermack.model.model import Model
from kermack.model.queries import compartments, definitions, element_name, elements, expressions
from kermack.simulation.diagnostics.ode import stepping_failure
from kermack.simulation.diagnostics.stochastic import JUMP_FAILURES, jump_failure
from kermack.simulation.engine.batch import Batch, BatchRequest
from kermack.simulation.outputs.spec import whole
from kermack.simulation.settings import MAX_FIXED_STEPS, Settings
from kermack.solvers.abi import Note, Status
from kermack.support.errors import InputError, listing

if TYPE_CHECKING:
    from kermack.simulation.simulator import Simulator

# What a batch may flag in a run, by the name of its property.
CAUTIONS = {
    "failed": "failed, and hold no values from then on",
    "negative": "have a negative compartment",
    "chattered": "switch without end",
}


def moment(model: Model, t: float, digits: int = 6) -> str:
    return f"t = {t + 0.0:.{digits}g}" + (
        f" ({to_date(t, model.origin, model.unit)})" if model.origin else ""
    )


def check_span(simulator: Simulator, until: float) -> None:
    model, step = simulator.model, simulator.settings.step
    if until <= simulator.start:
        return
    if step and (until - simulator.start) / step > MAX_FIXED_STEPS:
        raise InputError(f"a step of {step:g} makes more than {MAX_FIXED_STEPS:,} steps; use a longer one")
    for series in (series for series in model.inputs if not series.hold):
        first, last = float(series.times[0]), float(series.times[-1])  # type: ignore[arg-type]
        if simulator.start < first - 1e-9 or until > last + 1e-9:
            raise InputError(
                f"input '{series.name}' has values from {moment(model, first)} to {moment(model, last)}, but "
                f"the run goes from {moment(model, simulator.start)} to {moment(model, until)}; shorten the "
                "run, or "
                "write 'hold' after the input to keep its first and last values"
            )


class _Rerun:
    """One run of a batch, by itself."""

    def __init__(self, simulator: Simulator, batch: Batch, run: int) -> None:
        self.simulator, self.model = simulator, simulator.model
        self.order: BatchRequest = replace(batch.order.part(np.array([run])), times=np.empty(0), wide=False)
        self.given = simulator.one_run(batch.order, run)
        self.grid = simulator.grid_for(batch.order, run)
        self.batch = batch if batch.detail is not None else simulator.solve_batch(self.order)
        assert self.batch.detail is not None
        self.detail = self.batch.detail

    @property
    def program(self) -> Program:
        return self.simulator.engine((self.grid.shape or (0,))[0], False).program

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


def failure(simulator: Simulator, batch: Batch, run: int) -> str:
    if simulator.settings.stochastic and batch.outcomes[run] in JUMP_FAILURES:
        return jump_failure(simulator, batch, run, moment(simulator.model, batch.ended[run]))
    status, rerun = Status(batch.outcomes[run]), _Rerun(simulator, batch, run)
    model, when = simulator.model, moment(simulator.model, batch.ended[run])
    if status == Status.BAD_START:
        return _bad_start(rerun)
    if status == Status.BAD_DELAY:
        roots = [*expressions(model), *(each.probe.value for each in simulator.shown)]
        delays = [
            to_text(n.arguments[1]) for n in walk(*roots) if isinstance(n, Call) and n.function == "lag"
        ]
        return (
            "a delay is negative or not a number; "
            f"each must be 0 or more: check {listing(dict.fromkeys(delays))}"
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
        simulator.settings,
        bool(model.constraints),
    )


def _bad_start(rerun: _Rerun) -> str:
    model = rerun.model
    parameters = parameter_values(model, rerun.given)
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


def warnings(simulator: Simulator, batch: Batch) -> list[str]:
    found = unused_options(simulator.settings)
    for kind in CAUTIONS if batch.codes.max(initial=0) > Status.STOPPED else ():
        if (flagged := getattr(batch, kind)).any():
            run, count = int(flagged.argmax()), int(flagged.sum())
            found.append(caution(simulator, batch, run, kind, count, batch.order.runs))
    return found


def unused_options(settings: Settings) -> list[str]:
    if settings.stochastic and (settings.rtol != Settings.rtol or settings.atol is not None):
        return [f"{settings.method} has no tolerances, so --rtol and --atol have no effect"]
    return []


def caution(simulator: Simulator, batch: Batch, run: int, kind: str, count: int, runs: int) -> str:
    """About `count` of so many `runs`, of which the first is the batch's `run`."""
    lead = (
        f"{count:,} of {runs:,} runs {CAUTIONS[kind]}. In the first ({run_values(simulator, batch, run)}), "
    )
    if not getattr(batch, kind)[run]:
        return f"{lead}it happened on a worker, but not with this processor's rounding"
    if kind == "failed":
        reason = failure(simulator, batch, run)
    else:
        reason = (_negative if kind == "negative" else _chatter)(_Rerun(simulator, batch, run))
    return lead + reason if runs > 1 else reason


def run_values(simulator: Simulator, batch: Batch, run: int) -> str:
    return listing(
        f"{element_name(simulator.model, name, positions or ())} = {column[run]:.6g}"
        for name, positions, column in batch.order.columns
    )


def _chatter(rerun: _Rerun) -> str:
    return (
        f"from {moment(rerun.model, rerun.detail[Note.CHATTER_TIME])} a condition on the states turns on and "
        "off without end, so it was tested only at intervals of 1/100,000 of the run and the result is "
        "approximate; use two thresholds with 'when', or a smooth change with tanh"
    )


def _negative(rerun: _Rerun) -> str:
    model, settings, t = rerun.model, rerun.simulator.settings, rerun.detail[Note.NEGATIVE_TIME]
    state, positions, name = rerun.place(int(rerun.detail[Note.NEGATIVE_STATE]))
    lead = f"{name} falls below zero at {moment(model, t, max(4, 2 + len(f'{abs(t):.0f}')))}"
    if rerun.detail[Note.NEGATIVE_JUMP]:
        return f"{lead}: an event takes more than there is; limit what it takes with min()"
    if settings.fixed or settings.rtol > Settings.rtol or settings.atol:
        careful = rerun.simulator.showing([state], Settings()).solve_batch(rerun.order)
        if not careful.negative[0] and not careful.failed[0]:
            remedy = "a shorter --step or more --steps" if settings.fixed else "a smaller --rtol or --atol"
            return f"{lead}: this is the method's error, and not the model's; use {remedy}"
    flows = [f for f in model.flows if state in (f.source and f.source.name, f.target and f.target.name)]
    rates = rerun.simulator.showing(None)
    rates.shown = tuple(whole(model, flow.name) for flow in flows)
    values = iter(rates.solve_batch(replace(rerun.order, times=np.array([t]), hold=True)).saved[0, :, 0])
    drains = []
    for flow in flows:
        for at, rate in zip(elements(model, flow.axes), values, strict=False):
            places = dict(zip((axis.variable for axis in flow.axes), at, strict=True))
            for end, amount in ((flow.source, rate), (flow.target, -rate)):
                if end and (end.name, tuple(places.get(i, i) for i in end.indices)) == (state, positions):  # type: ignore[arg-type]
                    drains.append((amount, end is flow.source, flow))
    amount, outward, flow = max(drains, key=lambda drain: drain[0])
    taking = f"{lead}: flow '{flow.name}' takes {amount:.4g} a {model.unit.removesuffix('s')}"
    if outward:
        return f"{taking} whatever is left; write 'up to {to_text(flow.rate)}' to stop at zero"
    return f"{taking} from it, since its rate is negative; keep the rate at 0 or more with max()"
