"""A serial interval as the share of a case's onward infections that falls in each later period."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from kermack.distributions.family import Continuous
from kermack.expressions.distribution import family_of
from kermack.expressions.evaluate import evaluate
from kermack.language.load import parse
from kermack.language.user_expressions import observation_of
from kermack.support.errors import InputError
from kermack.surveillance.plain import read_table

EXAMPLE = '--serial "gamma(mean = 5, sd = 2)"'
CELLS, TAIL = 20_000, 1e-9
_DISTRIBUTION = re.compile(r"\s*[A-Za-z]\w*\s*\(.*\)\s*", re.DOTALL)


def lags_and_weights(serial: Any) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """From a distribution as text, a list of weights for the lags 0, 1, 2, or a table; and any warnings."""
    warnings: list[str] = []
    if serial is None:
        raise InputError(f"give the serial interval: {EXAMPLE}, or a file with the columns lag and weight")
    if isinstance(serial, str) and _DISTRIBUTION.fullmatch(serial):
        lags, weights = _of_distribution(serial)
    elif isinstance(serial, list | tuple | np.ndarray):
        try:
            weights = np.array(serial, dtype=float).reshape(len(serial))
        except (TypeError, ValueError):
            raise InputError(
                "a list for serial holds a weight for each of the lags 0, 1, 2 and so on"
            ) from None
        lags = np.arange(float(len(weights)))
    else:
        lags, weights, warnings = _of_table(serial)
    if not (
        np.isfinite([lags, weights]).all()
        and (lags >= 0).all()
        and (weights >= 0).all()
        and weights[lags > 0].any()
    ):
        raise InputError(
            "a serial interval needs lags and weights that are 0 or more, with some weight on a lag above 0; "
            f"for example, {EXAMPLE}"
        )
    return lags, weights / weights.sum(), warnings


def by_period(lags: np.ndarray, weights: np.ndarray, period: float, count: int) -> np.ndarray:
    """For 0 to `count` periods later. A case falls anywhere in its period, so a lag between two whole numbers
    of periods is shared between them."""
    whole, part = np.divmod(np.minimum(lags / period, count + 1), 1)
    places = np.concatenate([whole, whole + 1]).astype(int)
    return np.bincount(places, np.concatenate([weights * (1 - part), weights * part]), count + 3)[: count + 1]


def _of_distribution(text: str) -> tuple[np.ndarray, np.ndarray]:
    written = observation_of(parse("state _ = 0"), f"serial ~ {text}").distribution
    family, arguments = family_of(written), [evaluate(each, {}) for each in written.arguments]
    if not family.valid(*arguments):
        raise InputError(f"in --serial {text}, {family.rule}")
    if isinstance(family, Continuous):
        edges = np.linspace(0, max(float(family.quantile(np.array(1 - TAIL), *arguments)), 0.0), CELLS + 1)
        return (edges[1:] + edges[:-1]) / 2, np.diff(family.cdf(edges, *arguments))
    lags = np.arange(float(CELLS))
    return lags, np.exp(family.checked_log_density(lags, *arguments))


def _of_table(source: Any) -> tuple[np.ndarray, np.ndarray, list[str]]:
    table = read_table(source, called="the serial interval")
    names = [name.strip().casefold() for name in table.names]
    columns = list(range(table.table.has_row_names, len(names)))
    if {"lag", "weight"} <= set(names):
        columns = [names.index("lag"), names.index("weight")]
    if len(columns) != 2:
        raise InputError(f"{table.name}: a serial interval has two columns; name them lag and weight")
    lags, weights = map(table.numbers, columns)
    for column, values in zip(columns, (lags, weights), strict=True):
        table.require(column, ~np.isnan(values))
    return lags, weights, table.warnings
