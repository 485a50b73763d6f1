"""How to solve: the method, its tolerances or its step, and the threads."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypedDict

from kermack.support.errors import InputError, suggestion

FIXED_ONLY = ("euler", "heun", "rk4")
STOCHASTIC = ("gillespie", "tau-leap")
METHODS = ("auto", *FIXED_ONLY, "rk23", "rk45", "dop853", "adams", "bdf", "rosenbrock", "rkc", *STOCHASTIC)
ALIASES = {"ode23": "rk23", "ode45": "rk45", "ode113": "adams", "ode15s": "bdf"}
TIGHTEST, LOOSEST = 1e-15, 0.5
MAX_FIXED_STEPS = 1_000_000_000
MAX_THREADS = 1024


class StepOptions(TypedDict, total=False):
    method: str
    step: float | None
    steps: int | None
    rtol: float
    atol: float | None


class SolverOptions(StepOptions, total=False):
    threads: int | None


@dataclass(frozen=True, kw_only=True)
class Settings:
    method: str = "auto"
    step: float | None = None
    steps: int | None = None
    rtol: float = 1e-6
    atol: float | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        name = str(self.method).strip().lower()
        if name not in METHODS and name not in ALIASES:
            raise InputError(f"there is no method '{self.method}'; {suggestion(name, [*METHODS, *ALIASES])}")
        checked = {
            "method": ALIASES.get(name, name),
            "step": _within("step", self.step, 1e-300, math.inf, "a number above 0"),
            "steps": _count("steps", self.steps, MAX_FIXED_STEPS),
            "rtol": _within("rtol", self.rtol, TIGHTEST, LOOSEST, f"from {TIGHTEST:g} to {LOOSEST:g}")
            or 1e-6,
            "atol": _within("atol", self.atol, 0, math.inf, "a number, 0 or more"),
            "threads": _count("threads", self.threads, MAX_THREADS),
        }
        self.__dict__.update(checked)
        if self.step and self.steps:
            raise InputError("give --step (their size) or --steps (their number), not both")
        if self.method in FIXED_ONLY and not self.fixed:
            raise InputError(f"{self.method} takes steps of a fixed size: give --step H or --steps N")
        if self.method == "gillespie" and self.fixed:
            raise InputError(
                "gillespie takes no steps, but one event at a time; for steps, use --method tau-leap"
            )
        if self.method in ("adams", "bdf") and self.fixed:
            raise InputError(
                f"{self.method} chooses its own steps and order: give --rtol in place of --step or --steps, "
                "or use a method that can take fixed steps, such as rk4 or rosenbrock"
            )

    @property
    def fixed(self) -> bool:
        return bool(self.step or self.steps)

    @property
    def stochastic(self) -> bool:
        return self.method in STOCHASTIC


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
