"""The outputs that a user asks for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from kermack.codegen.lowering.ode import Probe
from kermack.expressions.tree import Expr, Name
from kermack.language.user_expressions import output
from kermack.model.model import Model
from kermack.model.queries import definition, element_name, elements
from kermack.support.errors import InputError

Show = str | Sequence[str | tuple[str, Expr]] | None


@dataclass(frozen=True)
class OutputSpec:
    """One expression, or all the elements of something stratified."""

    title: str
    probe: Probe
    names: tuple[str, ...]


def shown(model: Model, show: Show) -> tuple[OutputSpec, ...]:
    if show is None:
        return tuple(whole(model, state.name) for state in model.states)
    items = [show] if isinstance(show, str) else list(show) if hasattr(show, "__iter__") else []
    if not items or not all(isinstance(item, str | tuple) for item in items):
        raise InputError("show takes one or more expressions as text, such as ['I', 'new(infection)']")
    return tuple(
        _text(model, item) if isinstance(item, str) else OutputSpec(item[0], Probe(item[1]), item[:1])
        for item in items
    )


@lru_cache(1024)
def whole(model: Model, name: str) -> OutputSpec:
    axes = definition(model, name).axes
    probe = Probe(Name(name, tuple(axis.variable for axis in axes)), axes)
    return OutputSpec(name, probe, tuple(element_name(model, name, at) for at in elements(model, axes)))


@lru_cache(1024)
def _text(model: Model, text: str) -> OutputSpec:
    (name, expr), *_ = output(model, text)
    if name != text and isinstance(expr, Name):
        return whole(model, expr.name)
    return OutputSpec(text, Probe(expr), (text,))
