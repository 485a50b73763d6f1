"""Statements of the language whose formulas are still trees, and their text."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from kermack.exchange.formulas import Budget
from kermack.expressions.printing import to_text
from kermack.expressions.tree import Expr, Name

WIDTH = 110
LONGEST_ALIGNED = 60  # comments line up after statements of up to so many characters


class Remarks(NamedTuple):
    """A file's own words about one of its parts."""

    name: str = ""
    notes: str = ""


@dataclass(frozen=True)
class Statement:
    """`form` has {} for each of `parts`. The first part is what the statement defines, except in an event."""

    form: str
    parts: tuple[Expr, ...] = ()
    remarks: Remarks = Remarks()

    @property
    def keyword(self) -> str:
        return self.form.partition(" ")[0]

    def changed(self, change: Callable[[Expr], Expr]) -> Statement:
        return replace(self, parts=tuple(map(change, self.parts)))


Section = Sequence[Statement]


def define(keyword: str, name: str | Name, value: Expr, remarks: Remarks = Remarks()) -> Statement:
    return Statement(keyword + " {} = {}", (Name(name) if isinstance(name, str) else name, value), remarks)


def when(
    condition: Expr,
    assignments: Sequence[tuple[Expr, Expr]],
    remarks: Remarks = Remarks(),
    delay: Expr | None = None,
) -> Statement:
    form = "when {}" + " after {}" * bool(delay) + ": " + ", ".join(["{} = {}"] * len(assignments))
    parts = (condition, *filter(None, [delay]), *(part for pair in assignments for part in pair))
    return Statement(form, parts, remarks)


def as_text(title: str, notes: Sequence[str], sections: Sequence[Section]) -> str:
    heading = [f"# {_one_line(title)}", *(line for note in notes for line in ["#", *_comment(note)] if note)]
    budget = Budget()
    blocks = [heading, *(_lines(section, budget) for section in sections if section)]
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"


def _lines(section: Section, budget: Budget) -> list[str]:
    texts = [
        each.form.format(*(to_text(budget.spend(part, _place(each))) for part in each.parts))
        for each in section
    ]
    aligned = (len(text) for text, each in zip(texts, section, strict=True) if each.remarks.name)
    column = max((length for length in aligned if length <= LONGEST_ALIGNED), default=0)
    lines = []
    for text, each in zip(texts, section, strict=True):
        name = _one_line(each.remarks.name)
        lines += [*_comment(each.remarks.notes), f"{text:{column}}  # {name}" if name else text]
    return lines


def _place(statement: Statement) -> str:
    first = statement.parts[0]
    return f"'{first.name}'" if isinstance(first, Name) else "a condition"


def _comment(words: str) -> list[str]:
    lines = textwrap.wrap(_one_line(words), WIDTH - 2, break_long_words=False, break_on_hyphens=False)
    return [f"# {line}" for line in lines]


def _one_line(words: str) -> str:
    """Nothing in it can end a comment, or move a terminal's cursor."""
    return "".join(filter(str.isprintable, " ".join(words.split())))
