"""A fitted model."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.inference import serialization
from kermack.inference.checks import misfit
from kermack.inference.checks.kinds import is_periodic
from kermack.inference.mcmc import export
from kermack.inference.record import FitRecord
from kermack.model.dates import to_date
from kermack.model.model import Model
from kermack.model.queries import own_parameters
from kermack.simulation.diagnostics.cut_off import derived_parameters, unused_parameters
from kermack.simulation.plan import compile_model
from kermack.support.errors import InputError, listing
from kermack.support.result import Result, Table, cell
from kermack.support.threads import IMPORTING
from kermack.surveillance.series import counted
from kermack.surveillance.time.periods import describe_period

if TYPE_CHECKING:
    import pandas as pd

    from kermack.simulation.results.run import Run

Interval = tuple[float, float]
SHOWN_SERIES = 6
LOSS_LABELS = {"squares": "least squares", "poisson": "Poisson counts", "negbin": "negative binomial counts"}


STATES_AT_THE_BEST = (
    "Given all the rows: medians, with 95% ranges that leave out the estimates' own uncertainty"
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Result):
    """What `kermack.fit` found.

    Attributes
    ----------
    estimates : dict
        By name, the maximum-likelihood values, or with `map=True` the posterior's peak; or with
        `posterior=True`, the posterior means.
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
        By column, the model's value for each row of the data. A filter predicts it from the rows before.
    loss : float
        At the best fit, the sum of squares or the full negative log-likelihood, without any priors.
    loss_error : float or None
        For a model with chance, the Monte Carlo standard error of `loss`.
    states : dict or None
        For a model with chance, {"t", "levels", "filtered", "smoothed"}. The last two hold each state, or
        each output of `show`, as (levels, times): given the rows up to that time, and given all the rows.
    aic : float
        Akaike's information criterion. Of fits to the same data, the lowest is the best.
    diagnostics : dict
        For a posterior, {"r_hat", "ess"} by name: R-hat and the effective sample size.
    sampler : dict or None
        For a posterior, {"name", "chains", "draws", "divergences"}: how it was sampled, how many draws of
        each chain are kept, and for Hamiltonian Monte Carlo how many trajectories diverged.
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
    loss_error: float | None = None
    states: dict[str, Any] | None = None
    sampler: dict[str, Any] | None = None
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
        """The posterior as ArviZ's InferenceData, with the pointwise log-likelihood and predictive draws."""
        if self._record.chains is None:
            raise InputError("this fit has no posterior to export; fit with posterior=True")
        return export.to_arviz(self._record.objective, self._record.chains, list(self.derived))

    def _notes(self) -> list[str]:
        """The warnings of whatever is computed from the fit."""
        rescaled = (
            "the fit was rescaled to its data, but these numbers are the model's own, without that factor"
        )
        return [f"the fit: {warning}" for warning in self.warnings] + [rescaled] * bool(self.scale)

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
        return {name: getattr(self, name) for name in (*names.split(), "loss_error", "states", "sampler")}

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
        loss = cell(self.loss) if self.loss < 1e5 else f"{self.loss:.8g}"
        lines = [f"{spec.loss_label} {loss}, AIC {self.aic:.2f}"]
        if filtered := self._record.filtered:
            lines.append(
                f"by a filter of {filtered.particles:,} particles, with a Monte Carlo error of "
                f"{self.loss_error:.2g}"
                if filtered.particles
                else "by the Gaussian filter"
            )
        lines += [self._sampler_line(self.sampler)] if self.sampler else []
        for column, total in list(self.totals.items())[:SHOWN_SERIES]:
            if spec.rescale:
                lines.append(
                    f"{column}: the data's total is {cell(total['data'])} and the model's "
                    f"{cell(total['model'])}, so the scale is {cell(self.scale[column])}"
                )
            if column in self.dispersion:
                median = ", the posterior's median" * bool(self.diagnostics)
                lines.append(f"{column}: dispersion k = {self.dispersion[column]:.4g}{median}")
        for name, (day, *ends) in self._dates().items():
            lines.append(
                f"{name} is {day or '-'}" + (f" ({ends[0] or '-'} to {ends[1] or '-'})" if ends else "")
            )
        lines += self._fixed_line()
        lines += [f"origin: t = 0 is {self.origin}"] if self.origin else []
        sections: list[Table | str] = [Table(self._shown_comparison(), self._statements(), most=30)]
        sections += self.run._sections() if self.run else []
        sections += [self._states_table(self.states)] if self.states else []
        sections += [f"Warning: {warning}" for warning in self.warnings if warning.startswith(misfit.LEAD)]
        lines += [*self._period_notes(), *self._prior_notes()]
        if outside := self._medians_outside():
            lines.append(
                f"The mean of {listing(outside)} lies outside its interval, as a few far draws pull it "
                "there; the median beside it is the better summary."
            )
        return [*sections, *([self._estimates()] if self.estimates or self.derived else []), "\n".join(lines)]

    def _fixed_line(self) -> list[str]:
        """The plain numbers that the fit took as known, such as a built-in model's population."""
        model, spec = self.model, self._record.spec
        values = compile_model(model, params={**spec.params, **self.estimates}, origin=self.origin).values
        passed = {*self.estimates, *derived_parameters(model), *unused_parameters(model, self.estimates)}
        fixed = [
            f"{part.name} = {cell(float(values.parameters[part.name]))}"
            for part in own_parameters(model)
            if not part.axes and part.name not in passed
        ]
        return [f"taken as known: {listing(fixed, 8)}"] if fixed and self.estimates else []

    def _sampler_line(self, sampler: dict[str, Any]) -> str:
        line = f"{sampler['chains']} chains of {sampler['draws']:,} draws, by {sampler['name']}"
        return (
            line
            if sampler["divergences"] is None
            else f"{line}; {counted(sampler['divergences'], 'divergence')}"
        )

    def _states_table(self, states: dict[str, Any]) -> Table:
        columns = dict(list(self._comparison().items())[:1])
        for name, levels in list(states["smoothed"].items())[: SHOWN_SERIES - 2]:
            ranges = [f"{middle:.4g} ({low:.4g} to {high:.4g})" for low, middle, high in levels[::2].T]
            columns[name + " " * (name in columns)] = ranges
        return Table(
            columns,
            STATES_AT_THE_BEST if self._record.names else "Given all the rows: medians, with 95% ranges",
            most=12,
        )

    def _shown_comparison(self) -> dict[str, Any]:
        return dict(list(self._comparison().items())[: 1 + 2 * SHOWN_SERIES])

    def _statements(self) -> str:
        spec = self._record.spec
        stated = dict.fromkeys(each.statement for each in spec.observed if not each.by_loss)
        if plain := "; ".join(each.statement for each in spec.observed if each.by_loss):
            stated[f"{plain}, as {LOSS_LABELS[spec.stated['loss']]}"] = None
        more = [f"The first {SHOWN_SERIES} series are shown; -o FILE has all."] * (
            len(spec.observed) > SHOWN_SERIES
        )
        return "\n".join([*stated, *more])

    def _prior_notes(self) -> list[str]:
        """No warning, since leaning on a prior is sound; but the reader must know whose answer it is."""
        names = self._record.led_by_priors
        return [
            f"Much of what is known of {listing(map(repr, names), 6)} comes from the prior or the bounds, "
            f"and not from the data. Whatever depends on {'it' if len(names) == 1 else 'them'} moves with "
            "that choice: fit again with another to see how far."
        ] * bool(names)

    def _period_notes(self) -> Iterator[str]:
        """For each series whose values do not all cover the file's usual period."""
        spec, series = self._record.spec, self._record.spec.series
        for observed in spec.observed[:SHOWN_SERIES]:
            lengths = spec.streams.lengths(observed.name)
            if is_periodic(spec.model, observed) and lengths.max() > 1.2 * series.period:
                shortest, longest = (
                    describe_period(each, series.time_unit) for each in (lengths.min(), lengths.max())
                )
                span = longest if shortest == longest else f"between {shortest} and {longest}"
                yield f"{observed.name}: each value counts the time since the one before, which is {span}"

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
        if medians := self._medians_outside():
            columns["median"] = [medians.get(name) for name in (*self.estimates, *self.derived)]
        if self.diagnostics:
            known = [self.diagnostics.get(row[0]) for row in rows]
            columns["R-hat"] = [entry and f"{entry['r_hat']:.3f}" for entry in known]
            columns["effective draws"] = [entry and round(entry["ess"]) for entry in known]
        return Table(columns, self._title(), most=200)

    def _medians_outside(self) -> dict[str, float]:
        """Of each posterior whose mean lies outside its own interval."""
        if (chains := self._record.chains) is None:
            return {}
        first = chains.shape[2] - len(self.derived)
        found = [
            (name, value, self.intervals[name], column)
            for column, (name, value) in enumerate(self.estimates.items())
        ]
        found += [
            (name, entry["value"], entry["interval"], column)
            for column, (name, entry) in enumerate(self.derived.items(), first)
        ]
        return {
            name: float(np.median(chains[..., column]))
            for name, value, (low, high), column in found
            if not low - 1e-9 * abs(low) <= value <= high + 1e-9 * abs(high)
        }

    def _title(self) -> str:
        if self.diagnostics:
            return "Posterior means and central intervals"
        if self._record.spec.map and self.estimates:
            return "Peak of likelihood times priors" + ", with profile intervals" * bool(self.intervals)
        if self.intervals:
            return "Best fit, with profile-likelihood intervals"
        if self._record.grid:
            return "Best point of the grid"
        return "Best fit" if self.estimates else "Nothing was free: --free names what to estimate"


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
