"""The period over which `new` counts: choosing it for a peak, and naming it in tables and figures."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from kermack.expressions.tree import Expr, is_call, names, walk
from kermack.model.model import Model
from kermack.model.queries import dependents, remembered
from kermack.simulation.plan import Plan
from kermack.support.units import DAYS

MAX_PERIODS = 400_000  # in a run that has more, each period is a multiple of the one asked for


@remembered
def _counting_lets(model: Model) -> set[str]:
    return dependents(model, (let.name for let in model.lets if _has_new(let.value)))


def _has_new(expr: Expr) -> bool:
    return any(is_call(node, "new") for node in walk(expr))


def counted(plan: Plan) -> frozenset[str]:
    """The titles and the names of the outputs that read `new`."""
    if plan.is_direct:
        return frozenset()
    lets = _counting_lets(plan.model)
    return frozenset(
        name
        for each in plan.outputs
        if _has_new(each.probe.value) or names(each.probe.value) & lets
        for name in (each.title, *each.names)
    )


def period_ends(start: float, end: float, period: float, anchor: float | None = None) -> np.ndarray:
    """The start, the end, and between them each time that lies whole periods from `anchor`. By default that
    is the end, so that only the first period can be cut short, by a time in which nothing flowed."""
    period *= math.ceil((end - start) / period / MAX_PERIODS)
    anchor = end if anchor is None else anchor
    first, last = math.floor((start - anchor) / period + 1e-6) + 1, math.ceil((end - anchor) / period - 1e-6)
    return np.concatenate([[start], anchor + period * np.arange(first, last), [end]])


def days(plan: Plan, start: float, end: float) -> np.ndarray:
    return period_ends(start, end, 1 / DAYS[plan.model.unit])


@dataclass(frozen=True)
class Period:
    """How to say what the outputs with these `names` count."""

    names: frozenset[str] = frozenset()
    per: str = ""  # such as "per day"
    exceptions: str = ""

    @classmethod
    def of(cls, plan: Plan, times: np.ndarray, length: float | None = None) -> Period:
        """Each period has that `length`, or else begins at the time before."""
        if not (outputs := counted(plan)):
            return cls()
        unit, gaps = plan.model.unit, np.diff(times)
        if length is not None:
            return cls(outputs, f"per {_duration(length, unit)}")
        if not len(gaps):
            return cls(outputs, "since the start")
        usual = float(np.median(gaps[1:-1] if len(gaps) > 2 else gaps[-1:]))
        odd = ~np.isclose(gaps, usual, rtol=1e-6, atol=0)
        odd[0] &= not (times[0] <= plan.start and gaps[0] < usual)
        if odd[:-1].any() or not usual:
            return cls(outputs, "since the time before")
        exceptions = ["the first since the start"] if times[0] - plan.start > usual * (1 + 1e-6) else []
        exceptions += [f"the last over {_duration(gaps[-1], unit)}"] if odd[-1] else []
        return cls(outputs, f"per {_duration(usual, unit)}", " and ".join(exceptions))

    @property
    def notes(self) -> list[str]:
        """A line for below a table, if any output counts."""
        exceptions = f", but {self.exceptions}" if self.exceptions else ""
        return [f"new() is counted {self.per}{exceptions}."] if self.names else []

    def label(self, text: str, shown: Iterable[str]) -> str:
        """`text`, which names an axis with those outputs on it, or summaries of them, and the period."""
        counting = [self._counts(each) for each in shown]
        if not any(counting):
            return text
        return f"{text} {self.per}" if all(counting) else f"{text}; new() {self.per}"

    def _counts(self, shown: str) -> bool:
        name = shown.partition(" at t = ")[0]
        return not self.names.isdisjoint([name, name.removeprefix("peak "), name.removeprefix("final ")])


NO_PERIOD = Period()


def _duration(length: float, unit: str) -> str:
    """In days, if it is a whole number of them and not of the model's unit."""
    in_days = length * DAYS[unit]
    if not _is_whole(length) and _is_whole(in_days):
        length, unit = in_days, "days"
    return unit.removesuffix("s") if math.isclose(length, 1, rel_tol=1e-6) else f"{length:.6g} {unit}"


def _is_whole(number: float) -> bool:
    return math.isclose(number, round(number), rel_tol=1e-6)
