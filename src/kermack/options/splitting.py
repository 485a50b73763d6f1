"""Options that hold several pieces of the language, such as `S["0-4"] = max(1, N), I = 2`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

from kermack.support.errors import InputError

_PIECES = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|[<>=!]=|.""", re.DOTALL)
_NAME = re.compile(r"\s*[^\W\d]")
_ASSIGNED_NAME = re.compile(r"\s*[^\W\d]\w*(\[[^\]]*\])?\s*=")


def split(text: str, mark: str, *, literal: str = "'\"") -> list[str]:
    """At each `mark` that is outside brackets and quotes. Outside brackets, `literal` marks open no quote."""
    parts, depth, position = [""], 0, 0
    while match := _PIECES.match(text, position):
        piece = match[0] if depth or match[0][0] not in literal else match[0][0]
        position += len(piece)
        depth += (piece in "([") - (piece in ")]")
        if piece == mark and depth <= 0:
            parts.append("")
        else:
            parts[-1] += piece
    return parts


def split_items(text: str) -> list[str]:
    """`S,I` as two items. Only a comma before a name splits, so a decimal comma never does."""
    return _split_before(text, _NAME)


def split_assignments(text: str) -> list[str]:
    """`beta=0.4,gamma=0.1` as two items, and `beta=1,2,5` as one."""
    return _split_before(text, _ASSIGNED_NAME)


def _split_before(text: str, start: re.Pattern[str]) -> list[str]:
    first, *rest = split(text, ",", literal="'")
    items = [[first]]
    for part in rest:
        if start.match(part):
            items.append([part])
        else:
            items[-1].append(part)
    if len(items) == 1:
        return [text]
    return [",".join(parts).strip() for parts in items]


def assignment(text: str) -> tuple[str, str] | None:
    """The two sides of `NAME = VALUE`, or None if either is missing."""
    name, *rest = split(text, "=")
    sides = name.strip(), "=".join(rest).strip()
    return sides if all(sides) else None


def assigned(texts: Iterable[str] | None, option: str, example: str) -> dict[str, str]:
    """A repeated NAME=VALUE option, in which every name needs its value."""
    found: dict[str, str] = {}
    for text in texts or ():
        if not (sides := assignment(text)):
            raise InputError(f"{option} '{text}' needs a name, '=' and a value, as in {option} {example}")
        name, value = sides
        if name in found:
            raise InputError(f"{option} gives '{name}' twice; keep one")
        found[name] = value
    return found


def several(given: Any) -> list[Any]:
    """A repeatable option's values, whether none, one or a collection of them was given."""
    if given is None:
        return []
    if isinstance(given, list | tuple | set):
        return list(given)
    return [given]


def named(given: Any, option: str) -> dict[str, Any]:
    """A mapping, or texts that are `NAME` or `NAME = VALUE`, as a dict. A bare name has the value None."""
    if isinstance(given, Mapping):
        return {str(name): value for name, value in given.items()}
    found: dict[str, Any] = {}
    for text in several(given):
        name, value = _name_and_value(text, option)
        if name in found:
            raise InputError(f"{option} gives '{name}' twice; keep one")
        found[name] = value
    return found


def _name_and_value(text: Any, option: str) -> tuple[str, str | None]:
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"{option} has {text!r}; give a name, or text of the form NAME = ...")
    if len(split(text, "=")) == 1:
        return text.strip(), None
    if not (sides := assignment(text)):
        raise InputError(f"{option} '{text}' needs something on each side of the '='")
    return sides
