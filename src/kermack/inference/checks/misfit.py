"""Checking a fit against data simulated from itself (Gelman, Meng and Stern, 1996).

Each observation is ranked among its simulated copies. Three things are then asked of each series, as of each
simulated one: whether it lies where the model can put it, is as scattered, and is as independent. The copies
are not refitted, which errs on the side of silence. A departure must be both unlikely and large enough to
matter. A series that passes has its last rows checked for a turn away from the model.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from kermack.distributions.counts import BINOMIAL, NEGBIN, POISSON
from kermack.distributions.family import Family
from kermack.inference.checks.kinds import is_periodic, is_running_total, reads_total
from kermack.inference.checks.last_rows import chance_of_turn, ends_apart
from kermack.inference.data.observed import Observed
from kermack.inference.objective import Objective, Prediction
from kermack.support.errors import listing

COPIES = 399
UNLIKELY = 0.005  # for each of the four measures, over all the series together
MAX_ROWS, MIN_ROWS = 2000, 4  # of one series; a longer one is checked on its last rows
OFF_CENTRE, WIDER, NARROWER, CORRELATED = 0.3, 1.5, 0.25, 0.15  # the least departures that matter
SUSPECT = 0.1  # the level at which correlated errors show that what looks like a running total is one
UNLIKELY_TURN, MAX_UNKNOWNS = 0.01, 100  # the last rows are not checked with more unknowns
LEAD = "the intervals cannot be trusted"


class Measures(NamedTuple):
    """Each has the data's value first, and then each copy's."""

    centre: np.ndarray  # the mean normal score, without its sign
    scatter: np.ndarray  # the log of the mean squared residual
    tightness: np.ndarray  # its negative
    correlation: np.ndarray  # of each normal score with the next


class _Series(NamedTuple):
    index: int  # type: ignore[assignment]
    y: np.ndarray
    mean: np.ndarray
    measures: Measures
    squares: np.ndarray  # of the data's residuals
    scores: np.ndarray  # the data's normal scores
    spread: np.ndarray  # about one standard deviation of each row

    @property
    def variance_ratio(self) -> float:
        return float(np.exp(self.measures.scatter[0]) / np.exp(self.measures.scatter[1:]).mean())


def misfit_warnings(
    objective: Objective, point: np.ndarray, prediction: Prediction | None = None
) -> list[str]:
    """One for each kind of misfit, naming the series that show it. A filter gives its own `prediction` of
    each row from those before, with a column for each copy."""
    if not objective.estimated:
        return []
    rng, filtered = np.random.default_rng([objective.spec.seed, 4]), prediction is not None
    prediction = prediction or objective.predict(point[None])
    checked = [_measured(objective, index, arguments, rng) for index, arguments in enumerate(prediction)]
    noisy = [series for series in checked if series and not _is_exact(objective, series)]
    found: dict[tuple[str, str], list[str]] = {}
    passed = []
    for series, unlikely in zip(noisy, _unlikely(noisy), strict=True):
        if complaint := next(_complaints(objective, series, unlikely, point), None):
            found.setdefault(complaint, []).append(objective.spec.observed[series.index].name)
        elif not filtered:  # a filter's states follow the last rows
            passed.append(series)
    for series, complaint in _turns(objective, passed, point):
        found.setdefault(complaint, []).append(objective.spec.observed[series.index].name)
    return [
        f"{LEAD}: {what.format(name=listing(map(repr, names), 4))}; {remedy}"
        for (what, remedy), names in found.items()
    ]


def _measured(
    objective: Objective, index: int, arguments: list[np.ndarray], rng: np.random.Generator
) -> _Series | None:
    likelihood, y = objective.likelihoods[index], objective.data.y[index][-MAX_ROWS:]
    if len(y) < MIN_ROWS:
        return None
    arguments = [each[-MAX_ROWS:] for each in arguments]
    mean = likelihood.mean(arguments).mean(axis=1)
    if objective.spec.observed[index].family is None:
        arguments.append(np.sqrt(np.mean((y - mean) ** 2)))
    table = np.column_stack([y, likelihood.family.draw(rng, (len(y), COPIES), *arguments)])
    counts = likelihood.family.counts
    order = np.argsort(
        table + rng.random(table.shape) * 0.5 if counts else table, axis=1
    )  # ties fall at random
    scores, rows = np.empty(table.shape), np.arange(len(y))[:, None]
    scores[rows, order] = _normal_scores()
    low, middle, high = table[rows, order[:, [COPIES // 6, COPIES // 2, -1 - COPIES // 6]]].T[..., None]
    with np.errstate(all="ignore"):
        # Each side has its own scale, so that a skewed family's long tail counts for no more than it should.
        unit = np.maximum(
            np.where(table > middle, high - middle, np.maximum(middle - low, (high - low) / 2)),
            1.0 if counts else 1e-300,
        )
        squares = ((table - middle) / unit) ** 2
        scatter = np.log(squares.mean(axis=0) + 1e-300)
        centred = scores - scores.mean(axis=0)
        correlation = (centred[1:] * centred[:-1]).sum(axis=0) / ((centred**2).sum(axis=0) + 1e-300)
    measures = Measures(np.abs(scores.mean(axis=0)), scatter, -scatter, correlation)
    spread = np.maximum((high - low)[:, 0] / 2, 0.5 if counts else 1e-300)
    return _Series(index, y, mean, measures, squares[:, 0], scores[:, 0], spread)


@cache
def _normal_scores() -> np.ndarray:
    return np.array([NormalDist().inv_cdf((rank + 0.5) / (COPIES + 1)) for rank in range(COPIES + 1)])


def _is_exact(objective: Objective, series: _Series) -> bool:
    """Whether the data are the model's own curve, perhaps rounded, and so have no noise to check."""
    y, errors = series.y, np.abs(series.y - series.mean)
    digits = next((places for places in range(7) if np.array_equal(y, np.round(y, places))), 20)
    slack = max(1e-4, 10 * objective.solver_error) * np.abs(y).max()
    rounded = (
        errors.max() <= 10.0**-digits + 2e-3 * np.abs(y).max()
        and np.sqrt(np.mean(errors**2)) < 0.5 * 10.0**-digits + slack
    )
    return bool(rounded or errors.max() <= slack)


def _unlikely(series: list[_Series]) -> np.ndarray:
    """(series, measures): the share of copies in which some series goes as far (Westfall and Young, 1993)."""
    if not series:
        return np.empty((0, len(Measures._fields)))
    values = np.array([each.measures for each in series])
    copies = values[..., 1:]
    standard = (values - copies.mean(axis=2, keepdims=True)) / (copies.std(axis=2, keepdims=True) + 1e-300)
    return (1 + (standard[..., 1:].max(axis=0) >= standard[..., :1]).sum(axis=2)) / (COPIES + 1)


def _complaints(
    objective: Objective, series: _Series, levels: np.ndarray, point: np.ndarray
) -> Iterator[tuple[str, str]]:
    """(what is wrong, the likely remedy), the most telling first."""
    spec, observed, measures = objective.spec, objective.spec.observed[series.index], series.measures
    off_centre, wide, narrow, correlated = levels <= UNLIKELY
    rows, y = objective.data.present(series.index), series.y
    other_total = not 0.5 < y.sum() / (series.mean.sum() or np.inf) < 2
    # Least squares takes any misfit for noise, so the copies cannot show this. A flat line's error is
    # y.std().
    allowed = 1.0 if other_total and y.min() >= 0 else 1.5
    hopeless = observed.family is None and np.sqrt(np.mean((y - series.mean) ** 2)) > allowed * y.std() > 0
    if hopeless or (off_centre and measures.centre[0] > OFF_CENTRE and other_total):
        flat = ", and is further from it than a flat line is" if hopeless else ""
        yield (
            f"even at its best the model does not describe {{name}}{flat}",
            "check the population N, the start and the bounds, try --rescale or a reporting fraction, and "
            "look at the figure (--plot)",
        )
    suspect = reads_total(spec.model, observed) or levels[3] <= SUSPECT
    if suspect and is_running_total(objective, series.index, point):
        yield (
            "{name} is a running total, whose errors carry over from row to row, so they are too narrow",
            "compare its diff(...) with new(...) instead",
        )
    if is_periodic(spec.model, observed) and np.median(rows.t[:-1] - rows.since[1:]) > 0.1 * np.median(
        np.diff(rows.t)
    ):
        yield (
            "the periods of {name} overlap, as a rolling sum's do, so each case counts several times",
            "fit the counts themselves, or keep only rows that are a whole period apart",
        )
    if observed.family and wide and series.variance_ratio > WIDER:
        yield _too_wide(objective, observed, series)
    if correlated and measures.correlation[0] - 2 / len(y) ** 0.5 > CORRELATED:  # less two standard errors
        yield (
            "the errors of {name} carry over from row to row, and the fit takes them to be independent",
            "if the data are totals, rolling sums or averages, fit the counts for each period; if not, the "
            "model misses something, such as a change in transmission, which the residuals show (--view "
            "residuals)",
        )
    if off_centre and measures.centre[0] > OFF_CENTRE:
        yield "the model lies mostly to one side of {name}", "look at the figure (--plot) for what it misses"
    if observed.family and narrow and series.variance_ratio < NARROWER:
        yield (
            "{name} is far less scattered than its family says, so they may be too wide",
            "if the data were smoothed, fit the raw values; if not, free the family's spread",
        )


def _turns(
    objective: Objective, passed: list[_Series], point: np.ndarray
) -> Iterator[tuple[_Series, tuple[str, str]]]:
    """Least squares is left out: its one variance makes the noise of large counts look like a turn."""
    apart = [
        each
        for each in passed
        if objective.spec.observed[each.index].family and ends_apart(each.y, each.mean)
    ]
    if not apart or len(point) > MAX_UNKNOWNS:
        return
    slopes = objective.mean_slopes(point)
    for series in apart:
        movable = slopes[series.index][-MAX_ROWS:]
        if objective.spec.rescale:
            movable = np.column_stack([movable, series.mean])
        with np.errstate(all="ignore"):
            chance = chance_of_turn(series.scores, movable / series.spread[:, None])
        if chance * len(passed) <= UNLIKELY_TURN:
            side = "below" if series.y[-1] < series.mean[-1] else "above"
            incomplete = "if they are still incomplete, leave them out; if not, " * (side == "below")
            yield (
                series,
                (
                    f"the last rows of {{name}} turn {side} the model, so a forecast would set out on a "
                    "wrong course",
                    f"{incomplete}add a background, start the window later, or let transmission drift",
                ),
            )


def _too_wide(objective: Objective, observed: Observed, series: _Series) -> tuple[str, str]:
    worst = int(series.squares.argmax())
    if series.squares[worst] > 0.7 * series.squares.sum() and len(series.y) > 10:
        when = objective.when(series.index, worst + len(objective.data.y[series.index]) - len(series.y))
        return (
            f"{{name}} is {series.y[worst]:g} at {_literal(when)}, where the model cannot put it",
            "check that row, which may hold a backlog or a slip",
        )
    remedies: dict[Family, str] = {
        POISSON: "use --loss negbin" if observed.by_loss else "use negbin(mean, k), and free k",
        NEGBIN: "estimate k, or allow a smaller one",
        BINOMIAL: "use betabinomial(n, p, k), and free k",
    }
    assert observed.family
    ratio = f"{series.variance_ratio:.2g} times" if series.variance_ratio < 99 else "over 100 times"
    also = ", and see what the model misses (--view residuals)" * bool(series.measures.correlation[0] > 0.5)
    return (
        f"{{name}} is overdispersed, with {ratio} the variance about the model that {observed.family.name} "
        "allows, so they are too narrow",
        remedies.get(observed.family, "free the family's spread, or choose one with longer tails") + also,
    )


def _literal(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")
