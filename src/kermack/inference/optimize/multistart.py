"""The global search: sample the box, descend from the best and from a spread of the rest, and repeat.

Each round also tries variations on the minima found so far. The search ends when a round finds nothing
better and the descents agree, or after several barren rounds when they do not. One or two unknowns are
covered by a first round of double size, which is the last if its descents agree. Effort is counted in
solver work and never in seconds, so the same job gives the same answer on any machine.
"""

from __future__ import annotations

import copy

import numpy as np

from kermack.inference.free_parameters import FreeParameters
from kermack.inference.objective import Objective
from kermack.inference.optimize.levenberg_marquardt import Points, descend
from kermack.support.errors import SolveError

MAX_ROUNDS = 12
BARREN_ROUNDS = 4
AGREEMENT = 0.3  # the share of descents that must reach the best value for the landscape to count as easy
SAME = 0.02  # minima that differ by less log-likelihood than this are equally good
WORK = 1e10  # no new round starts past this much; see Problem.work
RUNS_PER_START = 20  # iterations that a descent is expected to take, when counting what can be afforded
KEPT = 12
FEW, MANY_STARTS = 2, 20  # with so few unknowns, so many descents that agree need no second round
STEP_LIMIT = 10_000  # or fifty times what the starting values need, if that is more


def search(problem: Objective, rng: np.random.Generator) -> Points:
    """The minima found, lowest first. Unknowns that have a grid stay on it."""
    whole, unknowns = problem, problem.unknowns
    size = len(unknowns)
    problem = _with_step_limit(problem, rng)
    began = problem.work
    found = Points(np.empty((0, size)), np.empty(0))
    few = size <= FEW
    barren = reached = tried = 0
    for turn in range(MAX_ROUNDS):
        runs = problem.affordable(WORK / 4)
        effort = 2 if few and not turn else 2 ** min(max(turn - 1, 0), 3)
        count = int(np.clip(runs / 4, 12 * size, 200 * size * effort))
        starts = int(np.clip(runs / (RUNS_PER_START * (2 * size + 9)), 3, (6 + 3 * size) * effort))
        fresh = _promising(problem, unknowns.sample(count, rng), starts).x
        if len(found):
            extra = _promising(problem, _variations(found, unknowns, count // 2, rng), starts // 2).x
        else:
            extra = unknowns.start[None]
        minima = descend(
            problem,
            np.concatenate([fresh, extra]),
            held=unknowns.gridded,
            tolerance=1e-3,
            iterations=60,
            race=True,
        )
        improved = not len(found) or _above(minima.value.min(initial=np.inf)) < found.value[0]
        found = (found + minima).best()
        if improved:
            barren = reached = tried = 0
        else:
            barren += 1
        if len(found):
            reached += int((minima.value[: len(fresh)] < _above(found.value[0])).sum())
            tried += len(fresh)
        easy = reached >= AGREEMENT * max(tried, 1)
        settled = easy and few and not turn and len(fresh) >= MANY_STARTS
        if settled or barren >= (1 if easy else BARREN_ROUNDS) or problem.work - began > WORK:
            break
        if not len(found) and turn >= 2:
            break
    if not len(found):
        raise SolveError(
            f"the model could not be compared with the data for any values that were tried. At "
            f"{unknowns.describe(unknowns.start)}: {whole.failure(unknowns.start)}"
        )
    whole.work, whole.runs = problem.work, problem.runs
    return found


def _with_step_limit(problem: Objective, rng: np.random.Generator) -> Objective:
    """A copy that gives up early on a run, lest a corner of the box take all the time.

    The trial runs that set the limit also show what a run costs.
    """
    limited = copy.copy(problem)
    own = problem.solve(problem.unknowns.start[None])
    if not problem.settings.fixed:
        limited.most_steps = max(STEP_LIMIT, 0 if own.failed[0] else 50 * int(own.steps[0]))
    if limited.solve(problem.unknowns.sample(8, rng)).failed.all() and own.failed[0]:
        limited.most_steps *= 20
    limited.most_steps = min(limited.most_steps, problem.most_steps)
    return limited


def _above(value: float) -> float:
    """The least value that is really worse, given the solver's noise in a large one."""
    return value + SAME + 1e-5 * abs(value)


def _promising(problem: Objective, x: np.ndarray, count: int) -> Points:
    """The best few, and others at ranks that thin out towards the worst.

    Taking only the best would fill the list from the plateau where no epidemic happens, which often
    scores better than an epidemic of the right shape at the wrong time.
    """
    ranked = Points(x, problem.value(x)).distinct(1e-3)
    if len(ranked) <= count:
        return ranked
    ranks = np.arange(count) + np.geomspace(1, len(ranked) - count + 1, count).astype(int) - 1
    return Points(ranked.x[ranks], ranked.value[ranks])


def _variations(found: Points, unknowns: FreeParameters, count: int, rng: np.random.Generator) -> np.ndarray:
    """Good minima with a coordinate or two drawn afresh, or moved by the difference of two others."""
    good = found.distinct(SAME).best(KEPT).x
    size = good.shape[1]
    parent, one, other = (good[(len(good) * rng.random(count) ** power).astype(int)] for power in (3, 1, 1))
    redrawn = rng.random((count, size)) < 0.7 / size
    redrawn[np.arange(count), rng.integers(size, size=count)] = True
    moved = parent + rng.uniform(0, 1, (count, 1)) * (one - other)
    moved *= np.exp(rng.normal(size=(count, size)) * 10 ** rng.uniform(-2, 0, (count, 1)))
    mixed = np.where(redrawn, rng.permutation(unknowns.sample(count, rng)), parent)
    x = np.where(rng.random((count, 1)) < 0.6, mixed, np.where(unknowns.gridded, mixed, moved))
    return np.clip(x, unknowns.low, unknowns.high)
