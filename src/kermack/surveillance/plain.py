"""A table that is no series: parameters, a sweep's runs, or forecasts. Columns are read on demand."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from kermack.support.errors import InputError
from kermack.surveillance.formats.detect import Source, open_table, source_name
from kermack.surveillance.options import DataOptions, ReadOptions, checked
from kermack.surveillance.read import naming
from kermack.surveillance.table.cells import folded, is_missing, kind, quoted, readings, text_of
from kermack.surveillance.table.filter import select
from kermack.surveillance.table.header import SURVEYED_COLUMNS
from kermack.surveillance.table.numbers import column_numbers, holds_numbers, is_percentage
from kermack.surveillance.table.raw_table import RawTable, distinct
from kermack.surveillance.time.parse_column import ParsedTimes, TimeCells, parse_times


@dataclass(frozen=True)
class PlainTable:
    """Columns are given by position. Every error names the file, the row and the column.

    >>> table = read_table({"age": ["young", "old"], "ifr": ["0.5%", "8%"]})
    >>> table.texts(0), table.numbers(1)
    (['young', 'old'], array([0.005, 0.08 ]))
    """

    name: str
    options: ReadOptions
    table: RawTable
    rows: np.ndarray  # those that are kept
    chosen_by: set[int]  # the columns that `where` names

    @property
    def names(self) -> list[str]:
        return self.table.names

    @property
    def warnings(self) -> list[str]:
        """About the file, and about the columns that have been read so far."""
        return list(dict.fromkeys(self.table.warnings))

    def only(self, kept: np.ndarray) -> PlainTable:
        return replace(self, rows=self.rows[kept])

    def error(self, at: int | np.integer, column: int, problem: str) -> InputError:
        """About a cell. In `problem`, {} stands for its text."""
        row = self.rows[at]
        cell = quoted(self.table.columns[column][row])
        return InputError(f"{self.name}: {self.table.place(row, column)}{problem.replace('{}', cell, 1)}")

    def check_heading(self, expected: Sequence[str]) -> None:
        """Warn of a row of the header that may be a bad row of data, unless it has an expected name."""
        if self.table.doubtful_heading:
            number, cells = self.table.doubtful_heading
            if set(map(folded, cells)).isdisjoint(map(folded, expected)):
                self.table.warnings.append(
                    f"row {number} ({quoted(cells[0])}) has no number, and is taken as part of the header; "
                    "if it is data, give it one"
                )

    def coded(self, column: int) -> tuple[np.ndarray, list[str]]:
        """Each row's position among the column's different texts, and those texts in the order met."""
        codes, cells = distinct(self.table.columns[column][self.rows])
        return codes, [text_of(cell) for cell in cells]

    def labels(self, column: int) -> tuple[np.ndarray, list[str]]:
        """The same as labels: in a column of numbers, 5.0 and 5,0 are 5."""
        codes, texts = self.coded(column)
        if self.holds_numbers(column):
            for position, text in enumerate(texts):
                number = next((each for each in readings(text) if each is not None), None)
                if number is not None and not is_percentage(text):
                    texts[position] = f"{number:.15g}"
        return codes, texts

    def texts(self, column: int) -> list[str]:
        return [text_of(cell) for cell in self.table.columns[column][self.rows].tolist()]

    def holds_numbers(self, column: int) -> bool:
        """Whether most cells are numbers, and none is a code with a leading zero."""
        return holds_numbers(self.table.sample(column, self.rows))

    def holds_dates(self, column: int) -> bool:
        kinds = [kind(cell) for cell in self.table.sample(column, self.rows)]
        return 2 * kinds.count("date") > len(kinds) - kinds.count("")

    def dates(self, column: int) -> np.ndarray:
        """Whether each cell spells a date."""
        codes, texts = self.coded(column)
        return np.array([kind(text) == "date" for text in texts])[codes]

    def numbers(self, column: int, *, lenient: bool = False, fractions: bool = True) -> np.ndarray:
        """NaN where missing; and where unreadable, if `lenient`. With `fractions`, 12.5% is 0.125."""
        with naming(self.name, self.table):
            return column_numbers(self.table, column, self.rows, lenient=lenient, fractions=fractions)

    def total_row(self) -> int | None:
        """The last row or the first, if in every column of numbers it is the sum of two or more others."""
        quiet = replace(self, table=replace(self.table, warnings=[]))
        agree = np.zeros((0, 2), bool)
        for column in range(self.table.has_row_names, min(len(self.names), SURVEYED_COLUMNS)):
            with suppress(InputError), np.errstate(all="ignore"):
                if self.holds_numbers(column):
                    values = np.nan_to_num(quiet.numbers(column, lenient=True))
                    equal = np.isclose(2 * values[[-1, 0]], values.sum(), rtol=1e-9) & (
                        np.count_nonzero(values) > 2
                    )
                    # Rates and codes do not add up, so only counts can speak against.
                    if equal.any() or not ((values % 1).any() or column == 0):
                        agree = np.vstack([agree, equal])
        found = agree.all(axis=0) & agree.any(axis=0)
        return (len(self.rows) - 1, 0)[found.argmax()] if found.any() else None

    def require(self, column: int, present: np.ndarray) -> None:
        if not present.all():
            at = int(present.argmin())
            text = text_of(self.table.columns[column][self.rows[at]])
            problem = ": {} is a missing value" if is_missing(text) else ": {} is not a number"
            raise self.error(
                at, column, f"{problem if text else ' is empty'}; give it a value, or delete the row"
            )

    def times(self, column: int, beside: Sequence[int] = ()) -> ParsedTimes:
        """Numbers, or dates as days from 1970. The columns `beside` help to show how dates are spelled."""
        cells = np.concatenate([self.table.columns[each][self.rows] for each in (column, *beside)])
        columns, size = (column, *beside), len(self.rows)
        source = TimeCells(
            self.names[column],
            {"time": cells},
            lambda at: self.table.place(self.rows[at % size], columns[at // size]),
        )
        with naming(self.name, self.table):
            parsed = parse_times(replace(self.table, warnings=[]), source, np.arange(size), self.options)
            for at in np.flatnonzero(np.isnan(parsed.times)).tolist():
                if problem := parsed.problems(at):
                    raise InputError(f"{source.place(at)}: {problem}")
        return parsed


def read_table(
    source: Source, *, called: str | None = None, codes: bool = True, **options: Unpack[DataOptions]
) -> PlainTable:
    """The table in a file of any format, without its titles and notes.

    `called` names a source that is no file. Without `codes`, such as 01, a large file is read faster.
    """
    settings, name = checked(options), source_name(source, called)
    with naming(name):
        table = open_table(source, settings, keep_text=codes)
    with naming(name, table):
        rows, chosen_by = select(table, settings.where)
        table.check_rows(rows)
    return PlainTable(name, settings, table, rows, chosen_by)
