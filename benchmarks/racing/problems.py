"""The problems, each as a model's text for Kermack and as a Python function for the peers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

CHECKED_RUNS = 32  # the runs whose error is measured: the same for every entrant
ATOL = 1e-20  # so that every entrant that can controls the relative error


@dataclass(frozen=True, kw_only=True)
class Problem:
    """`rates(t, y, p, maths)` takes the states as scalars of any kind, with `maths.cos` to match.

    `array_rates` is the same for a vector `y`, where that is how a user would write it.
    The first `saved` states are the outputs `show`.
    """

    title: str
    text: str
    vary: str
    between: tuple[float, float]
    show: tuple[str, ...]
    saved: int
    start: tuple[float, ...]
    times: np.ndarray
    rates: Callable
    goals: tuple[float, ...]
    runs: int
    lead: float = 1.0  # how many times as fast as heyoka Kermack means to be
    array_rates: Callable | None = None
    jacobian: Callable | None = None  # a stiff problem has one

    def values(self, runs):
        return np.random.default_rng(0).uniform(*self.between, runs)

    @cached_property
    def checked(self):
        return np.linspace(*self.between, CHECKED_RUNS)

    @cached_property
    def exact(self):
        """[run][time][output], by SciPy at a tolerance far below any goal."""
        from scipy.integrate import solve_ivp

        rates = self.array_rates or self.rates
        options = {"method": "LSODA", "rtol": 1e-12} if self.jacobian else {"method": "DOP853", "rtol": 3e-14}
        span = 0, self.times[-1]
        runs = [
            solve_ivp(rates, span, self.start, t_eval=self.times, args=(p, np), atol=1e-30, **options)
            for p in self.checked
        ]
        return np.array([run.y[: self.saved].T for run in runs])

    def error(self, found):
        """The largest relative error of any saved value."""
        return float(np.nan_to_num(np.max(np.abs(found / self.exact - 1)), nan=np.inf))


def _sir(t, y, beta, maths):
    S, I = y
    infection = beta * S * I
    return [-infection, infection - I * (1 / 3)]


SWEEP = Problem(
    title="SIR sweep",
    text="""
        param beta = 0.4
        state S = 1 - 1 / 5.2e7
        state I = 1 / 5.2e7
        S' = -beta * S * I
        I' = beta * S * I - I / 3
    """,
    vary="beta",
    between=(1.15 / 3, 1.45 / 3),
    show=("S", "I"),
    saved=2,
    start=(1 - 1 / 5.2e7, 1 / 5.2e7),
    times=np.arange(72.0, 255, 7),
    rates=_sir,
    goals=(2e-5, 2e-9),
    runs=32_768,
    lead=5,
)


def _seasonal(t, y, beta, maths):
    S, E, I = y
    infection = beta * (1 + 0.08 * maths.cos(2 * np.pi * t)) * S * I
    return [0.02 - infection - 0.02 * S, infection - 45.62 * E, 45.6 * E - 73.02 * I]


SEASONAL = Problem(
    title="Seasonally forced SEIR",
    text="""
        param beta = 1200
        time 0 to 5 years
        state S = 0.06
        state E = 0.0004
        state I = 0.00025
        flow -> S at 0.02
        flow S -> E at beta * (1 + 0.08 * cos(2 * pi * t)) * S * I
        flow E -> I at 45.6 * E
        flow S -> at 0.02 * S
        flow E -> at 0.02 * E
        flow I -> at 73.02 * I
    """,
    vary="beta",
    between=(1100, 1400),
    show=("S", "E", "I"),
    saved=3,
    start=(0.06, 0.0004, 0.00025),
    times=np.arange(1, 61) / 12,
    rates=_seasonal,
    goals=(2e-5,),
    runs=4096,
    lead=4,
)

GROUPS = 16
# Invented: most contacts are with people of about the same age.
CONTACTS = (0.3 + 3 * 0.5 ** np.abs(np.subtract.outer(range(GROUPS), range(GROUPS)))).round(4)


def _ages(t, y, q, maths):
    S, I = y[:GROUPS], y[GROUPS:]
    forces = [maths.sum([c * each for c, each in zip(row, I, strict=True)]) for row in CONTACTS.tolist()]
    infections = [q * force * each for force, each in zip(forces, S, strict=True)]
    return [-new for new in infections] + [new - 0.2 * old for new, old in zip(infections, I, strict=True)]


def _ages_as_arrays(t, y, q, maths):
    S, I = y[:GROUPS], y[GROUPS:]
    infections = q * (CONTACTS @ I) * S
    return maths.concatenate([-infections, infections - 0.2 * I])


AGES = Problem(
    title="SIR in 16 age groups",
    text=f"""
        dim age = {", ".join(f"g{group}" for group in range(GROUPS))}
        param q = 0.03
        param C[age, age] = {CONTACTS.tolist()}
        state S[age] = 1 - 1e-5
        state I[age] = 1e-5
        flow infection[a in age]: S[a] -> I[a] at q * sum(C[a, b] * I[b] for b in age) * S[a]
        flow recovery[a in age]: I[a] -> at 0.2 * I[a]
    """,
    vary="q",
    between=(0.022, 0.04),
    show=("S", "I"),
    saved=2 * GROUPS,
    start=(1 - 1e-5,) * GROUPS + (1e-5,) * GROUPS,
    times=np.arange(7.0, 183, 7),
    rates=_ages,
    array_rates=_ages_as_arrays,
    goals=(2e-5,),
    runs=2048,
    lead=4,
)


def _robertson(t, y, k, maths):
    a, b, c = y
    slow, fast = k * a - 1e4 * b * c, 3e7 * b * b
    return [-slow, slow - fast, fast]


def _robertson_jacobian(t, y, k, maths):
    _, b, c = y
    return [[-k, 1e4 * c, 1e4 * b], [k, -1e4 * c - 6e7 * b, -1e4 * b], [0, 6e7 * b, 0]]


STIFF = Problem(
    title="Stiff sweep (Robertson)",
    text="""
        param k = 0.04
        state a = 1
        state b = 0
        state c = 0
        a' = -k * a + 1e4 * b * c
        b' = k * a - 1e4 * b * c - 3e7 * b^2
        c' = 3e7 * b^2
    """,
    vary="k",
    between=(0.02, 0.08),
    show=("a", "b", "c"),
    saved=3,
    start=(1.0, 0.0, 0.0),
    times=np.logspace(0, 5, 21),
    rates=_robertson,
    jacobian=_robertson_jacobian,
    goals=(2e-5,),
    runs=2048,
)

LATENCY = replace(SWEEP, title="One SIR run at a time", goals=(2e-5,), runs=1, lead=1)

PROBLEMS = {"sweep": SWEEP, "seasonal": SEASONAL, "ages": AGES, "stiff": STIFF, "latency": LATENCY}
