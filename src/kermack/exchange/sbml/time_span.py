"""A model's unit of time, and the span that SBML has no place for and `convert` keeps in an annotation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from kermack.expressions.printing import to_text
from kermack.expressions.tree import ZERO, Expr, Number
from kermack.options.dates import is_iso_date
from kermack.support.errors import InputError
from kermack.support.units import DAYS

NAMESPACE = "urn:kermack:time"
SECONDS_IN_A_DAY = 86_400
ANY_END = "100"  # a `time` statement cannot name a unit without an end


def time_fields(model: Any, ids: Mapping[str, Expr]) -> dict[str, Any]:
    """Those of a `Network`."""
    unit, written = _unit(model), _annotation(model)
    if not written:
        return {"unit": unit, "span": None if unit == "days" else ("0", ANY_END)}
    start, end = (_moment(written.get(key, "0"), ids) for key in ("start", "end"))
    origin = written.get("origin", "")
    first = origin if is_iso_date(origin) and start == ZERO else to_text(start)
    return {"unit": unit, "start": start, "span": (first, to_text(end))}


def _unit(model: Any) -> str:
    """Many epidemic models leave SBML's default of seconds in place, so any other unit counts as days."""
    definition = model.getUnitDefinition(model.getTimeUnits() if model.getLevel() >= 3 else "time")
    if definition is None or definition.getNumUnits() != 1 or not (unit := definition.getUnit(0)).isSecond():
        return "days"
    days = unit.getMultiplier() * 10.0 ** min(unit.getScale(), 100) / SECONDS_IN_A_DAY
    return next((name for name, length in DAYS.items() if math.isclose(days, length, rel_tol=0.02)), "days")


def _annotation(model: Any) -> dict[str, str]:
    annotation = model.getAnnotation()
    for node in () if annotation is None else map(annotation.getChild, range(annotation.getNumChildren())):
        if node.getURI() == NAMESPACE:
            return {node.getAttrName(k): node.getAttrValue(k) for k in range(node.getAttributesLength())}
    return {}


def _moment(text: str, ids: Mapping[str, Expr]) -> Expr:
    if text in ids:
        return ids[text]
    try:
        return Number(float(text))
    except ValueError:
        raise InputError(
            f"the annotation {NAMESPACE} names {text[:80]!r}, which is not defined; remove it"
        ) from None
