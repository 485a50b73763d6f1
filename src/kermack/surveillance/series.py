"""A surveillance series: values for reporting periods, each dated by its end."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.support.errors import InputError, listing, suggestion
from kermack.support.result import Result, Table
from kermack.support.threads import IMPORTING
from kermack.support.units import DATA_DAYS
from kermack.surveillance.time.periods import describe_period, later

if TYPE_CHECKING:
    import pandas as pd

SHOWN_COLUMNS = 8
_CUMULATIVE_NAME = re.compile(r"cum(?![bc])|kumul|total", re.IGNORECASE)


@dataclass(frozen=True, eq=False, repr=False)
class Series(Result):
    """What `kermack.data` read. ``series["cases"]`` is a column.

    Attributes
    ----------
    time : ndarray
        The ends of the reporting periods, ascending, as numbers or as ``datetime64[D]``.
    since : ndarray
        The end of the period before each.
    values : dict
        An array for each column, with NaN where a value is missing.
    period : float
        The usual length of a period: in days if the rows are dated.
    time_name : str
        The name of the file's time column.
    time_unit : str or None
        The unit of `period` and of numeric times, if it is known.
    dated : bool
        Whether the times are dates.
    origin : date or None
        The date of t = 0 for a model that has none.
    warnings : list of str
        What a reader of these numbers should know.

    Examples
    --------
    >>> import pandas as pd
    >>> import kermack as km
    >>> series = km.data(pd.DataFrame({"date": ["2020-03-07", "2020-03-14", "2020-03-21"], "ill": [4, 9, 7]}))
    >>> series.period, series.origin, series["ill"]
    (7.0, datetime.date(2020, 2, 29), array([4., 9., 7.]))
    """

    time: np.ndarray
    since: np.ndarray
    values: dict[str, np.ndarray]
    period: float
    time_name: str = "time"
    time_unit: str | None = None
    warnings: list[str] = field(default_factory=list)
    _origin: date | None = None
    _understood: Mapping[str, str] = field(default_factory=dict)
    _waves: frozenset[str] = frozenset()  # columns that the rest of the file shows to be no running totals
    _period_given: bool = False  # by an option, so that it holds for every value, however far apart

    @property
    def dated(self) -> bool:
        return self.time.dtype.kind == "M"

    @property
    def origin(self) -> date | None:
        """The date of t = 0 for a model that has none: the one given, else a period before the first row."""
        return self._origin or (self.since[0].item() if self.dated else None)

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in self.values:
            raise InputError(f"the series has no column '{column}'; {suggestion(str(column), self.values)}")
        return self.values[column]

    def _in_model_time(self, unit: str, origin: date | None = None) -> tuple[np.ndarray, np.ndarray]:
        """`time` and `since` in a model's unit. Numbers are converted and never shifted."""
        if self.dated:
            zero, day = np.datetime64(origin or self.origin, "D"), np.timedelta64(1, "D")
            return (self.time - zero) / day / DATA_DAYS[unit], (self.since - zero) / day / DATA_DAYS[unit]
        if self.time_unit is None or DATA_DAYS[self.time_unit] == DATA_DAYS[unit]:
            return self.time, self.since
        return self.time * DATA_DAYS[self.time_unit] / DATA_DAYS[unit], self.since * DATA_DAYS[
            self.time_unit
        ] / DATA_DAYS[unit]

    def _looks_cumulative(self, column: str) -> bool:
        """Whether the column is more like a running total than a count for each period."""
        return column not in self._waves and looks_cumulative(column, self[column])

    def to_pandas(self) -> pd.DataFrame:
        with IMPORTING:
            import pandas as pd

        name = "date" if self.dated else (self.time_unit or "time").removesuffix("s")
        frame = pd.DataFrame(self.values)
        frame.insert(0, "time" if name in frame else name, self.time, allow_duplicates=True)
        return frame

    def _after(self, periods: Sequence[int] | np.ndarray) -> np.ndarray:
        """The ends of the periods that lie so many after the last row."""
        return later(self.time[-1:], np.asarray(periods), self.period)

    def _gaps(self) -> list[tuple[Any, Any]]:
        """The times of the rows on either side of each stretch that no row covers."""
        rows = np.flatnonzero(self.since[1:] > self.time[:-1])
        return list(zip(self.time[rows].tolist(), self.time[rows + 1].tolist(), strict=True))

    def _fields(self) -> dict[str, Any]:
        return {
            "time": self.time,
            "values": self.values,
            "period": self.period,
            "time_unit": self.time_unit,
            "origin": self.origin,
            "gaps": self._gaps(),
        }

    def _sections(self) -> list[Table | str]:
        gaps = [f"{_shown(before)} to {_shown(after)}" for before, after in self._gaps()]
        missing = {name: int(np.isnan(column).sum()) for name, column in self.values.items()}
        names = list(self.values)
        facts = {
            **self._understood,
            "period": describe_period(self.period, self.time_unit)
            + ", dated by its last day" * (self.dated and self.period > 1),
            "range": f"{_shown(self.time[0])} to {_shown(self.time[-1])} ({counted(len(self.time), 'row')})",
            "gaps": f"{len(gaps)}, from one row to the next: {listing(gaps, 3)}" if gaps else "none",
            "missing": listing((f"{count} in {name}" for name, count in missing.items() if count), 6),
            "origin": f"{self.origin} (t = 0, unless a model starts on a date)" if self.dated else "",
            "not shown": listing(names[SHOWN_COLUMNS:], 30),
        }
        shown = {name: self.values[name] for name in names[:SHOWN_COLUMNS]}
        label = "date" if self.dated else self.time_name
        return [
            "\n".join(f"{name:<10} {text}" for name, text in facts.items() if text),
            Table({label + " " * (label in shown): self.time, **shown}),
        ]


def looks_cumulative(name: str, column: np.ndarray) -> bool:
    """Counts fall now and then, even in a growing outbreak; a total falls only when it is corrected."""
    values = column[~np.isnan(column)]
    steps = np.diff(values)

    enough = 2 if _CUMULATIVE_NAME.search(name) and "(" not in name else 5
    if (steps > 0).sum() < enough or often_falls(values):
        return False
    return bool(-steps[steps < 0].sum() <= 0.02 * steps[steps > 0].sum())


def often_falls(column: np.ndarray) -> bool:
    steps = np.diff(column[~np.isnan(column)])
    return bool((steps < 0).sum() > (steps > 0).sum() // 10)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _shown(time: Any) -> str:
    return f"{time:.10g}" if isinstance(time, float) else str(time)
