"""Columns of cells to numbers. The column and the file, never the single cell, settle what 1,234 is."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from decimal import Decimal

import numpy as np

from kermack.support.errors import InputError
from kermack.surveillance.table.cells import WITHHELD, Cell, is_missing, kind, quoted, readings, text_of
from kermack.surveillance.table.raw_table import RawTable, distinct

MARKS = ("point", "comma")
MANY = 2_000  # cells, from which it pays to convert a whole column at once
_CODE = re.compile(r"0\d+")
_NOT_PLAIN = re.compile(r"[^-+\d.eE\n]", re.ASCII)
_ABSENT = re.compile(r"^(NA)?$", re.MULTILINE)
_PROVES_DECIMALS = re.compile(r"\.(\d\d?|\d{4,})$|^-?0\.", re.MULTILINE)


class UnreadableCellError(InputError):
    """A column of numbers holds something else."""


def holds_numbers(cells: Sequence[Cell]) -> bool:
    """Whether most of these are numbers, and none is a code with a leading zero."""
    kinds = Counter(map(kind, cells))
    coded = any(isinstance(cell, str) and _CODE.fullmatch(cell.strip()) for cell in cells)
    return not coded and kinds["number"] >= max(kinds["text"] + kinds["date"], 1)


def proven_mark(cells: Sequence[Cell]) -> str | None:
    """The decimal mark, if these cells are numbers and some can be read in one way only."""
    pairs = [
        readings(text) for cell in cells if isinstance(cell, str) and not is_missing(text := text_of(cell))
    ]
    points = sum(comma is None and point is not None for point, comma in pairs)
    commas = sum(point is None and comma is not None for point, comma in pairs)
    if 2 * pairs.count((None, None)) > len(pairs) or not points + commas:
        return None
    return "point" if points >= commas else "comma"


def is_percentage(cell: Cell) -> bool:
    return isinstance(cell, str) and text_of(cell).endswith(("%", "％"))


def column_numbers(
    table: RawTable, column: int, rows: np.ndarray, *, lenient: bool = False, fractions: bool = False
) -> np.ndarray:
    unfiltered = table.columns[column]
    return to_numbers(
        table,
        unfiltered[rows],
        unfiltered,
        lambda at: table.place(rows[at], column),
        lenient=lenient,
        fractions=fractions,
    )


def to_numbers(
    table: RawTable,
    cells: np.ndarray,
    unfiltered: np.ndarray,
    place: Callable[[int], str],
    *,
    lenient: bool = False,
    fractions: bool = False,
) -> np.ndarray:
    """`cells`, which are some of `unfiltered`, with NaN where missing; and where unreadable, if `lenient`.

    12.5% is 0.125 with `fractions`, and 12.5 without.
    """
    if cells.dtype != object and not np.isinf(cells).any():
        return cells.astype(float)
    if len(cells) > MANY and (plain := _plain_numbers(cells, table.decimal)) is not None:
        return plain
    codes, different = distinct(cells)

    def where(position: int) -> str:
        return place(int(np.argmax(codes == position)))

    mark = _mark(table, different, unfiltered, where)
    values = np.full(len(different), np.nan)
    withheld = []
    for position, cell in enumerate(different):
        if not isinstance(cell, str) and not math.isinf(cell):
            values[position] = cell
        elif (value := readings(text := text_of(cell))[MARKS.index(mark)]) is not None:
            values[position] = Decimal(repr(value)).scaleb(-2) if fractions and is_percentage(text) else value
        elif WITHHELD.fullmatch(text):
            withheld.append(position)
        elif not is_missing(text) and not lenient:
            among = f" with a decimal {mark}, like the others" if readings(text) != (None, None) else ""
            raise UnreadableCellError(
                f"{where(position)}: {quoted(cell)} is not a number{among}; correct it, or empty the cell"
            )
    if withheld:
        table.warnings.append(
            f"{where(withheld[0])}: {quoted(different[withheld[0]])} hides a small count; such cells "
            f"({np.isin(codes, withheld).sum():,} here) are taken as missing"
        )
    return values[codes]


def _plain_numbers(cells: np.ndarray, decimal: str | None) -> np.ndarray | None:
    """The numbers, if most differ and all are as a program writes them, with a mark that is beyond doubt."""
    first = cells[:MANY].tolist()
    if 2 * len(set(first)) < MANY:
        return None
    try:
        text = "\n".join(cells.tolist())
        mark = proven_mark(first[:200]) or decimal or "point"
        if mark == "comma":
            text = text.translate(str.maketrans(".,", ",."))
        if decimal not in (None, mark) or _NOT_PLAIN.search(text.replace("NA", "")):
            return None
        if "." in text and not _PROVES_DECIMALS.search(text):
            return None
        if "NA" in text or "\n\n" in f"\n{text}\n":
            text = _ABSENT.sub("nan", text)
        values = np.array(text.split("\n"), float)
    except (TypeError, ValueError):
        return None
    return values if len(values) == len(cells) and not np.isinf(values).any() else None


def _mark(table: RawTable, cells: list[Cell], unfiltered: np.ndarray, where: Callable[[int], str]) -> str:
    if table.decimal:
        return table.decimal
    if mark := proven_mark(cells):
        return mark
    ambiguous = next((position for position, cell in enumerate(cells) if _is_ambiguous(cell)), None)
    if ambiguous is None:
        return "point"
    column = distinct(unfiltered)[1]
    if mark := proven_mark(column):
        return mark
    texts = [text_of(cell) for cell in column if isinstance(cell, str)]
    cell = text_of(cells[ambiguous])
    as_decimal, as_thousands = MARKS if "." in cell else MARKS[::-1]
    bare = [text for text in texts if text.isdecimal() and text != "0"]
    # 998 beside 1.200: a writer of decimals would have put 998.000, or else 1.2.
    grouped = bool(bare) and any(_is_ambiguous(text) and text.endswith("0") for text in texts)
    samples = (table.sample(position) for position in range(min(len(table.names), 200)))
    others = table.marks | {mark for sample in samples if (mark := proven_mark(sample))}
    if others == {as_thousands}:
        return as_thousands
    if others == {as_decimal} and not bare:
        return as_decimal
    # Where commas also divide the cells, or real numbers are stored as such, the English way is meant.
    if not others and "," in cell and (table.separator == "," or (grouped and table.separator is None)):
        return "point"
    point, comma = readings(cell)
    doubt = f"{where(ambiguous)}: {quoted(cell)} is {point:g} with a decimal point"
    doubt += f" and {comma:g} with a decimal comma"
    likely = others == {as_decimal} or (not others and "." in cell and table.separator != ";")
    if grouped or not likely:
        raise InputError(
            f"{doubt}, and the file does not show which; give --decimal point or --decimal comma"
        )
    table.warnings.append(
        f"{doubt}; it was read as {readings(cell)[MARKS.index(as_decimal)]:g}, which --decimal {as_decimal} "
        f"confirms, and --decimal {as_thousands} reads it otherwise"
    )
    return as_decimal


def _is_ambiguous(cell: Cell) -> bool:
    point, comma = readings(text_of(cell)) if isinstance(cell, str) else (None, None)
    return point is not None and comma is not None and point != comma
