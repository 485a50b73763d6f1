"""The data and the options of the fit that a PEtab problem asks for. It is then a fit like any other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kermack.inference.data.streams import Streams
from kermack.language.load import parse
from kermack.model.model import Model
from kermack.model.parts import Measured
from kermack.support.errors import InputError, listing
from kermack.surveillance.options import DataOptions
from kermack.surveillance.series import Series


def as_posed(model: Model, data: Any, nominal: bool, **options: Any) -> tuple[Model, Any, dict[str, Any]]:
    """The arguments of `fit_spec`. Where there are data, they are as they were given."""
    problem = model.imported.estimation if model.imported else None
    if nominal and (problem is None or data is not None):
        raise InputError(
            "--nominal scores a PEtab problem on its own data; any other model is scored as it stands when "
            "nothing is --free"
        )
    if data is not None:
        return model, data, options
    if problem is None:
        raise InputError(
            "the data FILE is missing, as in 'kermack fit MODEL FILE'; only a PEtab problem brings its own"
        )
    for name in ("observe", *DataOptions.__annotations__):
        if options.get(name) not in (None, False) and name != "origin":
            raise InputError(
                f"a PEtab problem's tables give its data, so leave out --{name.replace('_', '-')}"
            )
    params, chosen = options.get("params") or {}, options.get("free") or options.get("grid")
    if nominal and (chosen or options.get("posterior")):
        raise InputError("--nominal estimates nothing, so leave out --free, --grid and --posterior")
    if nominal and (unvalued := [name for name in problem.without_nominal if name not in params]):
        raise InputError(f"{listing(unvalued)} has no nominalValue; give one in the table, or with --set")
    posed = dict(options)
    if not (nominal or chosen):
        posed["free"] = {name: (low, high) for name, low, high in problem.free}
    if options.get("posterior"):
        sampled = parse(f"{model.text}\n{problem.scale_factors}", files={}, source=model.source)
        model = replace(sampled, offered=model.offered, imported=model.imported, warnings=model.warnings)
    elif problem.map and not nominal:
        posed["map"] = True
    return model, _streams(problem.measured), posed


def _streams(measured: Sequence[Measured]) -> Streams:
    """Each value is of an instant, so its period decides nothing."""
    time = np.unique(np.concatenate([each.times for each in measured]))
    period = float(np.median(np.diff(time))) if len(time) > 1 else 1.0
    since = np.concatenate([time[:1] - period, time[:-1]])

    def spread(series: Measured, values: Sequence[float]) -> np.ndarray:
        column = np.full(len(time), np.nan)
        column[np.searchsorted(time, series.times)] = values
        return column

    values = {each.column: spread(each, each.values) for each in measured}
    return Streams(
        Series(time, since, values, period, _waves=frozenset(values), _period_given=True),
        dict.fromkeys(values, since),
        {each.column: {name: spread(each, own) for name, own in each.covariates} for each in measured},
    )
