"""A forecast of one series' or of many groups' coming observations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from kermack.forecasting.backtest import Refit
from kermack.forecasting.horizons import Outlook
from kermack.forecasting.hubverse import records
from kermack.forecasting.layout import Layout
from kermack.forecasting.pooling.pooled import Pooled
from kermack.forecasting.scoring.score import Scores
from kermack.forecasting.wis import SHOWN_LEVELS
from kermack.inference.groups.fits import SHOWN_GROUPS, failures
from kermack.inference.groups.split import WHOLE
from kermack.inference.result import Fit
from kermack.model.model import Model
from kermack.support.errors import listing
from kermack.support.result import Result, Table
from kermack.support.threads import with_pandas

FIT_KEYS = ("estimates", "intervals", "derived", "scale", "dispersion", "loss")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Forecast(Result):
    backtest: Scores | None
    revisions: dict[str, list[float]]
    warnings: list[str]
    _outlooks: dict[str, Outlook]
    _layout: Layout
    _rows: pd.DataFrame
    _refits: Sequence[Refit]
    _hub_day: date | None  # the round for which the rows were written

    @property
    def model(self) -> Model:
        return next(iter(self._layout.specs.values())).model

    def to_pandas(self) -> pd.DataFrame:
        """A row for each target, horizon and quantile."""
        return self._rows.copy()

    def _common_fields(self) -> dict[str, Any]:
        return {"backtest": self.backtest and self.backtest._fields(), "revisions": self.revisions}

    def _last_sections(self) -> list[Table | str]:
        lines = [
            f"As earlier rows were revised, the last of '{name}' were multiplied by "
            + listing((f"{factor:.3f}" for factor in factors), 5)
            + ", from the newest back."
            for name, factors in self.revisions.items()
        ]
        if self._hub_day:
            lines.append(
                f"The rows are as the hub asks. Submit them as {self._hub_day}-TEAM-MODEL.csv or .parquet."
            )
        sections: list[Table | str] = ["\n".join(lines)] if lines else []
        if self.backtest:
            sections.append(f"Backtest: {len(self._refits)} refits, each on the rows known by then")
            sections += self.backtest._sections()
        return sections


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Forecast(_Forecast):
    """What `kermack.forecast` made. `to_pandas()` gives the hubverse rows.

    Attributes
    ----------
    fit : Fit
        The fit that the forecast rests on.
    backtest : Scores or None
        The scores of the past forecasts, if they were asked for.
    revisions : dict
        By series, the factors by which its last rows were corrected, from the newest back.
    model : Model
        The model that was fitted.
    origin : date or None
        The date of t = 0.
    warnings : list of str
        The fit's warnings, and the forecast's own.

    Examples
    --------
    >>> rows = km.forecast(km.demo(), horizon=1).to_pandas()
    >>> len(rows), list(rows)[-3:]
    (23, ['output_type', 'output_type_id', 'value'])
    """

    fit: Fit

    @property
    def origin(self) -> date | None:
        return self.fit.origin

    @with_pandas
    def _fields(self) -> dict[str, Any]:
        return {
            "rows": records(self._rows),
            "origin": self.origin,
            "fit": _fit_fields(self.fit),
            **self._common_fields(),
        }

    @with_pandas
    def _sections(self) -> list[Table | str]:
        projection, location = self._outlooks[WHOLE].projection, self._layout.location_of(WHOLE)
        reference, *ends = self._layout.calendar(WHOLE, projection)
        sections = self.fit._sections()[1:]
        for series, target in enumerate(self._layout.targets):
            shown = {name: projection.at(series, level) for name, level in SHOWN_LEVELS.items()}
            place = f" in {'location ' * location.isdigit()}{location}" if location else ""
            title = f"Forecast of {target}{place}, for reference date {reference}"
            sections.append(Table({"horizon": projection.horizons, "period ends": ends, **shown}, title))
        return sections + self._last_sections()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GroupedForecast(_Forecast):
    """What `kermack.forecast` made with `by`. `to_pandas()` gives the hubverse rows of all the groups.

    Attributes
    ----------
    by : str
        The column that names the groups.
    fits : dict
        Each group's `Fit`, by its label. It is empty if the groups were pooled.
    shared : dict or None
        If the groups were pooled: {"estimates", "loss", "total"}. The last is the label of the group that
        was forecast as the sum of the others, or None.
    failed : dict
        For each group that has no forecast, the reason.
    backtest : Scores or None
        The scores of the past forecasts, if they were asked for.
    revisions : dict
        By series, the factors by which the last rows were corrected over all groups, from the newest back.
    model : Model
        The model that was fitted.
    warnings : list of str
        The failures, and each of the groups' warnings once.

    Examples
    --------
    >>> model = km.parse("param rate = 1\\nstate X = 0\\nflow arrival: -> X at rate")
    >>> counts = {"day": [1, 2, 1, 2], "ward": ["a", "a", "b", "b"], "n": [3, 5, 8, 10]}
    >>> ahead = km.forecast(model, counts, by="ward", observe="n = new(arrival)", free="rate", loss="poisson")
    >>> ahead.to_pandas()["ward"].unique().tolist()
    ['a', 'b']
    """

    by: str
    failed: dict[str, str]
    _pooled: Pooled | None

    @property
    def fits(self) -> dict[str, Fit]:
        return {label: each.fit for label, each in self._outlooks.items() if each.fit}

    @property
    def shared(self) -> dict[str, Any] | None:
        return self._pooled and {name: getattr(self._pooled, name) for name in ("estimates", "loss", "total")}

    @with_pandas
    def _fields(self) -> dict[str, Any]:
        groups = {
            label: {"fit": each.fit and _fit_fields(each.fit), "warnings": each.warnings}
            for label, each in self._outlooks.items()
        }
        own = {"by": self.by, "groups": groups, "shared": self.shared, "failed": self.failed}
        return {"rows": records(self._rows), **own, **self._common_fields()}

    @with_pandas
    def _sections(self) -> list[Table | str]:
        sections: list[Table | str] = []
        if pooled := self._pooled:
            title = f"Shared by all {len(self._outlooks) - (pooled.total is not None)} groups"
            values: dict[str, Any] = {
                "name": list(pooled.estimates),
                "estimate": list(pooled.estimates.values()),
            }
            sections += [Table(values, title)] if pooled.estimates else []
            if pooled.total is not None:
                sections.append(
                    f"{self.by} '{pooled.total}' is the total of the others, and is forecast as their sum."
                )
        sections += [self._table(series) for series in range(len(self._layout.targets))]
        return [*sections, *failures(self.by, self.failed), *self._last_sections()]

    def _table(self, series: int) -> Table:
        """A row for each group, and a column for each of a few horizons."""
        projections = {label: each.projection for label, each in self._outlooks.items()}
        label, longest = max(projections.items(), key=lambda pair: len(pair[1].ends))
        reference, *ends = self._layout.calendar(label, longest)
        columns = {self.by: list(projections)}
        for place in np.unique(np.linspace(0, len(ends) - 1, 4).round().astype(int)):
            cells = []
            for each in projections.values():
                found = [
                    each.at(series, level)[each.horizons == longest.horizons[place]]
                    for level in (0.5, 0.025, 0.975)
                ]
                cells.append(
                    "{:.6g} ({:.6g} to {:.6g})".format(*np.concatenate(found)) if len(found[0]) else "-"
                )
            columns[str(ends[place])] = cells
        title = f"Forecast of {self._layout.targets[series]}, from {reference}"
        return Table(columns, f"{title}: medians, with 95% intervals", SHOWN_GROUPS)


def _fit_fields(fit: Fit) -> dict[str, Any]:
    return {name: getattr(fit, name) for name in FIT_KEYS}
