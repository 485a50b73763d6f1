"""Particle filters at many points: the one thing that searches, profiles and chains ask for.

So it is here that the work is spread over a cluster, and kept for resuming. Neither changes a result.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from kermack.inference.filtering.noisy.journal import Journal, digest, journal
from kermack.inference.filtering.particle import particle_filter
from kermack.inference.filtering.state_space import StateSpace
from kermack.inference.objective import Objective, objective_for
from kermack.inference.spec import FitSpec
from kermack.simulation.ensemble.dask import WorkerPool, check_version, workers
from kermack.support.version import __version__

TOGETHER = 8192  # particles of several points that go through the kernel at once
FEWEST, MOST = 100, 200_000  # particles, where their number is chosen
REPLICATES = 16


class Precision(NamedTuple):
    """How precise a log-likelihood should be, and the least and the most work that one is worth."""

    error: float
    least: float
    most: float  # see `Effort`; a unit is about a nanosecond


class _Payload:
    """What a worker needs. Copies are equal, so that each worker prepares it once."""

    def __init__(self, spec: FitSpec, name: str) -> None:
        threads = spec.settings.threads or 1  # Dask gives a worker a job for each of its threads
        self.spec = replace(spec, scheduler=None, settings=replace(spec.settings, threads=threads))
        self.name, self.version = name, __version__

    def __hash__(self) -> int:
        return hash(self.name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Payload) and other.name == self.name


class Likelihoods:
    def __init__(self, objective: Objective, kept: Journal, pool: WorkerPool | None) -> None:
        self.objective, self.space, self._journal, self._pool = (
            objective,
            StateSpace.of(objective),
            kept,
            pool,
        )
        self._calls, self.work, self.cost = 0, 0.0, 0.0  # `cost` is a particle's work, in the last call

    def loss(self, x: np.ndarray, particles: int) -> np.ndarray:
        """An estimate of the negative log-likelihood at each point, from a filter of its own."""
        self._calls += 1
        loss, before, progress = np.empty(len(x)), self.work, self.objective.forward.progress
        for rows, (work, *found) in self._results(x, particles):
            loss[rows] = found
            self.work += round(work)
            progress.advance(len(found))
        self.cost = (self.work - before) / max(len(x) * particles, 1) or self.cost
        return loss

    def value(self, x: np.ndarray, particles: int) -> np.ndarray:
        """As `Objective.value`."""
        return self.objective.value_of(self.loss(x, particles), x)

    def particles_for(self, point: np.ndarray, wanted: Precision) -> tuple[int, float]:
        """A number of particles, unless the user gave one, and the error that it leaves at that point."""
        given = self.objective.spec.particles
        particles = given or 2 * FEWEST
        while True:
            error = _spread(self.loss(np.tile(point, (REPLICATES, 1)), particles))
            least, most = (work / max(self.cost, 1.0) for work in wanted[1:])
            needed = min(
                max(particles * (error / wanted.error) ** 2, least, FEWEST), max(most, 10 * FEWEST), MOST
            )
            # The variance falls as 1 / particles only once it is small.
            if given or error < 1 or needed < 2 * particles or particles * REPLICATES > most:
                chosen = given or int(float(f"{needed:.2g}"))
                return chosen, min(error, 10.0) * math.sqrt(particles / chosen)
            particles = int(min(needed, 5 * particles))

    def _results(self, x: np.ndarray, particles: int) -> Iterator[tuple[slice, list[float]]]:
        jobs, seed = [], self.objective.spec.seed
        for rows in self.space.groups(x, TOGETHER // particles):
            job = x[rows], particles, [seed, 5, self._calls, rows.start]
            if (key := digest(job[0].tobytes(), *job[1:])) in self._journal.entries:
                yield rows, self._journal.entries[key]
            else:
                jobs.append(((rows, key), job))
        here = ((label, _filtered(self.space, *job)) for label, job in jobs)
        for (rows, key), numbers in self._pool.map(_on_worker, jobs) if self._pool else here:
            self._journal.add(key, numbers)
            yield rows, numbers


@contextmanager
def likelihoods_of(objective: Objective) -> Iterator[Likelihoods]:
    spec, data = objective.spec, objective.data
    numbers = [
        *data.y,
        data.periods.t,
        data.periods.since,
        *(c for each in data.periods.columns for c in each.values()),
    ]
    numbers += objective.forward.plan.values.given.values()
    name = digest(
        *(__version__, spec.model.text, spec.model.files, spec.stated, spec.origin, list(spec.params)),
        *(replace(spec.settings, threads=None), objective.forward.vary, *map(np.ndarray.tobytes, numbers)),
    )
    cluster: Any = nullcontext() if spec.scheduler is None else workers(spec.scheduler, _Payload(spec, name))
    with journal(name) as kept, cluster as pool:
        yield Likelihoods(objective, kept, pool)


def _filtered(space: StateSpace, x: np.ndarray, particles: int, seed: list[int]) -> list[float]:
    """The work, and then each point's loss."""
    found = particle_filter(space, x, particles, seed)
    return [found.work, *(-found.log_likelihood).tolist()]


@lru_cache(8)
def _prepared(payload: _Payload) -> StateSpace:
    return StateSpace.of(objective_for(payload.spec))


def _on_worker(payload: _Payload, x: np.ndarray, particles: int, seed: list[int]) -> list[float]:
    check_version(payload.version)
    return _filtered(_prepared(payload), x, particles, seed)


def _spread(losses: np.ndarray) -> float:
    """Their standard deviation, which is infinite if some filter lost every particle."""
    if not np.isfinite(losses).all():
        return math.inf
    return float(losses.std(ddof=1))
