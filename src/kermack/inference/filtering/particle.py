"""The bootstrap particle filter (Gordon, Salmond and Smith, 1993), for several points at once.

The particles are the kernel's runs. Each leg seeds them by position, so threads change nothing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kermack.distributions.counts import Rounded
from kermack.distributions.family import TINY
from kermack.inference.filtering.genealogy import Genealogy
from kermack.inference.filtering.report import SAMPLE, Report
from kermack.inference.filtering.state_space import Cloud, Datum, StateSpace
from kermack.simulation.engine.batch import Batch
from kermack.solvers.particles.resampling import weighed
from kermack.solvers.particles.weights import add_log_densities


class Filtered(NamedTuple):
    log_likelihood: np.ndarray  # of each point; minus infinity where the filter lost every run
    cloud: Cloud | None  # after the last value, with as many runs for each point
    work: float


@np.errstate(all="ignore")
def particle_filter(
    space: StateSpace, x: np.ndarray, particles: int, seed: list[int], report: Report | None = None
) -> Filtered:
    """The points must be one of the space's `groups`. The likelihood's estimate is unbiased."""
    if (steps := space.steps(x[0])) is None:
        return Filtered(np.full(len(x), -np.inf), None, 0.0)
    rng, total = np.random.default_rng(seed), np.zeros(len(x))
    kernel_seed, genealogy = int(rng.integers(2**63)), report and Genealogy(particles, report)
    cloud, memory, work = None, np.empty((0, len(x) * particles)), 0.0
    for leg, step in enumerate(steps if report else steps[: space.known_legs]):
        batch = space.advance(leg, step, cloud or x.repeat(particles, axis=0), kernel_seed)
        outputs, memory = space.read(step, batch.saved, cloud.memory if cloud else memory)
        assert batch.checkpoints
        work += space.work(batch)
        cloud, parents, noise = Cloud(batch.checkpoints, memory), None, 0.0
        if space.data[leg] or not batch.all_done:
            logs = np.zeros((len(x), particles))
            if not batch.all_done:
                logs.ravel()[batch.failed] = -np.inf
            for datum in space.data[leg]:
                arguments = space.arguments(step, datum, outputs, x)
                add_log_densities(logs, datum.family, datum.y, arguments)
                if report:
                    _note(report, datum, arguments, logs[0], batch)
            found = weighed(logs, rng.random(len(x)))
            total, parents, noise = total + found.log_mean, found.parents, float(found.noise[0])
            cloud = Cloud(batch.checkpoints, memory.take(parents, 1), parents)
        if genealogy:
            genealogy.add(space.shown(step, outputs), parents, noise)
        if not np.isfinite(total).any():
            return Filtered(total, None, work)
    if genealogy:
        genealogy.finish()
    return Filtered(total, cloud and cloud.gathered(), work)


def _note(report: Report, datum: Datum, arguments: list[np.ndarray], logs: np.ndarray, batch: Batch) -> None:
    key, family, best = (datum.series, datum.number), datum.family, int(logs.argmax())
    sample = np.linspace(0, len(logs) - 1, SAMPLE).astype(np.intp)
    if logs.min() == -np.inf:
        valid = np.broadcast_to(family.valid(*arguments), (1, len(logs)))[0] & ~batch.failed
        report.lost = max(report.lost, 1 - float(valid.mean()))
        sample = np.where(valid[sample], sample, valid.argmax())
    report.predicted[key] = np.array([each[0, sample] for each in arguments])
    report.effective[key] = float(weighed(logs[None]).effective[0]) if np.isfinite(logs[best]) else np.nan
    # A family ranks the counts that a mean of zero cannot give, for a search's sake.
    by_mean = family.counts and not isinstance(family, Rounded) and datum.y > 0
    nothing = by_mean and family.moments(*(each[0, best] for each in arguments))[0] <= TINY
    if report.impossible is None and (nothing or not np.isfinite(logs[best])):
        report.impossible = key
