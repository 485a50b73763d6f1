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
        logs = None if batch.all_done else np.where(batch.failed, -np.inf, 0.0).reshape(len(x), -1)
        for datum in space.data[leg]:
            arguments = space.arguments(step, datum, outputs, x)
            own = datum.family.checked_log_density(np.float64(datum.y), *map(_shared, arguments))
            logs = np.broadcast_to(own, (len(x), particles)) if logs is None else logs + own
            if report:
                _note(report, datum, arguments, logs[0], batch.failed)
        if logs is not None:
            gain, counts, noise = _resampled(logs, rng, wants_noise=bool(report))
            total += gain
            cloud = cloud.take(parents := np.arange(counts.size).repeat(counts.ravel()))
        if genealogy:
            genealogy.add(space.shown(step, outputs), parents, noise)
        if not np.isfinite(total).any():
            return Filtered(total, None, work)
    if genealogy:
        genealogy.finish()
    return Filtered(total, cloud, work)


def _shared(argument: np.ndarray) -> np.ndarray:
    """As one number for each point, if its particles agree on it: a density's dearest terms are then
    cheap."""
    first = argument[:, :1]
    return first if argument[0, -1] == first[0, 0] and (argument == first).all() else argument


def _resampled(
    logs: np.ndarray, rng: np.random.Generator, *, wants_noise: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """The log of each point's mean weight; each particle's number of children, by systematic resampling
    (Kitagawa, 1996); and the variance that their rounding adds to the squared shares."""
    particles, top = logs.shape[1], logs.max(axis=1)
    alive = np.isfinite(top)
    weights = np.exp(
        logs - top[:, None] if alive.all() else np.where(alive[:, None], logs - top[:, None], 0.0)
    )
    edges = weights.cumsum(axis=1)
    totals = edges[:, -1].copy()
    edges *= (particles / totals)[:, None]
    edges += rng.random((len(logs), 1))
    counts = np.minimum(edges, particles).astype(np.intp)
    counts[:, -1] = particles
    counts[:, 1:] -= counts[:, :-1].copy()
    rounding = counts[0] - weights[0] * (particles / totals[0]) if wants_noise else np.zeros(1)
    gain = np.where(alive, top + np.log(totals / particles), -np.inf)
    return gain, counts, float(rounding @ rounding) / particles**2


def _note(
    report: Report, datum: Datum, arguments: list[np.ndarray], logs: np.ndarray, failed: np.ndarray
) -> None:
    key, family, best = (datum.series, datum.number), datum.family, int(logs.argmax())
    sample = np.linspace(0, len(logs) - 1, SAMPLE).astype(np.intp)
    if logs.min() == -np.inf:
        valid = np.broadcast_to(family.valid(*arguments), (1, len(logs)))[0] & ~failed
        report.lost = max(report.lost, 1 - float(valid.mean()))
        sample = np.where(valid[sample], sample, valid.argmax())
    report.predicted[key] = np.array([each[0, sample] for each in arguments])
    weights = np.exp(logs - logs[best])
    report.effective[key] = float(weights.sum() ** 2 / (weights @ weights))
    # A family ranks the counts that a mean of zero cannot give, for a search's sake.
    by_mean = family.counts and not isinstance(family, Rounded) and datum.y > 0
    nothing = by_mean and family.moments(*(each[0, best] for each in arguments))[0] <= TINY
    if report.impossible is None and (nothing or not np.isfinite(logs[best])):
        report.impossible = key
