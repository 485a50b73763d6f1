"""The search for the best intervention: SciPy's optimisers, from several starts.

Each start is tried with a few long steps, where an iteration is cheap. The best are then refined. With
conditions the optimiser is SLSQP (Kraft, 1988), and without them L-BFGS-B (Byrd, Lu, Nocedal and Zhu, 1995).
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from kermack.studies.control.problem import Outcome, Problem
from kermack.support.progress import Task

COARSE_STEPS, CANDIDATES, STARTS, REFINED = 20, 60, 8, 2
ITERATIONS = 400
KEPT = 1e-8  # of its limit: an excess that still counts as none
CHECKED = 3e-7  # and the same for the solver's own peaks, which are less exact
FAILED = (
    1e6  # stands for the cost and the excesses of a run that fails, which a line search then backs away from
)


class Trial(NamedTuple):
    x: np.ndarray
    outcome: Outcome
    settled: bool = True  # the optimiser came to rest there

    @property
    def is_feasible(self) -> bool:
        return self.outcome.violation <= KEPT

    @property
    def rank(self) -> tuple[float, float]:
        return (0.0, self.outcome.cost) if self.is_feasible else (self.outcome.violation, 0.0)


def search(problem: Problem, progress: Task) -> Trial:
    """The best that meets the conditions, or else what comes nearest."""
    coarse = problem.coarsened(COARSE_STEPS)
    trials = sorted(
        (_optimised(coarse, x, 1e-7, progress) for x in _starts(coarse)), key=lambda trial: trial.rank
    )
    apart = trials[:1]
    for trial in trials:
        is_new = all((np.abs(trial.x - other.x) > 0.05 * coarse.widths).any() for other in apart)
        if (
            is_new
            and trial.is_feasible
            and trial.outcome.cost < apart[0].outcome.cost + 0.1 * abs(apart[0].outcome.cost)
        ):
            apart.append(trial)
    refined = (
        _optimised(problem, problem.from_coarser(coarse, trial.x), 1e-11, progress)
        for trial in apart[:REFINED]
    )
    best = min(refined, key=lambda trial: trial.rank)
    for _ in range(20):
        if not best.is_feasible or not (missed := problem.hidden_peaks(best.x, CHECKED)):
            break
        near = (problem.end - problem.plan.start) * np.array([-1e-4, -1e-6, 0, 1e-6, 1e-4])
        problem = replace(problem, cuts=(*problem.cuts, *np.add.outer(missed, near).ravel()))
        if Trial(best.x, problem.outcome(best.x)).is_feasible:
            break
        best = _optimised(problem, best.x, 1e-11, progress)
    return best


def _starts(problem: Problem) -> list[np.ndarray]:
    """The values as they were given; and of many others, the best few and some at ranks that thin out."""
    rng, (low, high) = np.random.default_rng(0), problem.bounds
    given = problem.vector(problem.free.start, [control.value for control in problem.controls]).clip(
        low, high
    )
    least = np.where(np.isfinite(low), low, np.minimum(given + problem.widths, high) - 2 * problem.widths)
    # Controls that are level, and controls that are in force for one stretch.
    shares = np.repeat(np.linspace(0, 1, CANDIDATES)[:, None], len(given), axis=1)
    places = np.concatenate(
        [np.zeros(len(problem.free)), *(np.linspace(0, 1, c.count) for c in problem.controls)]
    )
    first, last = np.sort(rng.random((2, CANDIDATES // 2 - 1, 1)), axis=0)
    shares[1:-1:2] = (places >= first) & (places <= last)
    others = (least + shares * problem.widths).clip(low, high)
    if len(problem.free):
        others[:, : len(problem.free)] = problem.free.sample(CANDIDATES, rng)
    ranked = sorted((Trial(x, problem.outcome(x, 1)) for x in others), key=lambda trial: trial.rank)
    ranks = np.arange(STARTS - 1) + np.geomspace(1, CANDIDATES - 2 * STARTS, STARTS - 1).astype(int) - 1
    return [given, *(ranked[rank].x for rank in ranks)]


def _optimised(problem: Problem, x: np.ndarray, tolerance: float, progress: Task) -> Trial:
    descent = _Descent(problem, x, progress)
    if descent.best.outcome.violation == np.inf:
        return descent.best
    if not descent.best.is_feasible:
        descent.meet_the_conditions()
    if not descent.best.is_feasible:
        return descent.best
    for _ in range(3):  # afresh, while that gains: an optimiser's memory of the curvature can mislead it
        before = descent.best.outcome.cost
        settled = descent.lower_the_cost(tolerance)
        if before - descent.best.outcome.cost <= 1e4 * tolerance * abs(before):
            return descent.best
    return descent.best._replace(settled=settled)


class _Descent:
    """In variables that are scaled by their ranges. It remembers the best point that it has seen."""

    def __init__(self, problem: Problem, x: np.ndarray, progress: Task) -> None:
        self._problem, self._progress, self._widths = problem, progress, problem.widths
        self._low, self._high = (each / self._widths for each in problem.bounds)
        self.best = self._last = Trial(x, problem.outcome(x))
        self._slopes: tuple[np.ndarray, np.ndarray] | None = None

    def _at(self, z: np.ndarray) -> Outcome:
        x = (z * self._widths).clip(*self._problem.bounds)
        if not np.array_equal(x, self._last.x):
            self._last, self._slopes = Trial(x, self._problem.outcome(x)), None
            self.best = min(self.best, self._last, key=lambda trial: trial.rank)
            self._progress.advance(1)
        return self._last.outcome

    def _gradients(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        outcome = self._at(z)
        if self._slopes is None:
            by_cost, by_excess = np.zeros(len(z)), np.zeros((outcome.excess.size, len(z)))
            if outcome.violation < np.inf:
                by_cost, by_excess = self._problem.gradients(self._last.x, outcome)
            self._slopes = np.nan_to_num(by_cost * self._widths), np.nan_to_num(by_excess * self._widths)
        return self._slopes

    def _room(self, z: np.ndarray) -> np.ndarray:
        """A limit that is met exactly, and that nothing can change, must not count as broken by rounding."""
        return 1e-12 - np.nan_to_num(self._at(z).excess.ravel(), nan=FAILED, posinf=FAILED, neginf=-FAILED)

    def meet_the_conditions(self) -> None:
        """Lowers the greatest excess, which is one more variable, until there is none."""
        z = np.append(self.best.x / self._widths, self.best.outcome.violation)
        unit = max(z[-1], 1.0)
        last = 1.0 * (np.arange(len(z)) == len(z) - 1)

        def slopes(z: np.ndarray) -> np.ndarray:
            by_excess = self._gradients(z[:-1])[1]
            return np.column_stack([-by_excess / unit, np.ones(len(by_excess))])

        minimize(
            lambda z: (z[-1], last),
            np.append(z[:-1], z[-1] / unit),
            jac=True,
            method="SLSQP",
            bounds=Bounds(np.append(self._low, 0), np.append(self._high, np.inf)),
            constraints={"type": "ineq", "fun": lambda z: self._room(z[:-1]) / unit + z[-1], "jac": slopes},
            options={"maxiter": ITERATIONS // 4, "ftol": 1e-11 / unit},
        )

    def lower_the_cost(self, tolerance: float) -> bool:
        """Gives whether the optimiser came to rest."""
        z, first = self.best.x / self._widths, self.best.outcome.cost
        unit = max(np.abs(self._gradients(z)[0]).max() * 3, 1e-9 * abs(first), 1e-300)

        def cost(z: np.ndarray) -> float:
            return float(
                np.nan_to_num((self._at(z).cost - first) / unit, nan=FAILED, posinf=FAILED, neginf=FAILED)
            )

        options = {"maxiter": ITERATIONS, "ftol": tolerance}
        how = {"method": "L-BFGS-B", "options": options | {"gtol": 0, "maxcor": 30}}
        if len(self._problem.scales):
            kept = {"type": "ineq", "fun": self._room, "jac": lambda z: -self._gradients(z)[1]}
            how = {
                "method": "SLSQP",
                "constraints": kept,
                "options": options | {"ftol": min(tolerance * 10, KEPT / 3)},
            }
        found = minimize(
            cost, z, jac=lambda z: self._gradients(z)[0] / unit, bounds=Bounds(self._low, self._high), **how
        )
        return found.nit < ITERATIONS
