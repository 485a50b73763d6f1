"""How to solve: the method, its tolerances or its step, and the threads."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any, TypedDict

from kermack.solvers.method import AUTO, GILLESPIE, TAU_LEAP, Method
from kermack.solvers.ode.methods.tableaux import TABLES
from kermack.support.errors import InputError, suggestion

METHODS: dict[str, Method] = {method.name: method for method in (AUTO, *TABLES.values(), GILLESPIE, TAU_LEAP)}
_SPELLINGS = METHODS | {alias: method for method in METHODS.values() for alias in method.aliases}
DEFAULT_RTOL, TIGHTEST, LOOSEST = 1e-6, 1e-15, 0.5
MAX_FIXED_STEPS = 1_000_000_000
MAX_THREADS = 1024


class StepOptions(TypedDict, total=False):
    """The method and its steps.

    Parameters
    ----------
    method : str
        "auto" (the default) chooses one, and changes to a stiff one where it must. The others are "euler",
        "heun" and "rk4" (fixed steps), "rk23", "rk45", "dop853", "taylor" and "adams", the stiff "bdf",
        "rosenbrock" and "rkc", and for random runs "gillespie" and "tau-leap". MATLAB's "ode23", "ode45",
        "ode113" and "ode15s" are accepted too. `run` takes a list of several, to set them side by side.
    step : float
        The size of fixed steps, in the model's unit of time.
    steps : int
        The number of fixed steps from the start to the end, in place of `step`.
    rtol : float
        The relative error to aim for, from 1e-15 to 0.5. Default: 1e-6 in a run.
    atol : float
        An error that is small enough however small the state. Default: none, since one case in a billion
        can start an epidemic.
    """

    method: str | Sequence[str]
    step: float | None
    steps: int | None
    rtol: float
    atol: float | None


class SolverOptions(StepOptions, total=False):
    """The method, its steps, and the threads.

    Parameters
    ----------
    threads : int
        How many threads share the runs. Default: one for each core. The results do not depend on it.
    """

    threads: int | None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Options that `read_settings` has checked."""

    method: Method = AUTO
    step: float | None = None
    steps: int | None = None
    rtol: float = DEFAULT_RTOL
    atol: float | None = None
    threads: int | None = None

    @property
    def fixed(self) -> bool:
        return bool(self.step or self.steps)

    def __reduce__(self) -> tuple[Any, ...]:
        return _checked, (self.method.name, self.step, self.steps, self.rtol, self.atol, self.threads)


def read_settings(
    method: Any = "auto",
    step: Any = None,
    steps: Any = None,
    rtol: Any = None,
    atol: Any = None,
    threads: Any = None,
) -> Settings:
    try:
        return _remembered(method, step, steps, rtol, atol, threads)
    except TypeError:  # it cannot be hashed, so it is no number either
        return _checked(method, step, steps, rtol, atol, threads)


def method_named(given: Any) -> Method:
    name = str(given).strip().lower()
    if name not in _SPELLINGS:
        raise InputError(f"there is no method '{given}'; {suggestion(name, _SPELLINGS)}")
    return _SPELLINGS[name]


def _checked(method: Any, step: Any, steps: Any, rtol: Any, atol: Any, threads: Any) -> Settings:
    settings = Settings(
        method=method_named(method),
        step=_within("step", step, 1e-300, math.inf, "a number above 0"),
        steps=_count("steps", steps, MAX_FIXED_STEPS),
        rtol=_within("rtol", rtol, TIGHTEST, LOOSEST, f"from {TIGHTEST:g} to {LOOSEST:g}") or DEFAULT_RTOL,
        atol=_within("atol", atol, 0, math.inf, "a number, 0 or more"),
        threads=_count("threads", threads, MAX_THREADS),
    )
    _check_steps(settings)
    return settings


_remembered = lru_cache(256, typed=True)(_checked)


def _check_steps(settings: Settings) -> None:
    method = settings.method
    if settings.step and settings.steps:
        raise InputError("give --step (their size) or --steps (their number), not both")
    if not settings.fixed and not method.adaptive:
        raise InputError(f"{method} takes steps of a fixed size: give --step H or --steps N")
    if not settings.fixed or method.fixed_steps:
        return
    if method.stochastic:
        raise InputError(
            f"{method} takes no steps, but one event at a time; for steps, use --method tau-leap"
        )
    raise InputError(
        f"{method} chooses its own steps and request: give --rtol in place of --step or --steps, "
        "or use a method that can take fixed steps, such as rk4 or rosenbrock"
    )


def _within(name: str, value: Any, low: float, high: float, rule: str) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= min(high, 1e308):
        raise InputError(f"{name} must be {rule}, not {value!r}")
    return float(value)


def _count(name: str, value: Any, most: int) -> int | None:
    rule = f"a whole number from 1 to {most:,}"
    number = _within(name, value, 1, most, rule)
    if number is not None and not number.is_integer():
        raise InputError(f"{name} must be {rule}, not {value!r}")
    return None if number is None else int(number)
