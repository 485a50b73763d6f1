"""How large a file may be. Each limit is far above any agency's download."""

from kermack.support.errors import InputError

MAX_BYTES = 1_000_000_000  # after decompression too
MAX_CELLS = 200_000_000
MAX_SHEET_CELLS = 30_000_000  # a spreadsheet's empty cells take memory too
MAX_COLUMNS = 20_000
MAX_PERIODS = 2_000_000  # that --count may fill in


def check_bytes(size: int, what: str = "the file") -> None:
    if size > MAX_BYTES:
        raise InputError(f"{what} is over the limit of {MAX_BYTES / 1e6:,g} MB; keep only the rows you need")


def check_shape(rows: int, columns: int, *, spreadsheet: bool = False) -> None:
    most = MAX_SHEET_CELLS if spreadsheet else MAX_CELLS
    if columns > MAX_COLUMNS or rows * columns > most:
        raise InputError(
            f"{rows:,} rows by {columns:,} columns is over the limit of {MAX_COLUMNS:,} columns and "
            f"{most:,} cells; keep only the rows and columns you need"
        )
