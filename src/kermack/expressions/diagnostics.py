"""Mistakes in a user's text, and how they are shown: the line itself, carets under the place, a remedy."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from kermack.expressions.tree import Span
from kermack.support.errors import InputError

MAX_PROBLEMS = 200
SHOWN_WIDTH = 160  # of a longer line, only the part around the mistake is shown


class Mistake(Exception):
    """One mistake, on its way to the `Report` that knows the text."""

    def __init__(self, span: Span | None, message: str, hint: str = "") -> None:
        super().__init__(span, message, hint)
        self.span, self.message, self.hint = span, message, hint


@dataclass(frozen=True)
class Diagnostic:
    """A mistake's place, counted in characters from 1, with what is wrong and what to do about it."""

    line: int
    column: int
    length: int
    message: str
    hint: str = ""


class ModelError(InputError):
    """The text of a model or an expression is wrong.

    Attributes
    ----------
    problems : tuple
        Every mistake found, each with its `line`, `column`, `length`, `message` and `hint`.

    Examples
    --------
    >>> try:
    ...     km.parse("state x = y")
    ... except km.ModelError as error:
    ...     print(error.problems[0].message)
    unknown name 'y'
    """

    def __init__(self, message: str, problems: Sequence[Diagnostic] = ()) -> None:
        super().__init__(message)
        self.problems = tuple(problems)


class Report:
    """Collects the mistakes in one text. Without a `source` to name, the text is an option's value."""

    def __init__(self, text: str, source: str | None = None) -> None:
        self.text, self.source = text, source
        self.mistakes: dict[tuple[Span, str], str] = {}

    def add(self, span: Span | None, message: str, hint: str = "") -> None:
        self.mistakes[span or Span(0, 0), message] = hint
        if len(self.mistakes) >= MAX_PROBLEMS:
            self.raise_if_any()

    @contextmanager
    def catching(self) -> Iterator[None]:
        """Note a mistake raised in the block, and go on after the block."""
        try:
            yield
        except Mistake as mistake:
            self.add(mistake.span, mistake.message, mistake.hint)

    def line_of(self, span: Span | None) -> int:
        return self.text.count("\n", 0, span.start if span else 0) + 1

    def raise_if_any(self) -> None:
        if not self.mistakes:
            return
        lines = self.text.split("\n")
        problems = []
        for (span, message), hint in sorted(self.mistakes.items()):
            line, column = self.line_of(span), span.start - self.text.rfind("\n", 0, span.start)
            length = max(1, min(span.end - span.start, len(lines[line - 1]) - column + 1))
            problems.append(Diagnostic(line, column, length, _printable(message), _printable(hint)))
        parts = [self._shown(problem, lines[problem.line - 1]) for problem in problems]
        if len(problems) >= MAX_PROBLEMS:
            parts.append(f"stopped after {MAX_PROBLEMS} errors")
        raise ModelError("\n\n".join(parts), problems) from None

    def _shown(self, problem: Diagnostic, line: str) -> str:
        start = problem.column - 1
        first = max(0, start - SHOWN_WIDTH // 2) if len(line) > SHOWN_WIDTH else 0
        last = first + SHOWN_WIDTH
        before = ("..." if first else "") + _printable(line[first:start])
        marked = _printable(line[start : min(start + problem.length, last)])
        shown = before + _printable(line[start:last]) + ("..." if len(line) > last else "")
        place = f"{self.source}:{problem.line}:{problem.column}: " if self.source else ""
        number = f"  {problem.line}" if self.source else ""
        rows = [
            place + problem.message,
            f"{number} | {shown}",
            f"{' ' * len(number)} | {' ' * _width(before)}{'^' * max(1, _width(marked))}",
        ]
        return "\n".join([*rows, problem.hint] if problem.hint else rows)


def _printable(text: str) -> str:
    """Without characters that would move a terminal's cursor, or that have no width of their own."""
    shown = {"Cc": "?", "Cs": "?", "Cf": ""}
    return "".join(" " if c == "\t" else shown.get(unicodedata.category(c), c) for c in text)


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)
