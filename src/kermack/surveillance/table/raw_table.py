"""A file's table with its header found and its notes gone: cells that are not yet interpreted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest

import numpy as np

from kermack.support.errors import InputError, listing, suggestion
from kermack.support.threads import IMPORTING
from kermack.surveillance.limits import check_shape
from kermack.surveillance.table.cells import TOTAL, Cell, folded, kind, quoted, readings, text_of
from kermack.surveillance.table.header import (
    HEAD_ROWS,
    TYPED,
    Header,
    Row,
    check_begun,
    find_header,
    is_footer,
)

FEW_CELLS = 20_000  # up to here, importing pandas would take longer than the work
SAMPLE_ROWS = 200
ROW_NAMES = ("column1", "Unnamed: 0", "...1", "X", "rownames")


@dataclass(frozen=True)
class RawTable:
    names: list[str]
    columns: list[np.ndarray]  # of numbers, or of objects that are each a Cell
    rows: np.ndarray  # each row's number in the file, from 1
    format: str
    separator: str | None = None
    decimal: str | None = None  # 'point' or 'comma', if the user has said
    marks: set[str] = field(default_factory=set)  # the decimal marks that its first rows prove
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    other_names: list[list[str]] = field(default_factory=list)  # from the other rows of the header
    doubtful_heading: tuple[int, list[str]] | None = None  # the number and the cells of `Header.doubtful`
    encoding_doubt: str | None = None
    overlong: dict[int, str] = field(default_factory=dict)  # by its number, what is wrong with such a row
    # By the array's identity, and holding it, so that a copy of the table with other columns may share this.
    _coded: dict[int, tuple[np.ndarray, np.ndarray, list[Cell]]] = field(default_factory=dict)

    def coded(self, column: int) -> tuple[np.ndarray, list[Cell]]:
        """`distinct` of a whole column, worked out once."""
        cells = self.columns[column]
        if id(cells) not in self._coded:
            self._coded[id(cells)] = (cells, *distinct(cells))
        return self._coded[id(cells)][1:]

    def lookup(self, name: str) -> int | None:
        """By the header, or else by another of its rows."""
        if (position := lookup(self.names, name)) is not None or not name.strip():
            return position
        found = {
            p for row in self.other_names for p, other in enumerate(row) if folded(other) == folded(name)
        }
        return found.pop() if len(found) == 1 else None

    @property
    def has_row_names(self) -> bool:
        """Whether the first column is the row numbers or names that R and pandas write."""
        if len(self.names) < 2 or "no header" in self.notes or self.names[0] not in ROW_NAMES:
            return False
        first = [text_of(cell) for cell in self.columns[0][:SAMPLE_ROWS]]
        return self.names[0] != "X" or first == [str(number + 1) for number in range(len(first))]

    def check_rows(self, used: np.ndarray) -> None:
        """Refuse a row with too many cells if it is used. If not, its cells may have misled `--where`."""
        if not self.overlong:
            return
        if len(bad := np.intersect1d(self.rows[used], list(self.overlong))):
            raise InputError(self.overlong[bad[0]])
        problem = self.overlong[min(self.overlong)].partition(";")[0]
        self.warnings.append(f"{problem}, and was taken to be outside the rows asked for")

    def find(self, name: str, option: str) -> int:
        if (position := self.lookup(name.strip().strip("`") if self.lookup(name) is None else name)) is None:
            raise InputError(f"{option}: there is no column {quoted(name)}; {suggestion(name, self.names)}")
        return position

    def place(self, row: int, column: int) -> str:
        return f"row {self.rows[row]}, column '{self.names[column]}'"

    def sample(self, column: int, rows: np.ndarray | None = None) -> list[Cell]:
        """Cells from all along a column, or from along the chosen rows of it."""
        count = len(self.rows if rows is None else rows)
        picks = np.linspace(0, count - 1, min(count, SAMPLE_ROWS)).round().astype(int)
        return self.columns[column][picks if rows is None else rows[picks]].tolist()

    def without(self, rows: np.ndarray) -> RawTable:
        columns = [_without(column, rows) for column in self.columns]
        return replace(self, columns=columns, rows=_without(self.rows, rows))


def _without(array: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """`positions` ascend. Mostly they are the last few, or none, and then nothing is copied."""
    kept = len(array) - len(positions)
    return np.delete(array, positions) if len(positions) and positions[0] != kept else array[:kept]


def lookup(names: Sequence[str], name: str) -> int | None:
    """The column with exactly that name, or else with that name in other letter case or spacing."""
    found = [position for position, known in enumerate(names) if known == name.strip()]
    found = found or [position for position, known in enumerate(names) if folded(known) == folded(name)]
    if not found and (twins := [known for known in names if folded(known).startswith(f"{folded(name)} #")]):
        raise InputError(
            f"several columns are named {quoted(name)}; choose from {listing(map(quoted, twins))}"
        )
    if len(found) > 1:
        choices = listing(quoted(names[position]) for position in found)
        raise InputError(f"{quoted(name)} could be any of the columns {choices}; match the letter case")
    return found[0] if found else None


def distinct(cells: np.ndarray) -> tuple[np.ndarray, list[Cell]]:
    """Each cell's position among the different cells, and those cells."""
    if len(cells) <= FEW_CELLS:
        return _few_distinct(cells.tolist())
    with IMPORTING:
        import pandas as pd

    if cells.dtype == object and 2 * len(set(map(id, cells[:FEW_CELLS]))) < FEW_CELLS:
        # Cells that are alike are mostly one object, and addresses are much quicker to compare than text.
        objects, addresses = pd.factorize(np.frombuffer(cells.tobytes(), np.intp))
        places = np.empty(len(addresses), np.int32)
        places[objects] = np.arange(len(cells), dtype=np.int32)
        codes, values = pd.factorize(cells[places])
        # Usually no two objects hold the same text, and then their numbers serve as they are.
        codes = objects if len(values) == len(places) else codes[objects]
    else:
        codes, values = pd.factorize(cells)
    if (absent := codes < 0).any():
        return np.where(absent, len(values), codes), [*values.tolist(), ""]
    return codes, values.tolist()


def _few_distinct(cells: list[Cell]) -> tuple[np.ndarray, list[Cell]]:
    places: dict[Cell, int] = {}
    codes = np.array([places.setdefault(c, len(places)) if c == c else -1 for c in cells], np.intp)
    absent = codes < 0
    return np.where(absent, len(places), codes), [*places, *[""] * bool(absent.any())]


def column_names(labels: Sequence[str], width: int) -> list[str]:
    """A name for every column, and no two alike."""
    names = [" ".join(label.split()) if "\n" in label else label for label in labels[:width]]
    names = [
        name or f"column{position + 1}" for position, name in enumerate(names + [""] * (width - len(names)))
    ]
    counts, seen = Counter(names), Counter[str]()
    for position, name in enumerate(names):
        if counts[name] > 1:
            seen[name] += 1
            names[position] = f"{name} #{seen[name]}"
    return names


def transposed(rows: Sequence[Row], width: int) -> list[np.ndarray]:
    check_shape(len(rows), max(width, max(map(len, rows), default=0)))
    columns = [np.array(column, dtype=object) for column in zip_longest(*rows, fillvalue="")]
    return columns + [np.full(len(rows), "", dtype=object) for _ in range(width - len(columns))]


def table_of_rows(rows: Sequence[Row], format: str) -> RawTable:
    if len(rows) > HEAD_ROWS:
        check_begun(rows[:HEAD_ROWS], rows[-30:])
    header = find_header(rows[:HEAD_ROWS])
    return table_of_body(
        header, rows[:HEAD_ROWS], transposed(rows[header.first :], len(header.labels)), format
    )


def table_of_body(
    header: Header,
    head: Sequence[Row],
    columns: list[np.ndarray],
    format: str,
    counts: np.ndarray | None = None,
) -> RawTable:
    """`columns` hold the rows under the header; `counts`, for text, how many cells each row really had."""
    size = len(columns[0]) if columns else 0
    table = RawTable(
        column_names(header.labels, len(columns)),
        columns,
        np.arange(header.first + 1, header.first + 1 + size),
        format,
    )
    above = [
        i + 1 for i, row in enumerate(head[: header.first]) if i != header.row and any(map(text_of, row))
    ]
    dropped = _matching(columns, [""] * len(columns))
    if header.labels:  # the header again, where files were joined
        dropped = np.union1d(dropped, _matching(columns, header.labels))
    table = table.without(dropped)
    counts = None if counts is None else _without(counts, dropped)
    short = np.zeros(len(table.rows), bool) if counts is None else counts < len(header.labels)
    notes = _notes(table, header, short)
    below = table.rows[notes].tolist()
    table = table.without(notes)
    if not len(table.rows) or not any(any(map(text_of, column)) for column in table.columns):
        what = "has a header but no rows of data" if header.labels else "is empty"
        raise InputError(f"the file {what}; download or export it again")
    if header.row is None:
        table.notes.append("no header")
    if skipped := [*above, *below]:
        table.notes.append(f"skipped as titles or notes: row{'s' * (len(skipped) > 1)} {listing(skipped, 8)}")
    return _with_used_columns(table, header, head, None if counts is None else _without(counts, notes))


def _with_used_columns(
    table: RawTable, header: Header, head: Sequence[Row], counts: np.ndarray | None
) -> RawTable:
    """Without the columns that have neither a name nor a cell, and with what is wrong with any row."""
    used = [
        p
        for p, column in enumerate(table.columns)
        if any(header.labels[p : p + 1]) or any(map(text_of, column))
    ]
    overlong: dict[int, str] = {}
    if counts is not None:
        overlong, used = _overlong(table, header, counts, used)
        _warn_of_short(table, header, counts, used)
    doubtful = None
    if header.doubtful is not None:
        doubtful = header.doubtful + 1, list(map(text_of, head[header.doubtful]))
    return replace(
        table,
        names=[table.names[p] for p in used],
        columns=[table.columns[p] for p in used],
        other_names=[["".join(row[p : p + 1]) for p in used] for row in header.others],
        doubtful_heading=doubtful,
        overlong=overlong,
    )


def _matching(columns: list[np.ndarray], texts: Sequence[str]) -> np.ndarray:
    """The rows that hold just those texts."""
    rows = None
    # Numbers first: they rule most rows out soonest.
    for column, text in sorted(zip(columns, texts, strict=False), key=lambda pair: pair[0].dtype == object):
        cells = column if rows is None else column[rows]
        same = cells == text if cells.dtype == object else np.zeros(len(cells), bool)
        if not text:
            same |= cells != cells
        rows = np.flatnonzero(same) if rows is None else rows[same]
    return np.array([], int) if rows is None else rows


def _notes(table: RawTable, header: Header, short: np.ndarray) -> np.ndarray:
    """The comments among the data, and the footer under them."""
    size = len(table.rows)
    notes = [row for row in np.flatnonzero(short).tolist() if text_of(table.columns[0][row]).startswith("#")]
    tail = max(size - 2 * HEAD_ROWS, 0)
    breaks = tail + np.flatnonzero(np.diff(table.rows[tail:]) > 1)
    for row in range(size - 1, max(size - HEAD_ROWS, 0), -1):
        cells = [column[row] for column in table.columns]
        apart = short[row] or (((breaks < row) & (breaks >= row - 30)).any())
        if any(map(text_of, cells)) and not (
            is_footer(cells, header.kinds, apart=bool(apart)) or _is_sum(table, row)
        ):
            break
        notes.append(row)
    return np.unique(np.array(notes, int))


def _is_sum(table: RawTable, row: int) -> bool:
    """Whether the row calls itself a total, and a column of the rows above adds up to it."""
    first = next(text for column in table.columns if (text := text_of(column[row])))
    if row < 2 or not TOTAL.fullmatch(first):
        return False
    for column in table.columns[-3:]:
        if kind(column[row]) == "number":
            *parts, total = (readings(text_of(cell))[0] or 0.0 for cell in column[: row + 1])
            if total and np.isclose(sum(parts), total, rtol=1e-9):
                return True
    return False


def _overlong(
    table: RawTable, header: Header, counts: np.ndarray, used: list[int]
) -> tuple[dict[int, str], list[int]]:
    """The few rows with too many cells, and so some under the wrong name; and the other rows' columns."""
    usual = int(np.bincount(counts[:HEAD_ROWS]).argmax())
    width = len(header.labels) or usual
    named = max((position + 1 for position, label in enumerate(header.labels) if label), default=usual)
    if used[-1] < width and (used[-1] < named or not (counts > width).any()):
        return {}, used
    proper = [position for position in used if position < min(named, width)]
    spilled = [table.columns[position] for position in used[len(proper) :]]
    rows = [row for row in np.flatnonzero(counts > len(proper)) if any(text_of(c[row]) for c in spilled)]
    problems = {
        int(table.rows[row]): f"row {table.rows[row]} has {counts[row]} cells, not {width} like the "
        f"{'header' if header.labels else 'others'}; name every column, and put quotes round "
        'any cell that holds the separator, as in "1,200"'
        for row in rows
    }
    if problems and (not proper or 3 * len(rows) > len(counts)):
        raise InputError(problems[min(problems)])
    return problems, proper


def _warn_of_short(table: RawTable, header: Header, counts: np.ndarray, used: list[int]) -> None:
    width = len(header.labels) or int(np.bincount(counts[:HEAD_ROWS]).argmax())
    due = min(width, used[-1] + 1)
    short = np.flatnonzero(counts < due).tolist()
    for row in short:
        if any(kind(column[row]) in TYPED for column in table.columns) or row == len(counts) - 1:
            others = f"; {len(short) - 1:,} more rows are short too" if len(short) > 1 else ""
            table.warnings.append(
                f"row {table.rows[row]} has {counts[row]} of the {due} cells, "
                f"so its last are taken as missing{others}"
            )
            break
