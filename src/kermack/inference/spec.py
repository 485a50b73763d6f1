"""A fit's options, parsed and checked into one plain form that can be saved."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import cycle
from typing import Any

import numpy as np

from kermack.inference.likelihoods import FAMILIES, INVERSE_K, Likelihood, Nuisance
from kermack.language.user_expressions import output
from kermack.model.dates import start_date
from kermack.model.model import Model
from kermack.options.numbers import as_seed
from kermack.options.ranges import range_ends
from kermack.options.splitting import assignment, named, several
from kermack.simulation.settings import Settings, SolverOptions, read_settings
from kermack.support.errors import InputError, suggestion
from kermack.support.threads import IMPORTING
from kermack.surveillance.options import DataOptions
from kermack.surveillance.series import Series

_NOT_POSITIVE = re.compile(r"\s*(-[\d.eE]+|[0.]+)\s*")

Value = float | str | date
Range = tuple[Value | None, Value | None]
Observe = str | Sequence[str] | Mapping[str, str]
Free = str | Sequence[str] | Mapping[str, Sequence[Value | None] | str | None]
Grid = str | Sequence[str] | Mapping[str, Any]


class FitOptions(DataOptions, SolverOptions, total=False):
    """How to read the data, and how to solve the model."""


@dataclass(frozen=True)
class Observed:
    """One series: a column of the data, the model's expression for it, and how the two differ."""

    column: str
    expression: str
    family: type[Likelihood]
    dispersion: str | None = None  # the negative binomial's k, as it was typed

    @property
    def given(self) -> dict[str, str]:
        """The expression for each nuisance parameter that is not to be estimated."""
        return {} if self.dispersion is None else {INVERSE_K.name: f"1/({self.dispersion})"}

    @property
    def estimated(self) -> list[Nuisance]:
        return [nuisance for nuisance in self.family.nuisances if nuisance.name not in self.given]

    def name_of(self, nuisance: Nuisance) -> str:
        """What this series' own nuisance parameter is called among the free parameters."""
        return f"{nuisance.name} of {self.column}"


@dataclass(frozen=True, kw_only=True)
class FitSpec:
    """Made by `fit_spec`. Values that may read the model's parameters are left for `declared` to read."""

    model: Model
    series: Series
    observed: tuple[Observed, ...]
    free: dict[str, Range | None]
    grid: dict[str, Any]
    params: dict[str, Any]
    rescale: bool
    posterior: bool
    seed: int
    origin: date | None  # the date of t = 0
    solver: dict[str, Any]  # the solver's options that were given
    settings: Settings  # and the same with their defaults
    location: str | None  # that `where` chose, for a forecast's rows

    @property
    def observe(self) -> dict[str, str]:
        """Each column, and the model's expression for it."""
        return {each.column: each.expression for each in self.observed}

    @property
    def family(self) -> type[Likelihood]:
        """The one that `loss` gives to every series."""
        return self.observed[0].family

    @property
    def estimated_nuisances(self) -> list[tuple[Observed, Nuisance]]:
        """In the order of a point's last coordinates."""
        return [(each, nuisance) for each in self.observed for nuisance in each.estimated]

    def usable(self) -> np.ndarray:
        """(series, rows): where there is a value that the series' family allows."""
        return np.array([each.family.usable(self.series[each.column]) for each in self.observed])

    def rows_present(self) -> np.ndarray:
        """The rows in which some series has a usable value."""
        return np.flatnonzero(self.usable().any(axis=0))

    def until_row(self, rows: int) -> FitSpec:
        """The same fit, knowing only so many rows."""
        series = self.series
        values = {name: column[:rows] for name, column in series.values.items()}
        return replace(
            self, series=replace(series, time=series.time[:rows], since=series.since[:rows], values=values)
        )


def fit_spec(
    model: Model,
    data: Any,
    *,
    observe: Observe | None = None,
    free: Free | None = None,
    grid: Grid | None = None,
    params: Mapping[str, Any] | None = None,
    loss: str = "squares",
    rescale: bool = False,
    dispersion: Value | Sequence[Value] | None = None,
    posterior: bool = False,
    seed: int | None = None,
    **options: Any,
) -> FitSpec:
    """Takes the options of `fit`. The data are read last, since that may be slow."""
    observed = _observed(model, observations(observe), loss, dispersion)
    ranges = {name: _range(name, given) for name, given in named(free, "--free").items()}
    grids = named(grid, "--grid")
    if posterior and (grids or not ranges):
        raise InputError("--posterior samples the free parameters: name them with --free, and give no --grid")
    if not isinstance(params or {}, Mapping):
        raise InputError("params maps names to values, as in params={'beta': 0.4}")
    seed = 0 if seed is None else as_seed(seed)
    for_solver = {name: options.pop(name, None) for name in SolverOptions.__annotations__}
    solver = {name: value for name, value in for_solver.items() if value is not None}
    settings = read_settings(**solver)
    if settings.method.stochastic:
        raise InputError(
            "a fit needs a model that gives the same curve each time, so the method cannot be "
            "stochastic; leave out --method, and put the noise in the observations with --loss poisson "
            "or negbin"
        )
    series = _read(data, [each.column for each in observed], options)
    return FitSpec(
        model=model,
        series=series,
        observed=observed,
        free=ranges,
        grid=grids,
        params=dict(params or {}),
        rescale=bool(rescale),
        posterior=bool(posterior),
        seed=seed,
        # The option's date, else the model's start date, else a period before the first dated row.
        origin=series._origin or model.origin or start_date(model) or series.origin,
        solver=solver,
        settings=settings,
        location=_location(options.get("where")),
    )


def observations(observe: Observe | None) -> dict[str, str]:
    """Each `COLUMN = EXPR`. A lone name stands for both the column and the expression."""
    pairs = named(observe, "--observe").items()
    found = {column: column if text is None else str(text) for column, text in pairs}
    if not found:
        raise InputError(
            'say what the data measure: --observe "COLUMN = EXPR", as in --observe "cases = new(infection)" '
            'for new cases or --observe "in_bed = I" for those ill at the time'
        )
    return found


def _observed(model: Model, observe: dict[str, str], loss: str, dispersion: Any) -> tuple[Observed, ...]:
    if not isinstance(loss, str) or loss not in FAMILIES:
        raise InputError(f"there is no loss '{loss}'; {suggestion(str(loss), FAMILIES)}")
    family, ks = FAMILIES[loss], [str(k) for k in several(dispersion)]
    if ks and INVERSE_K not in family.nuisances:
        raise InputError("--dispersion is the negative binomial's k; add --loss negbin, or leave it out")
    if len(ks) not in (0, 1, len(observe)):
        raise InputError("give --dispersion once for all the observed series, or once for each")
    if bad := [k for k in ks if _NOT_POSITIVE.fullmatch(k)]:
        raise InputError(f"--dispersion is {bad[0]}, but k must be above zero; give one such as 10")
    for text in (*observe.values(), *ks):
        if len(elements := output(model, text)) > 1:
            raise InputError(
                f"'{text}' has {len(elements)} elements; choose one, as in {elements[0][0]}, or add them "
                "with sum()"
            )
    return tuple(
        Observed(column, text, family, k) for (column, text), k in zip(observe.items(), cycle(ks or [None]))
    )


def _read(data: Any, columns: list[str], options: dict[str, Any]) -> Series:
    with IMPORTING:
        from kermack.surveillance import read

    if not isinstance(data, Series):
        return read.data(data, column=columns, **options)
    if given := [name for name, value in options.items() if value not in (None, False)]:
        raise InputError(
            f"the series has been read already, so '{given[0]}' cannot apply; give it to kermack.data"
        )
    return replace(data, values={column: data[column] for column in columns})


def _location(where: Any) -> str | None:
    if isinstance(where, Mapping):
        pairs = list(where.items())
    else:
        pairs = [pair for text in several(where) if (pair := assignment(str(text)))]
    chosen = [value for name, value in pairs if str(name).strip().casefold() == "location"]
    return chosen[0].strip() if len(chosen) == 1 and isinstance(chosen[0], str) else None


def _range(name: str, given: Any) -> Range | None:
    if given is None:
        return None
    if (ends := range_ends(given)) is None:
        raise InputError(
            f"--free {name}={given} needs a range, as in --free {name}=0..5; to choose a starting value, "
            "use --set"
        )
    low, high = (None if str(end).lstrip("+-").lower() in ("inf", "none") else end for end in ends)
    return low, high
