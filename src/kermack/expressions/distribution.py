"""A distribution in a tree: a call of a function that no user can spell."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeGuard

from kermack.distributions.family import Family
from kermack.distributions.registry import BY_KEY
from kermack.expressions.tree import Call, Expr, Span

_MARK = "~"


def distribution(family: Family, arguments: Sequence[Expr], span: Span | None = None) -> Call:
    return Call(_MARK + family.key, tuple(arguments), span=span)


def is_distribution(node: Expr) -> TypeGuard[Call]:
    return isinstance(node, Call) and node.function.startswith(_MARK)


def family_of(node: Call) -> Family:
    return BY_KEY[node.function.removeprefix(_MARK)]


def family_named(function: str) -> Family | None:
    return BY_KEY[function[1:]] if function.startswith(_MARK) else None
