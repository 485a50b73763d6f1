"""The global search: sample the box, descend from the best and from a spread of the rest, and repeat.

Each round also tries variations on the minima found so far. The search ends when a round finds nothing
better and the descents agree, or after several barren rounds when they do not. One or two parameters are
covered by a first round of double size, which is the last if its descents agree. Effort is counted in
solver work and never in seconds, so the same fit gives the same answer on any machine.

See Rinnooy Kan and Timmer (1987) for multistart, and Storn and Price (1997) for moves by differences.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kermack.inference.forward import Effort
from kermack.inference.free_parameters import FreeParameters
from kermack.inference.objective import Objective
from kermack.inference.optimize.levenberg_marquardt import Points, descend
from kermack.support.errors import SolveError

MAX_ROUNDS = 12
BARREN_ROUNDS = 4
AGREEMENT = 0.3  # the share of descents that must reach the best value for the search to count as easy
SAME = 0.02  # minima that differ by less log-likelihood than this are equally good
WORK = 1e10  # no new round starts past this much; see Effort.work
RUNS_PER_START = 20  # iterations that a descent is expected to take, when counting what can be afforded
KEPT = 12
FEW, CONVINCING_DESCENTS = 2, 20  # with so few parameters, so many descents that agree need no second round
STEP_LIMIT = 10_000  # or fifty times what the starting values need, if that is more


def search(objective: Objective, rng: np.random.Generator) -> Points:
    """The minima found, lowest first. Parameters that have a grid stay on it."""
    unlimited, parameters = objective, objective.parameters
    size = len(parameters)
    objective = _with_step_limit(objective, rng)
    began = objective.forward.effort.work
    found = Points(np.empty((0, size)), np.empty(0))
    few = size <= FEW
    barren = reached = tried = 0
    for turn in range(MAX_ROUNDS):
        runs = objective.forward.effort.runs_for(WORK / 4)
        boost = 2 if few and not turn else 2 ** min(max(turn - 1, 0), 3)
        count = int(min(max(runs / 4, 12 * size), 200 * size * boost))
        starts = int(min(max(runs / (RUNS_PER_START * (2 * size + 9)), 3), (6 + 3 * size) * boost))
        fresh = _promising(objective, parameters.sample(count, rng), starts).x
        if len(found):
            extra = _promising(objective, _variations(found, parameters, count // 2, rng), starts // 2).x
        else:
            extra = parameters.start[None]
        minima = descend(
            objective,
            np.concatenate([fresh, extra]),
            held=parameters.gridded,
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
        settled = easy and few and not turn and len(fresh) >= CONVINCING_DESCENTS
        if (
            settled
            or barren >= (1 if easy else BARREN_ROUNDS)
            or objective.forward.effort.work - began > WORK
        ):
            break
        if not len(found) and turn >= 2:
            break
    if not len(found):
        raise SolveError(
            f"the model could not be compared with the data for any values that were tried. At "
            f"{parameters.describe(parameters.start)}: {unlimited.failure(parameters.start)}"
        )
    return found


def _with_step_limit(objective: Objective, rng: np.random.Generator) -> Objective:
    """A copy that gives up early on a run, lest a corner of the box take all the time.

    The trial runs that set the limit also show what a run costs.
    """
    forward, parameters = objective.forward, objective.parameters
    # The run at the starting values has no limit, so its cost says nothing of the others'.
    at_start = replace(forward, effort=Effort()).solve(parameters.start[None])
    start_failed = at_start.failed[0]
    limit = STEP_LIMIT
    if forward.settings.fixed:
        limit = forward.max_steps
    elif not start_failed:
        limit = max(limit, 50 * int(at_start.steps[0]))
    trials = replace(forward, max_steps=limit).solve(parameters.sample(8, rng))
    if start_failed and trials.failed.all():
        limit *= 20
    return objective.with_max_steps(min(limit, forward.max_steps))


def _above(value: float) -> float:
    """The least value that is really worse, given the solver's noise in a large one."""
    return value + SAME + 1e-5 * abs(value)


def _promising(objective: Objective, x: np.ndarray, count: int) -> Points:
    """The best few, and others at ranks that thin out towards the worst.

    Taking only the best would fill the list from the plateau where no epidemic happens, which often
    scores better than an epidemic of the right shape at the wrong time.
    """
    ranked = Points(x, objective.value(x)).distinct(1e-3)
    if len(ranked) <= count:
        return ranked
    ranks = np.arange(count) + np.geomspace(1, len(ranked) - count + 1, count).astype(int) - 1
    return Points(ranked.x[ranks], ranked.value[ranks])


def _variations(
    found: Points, parameters: FreeParameters, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Good minima with a coordinate or two drawn afresh, or moved by the difference of two others."""
    good = found.distinct(SAME).best(KEPT).x
    size = good.shape[1]
    parent, one, other = (good[(len(good) * rng.random(count) ** power).astype(int)] for power in (3, 1, 1))
    redrawn = rng.random((count, size)) < 0.7 / size
    redrawn[np.arange(count), rng.integers(size, size=count)] = True
    moved = parent + rng.uniform(0, 1, (count, 1)) * (one - other)
    moved *= np.exp(rng.normal(size=(count, size)) * 10 ** rng.uniform(-2, 0, (count, 1)))
    mixed = np.where(redrawn, rng.permutation(parameters.sample(count, rng)), parent)
    x = np.where(rng.random((count, 1)) < 0.6, mixed, np.where(parameters.gridded, mixed, moved))
    return np.clip(x, parameters.low, parameters.high)
