"""A job made ready to compute: the misfit of any values of the unknowns, many at a time."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from kermack.inference.declared import unknowns_of
from kermack.inference.derived import DerivedQuantities, derived_names
from kermack.inference.likelihoods import Counts, Slopes, Squares
from kermack.inference.optimize.levenberg_marquardt import QuadraticModel, differences, stencil
from kermack.inference.spec import FitSpec
from kermack.language.user_expressions import output
from kermack.model.dates import start_date
from kermack.model.grid import grid_of
from kermack.model.queries import shape
from kermack.simulation.engine.batch import MAX_STEPS, Batch
from kermack.simulation.settings import Settings
from kermack.simulation.simulator import Simulator
from kermack.support.errors import InputError
from kermack.support.progress import Task

SHARP_RTOL = 1e-10
SHARP_RTOL_IN_SPACE = 1e-7  # the methods for fields are of low order, and their grid's error is far larger
ONE_AT_A_TIME = ("adams", "bdf")  # a thousand times too slow to search with: they solve the best fit only
BLOCK = 1 << 19  # modelled values held at once


class Prediction(NamedTuple):
    """Arrays with a column for each run. `alpha` is 1/k, and None unless the loss is negbin."""

    mean: np.ndarray
    alpha: np.ndarray | None
    totals: np.ndarray  # of each modelled series over the rows present, before rescaling


class Objective:
    """Observations are in one list: the rows present in the first series, then those of the next."""

    def __init__(self, job: FitSpec) -> None:
        self.job, self.columns = job, list(job.observe)
        self.origin = origin_of(job)
        self.settings = Settings(**job.solver)
        if self.settings.method in ONE_AT_A_TIME:
            self.settings = replace(self.settings, method="auto")
        self.shown = list(dict.fromkeys(_single(job, text) for text in job.observe.values()))
        alphas = [f"1/({_single(job, text)})" for text in job.dispersion]
        self.shown += [text for text in dict.fromkeys(alphas) if text not in self.shown]
        self._means = np.array([self.shown.index(text) for text in job.observe.values()])
        self._alphas = np.array([self.shown.index(text) for text in alphas], dtype=int)
        self.simulator = Simulator(
            job.model, self.shown, params=job.params, origin=self.origin, settings=self.settings
        )
        self.model = self.simulator.model
        self.t, self.since = job.series._in_model_time(self.model.unit, self.origin)
        table = np.array([job.series[column] for column in self.columns], dtype=float)
        present = job.usable()
        if not present.any(axis=1).all():
            empty = self.columns[int(present.any(axis=1).argmin())]
            raise InputError(
                f"'{empty}' has no values to fit in the rows that were kept; check --between and --where"
            )
        self.series, self.rows = np.nonzero(present)
        self.y = table[present]
        self._outputs = self._means[self.series]
        self._firsts = np.searchsorted(self.series, np.arange(len(self.columns)))
        self._rows_solved = int(self.rows.max()) + 1
        self.data_totals = np.add.reduceat(self.y, self._firsts)
        if job.rescale and (self.data_totals <= 0).any():
            raise InputError("--rescale needs data whose total is above zero; leave it out")
        self.measure = self._measure()
        self.unknowns = unknowns_of(job, self.simulator, self.t)
        self.low, self.high = self.unknowns.low, self.unknowns.high
        self._size = self._state_size()
        self.work = 0.0  # derivatives of one state computed so far, at a few nanoseconds each
        self.runs = 0
        self.most_steps = MAX_STEPS
        self.progress = Task("fitting", None)
        self._last: tuple[object, Batch] | None = None

    def with_tight_tolerance(self) -> Objective:
        """The same problem at a tolerance that leaves no noise in the estimates, unless the user set one."""
        if {"rtol", "step", "steps"} & set(self.job.solver):
            return self
        return self._solved_with(rtol=SHARP_RTOL_IN_SPACE if self.model.space else SHARP_RTOL)

    def as_asked(self) -> Objective:
        """The same problem, by the method that the user named."""
        method = Settings(**self.job.solver).method
        return self if method == self.settings.method else self._solved_with(method=method)

    def _solved_with(self, **changes: Any) -> Objective:
        other = copy.copy(self)
        other.settings = replace(self.settings, **changes)
        other.simulator, other.measure = self.simulator.showing(self.shown, other.settings), other._measure()
        return other

    @cached_property
    def derived(self) -> DerivedQuantities:
        return DerivedQuantities(self.simulator, derived_names(self.job, self.unknowns.named))

    def drop_undefined(self, point: np.ndarray) -> None:
        """Leave out the derived quantities that have no value at a point."""
        defined = np.isfinite(self.derived.of(self.unknowns.varied(point[None]))[:, 0])
        if not defined.all():
            self.derived = DerivedQuantities(self.simulator, list(compress(self.derived.names, defined)))

    def quantities(self, x: np.ndarray) -> np.ndarray:
        """A row for each unknown, then a row for each derived quantity."""
        return np.concatenate(
            [
                x.T,
                np.broadcast_to(self.derived.of(self.unknowns.varied(x)), (len(self.derived.names), len(x))),
            ]
        )

    @property
    def estimated(self) -> int:
        """How many numbers the data are asked to give, a variance aside."""
        return len(self.unknowns) + self.job.rescale * len(self.columns)

    def affordable(self, work: float) -> float:
        """How many runs like those so far that much work buys."""
        return work * max(self.runs, 1) / max(self.work, 1)

    def solve(self, x: np.ndarray, t: np.ndarray | None = None, since: np.ndarray | None = None) -> Batch:
        """The best point is asked about in many ways, so the last single run over the data is kept."""
        key = None
        if t is None:
            t, since = self.t[: self._rows_solved], self.since[: self._rows_solved]
            key = (x.tobytes(), self.simulator, self.most_steps) if len(x) == 1 else None
        if key and self._last and self._last[0] == key:
            return self._last[1]
        batch = self.simulator.solve(
            self.unknowns.varied(x), t, since=since, hold=True, most_steps=self.most_steps, wide=x.size > 0
        )
        if key:
            self._last = key, batch
        self.work += self._size * float(
            np.maximum(batch.evaluations, batch.steps).sum(dtype=float)
        ) + 10 * len(t) * len(x)
        self.runs += len(x)
        self.progress.advance(len(x))
        return batch

    def curves(
        self, x: np.ndarray, t: np.ndarray | None = None, since: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Means before rescaling, and alphas, at any times: (series, times, runs), NaN where a run failed."""
        values = self._values(x, self.solve(x, t, since))
        return values[self._means], self._alpha(x, values, np.arange(len(self.columns)), slice(None))

    def predict(self, x: np.ndarray) -> Prediction:
        values = self._values(x, self.solve(x))
        mean = values[self._outputs, self.rows]
        totals = np.add.reduceat(mean, self._firsts, axis=0)
        if self.job.rescale:
            mean = mean * self.scales(totals)[self.series]
        return Prediction(mean, self._alpha(x, values, self.series, self.rows), totals)

    def scales(self, totals: np.ndarray) -> np.ndarray:
        if not self.job.rescale:
            return np.ones_like(totals)
        return self.data_totals[:, None] / np.where(totals > 1e-290, totals, np.nan)

    def loss(self, x: np.ndarray) -> np.ndarray:
        """The sum of squares or the negative log-likelihood of each point; infinite if its run fails."""
        with np.errstate(all="ignore"):
            parts = [self.measure.loss(*self.predict(x[rows])[:2]) for rows in self._blocks(len(x), 1)]
        loss = parts[0] if len(parts) == 1 else np.concatenate(parts or [np.empty(0)])
        return np.where(np.isfinite(loss), loss, np.inf)

    def value(self, x: np.ndarray, lanes: np.ndarray | None = None) -> np.ndarray:
        """The negative log-likelihood, whatever the loss."""
        with np.errstate(all="ignore"):
            return self.measure.neg_log_likelihood(self.loss(x))

    def local(
        self, x: np.ndarray, spacing: np.ndarray | None, lanes: np.ndarray | None = None
    ) -> QuadraticModel:
        if spacing is None:
            width = self.unknowns.width
            spacing = self._change * np.where(x, np.minimum(np.abs(x), width), 1e-3 * width)
        with np.errstate(all="ignore"):
            parts = [self._local(x[rows], spacing[rows]) for rows in self._blocks(len(x), 1 + 2 * x.shape[1])]
        return parts[0] if len(parts) == 1 else QuadraticModel(*map(np.concatenate, zip(*parts, strict=True)))

    def failure(self, point: np.ndarray) -> str:
        """Why a point has no loss."""
        batch = self.solve(point[None])
        if batch.failed[0]:
            return self.simulator.problem(batch, 0)
        with np.errstate(all="ignore"):
            mean, alpha, totals = self.predict(point[None])
        if self.job.rescale and (totals <= 1e-290).any():
            text = self.job.observe[self.columns[int((totals[:, 0] <= 1e-290).argmax())]]
            return (
                f"'{text}' adds up to nothing over the data's times, so it cannot be rescaled; check the "
                "start time"
            )
        if alpha is not None and not (good := np.isfinite(alpha) & (alpha >= 0)).all():
            return (
                f"the dispersion '{self.job.dispersion[self.series[good[:, 0].argmin()]]}' is not above zero"
            )
        worst = int(np.abs(np.nan_to_num(mean[:, 0], nan=np.inf)).argmax())
        return (
            f"'{self.job.observe[self.columns[self.series[worst]]]}' is {mean[worst, 0]:g} at "
            f"{self.when(worst)}"
        )

    def start_time(self, point: np.ndarray) -> float:
        return float(np.ravel(self.simulator.over_runs(self.model.start, self.solve(point[None]).order))[0])

    def when(self, observation: int) -> str:
        series = self.job.series
        time = series.time[self.rows[observation]]
        return str(time) if series.dated else f"{series.time_name} {time:g}"

    @property
    def _change(self) -> float:
        """The relative change of the modelled values that a finite difference aims at."""
        return min(max(self.settings.rtol**0.5, 1e-4), 1e-2)

    def _local(self, x: np.ndarray, spacing: np.ndarray) -> QuadraticModel:
        points = stencil(x, spacing, self.low, self.high)
        mean, alpha, _ = self.predict(points.reshape(-1, x.shape[1]))
        mean = mean.reshape(len(mean), len(x), -1)
        alpha = None if alpha is None else alpha.reshape(mean.shape)
        centre, centre_alpha = mean[..., 0], None if alpha is None else alpha[..., 0]
        value = self.measure.neg_log_likelihood(self.measure.loss(centre, centre_alpha))
        slopes = self.measure.by_mean(centre, centre_alpha)
        gradient, curvature = _chain(slopes, differences(mean, points))
        information = (slopes.second * centre**2).sum(axis=0)
        if alpha is not None and centre_alpha is not None and isinstance(self.measure, Counts):
            more = _chain(self.measure.by_alpha(centre, centre_alpha), differences(alpha, points))
            gradient, curvature = gradient + more[0], curvature + more[1]
        scale, size, width = curvature.diagonal(axis1=1, axis2=2), np.abs(x), self.unknowns.width
        wanted = np.fmin(self._change * np.sqrt(information[:, None] / scale), spacing * 100)
        least = np.maximum(spacing / 100, 1e-11 * size + 1e-200)
        spacing = np.minimum(
            np.maximum(wanted, least), np.maximum(1e-2 * np.minimum(size, width), 1e-4 * width)
        )
        return QuadraticModel(
            np.where(np.isfinite(value), value, np.inf), gradient, curvature, scale, spacing
        )

    def _blocks(self, count: int, runs_each: int) -> Iterator[slice]:
        size = max(1, BLOCK // (runs_each * len(self.t) * len(self.shown)))
        return (slice(first, first + size) for first in range(0, count, size))

    def _values(self, x: np.ndarray, batch: Batch) -> np.ndarray:
        failed = batch.failed
        values = np.where(failed, np.nan, batch.values) if failed.any() else batch.values
        return values if values.shape[2] == len(x) else np.repeat(values, len(x), axis=2)

    def _alpha(self, x: np.ndarray, values: np.ndarray, series: np.ndarray, rows: Any) -> np.ndarray | None:
        if self.job.dispersion:
            return values[self._alphas[series], rows]
        if self.job.loss != "negbin":
            return None
        alphas = x.T[len(self.unknowns.named) :]
        return (
            alphas[series] if isinstance(rows, np.ndarray) else np.repeat(alphas[:, None], values.shape[1], 1)
        )

    def _measure(self) -> Squares | Counts:
        if self.job.loss != "squares":
            return Counts(self.y)
        return Squares(self.y, 1e-7 if self.settings.fixed else max(1e-7, 10 * self.settings.rtol))

    def _state_size(self) -> float:
        model = self.model
        size = sum(float(np.prod(shape(model, part.axes))) for part in (*model.states, *model.flows))
        return size * float(np.prod(grid_of(model, self.simulator.parameters).shape))


def _chain(slopes: Slopes, jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and the Gauss-Newton curvature, from a Jacobian (observations, points, unknowns)."""
    across = jacobian.transpose(1, 2, 0)
    gradient = (across @ slopes.first.T[:, :, None])[..., 0]
    return gradient, (across * slopes.second.T[:, None]) @ across.transpose(0, 2, 1)


def _single(job: FitSpec, text: str) -> str:
    if len(elements := output(job.model, text)) > 1:
        raise InputError(
            f"'{text}' has {len(elements)} elements; choose one, as in {elements[0][0]}, or add them with "
            "sum()"
        )
    return text


def origin_of(job: FitSpec) -> date | None:
    """The option's date, else the model's start date, else a period before the first dated row."""
    return job.origin or job.model.origin or start_date(job.model) or job.series.origin
