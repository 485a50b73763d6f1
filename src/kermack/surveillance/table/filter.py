"""`--where`: which rows to keep."""

import re
import shlex
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from kermack.support.errors import InputError, listing, suggestion
from kermack.surveillance.table.cells import folded, quoted, readings, text_of
from kermack.surveillance.table.raw_table import RawTable


def select(
    table: RawTable, conditions: Sequence[str], among: np.ndarray | None = None
) -> tuple[np.ndarray, set[int]]:
    """The rows, of all or of `among`, that meet the conditions, and the columns that these name.

    Values for one column are alternatives; conditions on different columns must all hold.
    """
    wanted: dict[tuple[tuple[int, ...], bool], list[str]] = defaultdict(list)
    for condition in conditions:
        columns, equal, value = _parts(table, condition)
        wanted[columns, equal].append(value)
    rows = np.arange(len(table.rows)) if among is None else among
    for (columns, equal), values in wanted.items():
        kept = rows[_meeting(table, columns, values, rows) == equal]
        if not len(kept):
            codes, cells = table.coded(columns[0])
            left = listing(quoted(cells[code]) for code in np.unique(codes[rows])[:200])
            raise InputError(
                "no row meets every --where: in the rows that are left, "
                f"'{table.names[columns[0]]}' is only {left}"
            )
        rows = kept
    return rows, {column for columns, _ in wanted for column in columns}


def excluding(table: RawTable, columns: Sequence[int], row: int) -> str:
    """The option that leaves out this row, and those that are like it in these columns."""
    names = ",".join(table.names[column] for column in columns)
    cells = ",".join(text_of(table.columns[column][row]) for column in columns)
    return f"--where {shlex.quote(f'{names}!={cells}')}"


def _meeting(table: RawTable, columns: tuple[int, ...], values: list[str], rows: np.ndarray) -> np.ndarray:
    if len(columns) > 1:
        each = [
            [
                _meeting(table, (c,), [part.strip()], rows)
                for c, part in zip(columns, value.split(","), strict=True)
            ]
            for value in values
        ]
        return np.logical_or.reduce(np.logical_and.reduce(each, axis=1))
    codes, cells = table.coded(columns[0])
    texts = [text_of(cell) for cell in cells]
    chosen = np.zeros(len(cells), bool)
    for value in values:
        chosen[_matches(table, columns[0], texts, value)] = True
    return chosen[codes[rows]]


def _parts(table: RawTable, condition: str) -> tuple[tuple[int, ...], bool, str]:
    """The columns, whether they are to equal the value, and the value. `year,week!=2009,53` has two."""
    signs = list(re.finditer("!=|==?", condition))
    if not signs:
        raise InputError(
            f"--where {quoted(condition)} needs a column, '=' and a value, as in --where region=North"
        )
    sign = next((sign for sign in signs if table.lookup(condition[: sign.start()]) is not None), signs[0])
    name, value = condition[: sign.start()], condition[sign.end() :].strip()
    together = table.lookup(name) is None and name.count(",") == value.count(",")
    names = name.split(",") if together else [name]
    return tuple(table.find(each, "--where") for each in names), sign[0] != "!=", value


def _matches(table: RawTable, column: int, texts: list[str], value: str) -> list[int]:
    """Which of a column's different cells are `value`: exactly, else in any letter case, else as a number."""
    name, key = table.names[column], folded(value)
    alike = [position for position, text in enumerate(texts) if folded(text) == key]
    if exact := [position for position in alike if texts[position] == value]:
        if others := sorted({texts[position] for position in alike} - {value}):
            table.warnings.append(
                f"'{name}' also has {listing(map(quoted, others))}, which {quoted(value)} does not match; "
                "repeat --where to name each spelling"
            )
        return exact
    if not alike and (number := readings(value)[0]) is not None:
        # 01 is a code, which 1 does not match; but where the format has dropped the zero, 01 finds 1.
        plain = (position for position, text in enumerate(texts) if not re.match(r"0\d", text))
        alike = [position for position in plain if number == _only_reading(texts[position])]
    if not alike and len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
        return _matches(table, column, texts, value[1:-1])
    if not alike:
        known = [text[:60] for text in texts[:5000] if text]
        raise InputError(f"--where: no row has {quoted(value)} in '{name}'; {suggestion(value, known)}")
    return alike


def _only_reading(text: str) -> float | None:
    point, comma = readings(text)
    return comma if point is None else point
