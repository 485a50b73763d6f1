"""The negative log-likelihood of a fit's free parameters, for many points at a time.

A point `x` has a coordinate for each free parameter: the model's first, then the nuisance parameters.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kermack.inference.choose_parameters import fitted_names, free_parameters
from kermack.inference.forward import ForwardModel, forward_model
from kermack.inference.free_parameters import FreeParameters
from kermack.inference.likelihoods import Likelihood, Nuisances, Slopes
from kermack.inference.quadratic import QuadraticModel, differences, stencil
from kermack.inference.spec import FitSpec
from kermack.solvers.method import AUTO
from kermack.support.errors import InputError
from kermack.support.progress import Task
from kermack.support.threads import cached_property

TIGHT_RTOL = 1e-10
TIGHT_RTOL_IN_SPACE = 1e-7  # the methods for fields are of low order, and their grid's error is far larger
LEAST_TOTAL = 1e-290  # of a modelled series that can be rescaled


class Observations(NamedTuple):
    """The data in one list: the rows present in the first series, then those of the next."""

    y: np.ndarray
    series: np.ndarray  # of each observation
    rows: np.ndarray
    firsts: np.ndarray  # where each series begins in the list
    totals: np.ndarray  # of each series
    t: np.ndarray  # in model time, the end of each row's period, whether or not it has values
    since: np.ndarray  # and its start


class Prediction(NamedTuple):
    """Arrays with a row for each observation and a column for each run."""

    mean: np.ndarray
    nuisance: Nuisances
    totals: np.ndarray  # a row for each modelled series: its sum over the rows present, before rescaling


@dataclass(frozen=True, eq=False)
class Objective:
    spec: FitSpec
    data: Observations
    parameters: FreeParameters
    forward: ForwardModel

    @property
    def low(self) -> np.ndarray:
        return self.parameters.low

    @property
    def high(self) -> np.ndarray:
        return self.parameters.high

    @property
    def estimated(self) -> int:
        """How many numbers the data are asked to give, a variance aside."""
        return len(self.parameters) + self.spec.rescale * len(self.spec.observed)

    @cached_property
    def likelihood(self) -> Likelihood:
        """Of all the observations."""
        settings = self.forward.settings
        solver_error = 1e-7 if settings.fixed else max(1e-7, 10 * settings.rtol)
        return self.spec.family(self.data.y, solver_error)

    def with_tight_tolerance(self) -> Objective:
        """At a tolerance that leaves no noise in the estimates, unless the user set one."""
        if {"rtol", "step", "steps"} & set(self.spec.solver):
            return self
        rtol = TIGHT_RTOL_IN_SPACE if self.spec.model.space else TIGHT_RTOL
        return replace(self, forward=self.forward.with_settings(replace(self.forward.settings, rtol=rtol)))

    def with_requested_method(self) -> Objective:
        method, settings = self.spec.settings.method, self.forward.settings
        if method == settings.method:
            return self
        return replace(self, forward=self.forward.with_settings(replace(settings, method=method)))

    def with_max_steps(self, max_steps: int) -> Objective:
        return replace(self, forward=replace(self.forward, max_steps=max_steps))

    def predict(self, x: np.ndarray) -> Prediction:
        data = self.data
        values = self.forward.values(x)
        mean = values[self._output_of_observation, data.rows]
        totals = np.add.reduceat(mean, data.firsts, axis=0)
        if self.spec.rescale:
            mean = mean * self.scales(totals).take(data.series, axis=0)
        nuisance = {name: table[data.series, data.rows] for name, table in self._nuisance(x, values).items()}
        return Prediction(mean, nuisance, totals)

    def curves(
        self, x: np.ndarray, t: np.ndarray | None = None, since: np.ndarray | None = None
    ) -> tuple[np.ndarray, Nuisances]:
        """Means before rescaling, and nuisance parameters, at any times. Each is (series, times, runs)."""
        values = self.forward.values(x, t, since)
        return values[self._output_of_series], self._nuisance(x, values)

    def scales(self, totals: np.ndarray) -> np.ndarray:
        if not self.spec.rescale:
            return np.ones_like(totals)
        return self.data.totals[:, None] / np.where(totals > LEAST_TOTAL, totals, np.nan)

    @np.errstate(all="ignore")
    def loss(self, x: np.ndarray) -> np.ndarray:
        """The likelihood's loss at each point; infinite if its run fails."""
        loss = np.empty(len(x))
        for rows in self.forward.chunks(len(x)):
            mean, nuisance, _ = self.predict(x[rows])
            np.fmin(self.likelihood.loss(mean, nuisance), np.inf, out=loss[rows])
        return loss

    def value(self, x: np.ndarray, lanes: np.ndarray | None = None) -> np.ndarray:
        """The negative log-likelihood at each point."""
        with np.errstate(all="ignore"):
            return self.likelihood.neg_log_likelihood(self.loss(x))

    def quadratic_model(
        self, x: np.ndarray, spacing: np.ndarray | None, lanes: np.ndarray | None = None
    ) -> QuadraticModel:
        """The Gauss-Newton model at each point, by central differences (Nocedal and Wright, 2006, 10.3)."""
        if spacing is None:
            width = self.parameters.width
            spacing = self._change * np.where(x, np.minimum(np.abs(x), width), 1e-3 * width)
        chunks = self.forward.chunks(len(x), runs_each=1 + 2 * x.shape[1])
        with np.errstate(all="ignore"):
            parts = [self._gauss_newton(x[rows], spacing[rows]) for rows in chunks]
        if len(parts) == 1:
            return parts[0]
        return QuadraticModel(*map(np.concatenate, zip(*parts, strict=True)))

    def failure(self, point: np.ndarray) -> str:
        """Why a point has no loss."""
        if reason := self.forward.failure(self.forward.solve(point[None])):
            return reason
        observed, series = self.spec.observed, self.data.series
        with np.errstate(all="ignore"):
            mean, nuisance, totals = self.predict(point[None])
        if self.spec.rescale and (empty := totals[:, 0] <= LEAST_TOTAL).any():
            return (
                f"'{observed[empty.argmax()].expression}' adds up to nothing over the data's times, so it "
                "cannot be rescaled; check the start time"
            )
        for values in nuisance.values():
            if not (good := np.isfinite(values[:, 0]) & (values[:, 0] >= 0)).all():
                return f"the dispersion '{observed[series[good.argmin()]].dispersion}' is not above zero"
        worst = int(np.abs(np.nan_to_num(mean[:, 0], nan=np.inf)).argmax())
        return f"'{observed[series[worst]].expression}' is {mean[worst, 0]:g} at {self.when(worst)}"

    def when(self, observation: int) -> str:
        series = self.spec.series
        time = series.time[self.data.rows[observation]]
        return str(time) if series.dated else f"{series.time_name} {time:g}"

    @cached_property
    def _change(self) -> float:
        """The relative change of the modelled values that a finite difference aims at."""
        return min(max(self.forward.settings.rtol**0.5, 1e-4), 1e-2)

    @cached_property
    def _output_of_series(self) -> np.ndarray:
        return np.array([self.forward.outputs.index(each.expression) for each in self.spec.observed])

    @cached_property
    def _output_of_observation(self) -> np.ndarray:
        return self._output_of_series[self.data.series]

    def _nuisance(self, x: np.ndarray, values: np.ndarray) -> Nuisances:
        """Each is (series, times, runs): an output of the model if it is given, or else a coordinate."""
        tables = {}
        for nuisance in self.spec.family.nuisances:
            table = tables[nuisance.name] = np.empty((len(self.spec.observed), *values.shape[1:]))
            for row, observed in zip(table, self.spec.observed, strict=True):
                if expression := observed.given.get(nuisance.name):
                    row[:] = values[self.forward.outputs.index(expression)]
                else:
                    row[:] = x[:, self.parameters.position[observed.name_of(nuisance)]]
        return tables

    def _gauss_newton(self, x: np.ndarray, spacing: np.ndarray) -> QuadraticModel:
        likelihood = self.likelihood
        points = stencil(x, spacing, self.low, self.high)
        prediction = self.predict(points.reshape(-1, x.shape[1]))
        mean = prediction.mean.reshape(len(prediction.mean), len(x), -1)
        nuisance = {name: values.reshape(mean.shape) for name, values in prediction.nuisance.items()}
        centre, centre_nuisance = mean[..., 0], {name: values[..., 0] for name, values in nuisance.items()}

        value = likelihood.neg_log_likelihood(likelihood.loss(centre, centre_nuisance))
        slopes = likelihood.mean_slopes(centre, centre_nuisance)
        gradient, curvature = _chain_rule(slopes, differences(mean, points))
        for name, more_slopes in likelihood.nuisance_slopes(centre, centre_nuisance).items():
            more_gradient, more_curvature = _chain_rule(more_slopes, differences(nuisance[name], points))
            gradient, curvature = gradient + more_gradient, curvature + more_curvature

        scale = curvature.diagonal(axis1=1, axis2=2)
        information = (slopes.second * centre**2).sum(axis=0)
        wanted = self._change * np.sqrt(information[:, None] / scale)
        spacing = _next_spacing(wanted, spacing, np.abs(x), self.parameters.width)
        return QuadraticModel(np.fmin(value, np.inf), gradient, curvature, scale, spacing)


def objective_for(spec: FitSpec, progress: Task | None = None) -> Objective:
    """Raises for the options that can be checked only against the model's values. Nothing is searched."""
    data = _observations(spec)
    settings = spec.settings
    if not settings.method.native:  # a thousand times too slow to search with: it solves the best fit only
        settings = replace(settings, method=AUTO)
    means = [each.expression for each in spec.observed]
    nuisances = [expression for each in spec.observed for expression in each.given.values()]
    solved = slice(data.rows.max() + 1)
    forward = forward_model(
        spec,
        outputs=list(dict.fromkeys(means + nuisances)),
        vary=fitted_names(spec),
        settings=settings,
        t=data.t[solved],
        since=data.since[solved],
        progress=progress or Task("fitting", None),
    )
    return Objective(spec, data, free_parameters(spec, forward, data.t), forward)


def _observations(spec: FitSpec) -> Observations:
    present = spec.usable()
    if not (has_values := present.any(axis=1)).all():
        empty = spec.observed[has_values.argmin()].column
        raise InputError(
            f"'{empty}' has no values to fit in the rows that were kept; check --between and --where"
        )
    y = np.array([spec.series[each.column] for each in spec.observed], dtype=float)[present]
    series, rows = np.nonzero(present)
    firsts = np.searchsorted(series, np.arange(len(spec.observed)))
    totals = np.add.reduceat(y, firsts)
    if spec.rescale and (totals <= 0).any():
        raise InputError("--rescale needs data whose total is above zero; leave it out")
    t, since = spec.series._in_model_time(spec.model.unit, spec.origin)
    return Observations(y, series, rows, firsts, totals, t, since)


def _chain_rule(slopes: Slopes, jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and the Gauss-Newton curvature, from a Jacobian (observations, points, parameters)."""
    across = jacobian.transpose(1, 2, 0)
    gradient = (across @ slopes.first.T[:, :, None])[..., 0]
    return gradient, (across * slopes.second.T[:, None]) @ across.transpose(0, 2, 1)


def _next_spacing(wanted: np.ndarray, last: np.ndarray, size: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Within a factor of 100 of the last, clear of rounding, and small beside the value and its range."""
    least = np.maximum(last / 100, 1e-11 * size + 1e-200)
    most = np.maximum(1e-2 * np.minimum(size, width), 1e-4 * width)
    return np.minimum(np.maximum(np.fmin(wanted, last * 100), least), most)
