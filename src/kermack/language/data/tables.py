"""Labels, vectors and matrices from files. Values are matched by label, never by position."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.expressions.diagnostics import Mistake
from kermack.language.data.files import FileCall, Files
from kermack.language.symbols import Labels, label_key
from kermack.support.errors import InputError, listing, suggestion
from kermack.support.threads import IMPORTING, cached_property

if TYPE_CHECKING:
    from kermack.surveillance.plain import PlainTable

MAX_FILE_ELEMENTS = 4_000_000
READING_OPTIONS = ("decimal", "sheet", "encoding", "where")
TABLE_OPTIONS = ("missing", *READING_OPTIONS)


@dataclass(frozen=True, eq=False)
class _Column:
    table: PlainTable
    position: int

    @cached_property
    def header(self) -> str:
        return self.table.names[self.position]

    @cached_property
    def numeric(self) -> bool:
        return self.table.holds_numbers(self.position)

    @cached_property
    def coded(self) -> tuple[np.ndarray, list[str]]:
        """For each row, which of the distinct cells it has; and those cells as labels."""
        return self.table.labels(self.position)

    @property
    def numbers_rows(self) -> bool:
        """Whether it is the row numbers that R and pandas write."""
        first = self.position == 0 and self.table.table.has_row_names
        return first and len(self.coded[1]) == len(self.coded[0]) and all(map(str.isdecimal, self.coded[1]))


def labels_from(call: FileCall, files: Files, dimension: str) -> tuple[str, ...]:
    """The distinct entries of the first column, or of the one named."""
    with call.reading():
        columns = _columns(call, files, [dimension])
        column = columns[0] if call.column is None else _named(call.column, columns)
        if call.column is None and column.numbers_rows and not columns[1].numeric:
            column = columns[1]
        codes, labels = column.coded
        if "" in labels:
            raise column.table.error(
                np.argmax(codes == labels.index("")),
                column.position,
                " is an empty cell\ngive every row a label",
            )
        files.warn(call, [*column.table.warnings, *_doubts_of_total(column)])
        return tuple(dict.fromkeys(labels))


def _doubts_of_total(column: _Column) -> list[str]:
    """Strata may add up by chance, so the row stays. With few and round numbers, nothing is said."""
    table, (codes, labels) = column.table, column.coded
    if (row := table.total_row()) is None or np.count_nonzero(codes == codes[row]) > 1:
        return []
    totals = table.only(np.array([row]))
    numbers = (text for each in range(len(table.names)) if (text := totals.texts(each)[0])[:1].isdigit())
    if len(codes) < 5 and all(len(re.sub(r"\D", "", text).strip("0")) < 3 for text in numbers):
        return []
    label = labels[codes[row]]
    remedy = f'if it is no stratum, give where = "{column.header}!={label}"'
    return [f"the row '{label}' is the sum of the others; {remedy}"]


def _without_total(columns: list[_Column], dimensions: Sequence[tuple[str, Labels]]) -> list[_Column]:
    """Without a row that is the sum of the others, and has no label of any dimension."""
    table = columns[0].table
    if len(dimensions) > 2 or (row := table.total_row()) is None:
        return columns
    cells = table.only(np.array([row]))
    texts = [cells.labels(c.position)[1][0] for c in columns if not c.numeric or c.position == 0]
    if any(_matches(texts, labels) for _, labels in dimensions) or all(column.numeric for column in columns):
        return columns
    rest = table.only(np.arange(len(table.rows)) != row)
    return [_Column(rest, column.position) for column in columns]


def array_from(call: FileCall, files: Files, dimensions: Sequence[tuple[str, Labels]]) -> np.ndarray:
    """A value for each element.

    In the long layout each dimension has a column of labels. In the square one, the labels of one
    dimension are the headers instead. Where two dimensions are the same, rows or the left column
    hold the first.
    """
    size = math.prod(len(labels.names) for _, labels in dimensions)
    if size > MAX_FILE_ELEMENTS:
        raise Mistake(
            call.span,
            f"a file may give {MAX_FILE_ELEMENTS:,} values, and this needs {size:,}",
            "use fewer strata",
        )
    with call.reading():
        columns = _without_total(_columns(call, files, [name for name, _ in dimensions]), dimensions)
        chosen = None if call.column is None else _named(call.column, columns)
        rest = [column for column in columns if column is not chosen]
        across = None if chosen else _across(columns, dimensions)
        if across is not None:
            rest = [column for column in rest if dimensions[across][1].position(column.header) is None]
        keys = {}
        for axis, (name, labels) in enumerate(dimensions):
            if axis != across:
                keys[axis] = _label_column(rest, name, labels, [other for other, _ in dimensions])
                rest.remove(keys[axis])
        spare = [c for c in rest if c.numbers_rows or c.position in c.table.chosen_by]
        if across is None:
            values = [chosen or _value_column([column for column in rest if column not in spare])]
        else:
            # A column of remarks is passed over. One of numbers may be a stratum that the model lacks.
            remarks = [column for column in rest if not column.numeric]
            values = [column for column in columns if column not in (*keys.values(), *remarks, *spare)]
        places = [
            _positions([column.header for column in values], *dimensions[axis], "the header")[None, :]
            if axis == across
            else _positions(keys[axis].coded[1], *dimensions[axis], f"the column '{keys[axis].header}'")[
                keys[axis].coded[0], None
            ]
            for axis in range(len(dimensions))
        ]
        result = _filled(places, values, [labels for _, labels in dimensions], call.options.get("missing"))
        files.warn(call, columns[0].table.warnings)
        return result


def _columns(call: FileCall, files: Files, dimensions: Sequence[str]) -> list[_Column]:
    with IMPORTING:
        from kermack.surveillance.plain import read_table

    options = {key: value for key, value in call.options.items() if key in READING_OPTIONS}
    if isinstance(options.get("sheet"), float):
        options["sheet"] = f"{options['sheet']:g}"
    table = read_table(files.upload(call), **options)
    table.check_heading([*dimensions, call.column or ""])
    return [_Column(table, position) for position in range(len(table.names))]


def _named(name: str, columns: Sequence[_Column]) -> _Column:
    headers = [column.header for column in columns]
    position = Labels(headers).position(name)
    if position is None and (position := columns[0].table.table.lookup(name)) is None:
        raise InputError(f"there is no column '{name}'\n{suggestion(name, headers)}")
    return columns[position]


def _matches(words: Iterable[str], labels: Labels) -> int:
    return sum(labels.position(word) is not None for word in words)


def _across(columns: Sequence[_Column], dimensions: Sequence[tuple[str, Labels]]) -> int | None:
    """The axis whose labels are the headers, if the layout is square."""
    headers = [column.header for column in columns]
    shares = [_matches(headers, labels) / len(labels.names) for _, labels in dimensions]
    named = [label_key(name) in map(label_key, headers) for name, _ in dimensions]
    best = max(range(len(shares)), key=lambda axis: (shares[axis], not named[axis], axis))
    many = _matches(headers, dimensions[best][1]) > 1 or shares[best] == 1
    return (
        best
        if many or (shares[best] and len(columns) == len(dimensions) - 1 + len(dimensions[best][1].names))
        else None
    )


def _label_column(columns: Sequence[_Column], name: str, labels: Labels, names: Sequence[str]) -> _Column:
    """The column that has the most of the labels; of equals, the one headed `name`, or else the first."""

    def fit(column: _Column) -> tuple[float, int]:
        headed = [other for other in names if label_key(other) == label_key(column.header)]
        claim = 0
        if len(headed) == 1:
            claim = 1 if headed == [name] else -1
        if len(column.table.coded(column.position)[1]) > 2 * len(labels.names) + 1000:
            return 0, claim
        found = column.coded[1]
        return _matches(found, labels) / max(len(found), len(labels.names)), claim

    best = max(columns, key=lambda column: (fit(column), not column.numbers_rows), default=None)
    if best is None or fit(best) <= (0, 0):
        headers = listing(column.header for column in columns) or "none"
        raise InputError(
            f"neither a column nor the header has the labels of '{name}' ({listing(labels.names, 6)})\n"
            f"values are matched by label, so add a column of them; the other columns are: {headers}"
        )
    return best


def _value_column(columns: Sequence[_Column]) -> _Column:
    numeric = [column for column in columns if column.numeric] or columns
    if len(numeric) != 1:
        headers = listing(column.header for column in numeric) or "none"
        hint = f'name it, as in file("name.csv", "column"); the choices are: {headers}'
        raise InputError(f"it is not clear which column has the values\n{hint}")
    return numeric[0]


def _positions(words: Sequence[str], name: str, labels: Labels, where: str) -> np.ndarray:
    positions = [labels.position(word) for word in words]
    if unknown := [f"'{word}'" for word, position in zip(words, positions, strict=True) if position is None]:
        found = set(positions)
        absent = [f"'{label}'" for position, label in enumerate(labels.names) if position not in found]
        lacks = f", and lacks {listing(absent, 6)}" if absent else ""
        raise InputError(
            f"{where} has {listing(unknown, 6)}, which '{name}' does not{lacks}\n"
            "the file and the dimension must have the same labels"
        )
    return np.array(positions, dtype=int)


def _filled(
    places: Sequence[np.ndarray], values: Sequence[_Column], labels: Sequence[Labels], missing: Any
) -> np.ndarray:
    with IMPORTING:
        shape = tuple(len(each.names) for each in labels)

    def named(numbers: np.ndarray) -> str:
        elements = zip(*np.unravel_index(numbers[:6], shape), strict=True)
        shown = (
            "[" + ", ".join(each.names[at] for each, at in zip(labels, element, strict=True)) + "]"
            for element in elements
        )
        return ", ".join(shown) + (f" and {len(numbers) - 6} more" if len(numbers) > 6 else "")

    table = values[0].table
    cells = np.column_stack([table.numbers(column.position, lenient=True) for column in values])
    flat = np.broadcast_to(
        np.ravel_multi_index(tuple(np.broadcast_arrays(*places)), shape), cells.shape
    ).ravel()
    counts = np.bincount(flat, minlength=math.prod(shape))
    if (counts > 1).any():
        raise InputError(
            f"there is more than one value for {named(np.flatnonzero(counts > 1))}\nkeep one row for each"
        )
    if not np.isfinite(cells).all():
        row, place = np.argwhere(~np.isfinite(cells))[0]
        lacking = named(flat[~np.isfinite(cells).ravel()])
        raise table.error(
            row,
            values[place].position,
            f" has {{}}, so there is no number for {lacking}\nput a number in each cell",
        )
    if not isinstance(missing, float | None):
        raise InputError("'missing' must be a number\nwrite missing = 0")
    if missing is None and not counts.all():
        hint = "add them, or give a value for all that are left out: file(..., missing = 0)"
        raise InputError(f"there is no value for {named(np.flatnonzero(counts == 0))}\n{hint}")
    result = np.full(len(counts), missing or 0.0)
    result[flat] = cells.ravel()
    return result.reshape(shape)
