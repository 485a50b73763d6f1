"""The best fit and its intervals, where the likelihood is only an estimate.

Filters are run about the top and at the ends of the intervals, a surface is fitted through their values, and
the intervals are traced on it; and so on until they stay put. The limit of each is then raised for the error
that is left, as in the Monte Carlo adjusted profile of Ionides and others (2017).
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kermack.inference.derived import DerivedQuantities
from kermack.inference.filtering.noisy.likelihoods import Likelihoods, Precision
from kermack.inference.filtering.noisy.search import Population, Scale
from kermack.inference.filtering.noisy.surface import Surface, SurfaceObjective
from kermack.inference.optimize.levenberg_marquardt import descend
from kermack.inference.optimize.mle import Estimate, profiled
from kermack.inference.optimize.profile_likelihood import Profile, Z, trace

PRECISION = Precision(error=0.3, least=5e6, most=3e8)
FEWEST_ROUNDS, MOST_ROUNDS = 3, 10
STILL, LEVEL = 0.05, 0.15  # of an interval, the most that an end may move; and in log-likelihood, the top


class Mapped(NamedTuple):
    estimate: Estimate
    surface: Surface
    particles: int
    settled: bool


def mapped(
    likelihoods: Likelihoods,
    top: Population,
    derived: DerivedQuantities,
    rng: np.random.Generator,
    *,
    intervals: bool,
) -> Mapped:
    objective, best = likelihoods.objective, top.scale.back(top.mean)
    size, scale = len(best), Scale(objective.parameters, best, 0.02)
    particles, error = likelihoods.particles_for(best, PRECISION)
    count, known = (
        24 + 16 * size + size * size,
        [getattr(objective, name) for name in ("spec", "data", "parameters", "forward")],
    )
    x, values, fresh = np.empty((0, size)), np.empty(0), top.sample(2 * count, rng)
    before: Estimate | None = None
    for done in range(1, MOST_ROUNDS + 1):
        x, values = np.vstack([x, fresh]), np.append(values, likelihoods.value(fresh, particles))
        surface = Surface(scale, x, values, error)
        found = _traced(SurfaceObjective(*known, surface=surface), derived, intervals)
        if settled := bool(done >= FEWEST_ROUNDS and before and _agree(before, found, error)):
            break
        before, ends = found, _ends(found)
        fresh = surface.sample(count, rng, heat=1 + 2 / size)
        if len(ends):
            middle, picked = scale.forward(found.best), rng.integers(len(ends), size=count // 2)
            aims = middle + (scale.forward(ends[picked]) - middle) * rng.uniform(0.7, 1.25, (len(picked), 1))
            jitter = 0.15 * (scale.forward(fresh[: len(picked)]) - middle)
            fresh[: len(picked)] = scale.back(scale.reflected(aims + jitter))
    if len(ends := _ends(found)):
        widening = 1 + float(surface.error_of_rises(found.best, ends).max() / Z) ** 2
        found = _traced(SurfaceObjective(*known, surface=surface, widening=widening), derived, intervals)
    return Mapped(found, surface, particles, settled)


def _traced(objective: SurfaceObjective, derived: DerivedQuantities, intervals: bool) -> Estimate:
    tried, parameters = objective.surface.x, objective.parameters
    starts = tried[np.argsort(objective.value(tried))[:4]]
    minima = descend(objective, starts, tolerance=1e-7, iterations=100).best(1)
    derived = derived.defined_at(minima.x[0])
    if not intervals or not (wanted := profiled(parameters, derived)):
        return Estimate(objective, derived, minima, None)
    here = objective.quadratic_model(minima.x, None)
    traced = trace(objective, minima, here, derived.quantities, wanted, parameters.width)
    profiles = [
        _unbounded(each, index, objective) for index, each in zip(wanted, traced.profiles, strict=True)
    ]
    return Estimate(objective, derived, minima, None, here, replace(traced, profiles=profiles))


def _unbounded(profile: Profile, index: int, objective: SurfaceObjective) -> Profile:
    """An end that lies as far as was looked is the parameter's own bound."""
    if index >= len(objective.parameters):
        return profile
    item, (low, high) = objective.parameters[index], profile.interval
    ends = (
        item.low if low <= objective.low[index] else low,
        item.high if high >= objective.high[index] else high,
    )
    return replace(profile, interval=ends)


def _ends(found: Estimate) -> np.ndarray:
    """The outermost plausible points of each quantity."""
    if not found.traced:
        return np.empty((0, len(found.best)))
    wanted, ends = profiled(found.objective.parameters, found.derived), []
    for index, points in zip(wanted, found.traced.plausible, strict=True):
        values = found.derived.quantities(points)[index]
        ends += [points[values.argmin()], points[values.argmax()]]
    return np.array(ends)


def _agree(before: Estimate, now: Estimate, error: float) -> bool:
    """Whether the last round found the top and the ends where the one before had put them."""
    rise = now.objective.value(before.best[None])[0] - now.minima.value[0]
    slack = max(1.0, error / PRECISION.error)
    if rise > LEVEL * slack * len(now.best) ** 0.5:
        return False
    if not (before.traced and now.traced):
        return True
    old, new = (np.array([each.interval for each in found.traced.profiles]) for found in (before, now))  # type: ignore[union-attr]
    if old.shape != new.shape:
        return False
    with np.errstate(all="ignore"):
        positive = (new > 0).all(axis=1, keepdims=True)
        old, new = (np.where(positive, np.log(each), each) for each in (old, new))
        return not (np.abs(new - old) > STILL * slack * np.diff(new, axis=1)).any()
