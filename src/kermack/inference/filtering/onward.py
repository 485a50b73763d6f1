"""Going on from a filtered fit: plausible runs as they stand at the last value, and what they may give
next."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from kermack.inference.filtering.gaussian import GaussianFilter
from kermack.inference.filtering.gaussian_objective import TOGETHER
from kermack.inference.filtering.particle import particle_filter
from kermack.inference.filtering.state_space import Cloud, StateSpace
from kermack.inference.objective import Objective
from kermack.inference.observations import Rows
from kermack.inference.predictive import Quantiles
from kermack.support.errors import SolveError

PATHS, MAX_VALUES = 20_000, 20_000_000
GAUSSIAN_POINTS, PARTICLE_POINTS = 200, 100
FEWEST_PARTICLES, SHARE_OF_PARTICLES = 1000, 0.05  # for each point; the second is of the fit's last pass


def last_states(
    space: StateSpace, x: np.ndarray, particles: int | None, paths: int, seed: int
) -> Iterator[tuple[np.ndarray, Cloud]]:
    """Some of the points, and for each as many runs from its filter, so that there are about `paths` in all.
    Without `particles`, the filter is Gaussian."""
    x = x[: PARTICLE_POINTS if particles else GAUSSIAN_POINTS] if np.ptp(x, axis=0).any() else x[:1]
    each, rng = -(-paths // len(x)), np.random.default_rng([seed, 7])
    if particles:
        particles = max(int(particles * max(SHARE_OF_PARTICLES, 1 / len(x))), FEWEST_PARTICLES, each)
    gaussian = None if particles else GaussianFilter(space)
    for rows in space.groups(x, TOGETHER // (gaussian.runs if gaussian else particles or 1)):
        if gaussian:
            terms, belief = gaussian(x[rows])
            sound = np.isfinite(terms.log_density.sum(axis=0))
            noise = belief and rng.standard_normal((*belief.mean.shape, each))
            cloud = belief and gaussian.cloud(belief, belief.root @ noise, whole=True)
            count = each
        else:
            assert particles
            log_likelihood, cloud, _ = particle_filter(
                space, x[rows], count := particles, [seed, 7, rows.start]
            )
            sound = np.isfinite(log_likelihood)
        if cloud and sound.any():
            runs = np.flatnonzero(sound)[:, None] * count + np.arange(each) * count // each
            yield x[rows][sound], cloud.take(runs.ravel())


@np.errstate(all="ignore")
def forecast_quantiles(
    objective: Objective,
    x: np.ndarray,
    particles: int | None,
    rows: Sequence[Rows],
    levels: Sequence[float],
    seed: int,
) -> Quantiles:
    """As `predictive.quantiles`, for rows that come after the data. `lost` counts runs."""
    space, rng = StateSpace.of(objective, ahead=rows), np.random.default_rng([seed, 2])
    paths = min(PATHS, max(MAX_VALUES // sum(len(each.t) for each in rows), 1000))
    drawn: list[list[list[np.ndarray]]] = [[[] for _ in each.t] for each in rows]
    for points, cloud in last_states(space, x, particles, paths, seed):
        steps, kernel_seed = space.steps(points[0]) or [], int(rng.integers(2**63))
        for leg in range(space.known_legs, len(steps)):
            batch = space.advance(leg, steps[leg], cloud, kernel_seed)
            outputs, memory = space.read(steps[leg], batch.saved, cloud.memory)
            assert batch.checkpoints
            cloud = Cloud(batch.checkpoints, memory)
            for datum in space.data[leg]:
                arguments = np.reshape(
                    space.arguments(steps[leg], datum, outputs, points), (-1, len(batch.codes))
                )
                valid = arguments[:, datum.family.valid(*arguments) & ~batch.failed]
                number = datum.number - len(objective.data.y[datum.series])
                drawn[datum.series][number].append(datum.family.draw(rng, valid.shape[1:], *valid))
    values = [[np.concatenate([np.empty(0), *parts]) for parts in series] for series in drawn]
    fewest = min(len(each) for series in values for each in series)
    if fewest < paths / 2:
        raise SolveError(
            f"the fitted model cannot be carried to t = {space.periods.t[-1]:.6g} for most plausible runs; "
            "'run --replicates' with the fitted values may show why"
        )
    found = [
        np.reshape([np.quantile(each, levels, method="inverted_cdf") for each in series], (-1, len(levels)))
        for series in values
    ]
    return Quantiles([], found, max(0, paths - fewest))
