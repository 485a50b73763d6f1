"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from typing import Any

from kermack.support.errors import InputError, listing, suggestion
from kermack.support.threads import IMPORTING
from kermack.surveillance.limits import check_shape
from kermack.surveillance.table.cells import Cell, as_cell, folded, kind, quoted
from kermack.surveillance.table.header import HEAD_ROWS, SURVEYED_COLUMNS, TYPED
from kermack.surveillance.table.raw_table import RawTable, table_of_rows

_REFERENCE = re.compile(rb"""<(?:\w+:)?c\s[^>]{0,200}?\br=["']([A-Z]{1,7})(\d{1,10})["'][^>]{0,200}(?<!/)>""")


def read_workbook(content: bytes, format: str, wanted: str | None) -> RawTable:
    with IMPORTING:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        if format == "xlsx":
            _check_extent(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [about for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
        shown = [about.name for about in sheets if about.visible == SheetVisibleEnum.Visible]
        hidden = [about.name for about in sheets if about.name not in shown]
        name = _only_table(book, shown, hidden) if wanted is None else _asked_for(wanted, shown, hidden)
        rows = _rows(book.get_sheet_by_name(name))
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the reader is in Rust, and its panics are no Exception
        reason = str(error).partition("\n")[0][:100]
        raise InputError(
            f"cannot read it as an {format} workbook ({reason}); save it again, with no password"
        ) from None
    return table_of_rows(rows, f"{format}, sheet {quoted(name)}")


def _check_extent(content: bytes) -> None:
    """The reader sets memory aside for the whole rectangle, so one far cell could exhaust it."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                rows, letters = 0, {b"A"}
                with archive.open(name) as part:
                    rest = b""
                    while block := part.read(1 << 22):
                        cells = _REFERENCE.findall(rest + block)
                        letters.update(column for column, _ in cells)
                        rows, rest = max([rows, *(int(row) for _, row in cells)]), block[-500:]
                last = max(letters, key=lambda column: (len(column), column))
                columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last)))
                check_shape(rows, columns, spreadsheet=True)


def _asked_for(wanted: str, shown: list[str], hidden: list[str]) -> str:
    """A number counts the tabs that a spreadsheet shows, and then the hidden ones."""
    names = shown + hidden
    if found := [name for name in names if folded(name) == folded(wanted)]:
        return found[0]
    if wanted.isdecimal() and len(wanted) < 6 and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(f"--sheet: there is no sheet {quoted(wanted)}; {suggestion(wanted, names)}")


def _only_table(book: Any, shown: list[str], hidden: list[str]) -> str:
    """The one sheet that holds a table. Hidden ones count only where the others are empty."""
    if not shown and not hidden:
        raise InputError("the workbook has no sheet of cells")
    names = shown
    if hidden and not any(book.get_sheet_by_name(name).end for name in shown):
        names = hidden
    if len(names) == 1:
        return names[0]
    sizes = {name: _rows_of_data(book.get_sheet_by_name(name)) for name in names}
    tables = [name for name, size in sizes.items() if size > 2]
    if len(tables) > 1:
        raise InputError(
            f"several sheets hold a table; choose one with --sheet: {listing(map(quoted, tables))}"
        )
    return max(names, key=sizes.__getitem__)


def _rows_of_data(sheet: Any) -> int:
    rows = sheet.to_python(nrows=HEAD_ROWS) if sheet.end else []
    return sum(any(kind(as_cell(value)) in TYPED for value in row[:SURVEYED_COLUMNS]) for row in rows)


def _rows(sheet: Any) -> list[list[Cell]]:
    if sheet.end is None:
        return []
    check_shape(sheet.end[0] + 1, sheet.end[1] + 1, spreadsheet=True)
    rows = [
        [value if type(value) is float else as_cell(value) for value in row]
        for row in sheet.to_python(skip_empty_area=False)
    ]
    # A label merged down several rows, as a year is beside its weeks, belongs to each. A count does not.
    for (top, left), (bottom, _) in getattr(sheet, "merged_cell_ranges", None) or ():
        if top < len(rows) and left < len(rows[top]) and _is_label(label := rows[top][left], left):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = label
    return rows


def _is_label(cell: Cell, column: int) -> bool:
    return isinstance(cell, str) or (column < 3 and 1500 <= cell <= 2100)
