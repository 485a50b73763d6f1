"""A tree without strata as content MathML."""

from __future__ import annotations

import math
from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement

from kermack.expressions.tree import COMPARISONS, Call, Expr, Name, Number, call, is_call
from kermack.support.errors import InputError

CLOCK = Name("SBML's time")  # which starts at 0
_SYMBOLS = "http://www.sbml.org/sbml/symbols/"
_LOGICAL = ("and", "or", "not")
_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_TAGS = {
    **{"+": "plus", "-": "minus", "neg": "minus", "*": "times", "/": "divide", "^": "power"},
    **{"<": "lt", "<=": "leq", ">": "gt", ">=": "geq", "==": "eq", "!=": "neq"},
    **{"log": "ln", "log10": "log", "sqrt": "root"},
    **{name: name for name in (*_LOGICAL, *_CIRCULAR, "exp", "abs", "floor", "min", "max")},
    **{f"a{name}": f"arc{name}" for name in _CIRCULAR},
}


def math_element(expr: Expr, ids: Mapping[str, str], *, condition: bool = False) -> Element:
    element = Element("math", xmlns="http://www.w3.org/1998/Math/MathML")
    element.append(_element(expr, ids, condition))
    return element


def _leaf(tag: str, text: str, **attributes: str) -> Element:
    element = Element(tag, attributes)
    element.text = text
    return element


def _symbol(name: str) -> Element:
    return _leaf("csymbol", name, encoding="text", definitionURL=_SYMBOLS + name)


def _element(expr: Expr, ids: Mapping[str, str], condition: bool = False) -> Element:
    """Not every program takes a number for a truth value, or the reverse."""
    if condition != is_call(expr, *COMPARISONS, *_LOGICAL):
        expr = call("!=", expr, 0) if condition else call("if", expr, 1, 0)
    match expr:
        case Number(value):
            return _number(value)
        case Name(name):
            return _symbol("time") if expr == CLOCK else _leaf("ci", ids[name])
        case Call("mod", (a, b)):
            return _element(call("-", a, call("*", b, call("floor", call("/", a, b)))), ids)
        case Call("if", (test, value, otherwise)):
            element = Element("piecewise")
            SubElement(element, "piece").extend([_element(value, ids), _element(test, ids, True)])
            SubElement(element, "otherwise").append(_element(otherwise, ids))
            return element
        case Call(function, arguments) if function in _TAGS or function == "lag":
            element = Element("apply")
            element.append(_symbol("delay") if function == "lag" else Element(_TAGS[function]))
            element.extend([_element(each, ids, function in _LOGICAL) for each in arguments])
            return element
    assert isinstance(expr, Call)
    raise InputError(f"SBML has no {expr.function}(); write the model without it")


def _number(value: float) -> Element:
    if value == math.pi:
        return Element("pi")
    digits, _, power = repr(float(value)).partition("e")
    if not power:
        return _leaf("cn", digits.removesuffix(".0"))
    element = _leaf("cn", digits, type="e-notation")
    SubElement(element, "sep").tail = str(int(power))
    return element
