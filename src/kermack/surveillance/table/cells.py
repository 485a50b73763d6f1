"""What one cell is, before its column has a say: missing, a number, a date or text."""

import math
import numbers
import re
import unicodedata
from contextlib import suppress
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np

from kermack.surveillance.text.date_formats import parse_date

Cell = str | float
"""Text as the file has it, or a number from a format that knows it for one."""

MISSING = frozenset(
    {
        "",
        "x",
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "#n/a",
        "#nv",
        "<na>",
        "nan",
        "nat",
        "null",
        "none",
        "\\n",
        "missing",
    }
    | {
        "-",
        "--",
        "---",
        "–",
        "—",
        ".",
        "..",
        "...",
        "…",
        ":",
        "*",
        "**",
        "?",
        "nd",
        "n.d.",
        "n/d",
        "nr",
        "k.a.",
    }
    | {"unknown", "unk", "not reported", "not available", "no data", "suppressed", "[x]", "[z]", "[c]"}
)
TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|totale|totaal|totalt|sum|summe|suma|gesamt|insgesamt|overall|all|ensemble"
    r"|итого|всего|合計|合计|総数|总计|계|합계)(\W.*)?",
    re.IGNORECASE,
)
WITHHELD = re.compile(r"(<=?|≤) ?\d+")  # a small count, kept back so that nobody can be recognised

_FLAGGED = re.compile(r"(.*[\d:]) [bcdefnpruz]{1,3}")  # letters for provisional, estimated and so on
_FOOTNOTED = re.compile(r"(.*\d) ?(\*{1,3}|[†‡]|\([A-Za-z]\)|\[[A-Za-z]\])")
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '’]\d{3})+([.,]\d+)?")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?([1-9]\d{0,2}(,\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?")
_SIGNS = str.maketrans("−–＋－．，％\xa0\u202f\u2009", "--+-.,%   ")
_SWAP = str.maketrans(".,", ",.")
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\u200b\u200e\u200f\u202a-\u202e]")
_GUARDED = ("'=", "'+", "'-", "'@")  # how a text is kept from being a spreadsheet's formula
LONGEST_VALUE = 80


def as_cell(value: Any) -> Cell:
    """A typed value as a cell. A date becomes ISO text, the one spelling that leaves nothing open."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, numbers.Real | Decimal):
        with suppress(OverflowError):
            return float(value)
    if isinstance(value, date) and value == value:  # pandas' NaT is a date too
        return f"{value.year:04}-{value.month:02}-{value.day:02}"
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else str(value)


def text_of(cell: Cell) -> str:
    if isinstance(cell, str):
        if cell[:2] in _GUARDED:
            cell = cell[1:]
        return cell.strip() if cell.isascii() and "\x1b" not in cell else _tidied(cell)
    if math.isnan(cell):
        return ""
    return str(int(cell)) if float(cell).is_integer() else repr(float(cell))


def _tidied(text: str) -> str:
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).strip()


def folded(text: str) -> str:
    """What is left of a name or a value when letter case and spacing do not count."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def is_missing(text: str) -> bool:
    return text.casefold() in MISSING or (text.startswith(": ") and bool(_FLAGGED.fullmatch(text)))


@lru_cache(maxsize=1 << 14)
def readings(text: str) -> tuple[float | None, float | None]:
    """The number that `text` is if the decimal mark is a point, and if it is a comma."""
    if len(text) > LONGEST_VALUE:
        return None, None
    text = text.translate(_SIGNS).removesuffix("%").rstrip()
    if flagged := _FLAGGED.fullmatch(text) or _FOOTNOTED.fullmatch(text):
        text = flagged[1]
    if _SPACED.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    return _with_point(text), _with_point(text.translate(_SWAP))


def _with_point(text: str) -> float | None:
    if _PLAIN.fullmatch(text) or _GROUPED.fullmatch(text):
        value = float(text.replace(",", ""))
        return value if math.isfinite(value) else None
    return None


def kind(cell: Cell) -> str:
    """'number', 'date' (a week or a month too), 'text', or '' for a missing value."""
    if not isinstance(cell, str):
        return "" if math.isnan(cell) else "number"
    return _kind_of_text(cell) if len(cell) <= LONGEST_VALUE else _kind_of_text.__wrapped__(cell)


@lru_cache(maxsize=1 << 14)
def _kind_of_text(cell: str) -> str:
    text = text_of(cell)
    if is_missing(text):
        return ""
    if readings(text) != (None, None) or WITHHELD.fullmatch(text):
        return "number"
    fields = parse_date(text)
    return "date" if fields and fields.form != "yearless" else "text"


def quoted(cell: Cell) -> str:
    """A cell as a message shows it."""
    text = "".join(letter if letter.isprintable() else " " for letter in text_of(cell)[:61])
    return f"'{text[:57]}...'" if len(text) > 60 else f"'{text}'"


def label_key(text: str) -> str:
    """What labels are matched by: spreadsheets turn the code 01 into 1, and pandas turns that into 1.0."""
    return re.sub(r"^0*(\d+)(\.0)?$", r"\1", folded(text))
