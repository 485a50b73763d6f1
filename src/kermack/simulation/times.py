"""The times at which a run's outputs are given, and the time at which it ends."""

import math
from typing import Any

import numpy as np

from kermack.options.lists import evenly
from kermack.simulation.plan import NO_END, Plan
from kermack.simulation.settings import Settings
from kermack.simulation.values import as_number, as_times, moment
from kermack.support.errors import InputError
from kermack.support.units import DAYS

ROUND_TIMES = 500  # at most, where none are asked for
MAX_VALUES = 500_000_000  # in a result that is held in memory


def output_times(
    plan: Plan, until: Any, at: Any, *, start: float | None = None, most: int = ROUND_TIMES
) -> tuple[np.ndarray, float]:
    """(times, end). `start` is the earliest run's, where the runs differ."""
    model, settings = plan.model, plan.settings
    start = plan.start if start is None else start
    end = plan.end if until is None else as_number(model, until)
    if at is not None:
        times = as_times(model, at).copy()
        times.sort()
        if until is not None and end is not None and times[-1] > end + 1e-12 * abs(end):
            raise InputError(
                f"--at asks for {moment(model, times[-1])}, after --until {end:g}; leave out one of them"
            )
        # A number of steps divides the model's own span, whichever times are looked at.
        keeps_end = end is not None and (until is not None or settings.steps)
        return times, max(float(times[-1]), end if keeps_end and end is not None else -math.inf)
    if end is None:
        raise InputError(NO_END)
    if not start < end < math.inf:
        raise InputError(
            f"the run would end at {moment(model, end)}, but it starts at {moment(model, start)}; "
            "give a later --until"
        )
    if settings.fixed:
        return every_step(settings, start, end), end
    finest = 1 / DAYS[model.unit] if model.origin and model.unit == "days" and end - start >= 50 else 0.0
    return round_times(start, end, most, finest), end


def every_step(settings: Settings, start: float, end: float) -> np.ndarray:
    step = settings.step or (end - start) / (settings.steps or 1)
    count = settings.steps or max(1, math.ceil((end - start) / step - 1e-9))
    if count > MAX_VALUES // 10:
        raise InputError(f"{count:,} steps are too many to give them all; choose the times with --at")
    return np.append(evenly(start, step, count), end)


def round_times(start: float, end: float, most: int, finest: float = 0.0) -> np.ndarray:
    """Both ends, and between them the multiples of 1, 2 or 5 times a power of ten."""
    least = max((end - start) / most, finest)
    power = math.floor(math.log10(least))
    step = next(step for digit in (1, 2, 5, 10) if (step := float(f"{digit}e{power}")) >= least * (1 - 1e-12))
    first, last = math.floor(start / step + 1e-9) + 1, math.ceil(end / step - 1e-9)
    between = evenly(float(f"{first * step:.15g}"), step, last - first) if last > first else np.empty(0)
    return np.unique(np.concatenate([[start], between, [end]]))


def check_size(values: int, remedy: str) -> None:
    if values > MAX_VALUES:
        raise InputError(
            f"the result would hold {values:,} numbers, and the limit is {MAX_VALUES:,}; {remedy}"
        )
