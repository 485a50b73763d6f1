"""Text to cells: finds the separator, then splits."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from kermack.support.errors import InputError
from kermack.support.threads import IMPORTING, PANDAS
from kermack.surveillance.limits import check_shape
from kermack.surveillance.table.cells import kind
from kermack.surveillance.table.header import (
    HEAD_ROWS,
    SURVEYED_COLUMNS,
    TYPED,
    Header,
    check_begun,
    find_header,
)
from kermack.surveillance.table.numbers import proven_mark
from kermack.surveillance.table.raw_table import RawTable, table_of_body, transposed

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
ONE_COLUMN = "\x1f"
NO_MARK = "\x1e"  # in no number
LARGE = 500_000  # bytes; from here pandas splits the rows, being ten times as fast as `csv`
HEAD_BYTES = 2_000_000
LAST_BYTES = 20_000
BLOCK = 1 << 18

_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_FULL_PRECISION = re.compile(rb"\d{14}")  # which pandas' quick way may miss in the last place
_NOT_GIVEN = ["", "NA", "N/A", "NaN", "nan", "NULL", "null", "X", "-", "."]


def read_text(content: bytes, *, decimal: str | None, keep_text: bool) -> RawTable:
    """`content` is UTF-8. `keep_text`: leave every cell as it was written, even where that is slow."""
    if declared := re.match(rb'"?sep=([ -~\t])"?[^\w\n]*(?=\n)', content, re.IGNORECASE):
        content = content[declared.end() :]
    start = _head(content)
    lines = start.split("\n")[:HEAD_ROWS]
    separator = declared[1].decode() if declared and declared[1] != b'"' else _separator(lines)
    if start.count("\n") > HEAD_ROWS:
        _check_begun(lines, separator, content[-LAST_BYTES:].decode(errors="ignore").split("\n")[-30:])
    if separator == " ":
        table = _aligned(content.decode(), lines)
    else:
        table = _separated(content, start, separator, decimal, keep_text)
    return replace(table, separator=separator)


def _check_begun(first: list[str], separator: str, last: list[str]) -> None:
    head = _lenient(first, separator)
    if not any(kind(cell) in TYPED for row in head for cell in row[:SURVEYED_COLUMNS]):
        scores = {mark: _score(last, mark)[::-1] for mark in SEPARATORS if mark != " "}
        check_begun(head, _lenient(last, max(scores, key=scores.__getitem__)))


def _head(content: bytes) -> str:
    """The first rows, whole."""
    end = 0
    for _ in range(2 * HEAD_ROWS):  # some cells span lines
        if not (following := content.find(b"\n", end, HEAD_BYTES) + 1):
            break
        end = following
    else:
        return content[:end].decode()
    if not end and len(content) > HEAD_BYTES:
        raise InputError(f"the first line is over {HEAD_BYTES:,} bytes long; this is not a table")
    return (content[:end] if len(content) > HEAD_BYTES else content).decode()


def _separator(lines: list[str]) -> str:
    """The one that yields most numbers and dates in rows of one length."""
    lines = [line for line in lines if line.strip()]
    if _is_one_column(lines):
        return ONE_COLUMN
    scores = {separator: _score(lines, separator) for separator in SEPARATORS}
    spaced_rows, spaced_typed = scores.pop(" ")
    most = max(rows for rows, _ in scores.values())
    finalists = [separator for separator, (rows, _) in scores.items() if rows >= 0.6 * most]
    best = max(finalists, key=lambda separator: scores[separator][::-1])
    rows, typed = scores[best]
    if spaced_typed > typed and spaced_rows > max(rows, sum(" " not in line for line in lines) - 1):
        return " "
    return best if rows > 1 or (rows and len(lines) < 3) else ONE_COLUMN


def _is_one_column(lines: list[str]) -> bool:
    """Whether the lines are whole values, though some may look divided: `Mar 1, 2020` or `0,3`."""
    kinds = [kind(line.strip('"')) for line in lines]
    values = [line for line, got in zip(lines, kinds, strict=True) if got in TYPED]
    titles = lines[: lines.index(values[0])] if values else lines
    if 2 * len(values) < len(lines) or not values or (titles and re.search(r"[,;|\t]", titles[-1])):
        return False
    if "date" in kinds or not any(re.search("[, ]", line.strip()) for line in values):
        return True
    return bool(titles) and " " not in titles[-1].strip()


def _score(lines: list[str], separator: str) -> tuple[int, int]:
    """How many rows have the usual count of cells, and how many of their characters are numbers or dates."""
    widths, typed = Counter[int](), Counter[int]()
    for row in map(_words, lines) if separator == " " else _lenient(lines, separator):
        if len(row) > 1:
            widths[len(row)] += 1
            typed[len(row)] += sum(
                len(cell.strip()) for cell in row[:SURVEYED_COLUMNS] if kind(cell) in TYPED
            )
    width = max(widths, key=lambda width: (widths[width] * (typed[width] > 0), widths[width]), default=0)
    return widths[width], typed[width]


def _lenient(lines: list[str], separator: str) -> list[list[str]]:
    rows = []
    with suppress(csv.Error):
        for row in csv.reader((line[:20_000] for line in lines), delimiter=separator, skipinitialspace=True):
            rows.append(row[: 10 * SURVEYED_COLUMNS])
    return rows


def _records(text: str, separator: str) -> Iterator[tuple[list[str], int]]:
    """Each row's cells, and the offset of the next row."""
    stream = io.StringIO(text)
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            # A cell may span lines; but one that holds whole rows began with a quote that was never closed.
            if reader.line_num > line + 1 and _swallows_rows(row, separator):
                raise csv.Error
            line = reader.line_num
            yield row, stream.tell()
    except csv.Error:
        raise InputError(
            f'line {line + 1} opens a quote (") that is never closed, or has a cell of over '
            f"{csv.field_size_limit():,} characters; mend that line"
        ) from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    inner = [line.split(separator) for cell in row for line in cell.split("\n")[1:]]
    return any(len(cells) >= len(row) and any(kind(cell) in TYPED for cell in cells) for cells in inner)


def _separated(content: bytes, start: str, separator: str, decimal: str | None, keep_text: bool) -> RawTable:
    records = list(islice(_records(start, separator), HEAD_ROWS))
    head = [row for row, _ in records]
    header = find_header(head)
    offset = records[header.first - 1][1] if header.first else 0
    if start[offset : offset + 1] == '"':
        header = _with_row_names(header, head)
    sample = transposed([row for row in head[header.first :] if row], len(header.labels))
    marks = (
        {decimal} if decimal else {mark for cells in sample[:200] if (mark := proven_mark(cells.tolist()))}
    )
    body = None
    if len(content) > LARGE and sample:
        begin, mark = len(start[:offset].encode()), _native_mark(marks, separator)
        native = [] if keep_text else _native_columns(sample, mark)
        body = _by_pandas(content, begin, separator, len(sample), native, mark)
        # Whole numbers that go on as 1.150 may have reached the thousands, which only their text can show.
        if body and (doubtful := [j for j in native if _turns_fractional(sample[j], body[0][j])]):
            sure = [j for j in native if j not in doubtful]
            body = _by_pandas(content, begin, separator, len(sample), sure, mark)
    if body is None:
        rows = [row for row, _ in _records(content.decode(), separator)][header.first :]
        body = transposed(rows, len(header.labels)), np.array([len(row) for row in rows], int)
    name = SEPARATORS.get(separator, f"'{separator}'")
    format = "text in one column" if separator == ONE_COLUMN else f"text separated by {name}"
    return replace(table_of_body(header, head, body[0], format, body[1]), marks=marks)


def _with_row_names(header: Header, head: list[list[str]]) -> Header:
    """R's write.table leaves the first column, of row names, out of the header."""
    rows = [row for row in head[header.first :] if row]
    longer = all(len(row) == len(header.labels) + 1 for row in rows) and any(row[-1].strip() for row in rows)
    if header.labels and longer and len({row[0] for row in rows}) == len(rows):
        counted = all(row[0].isdigit() for row in rows) or all(kind(row[0]) == "text" for row in rows)
        return replace(header, labels=["", *header.labels]) if counted else header
    return header


def _native_mark(marks: set[str], separator: str) -> str:
    """Plain numbers are left to pandas, but only with a decimal mark that is beyond doubt."""
    if marks == {"point"}:
        return "."
    return "," if marks == {"comma"} and separator != "," else NO_MARK


def _native_columns(sample: list[np.ndarray], mark: str) -> list[int]:
    """The columns of plain numbers that are whole, or show their own decimal mark."""
    plain = re.compile(rf"-?(0|[1-9]\d{{0,14}})({re.escape(mark)}\d+)?([eE][+-]?\d+)?")
    given = [[cell for cell in column if cell not in _NOT_GIVEN] for column in sample]
    return [
        position
        for position, cells in enumerate(given)
        if cells and all(map(plain.fullmatch, cells)) and (mark not in "".join(cells) or proven_mark(cells))
    ]


def _turns_fractional(sample: np.ndarray, column: np.ndarray) -> bool:
    """Whether a column that began with whole numbers goes on with some that have three decimals at most."""
    if column.dtype.kind != "f" or proven_mark(sample.tolist()):
        return False
    fractional = np.abs(column[np.isfinite(column) & (column != np.floor(column))])
    return bool(len(fractional) and ((fractional > 1) & (fractional == fractional.round(3))).all())


def _by_pandas(
    content: bytes, offset: int, separator: str, width: int, native: list[int], mark: str
) -> tuple[list[np.ndarray], np.ndarray] | None:
    """The columns and each row's count of cells; or None if the rows are too irregular for pandas."""
    with IMPORTING:
        import pandas as pd

    letters = np.frombuffer(content, np.uint8, offset=offset)
    lines = _count(letters, "\n") + (not content.endswith(b"\n"))
    check_shape(lines, width)
    stream = io.BytesIO(content)
    stream.seek(offset)
    spaced = f"{separator} ".encode() in content[offset : offset + BLOCK]
    regular = None if spaced else _by_arrow(memoryview(content)[offset:], separator, width, native, mark)
    if regular and len(regular[0]) == lines:
        return regular, np.full(lines, width, np.int16)
    try:
        # Left to join its own blocks, pandas warns that a column is of mixed types, which is fine.
        with PANDAS:
            frame = pd.concat(
                pd.read_csv(
                    stream,
                    sep=separator,
                    engine="c",
                    header=None,
                    names=range(width),
                    dtype=dict.fromkeys(set(range(width)) - set(native), object),
                    decimal=mark,
                    float_precision="round_trip"
                    if _FULL_PRECISION.search(content, offset, offset + BLOCK)
                    else None,
                    keep_default_na=False,
                    na_values=dict.fromkeys(native, _NOT_GIVEN),
                    skipinitialspace=spaced,  # it is slow
                    skip_blank_lines=False,
                    low_memory=False,
                    chunksize=max(1, (1 << 20) // width),
                )
            )
    except (ValueError, OverflowError):
        return None
    if len(frame) != lines:  # cells span lines: rightly, or by a stray quote?
        return None
    columns = [frame[position].to_numpy() for position in range(width)]
    last = columns[-1]
    may_be_short = (last != last).any() if last.dtype != object else width - 1 in native or (last == "").any()
    quotes = content.find(b'"', offset) >= 0
    if may_be_short and (quotes or _count(letters, separator) != (width - 1) * lines):
        return columns, _cells_per_line(letters, separator, quotes)[:lines].clip(max=width)
    return columns, np.full(lines, width, np.int16)


def _by_arrow(
    body: memoryview, separator: str, width: int, native: list[int], mark: str
) -> list[np.ndarray] | None:
    """The columns, if pyarrow is installed and every row is whole. It uses every core, and makes one Python
    string for all the cells that are alike."""
    try:
        with IMPORTING:
            import pyarrow
            from pyarrow import csv as arrow
    except ImportError:
        return None
    labels = pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
    types = {str(j): pyarrow.float64() if j in native else labels for j in range(width)}
    # Its threads may let go of the buffer late, and a Python one could then crash an exiting process.
    own = pyarrow.allocate_buffer(len(body))
    memoryview(own).cast("B")[:] = body
    try:
        table = arrow.read_csv(
            own,
            arrow.ReadOptions(column_names=list(types)),
            arrow.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow.ConvertOptions(column_types=types, null_values=_NOT_GIVEN, decimal_point=mark),
        )
        columns = [column.combine_chunks() for column in table.unify_dictionaries().columns]
    except (pyarrow.ArrowException, ValueError):
        return None
    return [
        column.to_numpy(zero_copy_only=False, writable=True)
        if j in native
        else column.dictionary.to_numpy(zero_copy_only=False).take(column.indices.to_numpy())
        for j, column in enumerate(columns)
    ]


def _cells_per_line(letters: np.ndarray, separator: str, quotes: bool) -> np.ndarray:
    """pandas pads a short row without a word."""
    ends = np.append(np.flatnonzero(letters == ord("\n")), len(letters))
    marks = np.flatnonzero(letters == ord(separator))
    counts = np.diff(np.searchsorted(marks, ends), prepend=0) + 1
    if quotes:
        places = np.flatnonzero(letters == ord('"'))
        before = np.searchsorted(places, ends)
        if not (before % 2).any():  # every line closes its quotes
            inside = np.diff(np.searchsorted(marks, places).reshape(-1, 2))[:, 0]
            counts -= np.diff(np.append(0, inside.cumsum())[before // 2], prepend=0)
    return counts


def _count(letters: np.ndarray, letter: str) -> int:
    blocks = (letters[start : start + BLOCK] for start in range(0, len(letters), BLOCK))
    return sum(int(np.count_nonzero(block == ord(letter))) for block in blocks)


def _words(line: str) -> list[str]:
    return [inside or word for inside, word in _WORD.findall(line)] if '"' in line else line.split()


def _aligned(text: str, lines: list[str]) -> RawTable:
    """Columns set apart by spaces. Where names hold spaces or cells are blank, the alignment decides."""
    problem = None
    for split in (_by_words, _by_wide_gaps, _by_alignment):
        rows = split(text.split("\n"), lines)
        header = find_header(rows[:HEAD_ROWS])
        if (
            re.search(r'^"', "\n".join(lines[header.first :]), re.MULTILINE)
            or lines[header.row or 0][:1] == " "
        ):
            header = _with_row_names(header, rows[:HEAD_ROWS])
        if header.labels[:1] in (["#"], ["%"]):
            header = replace(header, labels=header.labels[1:])
        body = rows[header.first :]
        columns, counts = transposed(body, len(header.labels)), np.array([len(row) for row in body], int)
        try:
            table = table_of_body(header, rows[:HEAD_ROWS], columns, "text aligned by spaces", counts)
        except InputError as error:
            problem = problem or str(error).partition(";")[0]
            continue
        if table.overlong:
            problem = problem or table.overlong[min(table.overlong)].partition(";")[0]
        elif not table.warnings and (split is _by_words or len(table.names) > 1):
            return table
        problem = problem or "".join(table.warnings[:1]).partition(",")[0]
    raise InputError(
        f"{problem}, and the spaces do not show which column is which; separate the cells by commas"
    )


def _by_words(lines: list[str], _: list[str]) -> list[list[str]]:
    return [_words(line) for line in lines]


def _by_wide_gaps(lines: list[str], _: list[str]) -> list[list[str]]:
    return [re.split(r"\s{2,}", line.strip()) if line.strip() else [] for line in lines]


def _by_alignment(lines: list[str], head: list[str]) -> list[list[str]]:
    table = [line for line in head if "  " in line.strip()]
    inked = np.zeros(max(map(len, table), default=0) + 2, bool)
    for line in table:
        inked[: len(line)] |= np.array([letter != " " for letter in line])
    cuts = [0, *(np.flatnonzero(inked[2:] & ~inked[1:-1] & ~inked[:-2]) + 1).tolist(), None]

    def split(line: str) -> list[str]:
        if any(line[cut : cut + 1].strip() for cut in cuts[1:-1] if cut):  # a title, or a row out of line
            return [line.strip()]
        return [line[left:right].strip() for left, right in pairwise(cuts)]

    return [split(line) for line in lines]
