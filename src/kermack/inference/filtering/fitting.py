"""A fit through a filter: the search that suits it, and then one careful pass at the best point."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from kermack.inference.checks.misfit import COPIES
from kermack.inference.derived import DerivedQuantities, derived_names
from kermack.inference.filtering.gaussian import GaussianFilter
from kermack.inference.filtering.gaussian_objective import GaussianObjective
from kermack.inference.filtering.noisy import chains
from kermack.inference.filtering.noisy.likelihoods import Likelihoods, Precision, likelihoods_of
from kermack.inference.filtering.noisy.profiles import mapped
from kermack.inference.filtering.noisy.search import climbed
from kermack.inference.filtering.particle import particle_filter
from kermack.inference.filtering.report import LEVELS, Report
from kermack.inference.filtering.state_space import StateSpace
from kermack.inference.filtering.trouble import filter_warnings, why_no_likelihood
from kermack.inference.mcmc import posterior
from kermack.inference.objective import Objective, Prediction
from kermack.inference.optimize.levenberg_marquardt import Points
from kermack.inference.optimize.mle import Estimate, estimate
from kermack.inference.priors import Priors
from kermack.simulation.outputs.spec import Show
from kermack.support.errors import SolveError

FINAL, AT_EACH_POINT = Precision(error=0.05, least=1e8, most=6e9), Precision(error=0.2, least=2e7, most=1e9)
CHECK_PARTICLES, CHECK_WORK = 2000, 2e9
APART = 2.0, 0.03  # in log-likelihood, and for each value: how far the two filters may differ


@dataclass(frozen=True, eq=False)
class FilterRecord:
    """What a filtered fit keeps, for its figures and its forecasts."""

    particles: int | None  # in the last pass
    predicted: list[np.ndarray]  # for each series and value, from those before: [mean, sd, 2.5%, 97.5%]
    plausible: np.ndarray | None  # points in proportion to their likelihood, where that is costly to ask


class FilteredFit(NamedTuple):
    found: Estimate
    sampled: posterior.Posterior | None
    loss: float
    error: float
    states: dict[str, Any]
    prediction: Prediction  # of each value from those before, with a column for each of the check's copies
    warnings: list[str]
    record: FilterRecord


class _Searched(NamedTuple):
    found: Estimate
    sampled: posterior.Posterior | None = None
    particles: int | None = None
    plausible: np.ndarray | None = None
    settled: bool = True

    @property
    def point(self) -> np.ndarray:
        return self.found.best


def with_filter(objective: Objective) -> Objective:
    """The objective whose `value` is the filter's, if that is smooth."""
    if objective.spec.filter != "gaussian" or isinstance(objective, GaussianObjective):
        return objective
    return GaussianObjective(
        objective.spec, objective.data, objective.parameters, objective.forward, objective.priors
    )


def filtered_fit(
    objective: Objective, rng: np.random.Generator, show: Show, *, intervals: bool
) -> FilteredFit:
    spec, report = objective.spec, Report()
    space = StateSpace.of(objective, show=show)
    names = space.names  # a mistake in them is reported before the work
    if spec.filter == "gaussian":
        searched = _by_gaussian_filter(objective, rng, intervals)
        space = replace(space, forward=searched.found.objective.forward)
        loss = -float(GaussianFilter(space)(searched.point[None], report)[0].log_density.sum())
        warnings = (
            _second_opinion(objective, searched.point, loss) if intervals and math.isfinite(loss) else []
        )
    else:
        with likelihoods_of(objective) as likelihoods:
            searched = _by_particles(likelihoods, rng, intervals)
            assert searched.particles
            loss = -float(
                particle_filter(
                    space, searched.point[None], searched.particles, [spec.seed, 6], report
                ).log_likelihood[0]
            )
        unsettled = (
            "the best fit and its intervals had not settled when the search ended, so they are rough; "
            "narrow the bounds, free fewer values, or give more --particles"
        )
        warnings = [unsettled] * (not searched.settled)
    if report.impossible or not math.isfinite(loss):
        raise SolveError(why_no_likelihood(objective, searched.point, report))
    samples = [
        np.stack([report.predicted[series, number] for number in range(len(y))], axis=1)
        for series, y in enumerate(objective.data.y)
    ]
    quantiles = {
        kind: dict(zip(names, np.transpose(rows, (1, 2, 0)), strict=True))
        for kind, rows in (("filtered", report.filtered), ("smoothed", report.smoothed))
    }
    return FilteredFit(
        searched.found,
        searched.sampled,
        loss,
        report.error,
        {"t": objective.data.t, "levels": np.array(LEVELS), **quantiles},
        [
            list(
                np.take_along_axis(each, rng.integers(each.shape[2], size=(1, each.shape[1], COPIES)), axis=2)
            )
            for each in samples
        ],
        [*filter_warnings(objective, searched.point, report, searched.particles), *warnings],
        FilterRecord(searched.particles, _predicted(objective, samples, rng), searched.plausible),
    )


def _by_gaussian_filter(objective: Objective, rng: np.random.Generator, intervals: bool) -> _Searched:
    smooth = with_filter(objective)
    found = estimate(smooth, rng, intervals=intervals and not objective.spec.posterior)
    return _Searched(
        found,
        posterior.sample(smooth, found.derived, found.minima, rng) if objective.spec.posterior else None,
    )


def _by_particles(likelihoods: Likelihoods, rng: np.random.Generator, intervals: bool) -> _Searched:
    objective = likelihoods.objective
    spec, parameters = objective.spec, objective.parameters
    derived = DerivedQuantities(objective.forward, derived_names(spec, parameters.named))
    if parameters.gridded.all():
        searched = _Searched(_over_grid(likelihoods, derived))
    else:
        if spec.posterior:
            priors = Priors(parameters, objective.forward, own=True, nuisances=False)
            likelihoods.objective = replace(objective, priors=priors or None)
        if (top := climbed(likelihoods, rng)) is None:
            particle_filter(
                likelihoods.space, parameters.start[None], CHECK_PARTICLES, [spec.seed], report := Report()
            )
            raise SolveError(
                "the model could not give the data for any values that were tried. At "
                f"{parameters.describe(parameters.start)}: "
                f"{why_no_likelihood(objective, parameters.start, report)}"
            )
        found, surface, _, settled = mapped(
            likelihoods, top, derived, rng, intervals=intervals and not spec.posterior
        )
        if spec.posterior:
            searched = _Searched(found, chains.sample(likelihoods, surface, found.derived, rng)[0])
        else:
            searched = _Searched(
                found, plausible=surface.sample(posterior.DRAWS // 2, rng, even=True), settled=settled
            )
    return searched._replace(particles=spec.particles or likelihoods.particles_for(searched.point, FINAL)[0])


def _over_grid(likelihoods: Likelihoods, derived: DerivedQuantities) -> Estimate:
    """With nothing free, the one point is the model's own."""
    objective, parameters = likelihoods.objective, likelihoods.objective.parameters
    if not len(parameters):
        return Estimate(
            objective, derived.defined_at(parameters.start), Points(parameters.start[None], np.zeros(1)), None
        )
    axes = [item.grid for item in parameters if item.grid is not None]
    mesh = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    x = mesh.reshape(-1, len(parameters))
    loss = likelihoods.loss(
        x, objective.spec.particles or likelihoods.particles_for(parameters.start, AT_EACH_POINT)[0]
    )
    values = objective.value_of(loss, x)
    best = Points(x[[values.argmin()]], values[[values.argmin()]])
    grid = np.where(np.isfinite(loss), loss, np.nan).reshape(mesh.shape[:-1])
    return Estimate(objective, derived.defined_at(best.x[0]), best, grid)


def _second_opinion(objective: Objective, point: np.ndarray, loss: float) -> list[str]:
    """A particle filter's likelihood at the same point, where that is precise enough to judge by."""
    space, report = StateSpace.of(objective), Report()
    cost = particle_filter(space, point[None], 64, [0]).work / 64
    particles = int(min(CHECK_PARTICLES, CHECK_WORK / max(cost, 1)))
    if particles < CHECK_PARTICLES / 10:
        return []
    other = -float(
        particle_filter(space, point[None], particles, [objective.spec.seed, 6], report).log_likelihood[0]
    )
    # Where particles collapse their likelihood is too low, so only one that is higher still tells.
    reliable = min(report.effective.values(), default=0) > 10 and math.isfinite(other)
    gap = abs(loss - other) if reliable else loss - other
    if not gap > APART[0] + APART[1] * objective.data.size + 3 * report.error:
        return []
    return [
        f"the Gaussian filter is a poor approximation here: its negative log-likelihood is {loss:.6g}, and a "
        f"particle filter's {other:.6g}; the counts may be too small, so use --filter particle"
    ]


def _predicted(objective: Objective, samples: list[np.ndarray], rng: np.random.Generator) -> list[np.ndarray]:
    found = []
    for observed, arguments in zip(objective.spec.observed, samples, strict=True):
        assert observed.family
        with np.errstate(all="ignore"):
            means, sds = (
                np.broadcast_to(each, arguments.shape[1:]) for each in observed.family.moments(*arguments)
            )
            drawn = np.sort(observed.family.draw(rng, arguments.shape[1:], *arguments), axis=1)
        ends = drawn[:, [int(0.025 * drawn.shape[1]), int(0.975 * drawn.shape[1])]]
        found.append(
            np.column_stack([means.mean(axis=1), np.sqrt(means.var(axis=1) + (sds**2).mean(axis=1)), ends])
        )
    return found
