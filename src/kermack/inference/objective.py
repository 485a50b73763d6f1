"""The negative log-likelihood of a fit's free parameters, for many points at a time.

A point `x` has a coordinate for each free parameter: the model's first, then each 1/k that is estimated.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from kermack.inference.choose_parameters import fitted_names, free_parameters
from kermack.inference.forward import ForwardModel, forward_model
from kermack.inference.free_parameters import FreeParameters
from kermack.inference.likelihoods import Likelihood, likelihood_of
from kermack.inference.observations import Observations, Periods, Rows, observations_of
from kermack.inference.priors import Priors
from kermack.inference.quadratic import QuadraticModel, Slopes, differences, stencil
from kermack.inference.spec import FitSpec
from kermack.solvers.method import AUTO
from kermack.support.progress import Task
from kermack.support.threads import cached_property

TIGHT_RTOL = 1e-10
TIGHT_RTOL_IN_SPACE = 1e-7  # the methods for fields are of low order, and their grid's error is far larger
LEAST_TOTAL = 1e-290  # of a modelled series that can be rescaled

Prediction = list[list[np.ndarray]]
"""For each series, its distribution's arguments, with a row for each observation and a column for each
run."""


class Term(NamedTuple):
    """A part of the likelihood. Each series is one, but those under least squares share their variance."""

    likelihood: Likelihood
    series: list[int]

    def arguments(self, prediction: Prediction) -> list[np.ndarray]:
        if len(self.series) == 1:
            return prediction[self.series[0]]
        return [np.concatenate([prediction[index][0] for index in self.series])]


@dataclass(frozen=True, eq=False)
class Objective:
    """With `priors`, as under --map, the value to minimise is the negative log of likelihood times priors."""

    spec: FitSpec
    data: Observations
    parameters: FreeParameters
    forward: ForwardModel
    priors: Priors | None = None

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
    def solver_error(self) -> float:
        settings = self.forward.settings
        return 1e-7 if settings.fixed else max(1e-7, 10 * settings.rtol)

    @cached_property
    def likelihoods(self) -> list[Likelihood]:
        """Of each series by itself."""
        pairs = zip(self.spec.observed, self.data.y, strict=True)
        return [likelihood_of(each.family, y, self.solver_error) for each, y in pairs]

    @cached_property
    def terms(self) -> list[Term]:
        squares = [index for index, each in enumerate(self.spec.observed) if each.family is None]
        terms = [Term(each, [index]) for index, each in enumerate(self.likelihoods) if index not in squares]
        if squares:
            y = np.concatenate([self.data.y[index] for index in squares])
            terms.append(Term(likelihood_of(None, y, self.solver_error), squares))
        return terms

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
        """For the observations, and rescaled to them if the fit is."""
        prediction = self._arguments(x, self.forward.values(x), self.data.periods)
        return self._rescaled(prediction, self.totals(prediction)) if self.spec.rescale else prediction

    def predict_at(self, x: np.ndarray, rows: Sequence[Rows]) -> Prediction:
        """For any rows of each series."""
        periods = Periods.of(rows)
        prediction = self._arguments(x, self.forward.values(x, periods.t, periods.since), periods)
        return self._rescaled(prediction, self.modelled_totals(x)) if self.spec.rescale else prediction

    def means(self, prediction: Prediction) -> list[np.ndarray]:
        return [each.mean(arguments) for each, arguments in zip(self.likelihoods, prediction, strict=True)]

    def totals(self, prediction: Prediction) -> np.ndarray:
        """(series, runs)."""
        return np.array([mean.sum(axis=0) for mean in self.means(prediction)])

    def modelled_totals(self, x: np.ndarray) -> np.ndarray:
        """Over the observations, before any rescaling."""
        return self.totals(self._arguments(x, self.forward.values(x), self.data.periods))

    def scales(self, totals: np.ndarray) -> np.ndarray:
        return self.data.totals[:, None] / np.where(totals > LEAST_TOTAL, totals, np.nan)

    @np.errstate(all="ignore")
    def loss(self, x: np.ndarray) -> np.ndarray:
        """What the spec's `loss_label` names, at each point; infinite if its run fails."""
        loss = np.empty(len(x))
        for rows in self.forward.chunks(len(x)):
            np.fmin(self._loss(self.predict(x[rows])), np.inf, out=loss[rows])
        return loss

    def value(self, x: np.ndarray, lanes: np.ndarray | None = None) -> np.ndarray:
        return self.value_of(self.loss(x), x)

    @np.errstate(all="ignore")
    def value_of(self, loss: np.ndarray, x: np.ndarray) -> np.ndarray:
        value = self.neg_log_likelihood(loss)
        return value if self.priors is None else np.fmin(value + self.priors.penalty(x), np.inf)

    def neg_log_likelihood(self, loss: np.ndarray) -> np.ndarray:
        return self.terms[0].likelihood.neg_log_likelihood(loss) if len(self.terms) == 1 else loss

    def quadratic_model(
        self, x: np.ndarray, spacing: np.ndarray | None, lanes: np.ndarray | None = None
    ) -> QuadraticModel:
        """The Gauss-Newton model at each point, by central differences (Nocedal and Wright, 2006, 10.3)."""
        spacing = self._first_spacing(x) if spacing is None else spacing
        chunks = self.forward.chunks(len(x), runs_each=1 + 2 * x.shape[1])
        with np.errstate(all="ignore"):
            parts = [self._gauss_newton(x[rows], spacing[rows]) for rows in chunks]
        if len(parts) == 1:
            return parts[0]
        return QuadraticModel(*map(np.concatenate, zip(*parts, strict=True)))

    @np.errstate(all="ignore")
    def mean_slopes(self, point: np.ndarray) -> list[np.ndarray]:
        """The derivatives of each series' means: (observations, coordinates)."""
        points = stencil(point[None], self._first_spacing(point[None]), self.low, self.high)
        parts = [self.means(self.predict(points[0, rows])) for rows in self.forward.chunks(points.shape[1])]
        return [differences(np.hstack(means)[:, None], points)[:, 0] for means in zip(*parts, strict=True)]

    @np.errstate(all="ignore")
    def failure(self, point: np.ndarray) -> str:
        """Why a point has no value."""
        if reason := self.forward.failure(self.forward.solve(point[None])):
            return reason
        totals, prediction = self.modelled_totals(point[None]), self.predict(point[None])
        for index, (observed, arguments) in enumerate(zip(self.spec.observed, prediction, strict=True)):
            y, values, family = self.data.y[index], [each[:, 0] for each in arguments], observed.family
            if self.spec.rescale and totals[index, 0] <= LEAST_TOTAL:
                return (
                    f"'{observed.expression}' adds up to nothing over the data's times, so it cannot be "
                    "rescaled; check the start time"
                )
            if observed.by_loss and not np.isfinite(values[0]).all():
                row = int(np.isfinite(values[0]).argmin())
                return f"'{observed.expression}' is {values[0][row]:g} at {self.when(index, row)}"
            if family and not (possible := np.isfinite(family.checked_log_density(y, *values))).all():
                row = int(possible.argmin())
                given = [each[row] for each in values]
                reason = f"which cannot give {y[row]:g}" if family.valid(*given) else f"but {family.rule}"
                shown = f"{family.name}({', '.join(f'{each:.6g}' for each in given)})"
                if observed.by_loss:
                    reason = "but the dispersion is not above zero"
                return f"at {self.when(index, row)}, '{observed.name}' is {shown}, {reason}"
        return (
            "the priors give these values no density" if self.priors else "the loss is too large to compute"
        )

    def when(self, series: int, observation: int) -> str:
        table = self.spec.series
        time = table.time[self.data.rows[series][observation]]
        return str(time) if table.dated else f"{table.time_name} {time:g}"

    @cached_property
    def _change(self) -> float:
        """The relative change of the modelled values that a finite difference aims at."""
        return min(max(self.forward.settings.rtol**0.5, 1e-4), 1e-2)

    def _first_spacing(self, x: np.ndarray) -> np.ndarray:
        width = self.parameters.width
        return self._change * np.where(x, np.minimum(np.abs(x), width), 1e-3 * width)

    def _arguments(self, x: np.ndarray, outputs: np.ndarray, periods: Periods) -> Prediction:
        value, prediction = self.forward.arguments.value, []
        inverses = iter(x.T[len(self.parameters.named) :])
        for observed, places, columns in zip(
            self.spec.observed, periods.places, periods.columns, strict=True
        ):
            arguments = [value(expr, outputs, places, columns) for expr in observed.arguments]
            if observed.estimates_k:
                with np.errstate(divide="ignore"):
                    arguments.append(np.broadcast_to(1 / next(inverses), arguments[0].shape))
            prediction.append(arguments)
        return prediction

    def _rescaled(self, prediction: Prediction, totals: np.ndarray) -> Prediction:
        return [
            [mean * scale, *rest]
            for (mean, *rest), scale in zip(prediction, self.scales(totals), strict=True)
        ]

    def _loss(self, prediction: Prediction) -> np.ndarray:
        losses = [term.likelihood.loss(term.arguments(prediction)) for term in self.terms]
        if len(losses) == 1:
            return losses[0]
        pairs = zip(self.terms, losses, strict=True)
        return np.sum([term.likelihood.neg_log_likelihood(loss) for term, loss in pairs], axis=0)

    def _on_stencil(self, x: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, Slopes]:
        """The value at each point, and the likelihood's slopes."""
        flat = self.predict(points.reshape(-1, x.shape[1]))
        prediction = [[each.reshape(len(each), len(x), -1) for each in arguments] for arguments in flat]
        value = self.value_of(
            self._loss([[each[..., 0] for each in arguments] for arguments in prediction]), x
        )
        slopes = reduce(
            Slopes.plus, (term.likelihood.slopes(term.arguments(prediction), points) for term in self.terms)
        )
        return value, slopes

    def _gauss_newton(self, x: np.ndarray, spacing: np.ndarray) -> QuadraticModel:
        value, slopes = self._on_stencil(x, stencil(x, spacing, self.low, self.high))
        wanted = self._change * np.sqrt(
            slopes.information[:, None] / slopes.curvature.diagonal(axis1=1, axis2=2)
        )
        spacing = _next_spacing(wanted, spacing, np.abs(x), self.parameters.width)
        if self.priors is not None:
            slopes = slopes.plus(self.priors.slopes(x))
        scale = slopes.curvature.diagonal(axis1=1, axis2=2)
        return QuadraticModel(np.fmin(value, np.inf), slopes.gradient, slopes.curvature, scale, spacing)


def objective_for(spec: FitSpec, progress: Task | None = None) -> Objective:
    """Raises for the options that can be checked only against the model's values. Nothing is searched."""
    data, settings = observations_of(spec), spec.settings
    if not settings.method.one_step:  # too rough and too slow to search with: it solves the best fit only
        settings = replace(settings, method=AUTO)
    forward = forward_model(
        spec,
        vary=fitted_names(spec),
        settings=settings,
        t=data.periods.t,
        since=data.periods.since,
        progress=progress or Task("fitting", None),
    )
    parameters = free_parameters(spec, forward, data.t)
    priors = Priors(parameters, forward, own=True, nuisances=False) if spec.map else None
    return Objective(spec, data, parameters, forward, priors or None)


def _next_spacing(wanted: np.ndarray, last: np.ndarray, size: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Within a factor of 100 of the last, clear of rounding, and small beside the value and its range."""
    least = np.maximum(last / 100, 1e-11 * size + 1e-200)
    most = np.maximum(1e-2 * np.minimum(size, width), 1e-4 * width)
    return np.minimum(np.maximum(np.fmin(wanted, last * 100), least), most)
