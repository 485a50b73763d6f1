"""The one reader: any surveillance file to a series."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from kermack.support.errors import InputError
from kermack.surveillance.assemble import series_of
from kermack.surveillance.formats.detect import Source, Upload, open_table, source_name
from kermack.surveillance.options import DataOptions, ReadOptions, Where, checked, column_texts, conditions
from kermack.surveillance.records.layouts import records_of
from kermack.surveillance.series import Series
from kermack.surveillance.table.cells import text_of
from kermack.surveillance.table.filter import select
from kermack.surveillance.table.raw_table import RawTable, lookup

__all__ = ["OpenSource", "Source", "Upload", "data", "naming", "open_source"]

_NOT_FOUND = re.compile("no column|no row has")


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
    return open_source(source, called=None, **options).series(column)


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
    table: RawTable
    rows: np.ndarray  # those that the options' `where` keeps
    chosen_by: set[int]

    @property
    def names(self) -> list[str]:
        """The columns' names."""
        return list(self.table.names)

    def find(self, column: str) -> str | None:
        """The header's own spelling of a name, which may differ in letter case; None if there is none."""
        with naming(self.name):
            position = self.table.lookup(column)
        return None if position is None else self.table.names[position]

    def labels(self, column: str) -> list[str]:
        """A column's distinct values, as `where` takes them, in the order of the rows kept. None is empty."""
        with naming(self.name):
            codes, cells = self.table.coded(self.table.find(column, "the labels"))
        present, firsts = np.unique(codes[self.rows], return_index=True)
        texts = (text_of(cells[code]) for code in present[np.argsort(firsts)])
        return list(dict.fromkeys(filter(None, texts)))

    def series(self, column: str | Sequence[str] | None = None, *, where: Where = None) -> Series:
        """What `data` gives, for the rows that meet `where` as well as the options' own."""
        texts = column_texts(column)
        with naming(self.name, self.table):
            table = self._own_table(texts or [])
            rows, chosen_by = select(table, conditions(where), self.rows)
            records = records_of(table, rows, chosen_by | self.chosen_by, texts or [], self.options)
            return series_of(table, records, texts, self.options, self.name)

    def _own_table(self, asked: list[str]) -> RawTable:
        """A copy for one series' notes and warnings. A name asked for may be in any row of the header."""
        table, names = self.table, list(self.table.names)
        for text in asked:
            if lookup(names, text) is None and (position := table.lookup(text)) is not None:
                names[position] = text
        return replace(table, names=names, notes=list(table.notes), warnings=list(table.warnings))


def open_source(source: Source, *, called: str | None = None, **options: Unpack[DataOptions]) -> OpenSource:
    """Parse a source, and keep the rows that the options ask for. `called` names one that is no file."""
    settings, name = checked(options), source_name(source, called)
    with naming(name):
        table = open_table(source, settings)
    with naming(name, table):
        return OpenSource(name, settings, table, *select(table, settings.where))


@contextmanager
def naming(name: str, table: RawTable | None = None) -> Iterator[None]:
    """Put the file's name before an error, and after it any doubt about the names that it quotes."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        doubt = table.encoding_doubt if table and _NOT_FOUND.search(str(error)) else None
        raise InputError(f"{name}: {error}" + (f" ({doubt})" if doubt else "")) from None
    except MemoryError:
        raise InputError(f"{name}: too large for the memory; keep only the rows you need") from None
