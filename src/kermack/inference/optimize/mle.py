"""Maximum likelihood: over a grid or by search, and then polished and profiled."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kermack.inference.derived import DerivedQuantities, derived_names
from kermack.inference.free_parameters import FreeParameters
from kermack.inference.objective import Objective
from kermack.inference.optimize.levenberg_marquardt import Points, descend
from kermack.inference.optimize.multistart import WORK, search
from kermack.inference.optimize.profile_likelihood import BETTER, Traced, trace
from kermack.inference.quadratic import QuadraticModel
from kermack.support.errors import SolveError

NEGLIGIBLE = 1e-7
RIVAL = 4.0  # a minimum within this much log-likelihood of the best is polished too


@dataclass(frozen=True)
class Estimate:
    objective: Objective  # at the tolerance of the polish
    derived: DerivedQuantities
    minima: Points
    grid: np.ndarray | None  # the loss, with an axis for each gridded name
    here: QuadraticModel | None = None  # about the best point, if it was profiled
    traced: Traced | None = None

    @property
    def best(self) -> np.ndarray:
        return self.minima.x[0]


def estimate(objective: Objective, rng: np.random.Generator, *, intervals: bool) -> Estimate:
    parameters = objective.parameters
    grid = None
    if parameters.gridded.any():
        found, grid = _over_grid(objective, rng)
    elif len(parameters):
        found = search(objective, rng)
    else:
        found = Points(parameters.start[None], objective.value(parameters.start[None])).best()
        if not len(found):
            raise SolveError(objective.failure(parameters.start))
    derived = derived_at(objective, found.x[0])
    tight = objective.with_tight_tolerance()
    minima = _polish(tight, found)
    if not len(minima):  # the model cannot be solved so finely
        tight, minima = objective, _polish(objective, found)
    minima = _with_poisson_limits(tight, minima)
    wanted = profiled(parameters, derived)
    no_variance = objective.spec.by_squares and objective.data.size <= objective.estimated
    if not intervals or not wanted or no_variance:
        return Estimate(tight, derived, minima, grid)
    for _ in range(4):
        # Between the points of a grid the objective is lower still, so profiles are taken about that minimum.
        centre = _polish(tight, minima, between=True) if grid is not None else minima
        here = tight.quadratic_model(centre.x[:1], tight.quadratic_model(centre.x[:1], None).spacing)
        traced = trace(tight, centre, here, derived.quantities, wanted, parameters.width)
        if traced.lowest.value[0] > centre.value[0] - BETTER:
            break
        minima = _polish(tight, traced.lowest + minima) if grid is None else minima
    return Estimate(tight, derived, minima, grid, here, traced)


def derived_at(objective: Objective, point: np.ndarray) -> DerivedQuantities:
    names = derived_names(objective.spec, objective.parameters.named)
    return DerivedQuantities(objective.forward, names).defined_at(point)


def _with_poisson_limits(objective: Objective, minima: Points) -> Points:
    """A 1/k that changes the variance by less than rounding is 0: a descent may stop just short of that."""
    x, first = minima.x.copy(), len(objective.parameters.named)
    largest = [
        y.max() for y, each in zip(objective.data.y, objective.spec.observed, strict=True) if each.estimates_k
    ]
    x[:, first:] *= x[:, first:] * largest > NEGLIGIBLE
    return Points(x, minima.value)


def profiled(parameters: FreeParameters, derived: DerivedQuantities) -> list[int]:
    """The quantities that get an interval: the free names and, if there are any, the derived ones."""
    free = [index for index in parameters.named.values() if not parameters.gridded[index]]
    return free and [*free, *range(len(parameters), len(parameters) + len(derived.names))]


def _polish(objective: Objective, found: Points, *, between: bool = False) -> Points:
    found = found.best()
    x = found.x[found.value < found.value[0] + RIVAL]
    held = objective.low == objective.high if between else objective.parameters.gridded
    if held.all():
        return Points(x[:64], objective.value(x[:64])).best()
    apart: list[np.ndarray] = []
    most = np.clip(objective.forward.effort.runs_for(WORK) / (500 * x.shape[1]), 1, 12)
    while len(x) and len(apart) < most:
        apart.append(x[0])
        x = x[(np.abs(x - x[0]) > 1e-2 * np.abs(x)).any(axis=1)]
    return descend(objective, np.array(apart), held=held, tolerance=1e-11, iterations=300, race=True).best()


def _over_grid(objective: Objective, rng: np.random.Generator) -> tuple[Points, np.ndarray]:
    parameters = objective.parameters
    axes = [item.grid for item in parameters if item.grid is not None]
    shape = tuple(map(len, axes))
    alone = parameters.gridded.all()
    count = math.prod(shape)
    found = None if alone else search(objective, rng)
    x = np.tile(parameters.start if found is None else found.x[0], (count, 1))
    for index, mesh in enumerate(np.meshgrid(*axes, indexing="ij")):
        x[:, index] = mesh.ravel()
    if alone:
        objective.forward.progress.total = count
    else:
        x = _fitted_at_each(objective, x, shape)
    loss = objective.loss(x)
    points = Points(x, objective.value_of(loss, x)).best(200)
    if not len(points):
        raise SolveError(
            f"no point of the grid could be scored. At {parameters.describe(x[0])}: {objective.failure(x[0])}"
        )
    return points, np.where(np.isfinite(loss), loss, np.nan).reshape(shape)


def _fitted_at_each(objective: Objective, x: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Descend at every point; then again from a neighbour's result, wherever that does better."""
    held = objective.parameters.gridded
    points = descend(objective, x, held=held, tolerance=1e-6, iterations=60)
    index = np.arange(len(x)).reshape(shape)
    for _ in range(max(shape)):
        before = points.value.copy()
        for axis, shift in np.ndindex(len(shape), 2):
            borrowed = np.where(held, x, points.x[np.roll(index, 2 * shift - 1, axis).ravel()])
            if len(better := np.flatnonzero(objective.value(borrowed) < points.value - 0.01)):
                again = descend(objective, borrowed[better], held=held, tolerance=1e-6, iterations=60)
                points.x[better], points.value[better] = again.x, again.value
        if (before == points.value).all():
            break
    return points.x
