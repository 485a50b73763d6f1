"""A table's observations, whichever way it lays them out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kermack.surveillance.table.cells import is_missing, text_of
from kermack.surveillance.table.numbers import holds_numbers
from kermack.surveillance.table.raw_table import RawTable
from kermack.surveillance.time.parse_column import ParsedTimes


@dataclass(frozen=True)
class Records:
    """One for each time of each row."""

    layout: str
    parsed: ParsedTimes
    rows: np.ndarray  # each record's row of the table
    names: list[str]
    numbers: Callable[[int, np.ndarray], np.ndarray]  # of a column of `names`, for some records
    sources: Callable[[int], list[int]]  # the table's columns that one of `names` comes from
    usual: Callable[[], list[int]]  # the columns to show when none is asked for
    time_columns: list[int]

    def only(self, kept: np.ndarray) -> Records:
        firsts = None if self.parsed.firsts is None else self.parsed.firsts[kept]
        parsed = replace(
            self.parsed,
            times=self.parsed.times[kept],
            firsts=firsts,
            problems=lambda at: self.parsed.problems(kept[at]),
            fields=lambda at: self.parsed.fields(kept[at]),
        )
        return replace(
            self,
            parsed=parsed,
            rows=self.rows[kept],
            numbers=lambda column, at: self.numbers(column, kept[at]),
        )


def is_measure(table: RawTable, column: int, rows: np.ndarray) -> bool:
    """Whether the column holds numbers that are neither codes nor the rows' own."""
    sample = table.sample(column, rows)
    if all(is_missing(text_of(cell)) for cell in sample):  # a rare thing, such as deaths
        sample = [cell for cell in table.columns[column][rows].tolist() if cell != "" and cell == cell][:200]
    return holds_numbers(sample) and not (column == 0 and len(table.names) > 2 and table.has_row_names)
