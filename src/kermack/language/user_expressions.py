"""Text in options, checked against a model: what to show, what to set, and constant values."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import lru_cache

from kermack.expressions.diagnostics import Mistake, Report
from kermack.expressions.syntax import Indexed, base_of
from kermack.expressions.tree import Call, Expr, Name, walk
from kermack.expressions.typography import plain
from kermack.language.build import observation
from kermack.language.checks.constants import ConstantChecks
from kermack.language.checks.dependence import Rules
from kermack.language.lexer import split_lines
from kermack.language.neighbours import without_positions
from kermack.language.parser import parser, read_statements
from kermack.language.resolve import Resolver
from kermack.language.stages import over_stages
from kermack.language.symbols import a, symbols_of
from kermack.model.dates import dated_expression
from kermack.model.model import Model, Observation
from kermack.model.queries import (
    axes_of,
    direct_reads,
    element_name,
    elements,
    own_parameters,
    own_states,
    owners,
    prerequisites,
    stages,
    written_name,
)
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
        _check_functions(model, expr, report)
    report.raise_if_any()
    return [(text, without_positions(model, _dated(model, expr)))]


def observation_of(model: Model, text: str) -> Observation:
    """`COLUMN ~ FAMILY(...)`, as in an 'observe' line."""
    report = _report(f"observe {text}")
    statements = read_statements(split_lines(report.text)[1], report)
    with report.catching():
        if len(statements) > 1:
            raise Mistake(statements[1].span, "there is more than one line here", "give --observe for each")
        if statements[0].values:
            found = observation(statements[0], symbols_of(model), report, output=True)
            _check_functions(model, found.distribution, report)
    report.raise_if_any()
    arguments = tuple(_dated(model, argument) for argument in found.distribution.arguments)
    return replace(found, distribution=replace(found.distribution, arguments=arguments))


def _check_functions(model: Model, expr: Expr, report: Report) -> None:
    Rules(model, symbols_of(model), report).functions(expr)
    for node in walk(expr):
        if isinstance(node, Call) and node.function == "lag":
            ConstantChecks(model, Report(model.text)).check_delay(node.arguments[1])


def default_outputs(model: Model) -> list[tuple[str, Expr]]:
    return [pair for name in own_states(model) for pair in _elements(model, name)]


@lru_cache(1024)
def target(model: Model, text: str) -> tuple[str, tuple[int, ...] | None]:
    """The parameter or state that `text` names, and the element's positions (None for all of it).
    For a state with stages it is the first, which a starting value enters."""
    if isinstance(text, str) and (stage := text.partition("[")[0]) in owners(model):  # as a filter sets them
        return stage, _written_target(model, written_name(model, text))[1]
    name, positions = _written_target(model, text)
    return stages(model).get(name, [name])[0], positions


def _written_target(model: Model, text: str) -> tuple[str, tuple[int, ...] | None]:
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
    return without_positions(model, _dated(model, expr))


def _report(text: str) -> Report:
    if not isinstance(text, str):
        raise InputError(f"a name or an expression is given as text, such as 'I' or 'beta', not as {text!r}")
    return Report(text)


def _elements(model: Model, name: str) -> list[tuple[str, Expr]]:
    return [(element_name(model, name, at), Name(name, at)) for at in elements(model, axes_of(model, name))]


def _dated(model: Model, expr: Expr) -> Expr:
    expr = over_stages(model, expr)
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
        if behind := [parameter.name for parameter in own_parameters(model) if parameter.name in needed]:
            return f"it follows from {listing(behind)}"
    return f"choose from {listing(symbols.of_kind('parameter', 'state'))}"
