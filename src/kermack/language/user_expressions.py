"""Text in options, checked against a model: what to show, what to set, and constant values."""

from __future__ import annotations

import re
from functools import lru_cache

from kermack.expressions.diagnostics import Mistake, Report
from kermack.expressions.syntax import Indexed, base_of
from kermack.expressions.tree import Call, Expr, Name, walk
from kermack.expressions.typography import plain
from kermack.language.checks.constants import ConstantChecks
from kermack.language.checks.dependence import Rules
from kermack.language.parser import parser
from kermack.language.resolve import Resolver
from kermack.language.symbols import a, symbols_of
from kermack.model.dates import dated_expression
from kermack.model.model import Model
from kermack.model.queries import definition, direct_reads, element_name, elements, prerequisites
from kermack.support.errors import InputError, listing, suggestion


def output(model: Model, text: str) -> list[tuple[str, Expr]]:
    """The expression under its text as typed; or, for the bare name of a stratified thing, each element."""
    _report(text)  # refuses what is not text, which the cache could not hold
    return list(_output(model, text))


@lru_cache(256)
def _output(model: Model, text: str) -> list[tuple[str, Expr]]:
    report, symbols = _report(text), symbols_of(model)
    with report.catching():
        written = parser().read_expression(text)
        if (
            isinstance(written, Name)
            and written.name in symbols.names
            and symbols.names[written.name].dimensions
        ):
            return _elements(model, written.name)
        expr = Resolver(symbols, report, output=True).expression(written)
        Rules(model, symbols, report).functions(expr)
        for node in walk(expr):
            if isinstance(node, Call) and node.function == "lag":
                ConstantChecks(model, Report(model.text)).check_delay(node.arguments[1])
    report.raise_if_any()
    return [(text, _dated(model, expr))]


def default_outputs(model: Model) -> list[tuple[str, Expr]]:
    return [pair for state in model.states for pair in _elements(model, state.name)]


@lru_cache(1024)
def target(model: Model, text: str) -> tuple[str, tuple[int, ...] | None]:
    """The parameter or state that `text` names, and the element's positions (None for all of it)."""
    report, symbols = _report(text), symbols_of(model)
    if element := _without_quotes(model, text):
        return element
    with report.catching():
        written = parser().read_expression(text)
        if not isinstance(written, Name | Indexed):
            raise Mistake(
                written.span, "this is not the name of a parameter or a state", "write, say, beta or N[child]"
            )
        name, settable = base_of(written).name, symbols.of_kind("parameter", "state")
        if name not in symbols.names:
            raise InputError(f"the model has no parameter or state '{name}'; {suggestion(name, settable)}")
        if (kind := symbols.names[name].kind) not in ("parameter", "state"):
            rule = "only a parameter or a starting value can be set"
            what = "computed from the model" if any(name == let.name for let in model.offered) else a(kind)
            raise InputError(f"'{name}' is {what}, and {rule}; {_instead(model, name)}")
        if isinstance(written, Name):
            return name, None
        return name, tuple(map(int, Resolver(symbols, report).reference(written, ()).indices))
    report.raise_if_any()
    raise AssertionError("a mistake was reported")


def constant(model: Model, text: str) -> Expr:
    """An expression of numbers, dates and parameters."""
    report, symbols = _report(text), symbols_of(model)
    with report.catching():
        expr = Resolver(symbols, report, output=True).expression(parser().read_expression(text))
        Rules(model, symbols, report).of_parameters_only([expr], "this value")
    report.raise_if_any()
    return _dated(model, expr)


def _report(text: str) -> Report:
    if not isinstance(text, str):
        raise InputError(f"a name or an expression is given as text, such as 'I' or 'beta', not as {text!r}")
    return Report(text)


def _elements(model: Model, name: str) -> list[tuple[str, Expr]]:
    return [
        (element_name(model, name, at), Name(name, at))
        for at in elements(model, definition(model, name).axes)
    ]


def _dated(model: Model, expr: Expr) -> Expr:
    return dated_expression(expr, model.origin, model.unit) if model.origin else expr


def _without_quotes(model: Model, text: str) -> tuple[str, tuple[int, ...]] | None:
    """`N[0-4]`, which is what a shell leaves of `N["0-4"]`."""
    symbols = symbols_of(model)
    match = re.fullmatch(r"\s*(\w+)\[(.*)\]\s*", plain(text))
    if (
        not match
        or match[1] not in symbols.names
        or symbols.names[match[1]].kind not in ("parameter", "state")
    ):
        return None
    places = list(zip(symbols.names[match[1]].dimensions, match[2].split(","), strict=False))
    found = [
        symbols.dimensions[dimension].position(word.strip(), loosely=False) for dimension, word in places
    ]
    positions = tuple(position for position in found if position is not None)
    complete = len(positions) == len(symbols.names[match[1]].dimensions) == match[2].count(",") + 1
    return (match[1], positions) if complete else None


def _instead(model: Model, name: str) -> str:
    symbols = symbols_of(model)
    if symbols.names[name].kind in ("let", "flow"):
        needed = prerequisites(model, direct_reads(model).get(name, ()))
        if behind := [parameter.name for parameter in model.parameters if parameter.name in needed]:
            return f"it follows from {listing(behind)}"
    return f"choose from {listing(symbols.of_kind('parameter', 'state'))}"
