"""Samples of the posterior distribution, by emcee's ensemble sampler with all its walkers in one batch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kermack.inference.derived import DerivedQuantities
from kermack.inference.free_parameters import FreeParameters
from kermack.inference.mcmc.convergence import effective_size, r_hat
from kermack.inference.mcmc.transforms import BoundsTransform, candidate_transforms
from kermack.inference.objective import Objective
from kermack.inference.optimize.levenberg_marquardt import Points, descend
from kermack.inference.priors import Priors
from kermack.inference.quadratic import QuadraticModel, covariance, stencil
from kermack.support.errors import SolveError
from kermack.support.threads import IMPORTING

NAME = "an ensemble of walkers"
WALKERS = 256
WARM_UP = 60  # steps in each of three stages
FIRST_STEPS = 400
MAX_STEPS = 8000
WORK = 3e10  # see Effort.work
GOOD_R_HAT = 1.01
KEPT_STEPS = 40  # of each walker, once the diagnostics have seen them all
DRAWS = 1000
WIDE = 1000.0  # the ratio of a parameter's bounds from which plausible points are even in its logarithm


@dataclass(frozen=True)
class Posterior:
    """`chains` is (walkers, steps, quantities): the parameters, then the derived quantities."""

    chains: np.ndarray
    r_hat: np.ndarray  # for each free parameter
    ess: np.ndarray
    peak: np.ndarray  # the most probable of the walkers' last positions
    sampler: str
    divergences: int | None = None  # for a sampler that can have them
    warnings: tuple[str, ...] = ()  # that only this sampler can give


class NegLogPosterior:
    """The negative log of likelihood times priors. Without `priors`, they are flat within the bounds."""

    def __init__(self, objective: Objective, *, priors: bool) -> None:
        self.objective, self.low, self.high = objective, objective.low, objective.high
        self.penalty = Priors(objective.parameters, objective.forward, own=priors, nuisances=True).penalty

    def at(self, x: np.ndarray) -> np.ndarray:
        inside = (x > self.low) & (x < self.high) | (self.low == self.high)
        if inside.all():
            return self.objective.value(x) + self.penalty(x)
        value, inside = np.full(len(x), np.inf), inside.all(axis=1)
        value[inside] = self.objective.value(x[inside]) + self.penalty(x[inside])
        return value

    # What is minimised is the density of the unbounded coordinates, whose peak never lies on a bound.

    def _barrier(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            value = self.penalty(x) - BoundsTransform(self.low, self.high).log_jacobian(x)
        return np.where(np.isnan(value), np.inf, value)

    def value(self, x: np.ndarray, lanes: np.ndarray | None = None) -> np.ndarray:
        return self.objective.value(x) + self._barrier(x)

    def quadratic_model(
        self, x: np.ndarray, spacing: np.ndarray | None, lanes: np.ndarray | None = None
    ) -> QuadraticModel:
        here, size = self.objective.quadratic_model(x, spacing), x.shape[1]
        step = 1e-3 * np.minimum(np.minimum(x - self.low, self.high - x), self.objective.parameters.width)
        barrier = self._barrier(stencil(x, step, self.low, self.high).reshape(-1, size)).reshape(len(x), -1)
        centre, up, down = barrier[:, :1], barrier[:, 1 : size + 1], barrier[:, size + 1 :]
        with np.errstate(all="ignore"):
            slope = np.nan_to_num((up - down) / (2 * step))
            bend = np.nan_to_num(np.abs(up - 2 * centre + down) / step**2)
        curvature = here.curvature + bend[:, :, None] * np.eye(size)
        return QuadraticModel(
            here.value + centre[:, 0], here.gradient + slope, curvature, here.scale + bend, here.spacing
        )


def sample(
    objective: Objective, derived: DerivedQuantities, minima: Points, rng: np.random.Generator
) -> Posterior:
    """Walk until R-hat and the effective sample size are good, or a limit of steps or work is reached."""
    with IMPORTING:
        from kermack.inference.mcmc.ensemble import Walkers  # emcee is slow to import

    size = len(objective.parameters)
    runs = objective.forward.effort.runs_for(WORK)
    count = max(4 * size + 8, int(min(WALKERS, runs / (8 * FIRST_STEPS))))
    density = NegLogPosterior(objective, priors=True)
    first = _first_positions(density, minima, count, rng)
    walkers = Walkers(density.at, first, candidate_transforms(objective.parameters), rng)
    walkers.warm_up(WARM_UP)
    chains = walkers.walk(FIRST_STEPS, apart=True)
    while True:
        r_hats, sizes = r_hat(chains), effective_size(chains)
        steps = chains.shape[1]
        if (
            (r_hats.max() < GOOD_R_HAT and sizes.min() > objective.spec.draws)
            or steps >= MAX_STEPS
            or 3 * steps * count > runs
        ):
            break
        walkers.choose_transform(walkers.x)
        # R-hat less one falls as 1 / steps, if the chains have forgotten their start. They may not have,
        # so the oldest part is dropped.
        wanted = int(steps * np.clip(1.2 * (r_hats.max() - 1) / (GOOD_R_HAT - 1), 1.3, 3))
        recent = chains[:, steps // 5 :]
        chains = np.concatenate(
            [recent, walkers.walk(min(wanted, MAX_STEPS) - recent.shape[1], apart=True)], axis=1
        )
    kept = chains[:, :: max(1, chains.shape[1] // KEPT_STEPS)][:, -KEPT_STEPS:]
    peak = walkers.x[density.value(walkers.x).argmin()]
    quantities = derived.quantities(kept.reshape(-1, size)).T
    return Posterior(quantities.reshape(count, kept.shape[1], -1), r_hats, sizes, peak, NAME)


def likely_points(
    objective: Objective, minima: Points, reach: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Points in proportion to their likelihood, for a fit that has no posterior.

    Past each parameter's `reach` below and above the best point, the weight fades as the inverse square of
    the distance. Or a wide plateau outside its interval, as for a large k, would outweigh the peak. For the
    same reason, bounds that span several powers of ten are covered evenly in the logarithm.

    A normal approximation would ignore bounds and leave a curved ridge, which is where forecasts differ most.
    """
    with IMPORTING:
        from scipy.special import chdtri

        from kermack.inference.mcmc.ensemble import Walkers

    moving = objective.low < objective.high
    if not moving.any():
        return np.repeat(minima.x[:1], DRAWS, axis=0)
    density = NegLogPosterior(objective, priors=False)
    runs = objective.forward.effort.runs_for(WORK / 10)
    count = max(4 * len(moving) + 8, int(min(DRAWS / 4, runs / 300)))
    first = _first_positions(density, minima, count, rng)
    # Flat priors over a wide box can outweigh the data, far from any fit that they support.
    ceiling = np.median(density.at(first)) + chdtri(moving.sum(), 1e-6) / 2

    wide = (objective.low > 0) & (objective.high >= WIDE * objective.low)

    def with_fixed(part: np.ndarray) -> np.ndarray:
        x = np.repeat(minima.x[:1], len(part), axis=0)
        x[:, moving] = part
        return x

    def capped(part: np.ndarray) -> np.ndarray:
        x = with_fixed(part)
        value, away = density.at(x), x - minima.x[0]
        fading = 2 * np.log(np.maximum(np.maximum(-away / reach[0], away / reach[1]), 1.0)).sum(axis=1)
        scale = np.log(np.maximum(x[:, wide], objective.low[wide])).sum(axis=1)
        return np.where(value < ceiling, value + fading + scale, np.inf)

    steps = int(min(WARM_UP, runs / (5 * count)))
    if steps < 4:
        return first[rng.integers(count, size=DRAWS)]
    free = FreeParameters([item for item in objective.parameters if item.low < item.high])
    walkers = Walkers(capped, first[:, moving], candidate_transforms(free), rng)
    walkers.warm_up(steps)
    pool = walkers.walk(steps)[:, :: max(1, steps // 4)].reshape(-1, moving.sum())
    return with_fixed(pool[rng.choice(len(pool), DRAWS, replace=len(pool) < DRAWS)])


def _first_positions(
    density: NegLogPosterior, minima: Points, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws from the Laplace approximation at each peak, drawn in towards it where they are far too low."""
    parameters = density.objective.parameters
    moving = parameters.low < parameters.high
    starts = np.concatenate([minima.best(8).x, parameters.start[None]])
    margin = 1e-3 * np.minimum(parameters.width, np.where(starts, np.abs(starts), 1e-3 * parameters.width))
    starts = np.clip(starts, parameters.low + margin, parameters.high - margin)
    peaks = descend(density, starts, tolerance=1e-3, iterations=60, held=~moving).best()
    if not len(peaks):
        raise SolveError("no values near the best fit have any prior probability; widen the priors")
    weights = np.exp(peaks.value[0] - peaks.value)
    here = density.quadratic_model(peaks.x, density.quadratic_model(peaks.x, None).spacing)
    which = rng.choice(len(peaks), size=count, p=weights / weights.sum())
    offsets = np.zeros((count, len(parameters)))
    for peak in np.unique(which):
        spread = covariance(here.curvature[peak][np.ix_(moving, moving)], parameters.width[moving])
        unit = np.sqrt(np.diag(spread))
        normal = rng.multivariate_normal(
            np.zeros(len(unit)), spread / np.outer(unit, unit), count, check_valid="ignore"
        )
        offsets[np.ix_(which == peak, moving)] = (normal * unit)[which == peak]
    centres = peaks.x[which]
    ceiling = density.at(peaks.x)[which] + 2 * len(parameters) + 4
    pending = np.arange(count)
    for _ in range(40):
        pending = pending[~(density.at(centres[pending] + offsets[pending]) < ceiling[pending])]
        if not len(pending):
            break
        offsets[pending] /= 2
    return centres + offsets
