"""A fitted model."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kermack.inference import serialization
from kermack.inference.likelihoods import INVERSE_K
from kermack.inference.predictive import quantiles
from kermack.inference.record import FitRecord
from kermack.model.dates import to_date
from kermack.model.model import Model
from kermack.support.errors import InputError
from kermack.support.result import Result, Table, cell
from kermack.support.threads import IMPORTING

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

    Attributes
    ----------
    estimates : dict
        By name, the maximum-likelihood values; or with `posterior=True`, the posterior means.
    intervals : dict
        By name, the ends of a 95% interval: from the profile likelihood, or the posterior's central one.
        An end that the data do not limit is infinite.
    derived : dict
        {name: {"value", "interval"}}, for R0 and for the constants that depend on the estimates.
    scale : dict
        By column, the factor of `rescale`.
    dispersion : dict
        By column, the negative binomial's k.
    totals : dict
        By column, {"data", "model"}: the sums over the rows present, before any rescaling.
    fitted : dict
        By column, the model's value for each row of the data.
    loss : float
        The least sum of squares, or the least negative log-likelihood.
    aic : float
        Akaike's information criterion. Of fits to the same data, the lowest is the best.
    diagnostics : dict
        For a posterior, {"r_hat", "ess"} by name: R-hat and the effective sample size.
    origin : date or None
        The date of t = 0.
    run : Run or None
        The fitted model's own run, where `until`, `at` or `show` asked for it.
    model : Model
        The model that was fitted, with its values as they were written.
    warnings : list of str
        What to know before relying on the fit.

    Examples
    --------
    >>> fit = km.demo()
    >>> low, high = fit.intervals["R0"]
    >>> low < fit.estimates["R0"] < high
    True
    >>> list(fit.to_pandas())
    ['week', 'cases', 'cases (model)']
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
    _record: FitRecord

    @property
    def model(self) -> Model:
        return self._record.spec.model

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, the options, the data and the results to a JSON file, for `kermack.load_fit`."""
        serialization.write(path, self._record, {**self._reported(), "warnings": self.warnings})

    def to_pandas(self) -> pd.DataFrame:
        """A row for each row of the data: its time, and each column beside the model's value for it."""
        with IMPORTING:
            import pandas as pd

        return pd.DataFrame(self._comparison())

    def to_arviz(self) -> Any:
        """The posterior as ArviZ's InferenceData, with a chain for each walker."""
        chains = self._record.chains
        if chains is None:
            raise InputError("this fit has no posterior to export; fit with posterior=True")
        try:
            with IMPORTING:
                import arviz
        except ImportError:
            raise InputError(
                "ArviZ is not installed; install it with: pip install 'kermack[arviz]'"
            ) from None
        with IMPORTING:
            import xarray

        columns = iter(np.moveaxis(chains, -1, 0))
        draws = {name: next(columns) for name in self.estimates}
        for observed, nuisance in self._record.spec.estimated_nuisances:
            draws[f"{nuisance.reported_name}[{observed.column}]"] = nuisance.reported(next(columns))
        draws.update(zip(self.derived, columns, strict=True))
        coordinates = dict(zip(("chain", "draw"), map(np.arange, chains.shape), strict=False))
        posterior = xarray.Dataset(
            {name: (("chain", "draw"), values) for name, values in draws.items()}, coordinates
        )
        if int(arviz.__version__.split(".")[0]) >= 1:
            return xarray.DataTree.from_dict({"posterior": posterior})
        return arviz.InferenceData(posterior=posterior)

    def _bands(self) -> Bands:
        objective, rng = self._record.objective, np.random.default_rng(self._record.spec.seed)
        last = objective.data.t[-1] if self.run is None else max(objective.data.t[-1], self.run.t[-1])
        t = np.union1d(
            np.linspace(objective.data.t[0], last, CURVE_POINTS), objective.data.t[: 2 * CURVE_POINTS]
        )
        since = t - np.interp(t, objective.data.t, objective.data.t - objective.data.since)
        best = self._record.minima[:1]
        curve = objective.curves(best, t, since)[0][..., 0] * objective.scales(objective.predict(best).totals)
        if not self.intervals:
            return Bands(t, curve, None, None)
        points, levels = self._record.points(), (0.025, 0.5, 0.975)
        mean = quantiles(objective, points, t, since, levels, rng).mean
        observed = quantiles(objective, points, objective.data.t, objective.data.since, levels, rng).observed
        return Bands(
            t, curve if self._record.chains is None else mean[..., 1], mean[..., ::2], observed[..., ::2]
        )

    def _residuals(self) -> dict[str, np.ndarray]:
        """By column, as each series' family defines them."""
        spec, residuals = self._record.spec, {}
        for observed in spec.observed:
            column = observed.column
            nuisance = {INVERSE_K.name: 1 / np.array(self.dispersion.get(column, math.inf))}
            likelihood = observed.family(spec.series[column])
            residuals[column] = likelihood.residuals(self.fitted[column][:, None], nuisance)[:, 0]
        return residuals

    def _comparison(self) -> dict[str, Any]:
        series = self._record.spec.series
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
            for name in self._record.time_names
        }

    def _reported(self) -> dict[str, Any]:
        names = "estimates intervals derived scale dispersion loss aic totals fitted diagnostics origin"
        return {name: getattr(self, name) for name in names.split()}

    def _fields(self) -> dict[str, Any]:
        series = self._record.spec.series
        return {
            **self._reported(),
            "estimate_dates": {name: days[0] for name, days in self._dates().items()},
            "time": series.time,
            "observed": series.values,
            "grid": {"params": self._record.grid, "loss": self._record.grid_loss}
            if self._record.grid
            else None,
            "run": self.run and self.run._fields(),
        }

    def _sections(self) -> list[Table | str]:
        spec = self._record.spec
        pairs = "; ".join(f"{column} = {text}" for column, text in spec.observe.items())
        loss = cell(self.loss) if self.loss < 1e5 else f"{self.loss:.8g}"
        lines = [f"{spec.family.loss_label} {loss}, AIC {self.aic:.2f}"]
        for column, total in self.totals.items():
            if spec.rescale:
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
        sections: list[Table | str] = [Table(self._comparison(), f"{pairs}, as {spec.family.label}", most=30)]
        sections += self.run._sections() if self.run else []
        return [*sections, *([self._estimates()] if self.estimates or self.derived else []), "\n".join(lines)]

    def _estimates(self) -> Table:
        rows = [(name, value, self.intervals.get(name)) for name, value in self.estimates.items()]
        early = {let.name for let in self.model.offered if let.description.endswith("starting conditions")}
        rows += [
            (f"{name} (derived{', at the start' * (name in early)})", entry["value"], entry["interval"])
            for name, entry in self.derived.items()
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
        return Table(columns, self._title(), most=200)

    def _title(self) -> str:
        if self.diagnostics:
            return "Posterior means and central intervals"
        if self.intervals:
            return "Best fit, with profile-likelihood intervals"
        if self._record.grid:
            return "Best point of the grid"
        return "Best fit" if self.estimates else "Nothing was free"


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Open a file that `Fit.save` or `kermack fit --save` wrote. It needs no other file.

    Parameters
    ----------
    path : str or path
        The JSON file, from this release or any earlier one.

    Returns
    -------
    Fit
        The fit as it was saved, ready to draw, compare or forecast from. Nothing is fitted again.

    Examples
    --------
    >>> km.demo().save("flu.json")
    >>> round(km.load_fit("flu.json").estimates["R0"], 3)
    1.242
    """
    return serialization.read(path, _printable_fit)


def _printable_fit(**fields: Any) -> Fit:
    """Printing reads every field, so it shows up one that is damaged."""
    fit = Fit(**fields)
    str(fit)
    return fit
