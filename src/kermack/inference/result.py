"""A fitted model."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kermack.inference.mcmc.posterior import DRAWS, likely_points
from kermack.inference.objective import Objective
from kermack.inference.optimize.levenberg_marquardt import Points
from kermack.inference.predictive import quantiles
from kermack.inference.spec import FitSpec
from kermack.model.dates import to_date
from kermack.model.model import Model
from kermack.support.errors import InputError
from kermack.support.result import Result, Table, cell

if TYPE_CHECKING:
    import pandas as pd

    from kermack.simulation.results.run import Run

Interval = tuple[float, float]
CURVE_POINTS = 240


class Bands(NamedTuple):
    """For a figure. Arrays are (series, times), with a last axis for the two ends of a 95% band."""

    t: np.ndarray
    curve: np.ndarray
    mean: np.ndarray | None
    observed: np.ndarray | None  # at the data's own times


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Result):
    """What `kermack.fit` found.

    estimates, intervals: by name; maximum likelihood and 95% profile intervals, or with `posterior=True`
        the posterior means and central 95% intervals. An end that the data do not limit is infinite.
    derived: {name: {"value", "interval"}} for R0 and for constants that depend on the estimates.
    scale, dispersion: by column; the factor of `rescale`, and the negative binomial's k.
    totals: by column, {"data", "model"}: the sums over the rows present, before any rescaling.
    fitted: by column, the model's value for each row of the data.
    loss: the least sum of squares or negative log-likelihood. aic: Akaike's criterion.
    diagnostics: by name, {"r_hat", "ess"}, for a posterior.
    origin: the date of t = 0, if there is one.
    run: the fitted model's own run, where `until`, `at` or `show` asked for it.
    """

    estimates: dict[str, float]
    intervals: dict[str, Interval]
    derived: dict[str, dict[str, Any]]
    scale: dict[str, float]
    dispersion: dict[str, float]
    totals: dict[str, dict[str, float]]
    fitted: dict[str, np.ndarray]
    loss: float
    aic: float
    diagnostics: dict[str, dict[str, float]]
    origin: date | None
    warnings: list[str]
    run: Run | None = None
    _job: FitSpec
    _minima: np.ndarray  # the best point and its rivals; a column for each estimate, then each estimated 1/k
    _moments: tuple[str, ...] = ()  # the estimates that are times
    _profiles: dict[str, np.ndarray] = field(default_factory=dict)  # values, and the rise of the misfit there
    _grid: dict[str, np.ndarray] = field(default_factory=dict)
    _grid_loss: np.ndarray | None = None
    _chains: np.ndarray | None = None  # (walkers, steps, the columns of _minima and then the derived)

    @property
    def model(self) -> Model:
        return self._job.model

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, the options, the data and the results to a JSON file, for `kermack.load_fit`."""
        from kermack.inference.serialization import save_fit

        save_fit(self, path)

    def to_pandas(self) -> pd.DataFrame:
        """A row for each row of the data: its time, and each column beside the model's value for it."""
        import pandas as pd

        return pd.DataFrame(self._comparison())

    def to_arviz(self) -> Any:
        """The posterior as ArviZ's InferenceData, with a chain for each walker."""
        if self._chains is None:
            raise InputError("this fit has no posterior to export; fit with posterior=True")
        try:
            import arviz
        except ImportError:
            raise InputError(
                "ArviZ is not installed; install it with: pip install 'kermack[arviz]'"
            ) from None
        import xarray

        alphas = [f"k[{column}]" for column in self.fitted][: self._minima.shape[1] - len(self.estimates)]
        names = [*self.estimates, *alphas, *self.derived]
        draws = {
            name: 1 / self._chains[..., i] if name in alphas else self._chains[..., i]
            for i, name in enumerate(names)
        }
        coordinates = dict(zip(("chain", "draw"), map(np.arange, self._chains.shape), strict=False))
        posterior = xarray.Dataset(
            {name: (("chain", "draw"), values) for name, values in draws.items()}, coordinates
        )
        if int(arviz.__version__.split(".")[0]) >= 1:
            return xarray.DataTree.from_dict({"posterior": posterior})
        return arviz.InferenceData(posterior=posterior)

    @cached_property
    def _problem(self) -> Objective:
        problem = Objective(self._job)
        if (
            list(problem.unknowns.named) != list(self.estimates)
            or len(problem.unknowns) != self._minima.shape[1]
        ):
            raise InputError(
                "this saved fit's results do not match its model and options; fit and save it again"
            )
        return problem

    def _points(self, seed: int | None = None) -> np.ndarray:
        """Plausible values of the unknowns, a row each: from the posterior, or else by their likelihood."""
        rng = np.random.default_rng([self._job.seed if seed is None else seed, 1])
        if self._chains is None:
            return likely_points(self._problem, Points(self._minima, self._problem.value(self._minima)), rng)
        pool = self._chains.reshape(-1, self._chains.shape[2])[:, : self._minima.shape[1]]
        return pool[rng.choice(len(pool), DRAWS, replace=len(pool) < DRAWS)]

    def _draws(self, seed: int | None = None) -> dict[str, np.ndarray]:
        """Plausible parameter sets, for a Simulator with `_job.params`, `_job.solver` and `origin`."""
        return self._problem.unknowns.varied(self._points(seed))

    def _bands(self) -> Bands:
        problem, rng = self._problem, np.random.default_rng(self._job.seed)
        last = problem.t[-1] if self.run is None else max(problem.t[-1], self.run.t[-1])
        t = np.union1d(np.linspace(problem.t[0], last, CURVE_POINTS), problem.t[: 2 * CURVE_POINTS])
        since = t - np.interp(t, problem.t, problem.t - problem.since)
        best = self._minima[:1]
        curve = problem.curves(best, t, since)[0][..., 0] * problem.scales(problem.predict(best).totals)
        if not self.intervals:
            return Bands(t, curve, None, None)
        points, levels = self._points(), (0.025, 0.5, 0.975)
        mean = quantiles(problem, points, t, since, levels, rng).mean
        observed = quantiles(problem, points, problem.t, problem.since, levels, rng).observed
        return Bands(t, curve if self._chains is None else mean[..., 1], mean[..., ::2], observed[..., ::2])

    def _residuals(self) -> dict[str, np.ndarray]:
        """Data less model; for counts, in units of the standard deviation that the loss assumes."""
        residuals = {column: self._job.series[column] - mean for column, mean in self.fitted.items()}
        if self._job.loss == "squares":
            return residuals
        variances = {
            column: mean + mean**2 / self.dispersion.get(column, math.inf)
            for column, mean in self.fitted.items()
        }
        return {
            column: residuals[column] / np.sqrt(np.maximum(variances[column], 1e-300)) for column in residuals
        }

    def _comparison(self) -> dict[str, Any]:
        series = self._job.series
        label = "date" if series.dated else series.time_name
        table = {label + " " * (label in self.fitted): series.time}
        for column, mean in self.fitted.items():
            table |= {column: series[column], f"{column} (model)": mean}
        return table

    def _dates(self) -> dict[str, list[date | None]]:
        """Each estimate that is a time as a date, followed by its interval's ends."""
        if self.origin is None:
            return {}

        def day(t: float) -> date | None:
            assert self.origin is not None
            try:
                return to_date(t, self.origin, self.model.unit) if math.isfinite(t) else None
            except (InputError, OverflowError):
                return None

        return {
            name: [day(t) for t in (self.estimates[name], *self.intervals.get(name, ()))]
            for name in self._moments
        }

    def _reported(self) -> dict[str, Any]:
        names = "estimates intervals derived scale dispersion loss aic totals fitted diagnostics origin"
        return {name: getattr(self, name) for name in names.split()}

    def _fields(self) -> dict[str, Any]:
        series = self._job.series
        return {
            **self._reported(),
            "estimate_dates": {name: days[0] for name, days in self._dates().items()},
            "time": series.time,
            "observed": series.values,
            "grid": {"params": self._grid, "loss": self._grid_loss} if self._grid else None,
            "run": self.run and self.run._fields(),
        }

    def _sections(self) -> list[Table | str]:
        job = self._job
        manner = {
            "squares": "least squares",
            "poisson": "Poisson counts",
            "negbin": "negative binomial counts",
        }[job.loss]
        pairs = "; ".join(f"{column} = {text}" for column, text in job.observe.items())
        lines = [
            f"{'sum of squares' if job.loss == 'squares' else 'negative log-likelihood'} "
            f"{cell(self.loss) if self.loss < 1e5 else f'{self.loss:.8g}'}, AIC {self.aic:.2f}"
        ]
        for column, total in self.totals.items():
            if job.rescale:
                lines.append(
                    f"{column}: the data's total is {cell(total['data'])} and the model's "
                    f"{cell(total['model'])}, so the scale is {cell(self.scale[column])}"
                )
            if column in self.dispersion:
                lines.append(f"{column}: dispersion k = {self.dispersion[column]:.4g}")
        for name, (day, *ends) in self._dates().items():
            lines.append(
                f"{name} is {day or '-'}" + (f" ({ends[0] or '-'} to {ends[1] or '-'})" if ends else "")
            )
        lines += [f"origin: t = 0 is {self.origin}"] if self.origin else []
        sections: list[Table | str] = [Table(self._comparison(), f"{pairs}, as {manner}", most=30)]
        sections += self.run._sections() if self.run else []
        return [*sections, *([self._estimates()] if self.estimates or self.derived else []), "\n".join(lines)]

    def _estimates(self) -> Table:
        rows = [(name, value, self.intervals.get(name)) for name, value in self.estimates.items()]
        rows += [
            (f"{name} (derived)", entry["value"], entry["interval"]) for name, entry in self.derived.items()
        ]
        columns: dict[str, Any] = {"name": [row[0] for row in rows], "estimate": [row[1] for row in rows]}
        if self.intervals:
            columns["95% from"], columns["to"] = zip(
                *(row[2] or (math.nan, math.nan) for row in rows), strict=True
            )
        if self.diagnostics:
            known = [self.diagnostics.get(row[0]) for row in rows]
            columns["R-hat"] = [entry and f"{entry['r_hat']:.3f}" for entry in known]
            columns["effective draws"] = [entry and round(entry["ess"]) for entry in known]
            return Table(columns, "Posterior means and central intervals", most=200)
        kind = (
            "Best fit, with profile-likelihood intervals"
            if self.intervals
            else "Best point of the grid"
            if self._grid
            else ""
        )
        return Table(columns, kind or ("Best fit" if self.estimates else "Nothing was free"), most=200)
