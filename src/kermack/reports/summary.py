"""A report's findings as a few sentences with round numbers, for a reader who will not go through tables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from kermack.analysis.result import Analysis
from kermack.forecasting.result import Forecast
from kermack.inference.groups.split import WHOLE
from kermack.inference.result import Fit
from kermack.simulation.results.replicates import Replicates
from kermack.studies.compare.result import Comparison
from kermack.support.errors import listing
from kermack.support.result import Result, cell

MOST = 8  # estimates, series or scenarios that get a mention
DIGITS = 3
SUMMED_UP = (Analysis, Comparison, Fit, Forecast, Replicates)


def findings(results: Sequence[Result]) -> list[str]:
    """Where the results are of several models, each sentence names its own."""
    found = [
        (result.model, text) for result in results if isinstance(result, SUMMED_UP) for text in _of(result)
    ]
    if len({model.text for model, _ in found}) < 2:
        return [text for _, text in found]
    return [f"{model.title or PurePath(model.source).name}. {text}" for model, text in found]


def _of(result: Result) -> Iterator[str]:
    if isinstance(result, Fit):
        yield from _of_fit(result)
    elif isinstance(result, Forecast):
        yield from _of_forecast(result)
    elif isinstance(result, Comparison):
        yield from _of_comparison(result)
    elif isinstance(result, Analysis) and result.R0 is not None:
        yield f"R0 is {_about(result.R0, result.intervals.get('R0'))}{' at the start' * result.R0_at_start}."
    elif isinstance(result, Replicates) and (early := result.extinction):
        yield f"The chance that the outbreak dies out early is {_about(early['chance'], early['interval'])}."


def _of_fit(fit: Fit) -> Iterator[str]:
    if not fit.estimates:
        return
    time, meanings = fit._record.spec.series.time, {p.name: p.description for p in fit.model.parameter_parts}
    numbers = {name: (value, fit.intervals.get(name)) for name, value in fit.estimates.items()}
    if (derived := fit.derived.get("R0")) and not np.isclose(
        derived["value"], list(fit.estimates.values())
    ).any():
        numbers = {"R0": (derived["value"], derived["interval"]), **numbers}
    values = [
        f"{name}{f' ({meanings[name]})' if meanings.get(name) else ''} is {_about(*number)}"
        for name, number in list(numbers.items())[:MOST]
    ]
    values += [f"and {len(numbers) - MOST} more"] * (len(numbers) > MOST)
    span = f"from {cell(time[0])} to {cell(time[-1])}"
    yield f"Fitted to {listing(map(repr, fit.fitted), 4)}, {span}: {'; '.join(values)}."
    yield from fit._prior_notes()


def _of_forecast(forecast: Forecast) -> Iterator[str]:
    projection = forecast._outlooks[WHOLE].projection
    ends = forecast._layout.calendar(WHOLE, projection)[1:]
    for series, target in enumerate(forecast._layout.targets[:MOST]):
        middle, low, high = (projection.at(series, level) for level in (0.5, 0.025, 0.975))
        parts = (
            f"{_about(middle[at], (low[at], high[at]))} for the period that ends at {cell(ends[at])}"
            for at in dict.fromkeys([0, len(ends) - 1])
        )
        yield f"The forecast of '{target}' is {', and '.join(parts)}."


def _of_comparison(comparison: Comparison) -> Iterator[str]:
    count = len(comparison._first.outputs)
    whole = "those since the model's start"
    if comparison._first.random:
        whole = "those after the data's last row"
    for row in comparison.rows[count::count][:MOST]:
        if not math.isfinite(row["cases_averted"]):
            continue
        name, sign = row["scenario"], math.copysign(1, row["cases_averted"])
        proposal = f" ({text})" if (text := comparison._proposals.get(name)) else ""
        cases = "infections" if comparison._counts_infections else f"of '{comparison._first.counted}'"
        yield (
            f"Against {comparison.baseline}, '{name}'{proposal} {'averts' if sign > 0 else 'adds'} "
            f"{_scaled(row, 'cases_averted', sign)} {cases}, or "
            f"{_scaled(row, 'share_averted', 100 * sign)} per cent of {whole}."
        )


def _scaled(row: Mapping[str, Any], key: str, factor: float) -> str:
    ends = row.get("intervals", {}).get(key)
    return _about(factor * row[key], ends and sorted(factor * end for end in ends))


def _about(value: float, ends: Sequence[float] | None) -> str:
    """With more digits where the interval is too narrow for the usual ones."""
    digits = DIGITS
    if ends and 0 < (width := ends[1] - ends[0]) < abs(value) < math.inf:
        digits = min(max(DIGITS, math.ceil(math.log10(abs(value) / width)) + 1), 8)
    if not ends or ends[0] == ends[1]:
        return _rounded(value, digits)
    return f"{_rounded(value, digits)} ({_rounded(ends[0], digits)} to {_rounded(ends[1], digits)})"


def _rounded(value: float, digits: int) -> str:
    near = float(f"{value:.{digits}g}") + 0.0
    return f"{near:,.{digits + 12}g}" if 1 <= abs(near) < 1e15 else f"{near:g}"
