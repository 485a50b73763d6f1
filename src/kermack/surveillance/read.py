"""The one reader: any surveillance file to a series, or to a plain table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Unpack

import numpy as np

from kermack.support.errors import InputError, listing
from kermack.support.threads import IMPORTING
from kermack.surveillance.formats.detect import Source, Upload, open_table, source_name
from kermack.surveillance.options import DataOptions, ReadOptions, Where, checked, column_texts, conditions
from kermack.surveillance.records.aggregate import Aggregator, by_week
from kermack.surveillance.records.layouts import Records, records_of
from kermack.surveillance.series import Series, counted, looks_cumulative, often_falls
from kermack.surveillance.table.cells import quoted, text_of
from kermack.surveillance.table.columns import DataColumn, header_column, read_column
from kermack.surveillance.table.filter import select
from kermack.surveillance.table.numbers import UnreadableCellError, column_numbers, holds_numbers
from kermack.surveillance.table.raw_table import RawTable, distinct
from kermack.surveillance.time.periods import as_dates, shown
from kermack.surveillance.time.time_index import TimeIndex, bounds, nothing_between, time_index_of, week_ends

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["OpenSource", "Source", "Upload", "columns_of", "data", "open_source", "read_table"]


def data(
    source: Source, *, column: str | Sequence[str] | None = None, **options: Unpack[DataOptions]
) -> Series:
    r"""Read a surveillance file, as it was published, into a series.

    Parameters
    ----------
    source : str, path, file or DataFrame
        The table. ``"-"`` is standard input.
    column : str or list of str, optional
        A header's text, or an expression of columns such as ``"diff(confirmed)"``. Default: every
        column of numbers.
    **options
        How to read the file.

    Returns
    -------
    Series
        A value of each column for each reporting period. Printing it shows what was understood.

    Examples
    --------
    >>> import io
    >>> import kermack as km
    >>> file = io.StringIO("date,confirmed\n2020-03-01,2\n2020-03-02,5\n2020-03-03,11\n")
    >>> km.data(file, column="diff(confirmed)", between=("2020-03-02", None))["diff(confirmed)"]
    array([3., 6.])
    """
    return open_source(source, **options).series(column)


@dataclass(frozen=True)
class OpenSource:
    """A source that has been parsed once, from which any number of series can be made.

    >>> opened = open_source({"day": [1, 1, 2, 2], "age": ["young", "old"] * 2, "ill": [4, 1, 9, 3]})
    >>> opened.names, opened.labels("age")
    (['day', 'age', 'ill'], ['young', 'old'])
    >>> opened.series("ill", where={"age": "old"})["ill"]
    array([1., 3.])
    """

    name: str
    options: ReadOptions
    _table: RawTable
    _rows: np.ndarray  # those that the options' `where` keeps
    _chosen_by: set[int]

    @property
    def names(self) -> list[str]:
        """The columns' names."""
        return list(self._table.names)

    def find(self, column: str) -> str | None:
        """The header's own spelling of a name, which may differ in letter case; None if there is none."""
        with naming(self.name):
            position = self._table.lookup(column)
        return None if position is None else self._table.names[position]

    def labels(self, column: str) -> list[str]:
        """A column's distinct values, as `where` takes them, in the order of the rows kept. None is empty."""
        with naming(self.name):
            codes, cells = self._table.coded(self._table.find(column, "the labels"))
        present, firsts = np.unique(codes[self._rows], return_index=True)
        texts = (text_of(cells[code]) for code in present[np.argsort(firsts)])
        return list(dict.fromkeys(filter(None, texts)))

    def series(self, column: str | Sequence[str] | None = None, *, where: Where = None) -> Series:
        """What `data` gives, for the rows that meet `where` as well as the options' own."""
        table = replace(self._table, notes=list(self._table.notes), warnings=list(self._table.warnings))
        with naming(self.name):
            rows, chosen_by = select(table, conditions(where), self._rows)
            records = records_of(table, rows, chosen_by | self._chosen_by, self.options)
            return _series(table, records, column_texts(column), self.options, self.name)


def open_source(source: Source, **options: Unpack[DataOptions]) -> OpenSource:
    """Parse a source, and keep the rows that the options ask for."""
    settings, name = checked(options), source_name(source)
    with naming(name):
        table = open_table(source, sheet=settings.sheet, decimal=settings.decimal)
        return OpenSource(name, settings, table, *select(table, settings.where))


def read_table(source: Source, *, sheet: str | None = None, decimal: str | None = None) -> pd.DataFrame:
    """The table in a file of any format, without its titles and notes.

    A column of nothing but numbers and missing values is of floats. Any other is text, as it was written.
    `attrs` has "rows" (each row's number in the file), "header" (whether the file has one) and "warnings".
    """
    with IMPORTING:
        import pandas as pd

    settings = checked({"sheet": sheet, "decimal": decimal})
    with naming(source_name(source)):
        table = open_table(source, sheet=settings.sheet, decimal=settings.decimal, keep_text=True)
        rows = np.arange(len(table.rows))
        columns = {}
        for position, name in enumerate(table.names):
            codes, cells = distinct(table.columns[position])
            try:
                if holds_numbers(cells):
                    columns[name] = column_numbers(table, position, rows)
                    continue
            except UnreadableCellError:
                pass
            columns[name] = np.array([text_of(cell) for cell in cells], dtype=object)[codes]
    frame = pd.DataFrame(columns)
    frame.attrs.update(rows=_Rows(table.rows), header="no header" not in table.notes, warnings=table.warnings)
    return frame


def columns_of(source: Source, *, sheet: str | None = None) -> list[str]:
    """The names in a file's header."""
    with naming(source_name(source)):
        return open_table(source, sheet=sheet).names


class _Rows(tuple[int, ...]):
    """pandas deep-copies `attrs` at every operation; this needs no copy."""

    def __deepcopy__(self, _: object) -> _Rows:
        return self


@contextmanager
def naming(name: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: too large for the memory; keep only the rows you need") from None


def _series(
    table: RawTable, records: Records, texts: list[str] | None, options: ReadOptions, name: str
) -> Series:
    parsed, warnings = records.parsed, table.warnings
    columns = _columns(records, texts, options)
    time_index = time_index_of(parsed, options, warnings)
    labels = week_ends(parsed, time_index, options, warnings) if options.weekly else time_index.ends
    first, last = bounds(parsed, options)
    if not len(wanted := np.flatnonzero((labels >= first) & (labels <= last))):
        raise nothing_between(parsed, time_index.ends, options)
    # diff() reads the rows just before the first that is wanted.
    low = max(wanted[0] - max((column.lookback for column in columns), default=0), 0)
    aggregator = Aggregator(table, records, time_index, slice(low, wanted[-1] + 1), options)
    values = _values(columns, aggregator, warnings, asked=texts is not None)
    values = {text: column[wanted[0] - low :] for text, column in values.items()}
    ends, starts, period = time_index.ends[wanted], time_index.starts[wanted], time_index.period
    _warn_of_gaps(columns, ends[1:][starts[1:] != ends[:-1]], parsed.dated, warnings)
    rising = [c for c in columns if c.text in values and looks_cumulative(c.text, values[c.text])]
    waves = _waves(table, records, time_index, rising, options) if len(wanted) < len(labels) else frozenset()
    if options.weekly:
        _warn_of_weekly(columns, [column for column in rising if column.text not in waves], warnings)
        ends, values = by_week(labels[wanted], values, parsed.dated, warnings)
        starts, period = ends - 7, 7.0
    _warn_of_values(values, ends, parsed.dated, warnings)
    if period == 1 and parsed.unit == "days" and not options.count and not options.period:
        _warn_of_weekly_reports(values, ends, parsed.dated, warnings)
    used = np.count_nonzero(np.bincount(records.rows[aggregator.picked]))
    understood = {
        "file": "; ".join([f"{name}: {table.format}", *table.notes]),
        "layout": f"{records.layout}; {used:,} of {counted(len(table.rows), 'row')} used",
        "time": f"{parsed.name} ({parsed.about})",
    }
    return Series(
        time=as_dates(ends) if parsed.dated else ends,
        since=as_dates(starts) if parsed.dated else starts,
        values=values,
        period=period,
        time_name=parsed.name,
        time_unit=parsed.unit,
        warnings=list(dict.fromkeys(warnings)),
        _origin=options.origin,
        _understood=understood,
        _waves=waves,
    )


def _columns(records: Records, texts: list[str] | None, options: ReadOptions) -> list[DataColumn]:
    if texts is not None:
        return [read_column(text, ["count"] if options.count else records.names) for text in texts]
    if options.count:
        return [header_column("count", 0)]
    return [header_column(records.names[position], position) for position in records.usual()]


def _waves(
    table: RawTable, records: Records, time_index: TimeIndex, rising: list[DataColumn], options: ReadOptions
) -> frozenset[str]:
    """The columns that only rise within `--between`, but often fall outside it, and so are no totals."""
    if not rising:
        return frozenset()
    found, known = [], len(table.warnings)
    with suppress(InputError):
        aggregator = Aggregator(table, records, time_index, slice(0, None), options)
        found = [
            column.text for column in rising if often_falls(column.values(aggregator, aggregator.adjoining))
        ]
    del table.warnings[known:]  # they would be about rows that were not asked for
    return frozenset(found)


def _values(
    columns: list[DataColumn], aggregator: Aggregator, warnings: list[str], *, asked: bool
) -> dict[str, np.ndarray]:
    """A column that nobody asked for does not stop the others from being read."""
    values, problems = {}, []
    for column in columns:
        try:
            values[column.text] = column.values(aggregator, aggregator.adjoining)
        except InputError as error:
            if asked:
                raise
            problems.append(error)
    if not values:
        names = listing(map(quoted, aggregator.records.names))
        raise (
            problems[0]
            if problems
            else InputError(
                f"none of the columns ({names}) holds numbers besides the time; name one with --column, "
                "or give --count if each row is one case"
            )
        )
    warnings.extend(f"a column is left out: {problem}" for problem in problems)
    return values


def _warn_of_gaps(
    columns: list[DataColumn], after_gaps: np.ndarray, dated: bool, warnings: list[str]
) -> None:
    for column in columns:
        if column.lookback and len(after_gaps):
            times = listing((shown(end, dated) for end in after_gaps), 4)
            warnings.append(f"'{column.text}' is missing at {times}, where no row is one period earlier")


def _warn_of_weekly(columns: list[DataColumn], cumulative: list[DataColumn], warnings: list[str]) -> None:
    for column in columns:
        if column in cumulative:
            inner = column.text if column.text.isidentifier() or not column.is_header else f"`{column.text}`"
            warnings.append(
                f"'{column.text}' looks cumulative, and --weekly adds up its seven days; "
                f"for each week's new cases use diff({inner})"
            )
        elif column.is_ratio:
            warnings.append(f"--weekly adds up the seven daily values of the ratio '{column.text}'")


def _warn_of_weekly_reports(
    values: dict[str, np.ndarray], ends: np.ndarray, dated: bool, warnings: list[str]
) -> None:
    """Some agencies keep a row for each day, and put a week's count in one of them."""
    for name, column in values.items():
        days = ends[column > 0]
        weekly = np.diff(days) == 7
        runs = np.flatnonzero(weekly[:-2] & weekly[1:-1] & weekly[2:])
        if not len(runs) or looks_cumulative(name, column):
            continue
        if (rest := column[(ends > days[runs[0]]) & (ends < days[runs[0] + 1])]).size:
            remedy = "give --period 7" if np.isnan(rest).all() else "give --weekly, and not --period"
            warnings.append(
                f"from {shown(days[runs[0]], dated)}, '{name}' has a value only once a week, and each is "
                f"taken to cover one day; if they are weekly counts, {remedy}"
            )
            return


def _warn_of_values(
    values: dict[str, np.ndarray], ends: np.ndarray, dated: bool, warnings: list[str]
) -> None:
    for name, column in values.items():
        negative = np.flatnonzero(column < 0)
        present = column[~np.isnan(column)]
        if not len(present):
            warnings.append(f"'{name}' is missing in every row")
        elif len(negative) and (3 * len(negative) <= len(present) or not (present % 1).any()):
            warnings.append(
                f"'{name}' is negative in {counted(len(negative), 'row')}, first at "
                f"{shown(ends[negative[0]], dated)} ({column[negative[0]]:g}); "
                "a negative count is usually a correction of earlier reports"
            )
