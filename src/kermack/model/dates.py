"""Dates in a model, and the origin that makes times of them."""

from __future__ import annotations

import math
from dataclasses import replace
from datetime import date, timedelta

from kermack.expressions.evaluate import needs_origin
from kermack.expressions.tree import Date, Expr, Name, Number, rewrite, walk
from kermack.model.parts import AnyModel, Input, ModelParts, Parameter
from kermack.model.queries import definitions, expressions, map_expressions, remembered
from kermack.support.errors import InputError
from kermack.support.units import DAYS

__all__ = ["DAYS", "dated", "dated_expression", "first_date", "start_date", "to_date", "to_time"]


def to_time(day: date, origin: date, unit: str) -> float:
    return (day.toordinal() - origin.toordinal()) / DAYS[unit]


def to_date(t: float, origin: date, unit: str) -> date:
    """The day in which `t` falls. A time that is short of midnight by a rounding error is the next day."""
    try:
        return origin + timedelta(days=math.floor(t * DAYS[unit] + 1e-6))
    except (OverflowError, ValueError):
        raise InputError(f"t = {t:g} {unit} from {origin} is outside the years 1 to 9999") from None


def start_date(model: ModelParts) -> date | None:
    """The date at which the model starts, written in `time` itself or in the parameter named there."""
    start: object = model.start
    for _ in model.parameter_parts:
        if not (
            isinstance(start, Name) and isinstance(part := definitions(model).get(start.name), Parameter)
        ):
            break
        start = part.value
    return start.value if isinstance(start, Date) else None


@remembered
def _dates(model: ModelParts) -> list[Date]:
    observed = [each.distribution for each in model.observations]
    nodes = walk(*observed, *(expr for expr in expressions(model) if not isinstance(expr, Number)))
    return [node for node in nodes if isinstance(node, Date)]


def first_date(model: ModelParts, *, needed: bool = False) -> date | None:
    """The first date that still has to become a time; if `needed`, the first that cannot without an
    origin."""
    for node in _dates(model):
        if not (needed and node.optional):
            return node.value
    return next((series.times[0] for series in model.inputs if isinstance(series.times[0], date)), None)


def dated(model: AnyModel, origin: date | None = None) -> AnyModel:
    """The model with times in place of its dates, counted from `origin` or else from its start date."""
    if model.origin and origin not in (None, model.origin):
        raise InputError(f"this model already counts time from {model.origin}; load it again to use {origin}")
    if model.origin:
        return model
    zero = origin or start_date(model)
    if not (day := first_date(model)):
        return replace(model, origin=zero) if zero else model
    if not zero and (needed := first_date(model, needed=True)):
        raise InputError(f"{model.source}: {needs_origin(needed)}")

    def timed(series: Input) -> Input:
        return replace(
            series,
            times=tuple(
                to_time(t, zero or day, model.unit) if isinstance(t, date) else t for t in series.times
            ),
        )

    changed = map_expressions(model, lambda expr: dated_expression(expr, zero or day, model.unit))
    return replace(changed, inputs=tuple(map(timed, model.inputs)), origin=zero)


def dated_expression(expr: Expr, origin: date, unit: str) -> Expr:
    def timed(node: Expr) -> Expr:
        return Number(to_time(node.value, origin, unit), span=node.span) if isinstance(node, Date) else node

    return rewrite(expr, timed)
