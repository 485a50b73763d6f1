"""Many groups' data on one set of rows, and the group that is the total of the others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kermack.forecasting.pooling.shares import ALONE
from kermack.inference.data.streams import Streams
from kermack.inference.spec import FitSpec
from kermack.model.dates import dated
from kermack.model.queries import setting_name
from kermack.simulation.parameters import overrides
from kermack.support.errors import InputError, KermackError
from kermack.surveillance.series import counted

TOTAL_WITHIN, TOTAL_ROWS = 0.02, 0.7  # a total is this near to the others' sum, in this share of the rows
FEWEST_PARTS = 3


class Panel(NamedTuple):
    spec: FitSpec  # with every row that any group has, and the largest of their values
    y: dict[str, np.ndarray]  # of each group, as [series][row]
    failed: dict[str, KermackError]
    warnings: dict[str, list[str]]


def panel_of(specs: Mapping[str, FitSpec]) -> Panel:
    """A row's period is the one that most groups give it."""
    first = max(specs.values(), key=lambda spec: len(spec.rows_present()))
    if reading := [each.name for each in first.observed if each.covariates]:
        raise InputError(
            f"'{reading[0]}' reads another column, which groups that share draws cannot; leave it out, "
            f"{ALONE}"
        )
    usual = float(np.median([spec.series.period for spec in specs.values()]))
    names, failed = [each.name for each in first.observed], {}
    for label, spec in specs.items():
        if spec.series.dated != first.series.dated or not len(spec.rows_present()):
            failed[label] = InputError("it has no values, or none at times like the other groups'")
    sound = {label: spec for label, spec in specs.items() if label not in failed}
    if not sound:
        raise InputError(
            f"'{names[0]}' has no values in the rows that were kept; check --between and --where"
        )
    time, rows = np.unique(np.concatenate([spec.series.time for spec in sound.values()]), return_index=True)
    values, lengths = np.full((2, len(sound), len(names), len(time)), np.nan)
    for number, spec in enumerate(sound.values()):
        places, usable = np.searchsorted(time, spec.series.time), spec.usable()
        values[number][:, places] = np.where(usable, [spec.series[name] for name in names], np.nan)
        own = [(spec.series.time - spec.streams.since[name]).astype(float) for name in names]
        lengths[number][:, places] = np.where(usable, own, np.nan)
    common = np.take_along_axis(
        np.sort(lengths, axis=0), (np.isfinite(lengths).sum(axis=0, keepdims=True) - 1) // 2, 0
    )[0]
    odd = np.isfinite(lengths) & ~np.isclose(lengths, common)
    values[odd] = np.nan
    warnings = {}
    for label, own_odd, own_values in zip(sound, odd, values, strict=True):
        problem = "a period other than the other groups'"
        if np.isnan(own_values).all():
            failed[label] = InputError(
                f"each of its values covers {problem}; if they are alike, give --period"
            )
        elif own_odd.any():
            warnings[label] = [
                f"{counted(int(own_odd.sum()), 'value')} left out, for covering {problem}; if they are "
                "alike, give --period"
            ]
    kind = "timedelta64[D]" if first.series.dated else float
    since = {
        name: time - np.nan_to_num(own, nan=usual).astype(kind)
        for name, own in zip(names, common, strict=True)
    }
    starts = np.concatenate([spec.series.since for spec in sound.values()])[rows]
    largest = dict(zip(names, np.fmax.reduce(values), strict=True))
    series = replace(first.series, time=time, since=starts, values=largest, warnings=[])
    origin = min((spec.origin for spec in sound.values() if spec.origin), default=None)
    spec = replace(first, streams=Streams(series, since, {name: {} for name in names}), origin=origin)
    y = {label: own for label, own in zip(sound, values, strict=True) if label not in failed}
    return Panel(spec, y, dict(failed), warnings)


def own_values(specs: Sequence[FitSpec], common: FitSpec) -> dict[str, np.ndarray]:
    """What is set to values that differ from group to group."""
    model = dated(common.model, common.origin)
    given = [overrides(model, spec.params) for spec in specs]
    found = {}
    for name, values in given[0].items():
        for at in np.ndindex(values.shape):
            if np.ptp(column := np.array([each[name][at] for each in given])) > 0:
                found[setting_name(model, name, at)] = column
    return found


@np.errstate(all="ignore")
def total_among(y: Mapping[str, np.ndarray]) -> str | None:
    """The group whose values are the sum of the others', as a nation's are. Taken as one more group, it
    would count the same people twice."""
    if len(y) <= FEWEST_PARTS:
        return None
    label = max(y, key=lambda label: np.nansum(y[label]))
    parts = np.array([own for other, own in y.items() if other != label])
    whole, summed = y[label], np.nansum(parts, axis=0)
    telling = whole > 0
    close = np.abs(summed - whole) <= TOTAL_WITHIN * whole
    if (parts < 0).any() or (telling.sum(axis=1) < 2).any() or close[telling].mean() < TOTAL_ROWS:
        return None
    return label
