"""The coordinates in which a Gaussian filter takes a run's state to be normal."""

from __future__ import annotations

import math

import numpy as np

from kermack.codegen.program import given_name
from kermack.distributions.family import TINY, Family
from kermack.expressions.tree import Call, Expr, Name, fold
from kermack.inference.filtering.state_space import StateSpace
from kermack.model.inline import Inliner
from kermack.model.model import Model
from kermack.model.queries import dependents, remembered
from kermack.support.errors import InputError

MAX_SIZE = 300  # numbers that differ between the runs of one point
SMALLEST = 1e-9  # of the population: below it, the logarithm gives way to a straight line
SMALL_COUNT = 0.1  # added to a mean count, so that a mean of 0 has a logarithm
_UNBOUNDED = ("centre", "meanlog", "lo", "hi")


class Coordinates:
    """The states, and the parameters that events set, among the columns of a run's checkpoint.

    An epidemic's errors are relative, so its compartments are taken on a logarithmic scale. That would spoil
    a linear model, and leaps, whose noise adds to a count that may be 0.
    """

    def __init__(self, space: StateSpace) -> None:
        plan = space.simulator.plan
        model, program = plan.model, plan.recorder.engine(resumable=True).program
        assigned = {each.target.name for event in model.events for each in event.assignments}
        slots = (
            program.slot[given_name(each.name)] for each in model.parameter_parts if each.name in assigned
        )
        set_by_events = [program.size + place for slot in slots for place in range(slot.offset, slot.end)]
        self.columns = 1 + np.array([*range(program.size), *set_by_events])
        if program.lags or len(self.columns) > MAX_SIZE:
            what = "the past that a lag() in a rate reads" if program.lags else f"more than {MAX_SIZE} states"
            raise InputError(f"the Gaussian filter cannot follow {what}; use --filter particle")
        normal_data = all(each.family and is_unbounded(each.family) for each in space.observed)
        self.relative = not plan.settings.method.leaps and not (normal_data and _is_linear(model))
        counted = (each.slot for each in program.unknowns if each.compartment or each.population)
        self.counts = np.array([place for slot in counted for place in range(slot.offset, slot.end)], np.intp)
        signed = {each.name for each in program.unknowns if not (each.compartment or each.population)}
        # The outputs shown that may be taken on a logarithmic scale: not a state that may have either sign.
        self.amounts = np.array(
            [self.relative and name.partition("[")[0] not in signed for name in space.names], bool
        )

    def unit(self, rows: np.ndarray) -> np.ndarray:
        """For some points, as (points, 1, 1), from a checkpoint of each."""
        return SMALLEST * np.abs(rows[:, 1 + self.counts]).sum(axis=1)[:, None, None] + TINY

    def forward(self, values: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """In place, for (points, columns, runs). A parameter that no event has yet set is NaN, and becomes
        0."""
        if self.relative:
            values[:, self.counts] = np.arcsinh(values[:, self.counts] / unit)
        values[np.isnan(values)] = 0.0
        return values

    def back(self, values: np.ndarray, unit: np.ndarray, *, leaps: bool) -> np.ndarray:
        if self.relative:
            values[:, self.counts] = np.maximum(np.sinh(values[:, self.counts]), 0.0) * unit
        elif leaps:
            values[:, self.counts] = np.maximum(values[:, self.counts], 0.0)
        return values


def is_unbounded(family: Family) -> bool:
    return not family.counts and family.name in ("normal", "student", "laplace", "uniform")


class Link:
    """A map of an argument, or of a family's mean, onto the whole line."""

    def __init__(self, family: Family, name: str) -> None:
        signed = name in _UNBOUNDED or (name == "mean" and family.name.removeprefix("rounded ") == "normal")
        self.linear, self._logit = signed or (name == "mean" and is_unbounded(family)), name == "p"
        self.shift = SMALL_COUNT if family.counts and name in ("mean", "n") else TINY

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if self._logit:
            x = np.clip(x, 1e-12, 1 - 1e-12)
            return np.log(x / (1 - x))
        return x if self.linear else np.log(np.clip(x, 0.0, 1 / TINY) + self.shift)

    def back(self, z: np.ndarray) -> np.ndarray:
        if self._logit:
            return 1 / (1 + np.exp(-z))
        return z if self.linear else np.maximum(np.exp(z) - self.shift, 1e-9 * self.shift)


@remembered
def _is_linear(model: Model) -> bool:
    assigned = {each.target.name for event in model.events for each in event.assignments}
    moving, inline = (
        {*(state.name for state in model.state_parts), *dependents(model, assigned)},
        Inliner(model),
    )

    def degree(node: Expr, parts: list[float]) -> float:
        if isinstance(node, Name):
            return float(node.name in moving)
        if not isinstance(node, Call) or node.function in ("+", "-", "neg", "if") or not any(parts):
            return max(parts, default=0.0)
        return {"*": sum(parts), "/": parts[0] + 2 * parts[-1]}.get(node.function, math.inf)

    rates = [*(flow.rate for flow in model.flow_parts), *(equation.rate for equation in model.equations)]
    return all(fold(inline(rate), degree) <= 1 for rate in rates)  # type: ignore[arg-type]
