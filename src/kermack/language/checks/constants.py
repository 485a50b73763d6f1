"""Checks that need the values of parameters: finite numbers, bounds, priors, delays and starting values."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from typing import cast

import numpy as np

from kermack.expressions.diagnostics import Mistake, Report
from kermack.expressions.distribution import family_of, is_distribution
from kermack.expressions.functions import FUNCTIONS
from kermack.expressions.tree import Call, Date, Expr, Name, Number, Span, names, walk
from kermack.model.dates import dated, dated_expression, start_date
from kermack.model.evaluate import Calculator, at_start
from kermack.model.grid import Grid
from kermack.model.model import Let, Model, Parameter, State
from kermack.model.queries import (
    Named,
    compartments,
    element_name,
    expressions,
    formulas,
    ordered,
    prerequisites,
)
from kermack.support.errors import InputError

_NOT_FINITE = "look for a division by zero, an overflow, or a root or logarithm of a negative number"
_ROUNDING = 1e-12  # of the largest starting value: 1 - 0.9 - 0.1 is not a negative population


class ConstantChecks:
    """Computes whatever can be computed. What follows from a mistake, or from a date whose origin
    will only come with the data, has no value and is not checked."""

    def __init__(self, model: Model, report: Report) -> None:
        self.written, self.report = model, report
        self.origin = start_date(model)
        self.model = dated(model) if self.origin else model
        self.known = Calculator(self.model, Grid({}), {})
        for part in ordered(self.model):
            if isinstance(part, Parameter | Let):
                self._define(self.known, part)

    def value(self, expr: Expr) -> float | None:
        """A scalar expression's value, if it has one."""
        if self.origin:
            expr = dated_expression(expr, self.origin, self.model.unit)
        if not _computable(self.known, [expr]):
            return None
        if not math.isfinite(value := float(self.known.over(expr, ()))):
            raise Mistake(expr.span, f"this is {_not_finite(value)}", _NOT_FINITE)
        return value

    def with_bounds_and_priors(self) -> Model:
        """The model with numbers for the formulas in its bounds, once its priors are checked."""
        parameters = []
        for parameter in self.written.parameter_parts:
            with self.report.catching():
                if parameter.bounds:
                    parameter = replace(parameter, bounds=self._bounds(parameter.name, *parameter.bounds))
                if parameter.prior:
                    self._check_prior(parameter.prior, parameter)
            parameters.append(parameter)
        return replace(self.written, parameter_parts=tuple(parameters))

    def check_time(self) -> None:
        start, end = self.written.start, self.written.end
        with self.report.catching():
            if end and not self._ascending(start, end):
                raise Mistake(
                    end.span, "time must end after it starts", "write time START to END, the earlier first"
                )

    def check_delays(self) -> None:
        roots = [*expressions(self.model), *(each.distribution for each in self.model.observations)]
        for node in walk(*(expr for expr in roots if not isinstance(expr, Number))):
            if isinstance(node, Call) and node.function == "lag":
                with self.report.catching():
                    self.check_delay(node.arguments[1])

    def check_timings(self) -> None:
        stays = [(flow.rate, "a mean stay") for flow in self.model.flow_parts if flow.stages]
        periods = [(event.period, "the period of 'every'") for event in self.model.events if event.period]
        periods += [(part.period, "a control's period") for part in self.model.parameter_parts if part.period]
        for expr, what in stays + periods:
            with self.report.catching():
                if (value := self._scalar(expr)) is not None and value <= 0:
                    raise Mistake(
                        expr.span, f"{what} must be above 0, and this is {value:g}", "give a length of time"
                    )
        for delay in (event.delay for event in self.model.events if event.delay):
            with self.report.catching():
                self.check_delay(delay)

    def check_delay(self, delay: Expr) -> None:
        if is_distribution(delay):
            arguments = self.check_distribution(delay, "distribution")
            if arguments and family_of(delay).support(*arguments)[0] < 0:
                raise Mistake(delay.span, "a delay cannot be negative", "start its range at 0 or more")
            return
        if any(
            isinstance(index, str) for node in walk(delay) if isinstance(node, Name) for index in node.indices
        ):
            lowest = (
                self.known.values[delay.name].min()
                if isinstance(delay, Name) and delay.name in self.known.values
                else None
            )
        else:
            lowest = self.value(delay)
        if lowest is not None and lowest < 0:
            raise Mistake(
                delay.span, f"a delay cannot be negative, and this is {lowest:g}", "lag(I, 4) is I at t - 4"
            )

    def check_starting_values(self, space: Span | None) -> None:
        model = self.model
        ends = [end for c in model.space.coordinates for end in (c.low, c.high)] if model.space else []
        if model.space and (len(ends) > 4 or not _computable(self.known, [model.space.points, *ends])):
            return
        # Without a start or an origin, whatever reads the time or an input goes unchecked.
        timed = _computable(self.known, [model.start])
        inputs = tuple(series for series in model.inputs if timed and not isinstance(series.times[0], date))
        try:
            start = at_start(
                replace(model, inputs=inputs, start=model.start if timed else Number(0)), self.known.values
            )
        except InputError as error:
            self.report.add(space, *str(error).split("; ", 1))
            return
        if not timed:
            del start.values["t"]
        needed = prerequisites(model, (state.name for state in model.state_parts))
        for part in ordered(model):
            if part.name in needed and part.name not in start.values and not isinstance(part, Parameter):
                self._define(start, part)
        found = {name: start.values[name] for name in compartments(model) if name in start.values}
        largest = max((np.abs(value).max() for value in found.values()), default=0.0)
        for state in model.state_parts:
            if state.name in found and (value := found[state.name]).min() < 0:
                is_number = isinstance(state.value, Number)
                if is_number or value.min() < -_ROUNDING * largest:
                    name, span = self._element(state, value, int(value.argmin()))
                    hint = "a state that a flow touches counts people: start it at zero or more"
                    self.report.add(
                        span, f"the compartment '{name}' starts negative, at {value.min():g}", hint
                    )

    def _define(self, calculator: Calculator, part: Named) -> None:
        if not _computable(calculator, formulas(part)):
            return
        try:
            calculator.define([part], {})
        except InputError as error:
            self.report.add(part.span, *str(error).split("; ", 1))
            return
        value = calculator.values[part.name]
        # A let may be undefined where an 'if' keeps it from being used.
        if isinstance(part, Parameter | State) and not np.isfinite(value).all():
            del calculator.values[part.name]
            first = int(np.isfinite(value).argmin())
            name, span = self._element(part, value, first)
            verb = "starts as" if isinstance(part, State) else "is"
            self.report.add(span, f"'{name}' {verb} {_not_finite(value.flat[first])}", _NOT_FINITE)

    def _element(self, part: Parameter | State, value: np.ndarray, number: int) -> tuple[str, Span | None]:
        positions = tuple(map(int, np.unravel_index(number, value.shape)))[: len(part.axes)]
        listed = isinstance(part.value, tuple)
        formula = formulas(part)[
            np.ravel_multi_index(positions, value.shape[: len(positions)]) if listed else 0
        ]
        return element_name(self.model, part.name, positions), formula.span or part.span

    def _ascending(self, low: Expr, high: Expr) -> bool:
        if isinstance(low, Date) and isinstance(high, Date):
            return low.value < high.value
        first, last = self.value(low), self.value(high)
        return first is None or last is None or first < last

    def _bounds(self, name: str, low: Expr, high: Expr) -> tuple[Expr, Expr]:
        if not self._ascending(low, high):
            span = low.span and high.span and Span(low.span.start, high.span.end)
            raise Mistake(
                span, f"the bounds of '{name}' are not in rising order", "write in [LO, HI], with LO below HI"
            )
        first, last = (
            end if isinstance(end, Date) else Number(self._number(end, "a bound"), span=end.span)
            for end in (low, high)
        )
        return first, last

    def _number(self, expr: Expr, subject: str) -> float:
        if day := next((node for node in walk(expr) if isinstance(node, Date)), None):
            raise Mistake(
                day.span,
                f"{subject} cannot be computed from a date",
                "write a number of the model's units of time",
            )
        value = self.value(expr)
        if value is None and not self.report.mistakes:
            raise Mistake(expr.span, f"{subject} must be a constant", "write a number")
        return math.nan if value is None else value

    def _check_prior(self, prior: Call, parameter: Parameter) -> None:
        family = family_of(prior)
        if family.counts:
            message = f"a parameter is continuous, and {family.name}() gives counts"
            raise Mistake(prior.span, message, "use gamma, lognormal or normal")
        if (arguments := self.check_distribution(prior, "prior")) is None:
            return
        least, most = family.support(*arguments)
        match parameter.bounds:
            case Number(low), Number(high) if (high <= least or low >= most) and not names(prior):
                message = f"this prior allows no value within the bounds of '{parameter.name}'"
                raise Mistake(prior.span, message, "change one of them")

    def check_distribution(self, node: Call, role: str) -> list[float] | None:
        """Its arguments, if they are scalars with values."""
        family, arguments = family_of(node), [self._scalar(argument) for argument in node.arguments]
        if None in arguments:
            return None
        if not family.valid(*np.array(arguments)):
            form = f"the form is: {family.name}({', '.join(family.parameters)})"
            raise Mistake(node.span, f"in this {role}, {family.rule}", form)
        return cast(list[float], arguments)

    def _scalar(self, expr: Expr) -> float | None:
        stratified = any(
            isinstance(i, str) for node in walk(expr) if isinstance(node, Name) for i in node.indices
        )
        return None if stratified else self.value(expr)


def _computable(calculator: Calculator, exprs: Iterable[Expr]) -> bool:
    for node in walk(*(expr for expr in exprs if not isinstance(expr, Number))):
        if isinstance(node, Date) or (isinstance(node, Name) and node.name not in calculator.values):
            return False
        if (
            isinstance(node, Call)
            and node.function not in FUNCTIONS
            and not is_distribution(node)
            and (node.function in ("lag", "total", "new") or not calculator.flat)
        ):
            return False
    return True


def _not_finite(value: float) -> str:
    if math.isnan(value):
        return "NaN, not a number"
    return "infinity" if value > 0 else "minus infinity"
