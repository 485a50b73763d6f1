"""Scenarios beside their baseline, as users get them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.analysis.structure.incidence import COUNTER, TOTAL_OF
from kermack.model.dates import to_date
from kermack.model.evaluate import constant_value
from kermack.model.model import Model
from kermack.simulation.engine.batch import Batch
from kermack.simulation.periods import Period
from kermack.simulation.results.peak_table import ends_at_its_peak
from kermack.simulation.values import moment
from kermack.support.errors import listing
from kermack.support.result import Result, Table
from kermack.support.threads import IMPORTING

if TYPE_CHECKING:
    import pandas as pd

    from kermack.inference.result import Fit

ENDS = (0.025, 0.975)
SAME_PAST = 1e-6
UNTYPICAL = (
    "the run at the estimates lies outside the intervals, as it can when parameters trade off; the tables' "
    "first numbers and the figure's lines are of that run, so quote the medians and the intervals"
)
_HEADINGS = {
    "peak": "peak",
    "peak_time": "at t",
    "final": "last value",
    "final_size": "final size",
    "cases_averted": "cases averted",
    "share_averted": "% averted",
    "peak_change": "change in peak",
    "peak_delay": "peak later by",
    "final_change": "change in last value",
}

# What each is a difference of; the table shows as 0 one that lies past that number's last printed digit.
_DIFFERENCES = {
    "cases_averted": "final_size",
    "peak_change": "peak",
    "peak_delay": "peak_time",
    "final_change": "final",
}


@dataclass(frozen=True)
class Outcome:
    """One scenario. Rows are the outputs and then, if they are `counted`, the cases."""

    model: Model
    outputs: list[str]
    counted: str | None
    infected: str | None  # the compartments
    unfinished: bool
    summary: np.ndarray  # [peak, its time, last value][row][parameter set]; the first set is the best
    curves: np.ndarray  # [row][time]
    bands: np.ndarray | None  # [low, high][row][time]
    random: bool  # no run is the best, and medians stand for them
    past: np.ndarray | None = None  # the cases by the last row of a fit's data, for each parameter set

    @classmethod
    def of(
        cls,
        model: Model,
        batch: Batch,
        outputs: list[str],
        counted: str | None,
        infected: str | None,
        unfinished: bool,
        random: bool,
    ) -> Outcome:
        values = batch.values
        bands = (
            np.quantile(values[..., ~batch.failed][..., 1:], ENDS, axis=2) if values.shape[2] > 1 else None
        )
        curves = np.median(values[..., ~batch.failed], axis=2) if random else values[..., 0].copy()
        return cls(model, outputs, counted, infected, unfinished, batch.summary, curves, bands, random)

    @property
    def sizes(self) -> np.ndarray:
        return self.summary[2, len(self.outputs)] if self.counted else np.full(self.summary.shape[2], np.nan)


class Comparison(Result):
    """What `kermack.compare` found.

    Attributes
    ----------
    rows : list of dict
        One for each `scenario` and `output`, the baseline first. A row holds the output's `peak`,
        `peak_time` and `final` value, the scenario's `final_size`, and, against the baseline,
        `cases_averted`, `share_averted`, `peak_change`, `peak_delay` and `final_change`. With an origin
        it has a `peak_date`. After a fit, its `intervals` give (low, high) for each number.
    baseline : str
        The name of the scenario that the others are measured against.
    t : ndarray
        The times of the curves.
    values : dict
        The curves, as ``{scenario: {output: array}}``.
    model : Model
        The baseline's model.
    origin : date or None
        The date of t = 0.
    warnings : list of str
        What a reader of these numbers should know.

    Examples
    --------
    >>> import kermack as km
    >>> found = km.compare("sir", scenario="distancing: beta = 0.8 * beta", until=1000)
    >>> found.baseline, list(found.values["distancing"])
    ('baseline', ['infected'])
    >>> found.rows[1]["peak_delay"] > 0
    True
    """

    def __init__(
        self,
        t: np.ndarray,
        end: float,
        outcomes: Mapping[str, Outcome],
        warnings: list[str],
        period: Period,
        fit: Fit | None,
        proposals: Mapping[str, str],
        now: float | None,
    ) -> None:
        self._period, self._fit, self._proposals, self._now = period, fit, proposals, now
        self.t, self.warnings, self._end, self._outcomes = t, warnings, end, outcomes
        self.baseline, self._first = next(iter(outcomes.items()))
        self.model, self.origin = self._first.model, self._first.model.origin
        self.values = {
            name: dict(zip(each.outputs, each.curves, strict=False)) for name, each in outcomes.items()
        }
        self._medians: dict[
            tuple[str, str, str], float
        ] = {}  # where the best fit's number is outside its interval
        self.rows = [row for name in outcomes for row in self._rows(name)]
        if any(key in ("peak", "final_size") for *_, key in self._medians):
            self.warnings = [*warnings, UNTYPICAL]

    def _rows(self, name: str) -> Iterator[dict[str, Any]]:
        """Each difference is taken within a parameter set, so that what the scenarios share cancels."""
        outcome, first = self._outcomes[name], self._first
        averted = first.sizes - outcome.sizes
        with np.errstate(all="ignore"):
            share = np.where(first.sizes != 0, averted / first.sizes, np.nan)
        for index, output in enumerate(outcome.outputs):
            own = outcome.summary[:, index]
            columns = [*own, outcome.sizes, averted, share, *(own - first.summary[:, index])]
            numbers = dict(zip(_HEADINGS, columns, strict=True))
            row: dict[str, Any] = {
                "scenario": name,
                "output": output,
                **{key: _median(v) if outcome.random else float(v[0]) for key, v in numbers.items()},
            }
            if self.origin and np.isfinite(row["peak_time"]):
                row["peak_date"] = to_date(row["peak_time"], self.origin, self.model.unit)
            if outcome.bands is not None:
                row["intervals"] = {key: _interval(values[1:]) for key, values in numbers.items()}
                for key, (low, high) in row["intervals"].items():
                    if max(low - row[key], row[key] - high) > 1e-6 * max(abs(row[key]), abs(row["peak"])):
                        self._medians[name, output, key] = _median(numbers[key][1:])
            yield row

    def to_pandas(self) -> pd.DataFrame:
        """The `rows`, with each interval as two columns that end in `_low` and `_high`."""
        with IMPORTING:
            import pandas as pd

        return pd.DataFrame(
            {key: value for key, value in row.items() if key != "intervals"}
            | {
                f"{key}_{side}": end
                for key, ends in row.get("intervals", {}).items()
                for side, end in zip(("low", "high"), ends, strict=True)
            }
            for row in self.rows
        )

    def _fields(self) -> dict[str, Any]:
        dated = {"origin": self.origin} if self.origin else {}
        return {"baseline": self.baseline, "rows": self.rows, "t": self.t, **dated, "values": self.values}

    @property
    def _shows_infected(self) -> bool:
        return self._first.outputs == ["infected"] and self._first.infected is not None

    @property
    def _counts_infections(self) -> bool:
        """And not the user's --cases."""
        return (self._first.counted or "").startswith((TOTAL_OF, COUNTER))

    def _table(self, rows: list[dict[str, Any]], keys: list[str], title: str, *, outputs: bool) -> Table:
        columns: dict[str, Any] = {"scenario": [row["scenario"] for row in rows]}
        if outputs:
            columns["output"] = [row["output"] for row in rows]
        for key in keys:
            columns[_HEADINGS[key]] = [
                _cell(row, key, self._medians.get((row["scenario"], row["output"], key))) for row in rows
            ]
            if key == "peak_time" and self.origin:
                columns["on"] = list(map(self._peak_dates, rows))
        return Table(columns, title, most=200)

    def _peak_dates(self, row: Mapping[str, Any]) -> str:
        assert self.origin
        ends = [t for t in row.get("intervals", {}).get("peak_time", ()) if np.isfinite(t)]
        days = dict.fromkeys(str(to_date(t, self.origin, self.model.unit)) for t in ends)
        return str(row.get("peak_date", "-")) + f" ({' to '.join(days)})" * (len(days) > 1)

    def _sections(self) -> list[Table | str]:
        rows, plain = self.rows, self._shows_infected
        sizes = ["final_size", "cases_averted", "share_averted"] if self._first.counted else []
        peaks = ["peak", "peak_time", *([] if plain else ["final"])]
        changes = ["peak_change", "peak_delay", *([] if plain else ["final_change"])]
        count, against = len(self._first.outputs), f"Against {self.baseline}"
        if count == 1 and "intervals" not in rows[0]:
            tables = [self._table(rows, peaks + sizes, self.model.title, outputs=not plain)]
        else:
            counted = "Cases: all new infections, reported or not" if self._counts_infections else "Cases"
            title = ": ".join(filter(None, [self.model.title, "all who are infected" * plain]))
            tables = [
                self._table(rows, peaks, title, outputs=not plain),
                self._table(rows[count:], changes, against, outputs=not plain),
                *([self._table(rows[::count], sizes, counted, outputs=False)] if sizes else []),
            ]
        return [*tables, "\n".join(self._notes())]

    def _notes(self) -> Iterator[str]:
        def each(field: str) -> str:
            found = {name: getattr(outcome, field) or "not known" for name, outcome in self._outcomes.items()}
            same = len(set(found.values())) == 1
            return (
                found[self.baseline]
                if same
                else "; ".join(f"{text} in {name}" for name, text in found.items())
            )

        yield from (f"{name}: {text}." for name, text in self._proposals.items() if text)
        if self._shows_infected:
            yield f"The peak is of all the infected: {each('infected')}."
        if self._first.counted:
            first = ", and so leaves out those infected at the start" * self._counts_infections
            yield f"The final size is {each('counted')}, at {moment(self.model, self._end)}{first}."
        yield from self._period.notes
        if self.model.space:
            yield "Each number is a mean over the grid."
        if self._first.random:
            yield (
                "Each scenario begins at "
                f"{moment(self.model, constant_value(self.model, self.model.start, {}))}, the last row of "
                f"the data, in the same {self._first.summary.shape[2]:,} states from the filter, and cases "
                "count from then. The numbers are medians, with 95% intervals that include chance."
            )
        elif self._fit:
            yield from self._past_and_future()
        if level := [row["output"] for row in self.rows if ends_at_its_peak(row["peak"], row["final"])]:
            yield (
                f"Where {listing(dict.fromkeys(level), 4)} ends at its highest, it has no true peak, and "
                "the time given is only when it stops rising or the run ends."
            )
        if not self._first.random and self._first.bands is not None:
            count = self._first.summary.shape[2] - 1
            yield f"In brackets: 95% intervals from {count:,} parameter sets, the same in each scenario."
            if self._fit and self._fit.diagnostics:
                yield "The first numbers and the figure's lines are of one run, at the posterior means."
            yield "The intervals take the values that were not estimated as known."
        yield from self._fit._prior_notes() if self._fit else ()
        if self._medians:
            yield (
                "Each number is that of the estimates themselves. Where most plausible parameter sets give "
                "something else, it lies outside its interval, and their median is beside it."
            )
        yield f"Time is in {self.model.unit}." + (f" t = 0 is {self.origin}." if self.origin else "")

    def _past_and_future(self) -> Iterator[str]:
        """A fit's scenarios run from its start, so they may rewrite what has already been seen."""
        first = self._first
        if self._now is None or first.past is None:
            yield "Each scenario is run from the model's start, so it may change the fitted past too."
            return
        last = moment(self.model, self._now)
        yield f"The table's share averted is of all cases, before the data's last row at {last} too."
        for name, outcome in list(self._outcomes.items())[1:]:
            if not self._keeps_the_past(outcome):
                yield f"'{name}' changes the fitted past too: it asks what might have been."
            elif row := self._still_to_come(name):
                yield (
                    f"'{name}' leaves the cases so far as they were; the % averted of those still to come is "
                    f"{_cell(row, 'share_averted', None)}."
                )

    def _keeps_the_past(self, outcome: Outcome) -> bool:
        own, first = outcome.past, self._first.past
        return own is not None and first is not None and math.isclose(own[0], first[0], rel_tol=SAME_PAST)

    def _still_to_come(self, name: str) -> dict[str, Any] | None:
        """The `share_averted` of the baseline's cases after a fit's last row, as in a row."""
        outcome, sizes, past = self._outcomes[name], self._first.sizes, self._first.past
        if (
            past is None
            or not self._keeps_the_past(outcome)
            or sizes[0] - past[0] <= 100 * SAME_PAST * abs(past[0])
        ):
            return None
        with np.errstate(all="ignore"):
            shares = (sizes - outcome.sizes) / (sizes - past)
        ends = {"intervals": {"share_averted": _interval(shares[1:])}} if len(shares) > 1 else {}
        return {"share_averted": shares[0], **ends}


def _median(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else np.nan


def _interval(values: np.ndarray) -> tuple[float, float]:
    if np.isnan(values).all():  # as where no case is counted
        return np.nan, np.nan
    with np.errstate(invalid="ignore"):
        low, high = np.nanquantile(values, ENDS)
    return float(low), float(high)


def _cell(row: Mapping[str, Any], key: str, median: float | None) -> float | str:
    factor = 100 if key == "share_averted" else 1
    noise = 1e-7 * abs(row[_DIFFERENCES[key]]) if key in _DIFFERENCES else 1e-7 * (key == "share_averted")
    ends = row["intervals"][key] if "intervals" in row else ()
    numbers = [0.0 if abs(number) < noise else number * factor for number in (row[key], *ends)]
    if not ends:
        return float(f"{numbers[0]:.4g}") if key == "share_averted" else numbers[0]
    value, low, high = map(_brief, numbers)
    beside = "" if median is None else f"; median {_brief(median * factor)}"
    return value if low == high == value else f"{value} ({low} to {high}{beside})"


def _brief(number: float) -> str:
    if np.isnan(number):
        return "-"
    return f"{number:.0f}" if 1e3 <= abs(number) < 1e12 else f"{number + 0.0:.4g}"
