"""The conditions of `--keep`, each as an excess that must never be above 0."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from kermack.expressions.tree import Call, Expr, Name, call, is_call, names
from kermack.language.user_expressions import output
from kermack.model.model import Let, Model
from kermack.model.queries import definitions
from kermack.support.errors import InputError


class Condition(NamedTuple):
    text: str
    excess: Expr
    watched: Expr | None = None  # of a plain comparison with a constant, the side that moves
    limit: Expr | None = None  # and that constant


def conditions_of(model: Model, texts: Sequence[str], fixed: set[str]) -> list[Condition]:
    """`fixed` names the parameters that nothing changes."""
    found = []
    for text in texts:
        for _, expr in output(model, text):
            for part in _joined(_written_out(model, expr), "and"):
                excess = _excess(model, part, text, holds=True)
                sides = sorted(excess.children, key=lambda side: names(side) <= fixed)
                plain = is_call(excess, "-") and names(sides[1]) <= fixed
                found.append(Condition(text, excess, *(sides if plain else ())))
    return found


def _written_out(model: Model, expr: Expr) -> Expr:
    """A condition that is named by a let."""
    while (
        isinstance(expr, Name)
        and not expr.indices
        and isinstance(let := definitions(model).get(expr.name), Let)
    ):
        expr = let.value
    return expr


def _joined(expr: Expr, word: str) -> Iterator[Expr]:
    if is_call(expr, word):
        for child in expr.children:
            yield from _joined(child, word)
    else:
        yield expr


def _excess(model: Model, expr: Expr, text: str, *, holds: bool) -> Expr:
    match _written_out(model, expr):
        case Call("not", (inner,)):
            return _excess(model, inner, text, holds=not holds)
        case Call("and" | "or" as word, parts):
            extreme = "max" if (word == "and") == holds else "min"
            return call(extreme, *(_excess(model, part, text, holds=holds) for part in parts))
        case Call("<" | "<=" | ">" | ">=" as sign, (left, right)):
            return call("-", left, right) if sign.startswith("<") == holds else call("-", right, left)
    raise InputError(
        f'--keep takes limits, as in --keep "I <= 0.1", and "{text}" is not one; compare with <= or >='
    )
