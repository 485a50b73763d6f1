"""Records to one value for each time: alone, added (`--sum`), counted (`--count`) or by week (`--weekly`)."""

import numpy as np

from kermack.support.errors import InputError, listing
from kermack.support.threads import cached_property
from kermack.surveillance.options import ReadOptions
from kermack.surveillance.records.records import Records
from kermack.surveillance.records.totals import Grouping, groupings, total_among
from kermack.surveillance.series import counted
from kermack.surveillance.table.cells import quoted, text_of
from kermack.surveillance.table.raw_table import RawTable, distinct
from kermack.surveillance.time.periods import shown
from kermack.surveillance.time.time_index import TimeIndex


class Aggregator:
    """The values of any column over a part of a time index."""

    def __init__(
        self, table: RawTable, records: Records, time_index: TimeIndex, part: slice, options: ReadOptions
    ) -> None:
        ends, slots = time_index.ends[part], time_index.slots - part.start
        self.table, self.records, self.ends = table, records, ends
        self.adjoining = np.append(False, time_index.starts[part][1:] == ends[:-1])
        self.picked = np.flatnonzero((slots >= 0) & (slots < len(ends)))
        self.slots = slots[self.picked]
        self.counts = np.bincount(self.slots, minlength=len(ends))
        self.counting = options.count
        self.known: dict[int, np.ndarray] = {}
        table.check_rows(records.rows[self.picked])
        if self.counts.max() > 1 and not options.count:
            if not options.sum:
                raise self._repeated()
            self._check_even()

    def __call__(self, column: int) -> np.ndarray:
        if self.counting:
            return self.counts.astype(float)
        if column not in self.known:
            parts = self.records.numbers(column, self.picked)
            self.known[column] = np.bincount(self.slots, parts, len(self.ends))
            if self.counts.max() > 1:
                self._check_sum(column, parts, self.known[column])
        return self.known[column]

    def _time(self, slot: int | np.integer) -> str:
        return shown(self.ends[slot], self.records.parsed.dated)

    def _repeated(self) -> InputError:
        table, slot = self.table, self.counts.argmax()
        rows = self.records.rows[self.picked[self.slots == slot]]
        numbers = listing(table.rows[rows], 4)
        opening = f"{counted(len(rows), 'row')} share the time {self._time(slot)} (rows {numbers})"
        differing = []
        everywhere = self.records.rows[self.picked]
        for column in sorted(set(range(len(table.names))) - set(self.records.time_columns))[:100]:
            if len(cells := distinct(table.columns[column][rows])[1]) > 1:
                # A label, such as a region, takes no more values in the whole file than at one time.
                spread = len(distinct(table.columns[column][everywhere])[1]) / len(cells)
                worded = any(letter.isalpha() for letter in "".join(map(text_of, cells[:5])))
                differing.append(
                    (round(spread), not worded, column, next(filter(None, map(text_of, cells)), ""))
                )
        others = "add them with --sum, or count them with --count if each is one case"
        if not differing:
            return InputError(f"{opening} and are alike; delete the repeats, {others}")
        differing.sort()
        spread, numeric, column, value = differing[0]
        names = listing((quoted(table.names[column]) for _, _, column, _ in differing), 3)
        example = quoted(f"{table.names[column]}={value}") if spread < 2 or not numeric else "COLUMN=VALUE"
        return InputError(f"{opening} and differ in {names}; keep one with --where {example}, {others}")

    def _check_even(self) -> None:
        usual = int(np.bincount(self.counts).argmax())
        odd = np.flatnonzero(self.counts != usual)
        if 0 < len(odd) <= len(self.counts) / 2:
            self.table.warnings.append(
                f"--sum added {counted(usual, 'row')} for most times, "
                f"but {self.counts[odd[0]]} for {self._time(odd[0])}"
                + (f" and another number for {counted(len(odd) - 1, 'more time')}" if len(odd) > 1 else "")
                + "; those sums may not be comparable with the rest"
            )

    @cached_property
    def _groupings(self) -> list[Grouping]:
        return groupings(self.table, self.records.rows[self.picked], self.slots, self.records.time_columns)

    def _check_sum(self, column: int, parts: np.ndarray, totals: np.ndarray) -> None:
        name = self.records.names[column]
        present = np.bincount(self.slots, ~np.isnan(parts), len(self.ends))
        if len(spoiled := np.flatnonzero(np.isnan(totals) & (present > 0))):
            self.table.warnings.append(
                f"the sum of '{name}' is missing at {counted(len(spoiled), 'time')} "
                f"(first {self._time(spoiled[0])}), "
                "where one of its rows is; leave such rows out with --where COLUMN!=VALUE"
            )
        for grouping in self._groupings:
            if grouping.column not in self.records.sources(column) and (
                warning := total_among(self.table, self.slots, parts, grouping)
            ):
                self.table.warnings.append(warning)
                return
        self._check_halves(name, parts, totals)

    def _check_halves(self, name: str, parts: np.ndarray, totals: np.ndarray) -> None:
        """Totals that no one label marks, or that are off now and then, are still half of most sums."""
        largest = np.zeros(len(totals))
        np.fmax.at(largest, self.slots, parts)
        telling = (np.bincount(self.slots, parts > 0, len(totals)) > 2) & (totals >= 20)
        halves = np.abs(2 * largest - totals)[telling] <= 0.01 * totals[telling]
        if len(halves) > 1 and halves.mean() > 0.8:
            slot = np.flatnonzero(telling)[halves][0]
            record = self.picked[(self.slots == slot) & (parts == largest[slot])][0]
            self.table.warnings.append(
                f"in '{name}', row {self.table.rows[self.records.rows[record]]} and its like "
                "equal the sum of the "
                "others, so --sum may count everything twice; leave totals out with --where COLUMN!=VALUE"
            )


def by_week(
    weeks: np.ndarray, values: dict[str, np.ndarray], dated: bool, warnings: list[str]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Whole weeks' ends and sums, given the week of each day. A week that lacks a day has no sum."""
    ends, slots, days = np.unique(weeks, return_inverse=True, return_counts=True)
    complete = np.flatnonzero(days == 7)
    if not len(complete):
        raise InputError("--weekly found no week with a row for each of its seven days; leave it out")
    if len(partial := ends[days < 7]):
        warnings.append(
            f"--weekly gives no sum for {counted(len(partial), 'week')} "
            "with fewer than seven days' rows, ending "
            f"{listing((shown(end, dated) for end in partial), 4)}"
        )
    inner = slice(complete[0], complete[-1] + 1)
    sums = {
        name: np.where(days == 7, np.bincount(slots, column), np.nan)[inner]
        for name, column in values.items()
    }
    return ends[inner], sums
