"""What a user asked to have fitted, checked and put into one plain form that can be saved."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np

from kermack.model.model import Model
from kermack.simulation.settings import STOCHASTIC, Settings, SolverOptions
from kermack.support.errors import InputError, suggestion
from kermack.surveillance.options import DataOptions
from kermack.surveillance.series import Series

LOSSES = ("squares", "poisson", "negbin")
_PIECES = re.compile(r'`[^`]*`|"[^"]*"|[<>=!]=|.', re.DOTALL)

Value = float | str | date
Observe = str | Sequence[str] | Mapping[str, str]
Free = str | Sequence[str] | Mapping[str, Sequence[Value | None] | str | None]
Grid = str | Sequence[str] | Mapping[str, Any]


class FitOptions(DataOptions, SolverOptions, total=False):
    """How to read the data, and how to solve the model."""


@dataclass(frozen=True, kw_only=True)
class FitSpec:
    model: Model
    series: Series
    observe: dict[str, str]  # column: the model's expression for it
    free: dict[str, tuple[Value | None, Value | None] | None] = field(default_factory=dict)
    grid: dict[str, Any] = field(default_factory=dict)
    params: dict[str, Any] = field(default_factory=dict)
    loss: str = "squares"
    rescale: bool = False
    dispersion: tuple[str, ...] = ()  # none, or one for each column
    posterior: bool = False
    seed: int = 0
    origin: date | None = None  # of t = 0, where the data or the options give one
    solver: dict[str, Any] = field(default_factory=dict)
    location: str | None = None  # that `where` chose, for a forecast's rows

    def __post_init__(self) -> None:
        if self.loss not in LOSSES:
            raise InputError(f"there is no loss '{self.loss}'; {suggestion(str(self.loss), LOSSES)}")
        if self.dispersion and self.loss != "negbin":
            raise InputError("--dispersion is the negative binomial's k; add --loss negbin, or leave it out")
        if self.dispersion and len(self.dispersion) != len(self.observe):
            raise InputError("give --dispersion once for all the observed series, or once for each")
        if bad := [k for k in self.dispersion if re.fullmatch(r"\s*(-[\d.eE]+|[0.]+)\s*", k)]:
            raise InputError(f"--dispersion is {bad[0]}, but k must be above zero; give one such as 10")
        if not isinstance(self.seed, int | np.integer) or self.seed < 0:
            raise InputError(f"the seed is {self.seed!r}; give a whole number, 0 or more")
        if self.posterior and (self.grid or not self.free):
            raise InputError(
                "--posterior samples the free parameters: name them with --free, and give no --grid"
            )
        if Settings(**self.solver).method in STOCHASTIC:
            raise InputError(
                "a fit needs a model that gives the same curve each time, so the method cannot be "
                "stochastic; leave out --method, and put the noise in the observations with --loss poisson "
                "or negbin"
            )

    def rows_present(self) -> np.ndarray:
        """The rows in which some series has a value that the loss can use."""
        return np.flatnonzero(self.usable().any(axis=0))

    def usable(self) -> np.ndarray:
        """(series, rows): where there is a value, and for counts one that is not negative."""
        table = np.array([self.series[column] for column in self.observe], dtype=float)
        return np.isfinite(table) & ((table >= 0) | (self.loss == "squares"))

    def until_row(self, rows: int) -> FitSpec:
        """The same job, knowing only so many rows."""
        series = self.series
        values = {name: column[:rows] for name, column in series.values.items()}
        return replace(
            self, series=replace(series, time=series.time[:rows], since=series.since[:rows], values=values)
        )


def new_job(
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
    observed = observations(observe)
    solver = {name: options.pop(name) for name in SolverOptions.__annotations__ if name in options}
    if not isinstance(params or {}, Mapping):
        raise InputError("params maps names to values, as in params={'beta': 0.4}")
    ks = tuple(str(k) for k in _several(dispersion))
    series = _read(data, list(observed), options)
    return FitSpec(
        model=model,
        series=series,
        observe=observed,
        free={name: _range(name, given) for name, given in _named(free, "--free")},
        grid=dict(_named(grid, "--grid")),
        params=dict(params or {}),
        loss=loss,
        rescale=bool(rescale),
        dispersion=ks * len(observed) if len(ks) == 1 else ks,
        posterior=bool(posterior),
        seed=0 if seed is None else seed,
        origin=series._origin,
        location=_location(options.get("where")),
        solver={name: value for name, value in solver.items() if value is not None},
    )


def observations(observe: Observe | None) -> dict[str, str]:
    """Each `COLUMN = EXPR`. A lone name stands for both the column and the expression."""
    found = {column: column if text is None else str(text) for column, text in _named(observe, "--observe")}
    if not found:
        raise InputError(
            'say what the data measure: --observe "COLUMN = EXPR", as in --observe "cases = new(infection)" '
            'for new cases or --observe "in_bed = I" for those ill at the time'
        )
    return found


def _read(data: Any, columns: list[str], options: dict[str, Any]) -> Series:
    from kermack.surveillance import read

    if not isinstance(data, Series):
        return read.data(data, column=columns, **options)
    if given := [name for name, value in options.items() if value not in (None, False)]:
        raise InputError(
            f"the series has been read already, so '{given[0]}' cannot apply; give it to kermack.data"
        )
    return replace(data, values={column: data[column] for column in columns})


def _location(where: Any) -> str | None:
    pairs = (
        where.items()
        if isinstance(where, Mapping)
        else (str(text).partition("=")[::2] for text in _several(where))
    )
    chosen = [value for name, value in pairs if str(name).strip().casefold() == "location"]
    return chosen[0].strip() if len(chosen) == 1 and isinstance(chosen[0], str) else None


def _several(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple | set) else [given]


def _named(given: Any, option: str) -> Iterator[tuple[str, Any]]:
    """The pairs of a mapping, or of texts that are NAME or NAME=VALUE."""
    seen = set()
    pairs = (
        given.items() if isinstance(given, Mapping) else (_split(text, option) for text in _several(given))
    )
    for name, value in pairs:
        if name in seen:
            raise InputError(f"{option} gives '{name}' twice; keep one")
        seen.add(name)
        yield str(name), value


def _split(text: Any, option: str) -> tuple[str, str | None]:
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"{option} has {text!r}; give a name, or text of the form NAME = ...")
    depth = 0
    for piece in _PIECES.finditer(text):
        depth += (piece[0] in "([") - (piece[0] in ")]")
        if piece[0] == "=" and depth <= 0:
            name, value = text[: piece.start()].strip(), text[piece.end() :].strip()
            if not name or not value:
                raise InputError(f"{option} '{text}' needs something on each side of the '='")
            return name, value
    return text.strip(), None


def _range(name: str, given: Any) -> tuple[Value | None, Value | None] | None:
    if given is None:
        return None
    ends = [end.strip() or None for end in given.split("..")] if isinstance(given, str) else given
    if not isinstance(ends, Sequence | np.ndarray) or len(ends) != 2:
        raise InputError(
            f"--free {name}={given} needs a range, as in --free {name}=0..5; to choose a starting value, "
            "use --set"
        )
    low, high = (None if str(end).lstrip("+-").lower() in ("inf", "none") else end for end in ends)
    return low, high
