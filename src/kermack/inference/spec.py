"""A fit's options, parsed and checked into one plain form that can be saved."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.inference.data.observed import Observe, Observed, observed_series
from kermack.inference.data.streams import Streams, opened, read_streams
from kermack.model.dates import start_date
from kermack.model.model import Model
from kermack.options.numbers import as_integer, as_seed
from kermack.options.ranges import range_ends
from kermack.options.splitting import assignment, named, several, split_items
from kermack.simulation.plan import is_random
from kermack.simulation.settings import Settings, SolverOptions, read_settings
from kermack.support.errors import InputError, suggestion
from kermack.surveillance.options import DataOptions
from kermack.surveillance.series import Series

if TYPE_CHECKING:
    from kermack.surveillance.read import OpenSource

Value = float | str | date
Range = tuple[Value | None, Value | None]
Free = str | Sequence[str] | Mapping[str, Sequence[Value | None] | str | None]
Grid = str | Sequence[str] | Mapping[str, Any]

DRAWS, MAX_DRAWS = 1000, 1_000_000
FILTERS, MAX_PARTICLES = ("particle", "gaussian"), 2_000_000


class FitOptions(DataOptions, SolverOptions, total=False):
    """How to read the data, and how to solve the model."""


@dataclass(frozen=True, kw_only=True)
class FitSpec:
    """Made by `fit_spec`. Values that may read the model's parameters are left for `choose_parameters` to
    read."""

    model: Model
    streams: Streams
    observed: tuple[Observed, ...]
    free: dict[str, Range | None]
    grid: dict[str, Any]
    params: dict[str, Any]
    rescale: bool
    map: bool
    stated: dict[str, Any]  # observe, loss and dispersion, in a form that gives the same `observed` again
    posterior: bool
    draws: int  # the effective sample size at which a sampler may stop
    filter: str | None  # for a model with chance, one of FILTERS
    particles: int | None
    scheduler: Any
    seed: int
    origin: date | None  # the date of t = 0
    solver: dict[str, Any]  # the solver's options that were given
    settings: Settings  # and the same with their defaults
    location: str | None  # of the data's rows, for a forecast's rows

    @property
    def series(self) -> Series:
        return self.streams.series

    @property
    def observe(self) -> dict[str, str]:
        """Each series, and what the model says of it."""
        return {each.name: each.expression for each in self.observed}

    @property
    def estimated_ks(self) -> list[Observed]:
        """The series whose 1/k are a point's last coordinates."""
        return [each for each in self.observed if each.estimates_k]

    @property
    def by_squares(self) -> bool:
        return all(each.family is None for each in self.observed)

    @property
    def loss_label(self) -> str:
        return "sum of squares" if self.by_squares else "negative log-likelihood"

    def usable(self) -> np.ndarray:
        """(series, rows): where there is a value that the series' family allows, and all that it reads."""
        found = []
        for each in self.observed:
            values = self.series[each.name]
            known = np.isfinite([values, *self.streams.covariates[each.name].values()]).all(axis=0)
            found.append(known & (values >= 0) if each.counts else known)
        return np.array(found)

    def rows_present(self) -> np.ndarray:
        """The rows in which some series has a usable value."""
        return np.flatnonzero(self.usable().any(axis=0))

    def until_row(self, rows: int) -> FitSpec:
        """The same fit, knowing only so many rows."""
        return replace(self, streams=self.streams.until_row(rows))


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
    map: bool = False,
    posterior: bool = False,
    draws: int | None = None,
    filter: str | None = None,
    particles: int | None = None,
    scheduler: Any = None,
    seed: int | None = None,
    **options: Any,
) -> FitSpec:
    """Takes the options of `fit`. The data are read last, since that may be slow."""
    observed = observed_series(model, observe, loss, dispersion)
    if rescale:
        _check_rescale(observed)
    if map and posterior:
        raise InputError("give --map for the posterior's peak or --posterior for all of it, not both")
    if draws is not None and not posterior:
        raise InputError("--draws says how long to sample the posterior; add --posterior, or leave it out")
    draws = DRAWS if draws is None else as_integer(draws, "--draws", 1, MAX_DRAWS)
    ranges = ranges_of(free)
    grids = named(grid, "--grid")
    if posterior and (grids or not ranges):
        raise InputError("--posterior samples the free parameters: name them with --free, and give no --grid")
    if not isinstance(params or {}, Mapping):
        raise InputError("params maps names to values, as in params={'beta': 0.4}")
    seed = 0 if seed is None else as_seed(seed)
    for_solver = {name: options.pop(name, None) for name in SolverOptions.__annotations__}
    solver = {name: value for name, value in for_solver.items() if value is not None}
    settings = read_settings(**solver)
    if filter := _filter(model, settings, filter, particles, scheduler):
        mixed = bool(grids and (ranges or any(each.estimates_k for each in observed)))
        _check_filtered(filter, observed, rescale=rescale, mixed=mixed)
    location = stated_location(options.get("where"))
    if not isinstance(data, Series | Streams):
        data = opened(data, options)
        location = location or _only_location(data)
    streams = read_streams(model, data, observed, options)
    series = streams.series
    stated = {
        "observe": dict(observe) if isinstance(observe, Mapping) else list(several(observe)),
        "loss": loss,
        "dispersion": [str(k) for k in several(dispersion)],
    }
    return FitSpec(
        model=model,
        streams=streams,
        stated=stated,
        map=bool(map),
        observed=observed,
        free=ranges,
        grid=grids,
        params=dict(params or {}),
        rescale=bool(rescale),
        posterior=bool(posterior),
        draws=draws,
        filter=filter,
        particles=None if particles is None else as_integer(particles, "--particles", 2, MAX_PARTICLES),
        scheduler=scheduler,
        seed=seed,
        # The option's date, else the model's start date, else a period before the first dated row.
        origin=series._origin or model.origin or start_date(model) or series.origin,
        solver=solver,
        settings=settings,
        location=location,
    )


def _filter(model: Model, settings: Settings, filter: Any, particles: Any, scheduler: Any) -> str | None:
    if filter is not None and filter not in FILTERS:
        raise InputError(f"there is no filter '{filter}'; {suggestion(str(filter), FILTERS)}")
    if not is_random(model, settings):
        if filter is not None or particles is not None or scheduler is not None:
            raise InputError(
                "--filter, --particles and --scheduler are for a model with chance: add --method gillespie "
                "or tau-leap, or draw a value with '~'; or leave them out. --scheduler also serves --by "
                "and --backtest"
            )
        return None
    if filter == "gaussian" and (particles is not None or scheduler is not None):
        raise InputError(
            "--particles and --scheduler are for the particle filter; leave them out with gaussian"
        )
    if filter == "gaussian" and settings.method.stochastic and not settings.fixed:
        raise InputError(
            "the Gaussian filter needs leaps of a set size: give --method tau-leap --step H, or use "
            "--filter particle"
        )
    return filter or "particle"


def _check_filtered(filter: str, observed: Sequence[Observed], *, rescale: bool, mixed: bool) -> None:
    if squares := [each.name for each in observed if each.family is None]:
        raise InputError(
            f"a model with chance needs to know how '{squares[0]}' scatters: give --loss poisson or --loss "
            f"negbin, or --observe '{squares[0]} ~ normal(EXPR, SD)'"
        )
    if rescale:
        raise InputError(
            "a filter cannot --rescale, as it meets the rows one by one; fit a reporting fraction"
        )
    if mixed and filter == "particle":
        raise InputError(
            "with particles, a --grid cannot have other values fitted at each point; give each a --grid, "
            "--set or --dispersion, or make them all --free"
        )


def _check_rescale(observed: Sequence[Observed]) -> None:
    for each in observed:
        if each.family and each.family.parameters[0] != "mean":
            raise InputError(
                f"--rescale scales a mean, and {each.family.name}() for '{each.name}' is not given one; "
                "leave it out, and fit a reporting fraction as a parameter"
            )


def stated_location(where: Any) -> str | None:
    """As `where` spells it."""
    if isinstance(where, Mapping):
        pairs = list(where.items())
    else:
        pairs = [pair for text in several(where) if (pair := assignment(str(text)))]
    chosen = [value for name, value in pairs if str(name).strip().casefold() == "location"]
    return chosen[0].strip() if len(chosen) == 1 and isinstance(chosen[0], str) else None


def _only_location(source: OpenSource) -> str | None:
    """The one value of the column `location` in the rows that were kept, however they were chosen."""
    columns = [name for name in source.names if name.strip().casefold() == "location"]
    labels = source.labels(columns[0]) if len(columns) == 1 else []
    return labels[0] if len(labels) == 1 else None


def ranges_of(free: Free | None) -> dict[str, Range | None]:
    if isinstance(free, str):
        free = split_items(free)
    return {name: _range(name, given) for name, given in named(free, "--free").items()}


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
