"""A fit for each group of a file's rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from kermack.inference.groups.split import Groups, group_warnings, parted
from kermack.inference.groups.spread import in_one_thread, spread, without_search
from kermack.inference.result import Fit
from kermack.inference.spec import FitSpec
from kermack.model.model import Model
from kermack.support.errors import InputError, suggestion
from kermack.support.progress import keeping
from kermack.support.result import Result, Table

SHOWN_GROUPS, SHOWN_ESTIMATES = 60, 6


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GroupedFit(Result):
    """What `kermack.fit` found with `by`. ``fits["north"]`` is that group's `Fit`.

    Attributes
    ----------
    by : str
        The column that names the groups.
    groups : dict
        Each group's `Fit`, by its label.
    failed : dict
        For each group that could not be fitted, the reason.
    model : Model
        The model that was fitted.
    warnings : list of str
        The failures, and each of the fits' warnings once.

    Examples
    --------
    >>> model = km.parse("param rate = 1\\nstate X = 0\\nflow arrival: -> X at rate")
    >>> counts = {"day": [1, 2, 1, 2], "ward": ["a", "a", "b", "b"], "n": [3, 5, 8, 10]}
    >>> fits = km.fit(model, counts, by="ward", observe="n = new(arrival)", free="rate", loss="poisson")
    >>> {ward: round(fits[ward].estimates["rate"], 3) for ward in fits}
    {'a': 4.0, 'b': 9.0}
    """

    by: str
    groups: dict[str, Fit]
    failed: dict[str, str]
    warnings: list[str]

    @property
    def model(self) -> Model:
        return next(iter(self.groups.values())).model

    def __iter__(self) -> Iterator[str]:
        return iter(self.groups)

    def __getitem__(self, label: object) -> Fit:
        if (text := str(label)) in self.failed:
            raise InputError(f"{self.by} '{text}' has no fit: {self.failed[text]}")
        if text not in self.groups:
            raise InputError(f"there is no {self.by} '{text}'; {suggestion(text, self.groups)}")
        return self.groups[text]

    def to_pandas(self) -> pd.DataFrame:
        """A row for each group: its estimates and derived values with their intervals, its loss and AIC."""
        rows = []
        for fit in self.groups.values():
            row = {}
            for name, (value, interval) in quantities(fit).items():
                row[name] = value
                row |= dict(zip((f"{name} (low)", f"{name} (high)"), interval or (), strict=False))
            rows.append(row | {name + " " * (name in row): getattr(fit, name) for name in ("loss", "aic")})
        frame = pd.DataFrame(rows)
        frame.insert(0, self.by + " " * (self.by in frame), list(self.groups))
        return frame

    def _fields(self) -> dict[str, Any]:
        groups = {label: {**fit._fields(), "warnings": fit.warnings} for label, fit in self.groups.items()}
        return {"by": self.by, "groups": groups, "failed": self.failed}

    def _sections(self) -> list[Table | str]:
        first, found = next(iter(self.groups.values())), [quantities(fit) for fit in self.groups.values()]
        names = list(found[0])
        columns: dict[str, Any] = {self.by: list(self.groups)}
        for name in names[:SHOWN_ESTIMATES]:
            columns[name + " " * (name in columns)] = [
                _shown(*each.get(name, (math.nan, None))) for each in found
            ]
        columns[first._record.spec.loss_label] = [fit.loss for fit in self.groups.values()]
        notes = [f"The first {SHOWN_ESTIMATES} values are shown; -o FILE has all."] * (
            len(names) > SHOWN_ESTIMATES
        )
        table = Table(columns, f"{first._title()}, for each {self.by}", SHOWN_GROUPS)
        return [first._statements(), table, *notes, *failures(self.by, self.failed)]


def quantities(fit: Fit) -> dict[str, tuple[float, tuple[float, float] | None]]:
    """Each estimate and derived value, with its interval."""
    found = {name: (value, fit.intervals.get(name)) for name, value in fit.estimates.items()}
    return found | {name: (entry["value"], entry["interval"]) for name, entry in fit.derived.items()}


def failures(by: str, failed: dict[str, str]) -> list[Table]:
    return [Table({by: list(failed), "reason": list(failed.values())}, "No result")] if failed else []


def _shown(value: float, interval: tuple[float, float] | None) -> str:
    return f"{value:.5g}" + (f" ({interval[0]:.4g} to {interval[1]:.4g})" if interval else "")


def fit_groups(groups: Groups, fit: Callable[[FitSpec], Fit], scheduler: Any) -> GroupedFit:
    assert groups.by
    results: dict[str, Any] = dict(groups.specs())
    specs, _ = parted(results, groups.by)
    jobs = [partial(_fit, fit, in_one_thread(spec) if len(specs) > 1 else spec) for spec in specs.values()]
    threads = next(iter(specs.values())).settings.threads
    results.update(zip(specs, spread(jobs, "fitting: groups", threads, scheduler), strict=True))
    fits, failed = parted(results, groups.by)
    own = {label: each.warnings for label, each in fits.items()}
    warnings = groups.warnings + group_warnings(groups.by, failed, own)
    return GroupedFit(by=groups.by, groups=fits, failed=failed, warnings=warnings)


def _fit(fit: Callable[[FitSpec], Fit], spec: FitSpec) -> Fit:
    with keeping(lambda _: None):  # one group's fit is not the work's result
        return without_search(fit(spec))
