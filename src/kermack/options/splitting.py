"""Options that hold several pieces of the language, such as `S["0-4"] = max(1, N), I = 2`."""

from __future__ import annotations

import re

_PIECES = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|[<>=!]=|.""", re.DOTALL)


def split(text: str, mark: str) -> list[str]:
    """At each `mark` that is outside brackets, and outside quotes within them."""
    parts, depth, position = [""], 0, 0
    while match := _PIECES.match(text, position):
        piece = match[0] if depth or match[0][0] not in "'\"" else match[0][0]
        position += len(piece)
        depth += (piece in "([") - (piece in ")]")
        if piece == mark and depth <= 0:
            parts.append("")
        else:
            parts[-1] += piece
    return parts


def assignment(text: str) -> tuple[str, str] | None:
    """The two sides of `NAME = VALUE`, or None if either is missing."""
    name, *rest = split(text, "=")
    sides = name.strip(), "=".join(rest).strip()
    return sides if all(sides) else None
