"""The data options, checked before the file is read."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Any, TypedDict

from kermack.options.dates import as_date
from kermack.support.decoding import codec_name
from kermack.support.errors import InputError, suggestion
from kermack.support.units import DATA_DAYS
from kermack.surveillance.table.cells import as_cell, quoted, text_of

Where = str | Sequence[str] | Mapping[str, Any] | None


class DataOptions(TypedDict, total=False):
    """How to read a file. Each is the command's option of the same name.

    Parameters
    ----------
    time : str or list of str, optional
        The time column, or columns such as ``"YEAR,WEEK"`` and ``"YEAR,MONTH,DAY"``. Default: the
        column that plainly holds times.
    time_unit : {"hour", "day", "week", "month", "year"}, optional
        The unit of times that are plain numbers. Default: what the column's name says, else the model's.
    weeks : {"mmwr", "iso"}, optional
        How weeks are numbered. MMWR weeks run from Sunday to Saturday, ISO weeks from Monday to Sunday.
    origin : date or str, optional
        The date of t = 0. Default: the model's start date, else one period before the first row kept.
    period : float, optional
        The reporting period, where the spacing does not show it: in days for dates, else in the file's unit.
    dated : {"start", "end"}, optional
        Which day of its period a row carries. Default: the last.
    weekly : bool, optional
        Add daily rows into whole weeks: those of `weeks`, else MMWR weeks with a warning.
    between : pair, optional
        The first and the last time to keep: numbers, dates or, for a file of weeks, ``"2007-W40"``.
    where : dict, str or list of str, optional
        The rows to keep, as ``{"REGION": "Region 5"}`` or ``"REGION=Region 5"``; ``!=`` leaves rows out.
        Values for one column are alternatives, and different columns must all match.
    sum : bool, optional
        Add the rows that share a time.
    count : bool, optional
        Count a line list's rows into the daily column ``count``.
    dayfirst, monthfirst : bool, optional
        Read 03/04/2020 as 3 April, or as March 4, where the file does not show which.
    decimal : {"point", "comma"}, optional
        The decimal mark, where the file does not show it.
    sheet : str, optional
        A workbook's sheet, by name or number; or a file in a zip archive.
    encoding : str, optional
        The encoding of a text file that is not UTF-8, such as ``"cp949"``. Default: a guess, with a warning.
    as_of : date or str, optional
        In a file with a column ``as_of``, take each row's latest version on or before this date.
        Default: its latest.
    """

    time: str | Sequence[str] | None
    time_unit: str | None
    weeks: str | None
    origin: str | date | None
    period: float | None
    dated: str | None
    weekly: bool
    between: Sequence[float | str | date | None] | None
    where: str | Sequence[str] | Mapping[str, Any] | None
    sum: bool
    count: bool
    dayfirst: bool
    monthfirst: bool
    decimal: str | None
    sheet: str | None
    encoding: str | None
    as_of: str | date | None


@dataclass(frozen=True)
class IfVersioned:
    """A default for `as_of`, which applies only where the rows kept hold several versions."""

    day: date


def as_known_on(day: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with `as_of` defaulting to `day` if that is a date, so that no later revision is read."""
    if day is not None and options.get("as_of") is None:
        with suppress(InputError):
            if known := _date(text_of(as_cell(day))[:10], "the date"):
                return {**options, "as_of": IfVersioned(known)}
    return dict(options)


@dataclass(frozen=True)
class ReadOptions:
    """`DataOptions`, checked."""

    time: str | None
    time_unit: str | None
    weeks: str | None
    origin: date | None
    period: float | None
    dated: str | None
    weekly: bool
    between: tuple[str, str] | None
    where: tuple[str, ...]
    sum: bool
    count: bool
    dayfirst: bool | None  # None: not said
    decimal: str | None
    sheet: str | None
    encoding: str | None
    as_of: date | None
    as_of_optional: bool  # it applies only to rows that have several versions


def checked(given: Mapping[str, Any]) -> ReadOptions:
    for name in given:
        if name not in DataOptions.__annotations__:
            raise InputError(
                f"there is no data option '{name}'; {suggestion(name, DataOptions.__annotations__)}"
            )
    if given.get("dayfirst") and given.get("monthfirst"):
        raise InputError("--dayfirst and --monthfirst contradict each other; keep one")
    if given.get("sum") and given.get("count"):
        raise InputError("--count counts the rows of each day, and --sum adds up their numbers; keep one")
    order_given = given.get("dayfirst") or given.get("monthfirst")
    time, as_of = given.get("time"), given.get("as_of")
    return ReadOptions(
        time=None if time is None else ",".join(_texts(time)),
        time_unit=_time_unit(given.get("time_unit")),
        weeks=_choice(given.get("weeks"), "--weeks", ["mmwr", "iso"]),
        origin=_date(given.get("origin"), "--origin"),
        period=_period(given.get("period")),
        dated=_choice(given.get("dated"), "--dated", ["start", "end"]),
        weekly=bool(given.get("weekly")),
        between=_between(given.get("between")),
        where=tuple(conditions(given.get("where"))),
        sum=bool(given.get("sum")),
        count=bool(given.get("count")),
        dayfirst=bool(given.get("dayfirst")) if order_given else None,
        decimal=_decimal(given.get("decimal")),
        sheet=None if given.get("sheet") is None else str(given["sheet"]),
        encoding=None if given.get("encoding") is None else codec_name(str(given["encoding"])),
        as_of=as_of.day if isinstance(as_of, IfVersioned) else _date(as_of, "--as-of"),
        as_of_optional=isinstance(as_of, IfVersioned),
    )


def _texts(value: Any) -> list[str]:
    items = value if hasattr(value, "__iter__") and not isinstance(value, str | bytes) else [value]
    return [text_of(as_cell(item)) for item in items]


def column_texts(column: Any) -> list[str] | None:
    if column is None:
        return None
    return list(dict.fromkeys([column] if isinstance(column, str) else _texts(column))) or None


def _choice(value: Any, option: str, choices: Sequence[str], typed: Any = None) -> str | None:
    if value is None:
        return None
    if (word := str(value).strip().lower()) not in choices:
        raise InputError(f"{option} cannot be {quoted(str(typed or value))}; {suggestion(word, choices)}")
    return word


def _time_unit(value: Any) -> str | None:
    if value is None:
        return None
    return _choice(f"{str(value).lower().removesuffix('s')}s", "--time-unit", list(DATA_DAYS), value)


def _decimal(value: Any) -> str | None:
    word = {".": "point", ",": "comma"}.get(str(value), value)
    return _choice(word, "--decimal", ["point", "comma"])


def _date(value: Any, option: str) -> date | None:
    try:
        return None if value is None else as_date(text_of(as_cell(value)))
    except InputError:
        raise InputError(f"{option} {quoted(str(value))} is not a date; write it as 2020-03-01") from None


def _period(value: Any) -> float | None:
    try:
        period = None if value is None else float(value)
    except (TypeError, ValueError):
        period = math.nan
    if period is not None and not 0 < period < 1e12:
        raise InputError(f"--period {value} is not a length of time; give a number above 0, such as 7")
    return period


def _between(value: Any) -> tuple[str, str] | None:
    if value is None:
        return None
    if len(ends := _texts(value)) != 2:
        raise InputError("--between takes the first time and the last, as in --between 2020-03-01 2020-06-30")
    return ends[0], ends[1]


def conditions(value: Any) -> list[str]:
    if isinstance(value, Mapping):
        return [f"{name}={text}" for name, wanted in value.items() for text in _texts(wanted)]
    return [] if value is None else _texts(value)
