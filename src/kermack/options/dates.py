"""Dates in options, which are always year-month-day. Files have many spellings: see `surveillance.time`."""

import re
from datetime import date, datetime
from typing import Any

from kermack.support.errors import InputError

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_WITH_TIME = re.compile(r"(\d{4}-\d\d-\d\d)[ T]\d\d(:\d\d(:[\d.]+)?)?")


def is_iso_date(text: str) -> bool:
    return _ISO_DATE.fullmatch(text.strip()) is not None


def as_date(value: Any) -> date | None:
    """The day of a date, a datetime, a NumPy datetime64 or ISO text. None stays None."""
    if value is None or type(value) is date:
        return value
    if isinstance(value, datetime):
        return value.date()
    text = str(value).strip()
    if timed := _WITH_TIME.fullmatch(text):
        text = timed[1]
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{value!r} is not a date; write it as year-month-day, such as 2020-02-19") from None
