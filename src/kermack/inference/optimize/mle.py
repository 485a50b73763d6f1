"""The best values of a problem's unknowns: over a grid, by search, and then polished and profiled."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kermack.inference.objective import Objective
from kermack.inference.optimize.levenberg_marquardt import Points, QuadraticModel, descend
from kermack.inference.optimize.multistart import WORK, search
from kermack.inference.optimize.profile_likelihood import BETTER, Traced, trace
from kermack.support.errors import InputError, SolveError

MAX_GRID_POINTS = 5_000_000
MAX_GRID_SEARCHES = 100_000  # where other unknowns are fitted at each point
RIVAL = 4.0  # a minimum within this much log-likelihood of the best is polished too


@dataclass(frozen=True)
class Estimate:
    problem: Objective  # at the tolerance of the polish
    minima: Points
    grid: np.ndarray | None  # the loss, with an axis for each gridded name
    here: QuadraticModel | None = (
        None  # the landscape at the best point, and its profiles, if it was profiled
    )
    traced: Traced | None = None

    @property
    def best(self) -> np.ndarray:
        return self.minima.x[0]


def estimate(problem: Objective, rng: np.random.Generator, *, intervals: bool) -> Estimate:
    unknowns = problem.unknowns
    grid = None
    if unknowns.gridded.any():
        found, grid = _over_grid(problem, rng)
    elif len(unknowns):
        found = search(problem, rng)
    else:
        found = Points(unknowns.start[None], problem.value(unknowns.start[None])).best()
        if not len(found):
            raise SolveError(problem.failure(unknowns.start))
    problem.drop_undefined(found.x[0])
    sharp = problem.with_tight_tolerance()
    minima = _polish(sharp, found)
    if not len(minima):  # the model cannot be solved so finely
        sharp, minima = problem, _polish(problem, found)
    wanted = profiled(sharp)
    if not intervals or not wanted or (problem.job.loss == "squares" and len(problem.y) <= problem.estimated):
        return Estimate(sharp, minima, grid)
    for _ in range(4):
        # Between the points of a grid the misfit is lower still, so profiles are taken about that minimum.
        centre = _polish(sharp, minima, between=True) if grid is not None else minima
        here = sharp.local(centre.x[:1], sharp.local(centre.x[:1], None).spacing)
        traced = trace(sharp, centre, here, sharp.quantities, wanted, unknowns.width)
        if traced.lowest.value[0] > centre.value[0] - BETTER:
            break
        minima = _polish(sharp, traced.lowest + minima) if grid is None else minima
    return Estimate(sharp, minima, grid, here, traced)


def profiled(problem: Objective) -> list[int]:
    """The quantities that get an interval: the free names and, if there are any, the derived ones."""
    unknowns = problem.unknowns
    free = [index for index in unknowns.named.values() if not unknowns.gridded[index]]
    return free and [*free, *range(len(unknowns), len(unknowns) + len(problem.derived.names))]


def _polish(problem: Objective, found: Points, *, between: bool = False) -> Points:
    found = found.best()
    x = found.x[found.value < found.value[0] + RIVAL]
    held = problem.low == problem.high if between else problem.unknowns.gridded
    if held.all():
        return Points(x[:64], problem.value(x[:64])).best()
    apart: list[np.ndarray] = []
    most = np.clip(problem.affordable(WORK) / (500 * x.shape[1]), 1, 12)
    while len(x) and len(apart) < most:
        apart.append(x[0])
        x = x[(np.abs(x - x[0]) > 1e-2 * np.abs(x)).any(axis=1)]
    return descend(problem, np.array(apart), held=held, tolerance=1e-11, iterations=300, race=True).best()


def _over_grid(problem: Objective, rng: np.random.Generator) -> tuple[Points, np.ndarray]:
    unknowns = problem.unknowns
    axes = [item.grid for item in unknowns if item.grid is not None]
    shape = tuple(map(len, axes))
    alone = unknowns.gridded.all()
    if (count := math.prod(shape)) > (most := MAX_GRID_POINTS if alone else MAX_GRID_SEARCHES):
        reason = "" if alone else " where other values are fitted at each"
        raise InputError(
            f"the grid has {count:,} points, and the limit is {most:,}{reason}; use longer steps, or --free"
        )
    found = None if alone else search(problem, rng)
    x = np.tile(unknowns.start if found is None else found.x[0], (count, 1))
    for index, mesh in enumerate(np.meshgrid(*axes, indexing="ij")):
        x[:, index] = mesh.ravel()
    if alone:
        problem.progress.total = count
    else:
        x = _fitted_at_each(problem, x, shape)
    loss = problem.loss(x)
    points = Points(x, problem.measure.neg_log_likelihood(loss)).best(200)
    if not len(points):
        raise SolveError(
            f"no point of the grid could be scored. At {unknowns.describe(x[0])}: {problem.failure(x[0])}"
        )
    return points, np.where(np.isfinite(loss), loss, np.nan).reshape(shape)


def _fitted_at_each(problem: Objective, x: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Descend at every point; then again from a neighbour's result, wherever that does better."""
    held = problem.unknowns.gridded
    points = descend(problem, x, held=held, tolerance=1e-6, iterations=60)
    index = np.arange(len(x)).reshape(shape)
    for _ in range(max(shape)):
        before = points.value.copy()
        for axis, shift in np.ndindex(len(shape), 2):
            borrowed = np.where(held, x, points.x[np.roll(index, 2 * shift - 1, axis).ravel()])
            if len(better := np.flatnonzero(problem.value(borrowed) < points.value - 0.01)):
                again = descend(problem, borrowed[better], held=held, tolerance=1e-6, iterations=60)
                points.x[better], points.value[better] = again.x, again.value
        if (before == points.value).all():
            break
    return points.x
