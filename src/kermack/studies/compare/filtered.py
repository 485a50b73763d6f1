"""A filtered fit as a baseline: the model from the last row of its data on, in the states that the filter
found."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kermack.codegen.program import given_name
from kermack.expressions.tree import TIME, Expr, Number, call
from kermack.inference.filtering.onward import last_states
from kermack.inference.filtering.state_space import StateSpace
from kermack.inference.record import FitRecord
from kermack.model.model import Assignment, Definition, Model
from kermack.model.queries import elements, setting_name
from kermack.studies.compare.scenarios import Scenario
from kermack.support.errors import InputError, SolveError

RUNS = 1000


def from_last_row(record: FitRecord, seed: int) -> Scenario:
    assert record.filtered
    space = StateSpace.of(record.objective)
    model, program = space.forward.model, space.simulator.plan.recorder.engine(resumable=True).program
    if model.space or program.lags or any(event.delay for event in model.events):
        raise InputError(
            "a comparison goes on from a filter's states alone, so the model cannot have 'space', lag() in a "
            "rate, or 'when ... after'; 'forecast' can go on from such a fit"
        )
    found = list(last_states(space, record.points(seed), record.filtered.particles, RUNS, seed))
    if not found:
        raise SolveError(
            "the filter lost every run for the fit's plausible values; fit again with more --particles"
        )
    rows = np.concatenate([cloud.checkpoints.rows for _, cloud in found])
    x = np.concatenate(
        [points.repeat(len(cloud.checkpoints.rows) // len(points), axis=0) for points, cloud in found]
    )
    varied = {name: x[:, index] for name, index in record.objective.parameters.named.items()}
    assigned = {each.target.name for event in model.events for each in event.assignments}
    firsts: list[tuple[Definition, int]] = [
        (part, program.slot[part.name].offset) for part in model.state_parts
    ]
    firsts += [
        (p, program.size + program.slot[given_name(p.name)].offset)
        for p in model.parameter_parts
        if p.name in assigned
    ]
    for part, first in firsts:
        for column, at in enumerate(elements(model, part.axes), 1 + first):
            if not np.isnan(rows[:, column]).any():  # or no event has set it yet, and its formula stands
                varied[setting_name(model, part.name, at)] = rows[:, column]
    last = float(space.periods.t[-1])
    return Scenario(_starting_at(model, last), tuple(record.spec.params.items()), varied)


def _starting_at(model: Model, start: float) -> Model:
    """An event fires at the start if its condition holds there. These have had their turn, and change
    nothing."""
    later = call(">", TIME, start + 1e-11 * max(abs(start), 1))

    def spent(each: Assignment) -> Assignment:
        def kept(value: Expr) -> Expr:
            return call("if", later, value, each.target)

        return replace(each, value=kept(each.value), in_counts=each.in_counts and kept(each.in_counts))

    events = tuple(replace(event, assignments=tuple(map(spent, event.assignments))) for event in model.events)
    return replace(model, start=Number(start), events=events)
