"""A report's findings as a few sentences with round numbers, for a reader who will not go through tables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import PurePath
from typing import Any

import numpy as np

from kermack.analysis.errors import Undefined
from kermack.analysis.reproduction.outputs import with_outputs
from kermack.analysis.result import Analysis
from kermack.forecasting.result import Forecast
from kermack.inference.groups.split import WHOLE
from kermack.inference.result import Fit
from kermack.model.dates import dated
from kermack.simulation.plan import compile_model
from kermack.simulation.results.replicates import Replicates
from kermack.simulation.values import moment
from kermack.studies.compare.result import ENDS, Comparison
from kermack.support.errors import KermackError, listing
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
    derived = fit.derived.get("R0")
    if (
        derived and not np.isclose(derived["value"], list(fit.estimates.values())).any()
    ):  # or it is one of them
        numbers = {"R0": (derived["value"], derived["interval"]), **numbers}
    values = [
        f"{name}{f' ({meanings[name]})' if meanings.get(name) else ''} is {_about(*number)}"
        for name, number in list(numbers.items())[:MOST]
    ]
    values += [f"and {len(numbers) - MOST} more"] * (len(numbers) > MOST)
    span = f"from {cell(time[0])} to {cell(time[-1])}"
    yield f"Fitted to {listing(map(repr, fit.fitted), 4)}, {span}: {'; '.join(values)}."
    if now := _latest_number(fit):
        yield f"At the last row, Rt is {_about(now[0], now[1:])}, {_verdict(fit, *now[1:])}."
    yield from fit._prior_notes()


def _verdict(fit: Fit, low: float, high: float) -> str:
    if fit.states:
        return "with the estimates held fixed; their uncertainty makes the true range wider, and may move it"
    if low <= 1 <= high:
        return "so the epidemic may be growing or shrinking"
    return f"so by this model the epidemic is {'growing' if low > 1 else 'shrinking'}"


def _latest_number(fit: Fit) -> Sequence[float] | None:
    """Rt at the last row of the data, and its interval."""
    if fit.states:
        levels = fit.states["smoothed"].get("Rt")
        return None if levels is None else levels[[2, 0, -1], -1].tolist()
    if "R0" not in {*fit.derived, *fit.estimates}:
        return None
    spec = fit._record.spec
    last = float(spec.series._in_model_time(fit.model.unit, fit.origin)[0][-1])
    with suppress(KermackError, Undefined):
        model = dated(with_outputs(fit.model, wanted=["Rt"]), fit.origin)
        draws = fit._record.draws() if fit.intervals else {}
        varied = {name: np.append(best, draws.get(name, [])) for name, best in fit.estimates.items()}
        plan = compile_model(model, "Rt", params=spec.params, settings=spec.settings)
        batch = plan.solve(varied, np.array([last]), until=last, hold=True)
        values = batch.values[0, 0]
        if not batch.failed.any() and np.isfinite(values).all():
            middle = np.median(values) if fit.diagnostics else values[0]
            return [float(middle), *np.quantile(values, ENDS).tolist()]
    return None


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
    end = moment(comparison.model, comparison._end)
    for row in comparison.rows[count::count][:MOST]:
        if not math.isfinite(row["cases_averted"]):
            continue
        name, sign = row["scenario"], math.copysign(1, row["cases_averted"])
        ahead = comparison._still_to_come(name)
        whole = "after the data's last row" if ahead or comparison._first.random else "in the whole run"
        proposal = f" ({text})" if (text := comparison._proposals.get(name)) else ""
        cases = "infections" if comparison._counts_infections else f"of '{comparison._first.counted}'"
        yield (
            f"Against {comparison.baseline}, '{name}'{proposal} {'averts' if sign > 0 else 'adds'} "
            f"{_scaled(row, 'cases_averted', sign)} {cases} by {end}, or "
            f"{_scaled(ahead or row, 'share_averted', 100 * sign)} per cent of those {whole}."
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
    return f"{near:,.15g}" if 1 <= abs(near) < 1e15 else f"{near:g}"
