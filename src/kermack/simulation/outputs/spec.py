"""The outputs that a user asks for."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from kermack.codegen.probe import Probe
from kermack.expressions.tree import Expr, Name
from kermack.language.user_expressions import output
from kermack.model.model import Model
from kermack.model.queries import axes_of, element_name, elements, own_states, owners
from kermack.options.splitting import split_items
from kermack.support.errors import InputError


@dataclass(frozen=True, eq=False)
class OutputSpec:
    """One expression, or all the elements of something stratified."""

    title: str
    probe: Probe
    names: tuple[str, ...]

    @classmethod
    def of(cls, title: str, expr: Expr) -> "OutputSpec":
        """From a checked expression that has no strata left."""
        return cls(title, Probe(expr), (title,))


Show = str | Iterable[str | OutputSpec] | None
"""Expressions as text, or outputs that were made before. None stands for all the states."""


def outputs_of(model: Model, show: Show) -> tuple[OutputSpec, ...]:
    if show is None:
        return tuple([whole(model, name) for name in own_states(model)])
    if isinstance(show, str):
        show = split_items(show)
    items: list[Any] = list(show) if hasattr(show, "__iter__") else [show]
    if not items or not all(isinstance(item, str | OutputSpec) for item in items):
        raise InputError("show takes one or more expressions as text, such as ['I', 'new(infection)']")
    return tuple([item if isinstance(item, OutputSpec) else _text(model, item) for item in items])


def stage_outputs(model: Model) -> list[OutputSpec]:
    """The hidden states, which the default outputs only add up."""
    return [whole(model, state.name) for state in model.state_parts if state.name in owners(model)]


@lru_cache(1024)
def whole(model: Model, name: str) -> OutputSpec:
    axes = axes_of(model, name)
    probe = Probe(Name(name, tuple(axis.variable for axis in axes)), axes)
    return OutputSpec(name, probe, tuple(element_name(model, name, at) for at in elements(model, axes)))


@lru_cache(1024)
def _text(model: Model, text: str) -> OutputSpec:
    (name, expr), *_ = output(model, text)
    if name != text and isinstance(expr, Name):
        return whole(model, expr.name)
    return OutputSpec.of(text, expr)
