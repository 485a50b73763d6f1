"""What the model expects at any times, and what could be observed there, over many parameter sets."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from kermack.inference.objective import Objective
from kermack.inference.observations import Periods, Rows
from kermack.support.errors import SolveError

SAMPLES = 20  # new observations for each parameter set and time, where the times are few
MAX_SAMPLES = 2_000_000


class Quantiles(NamedTuple):
    """For each series, (rows, levels)."""

    mean: list[np.ndarray]
    observed: list[np.ndarray]
    lost: int  # parameter sets whose runs failed


def quantiles(
    objective: Objective,
    x: np.ndarray,
    rows: Sequence[Rows],
    levels: Sequence[float],
    rng: np.random.Generator,
    running_totals: Collection[int] = (),
) -> Quantiles:
    """The series that are `running_totals` go on from their last values; their rows must come after those."""
    forward, longest = objective.forward, max(len(each.t) for each in rows)
    x = x[: forward.capacity(len(objective.data.t) + longest)]
    with np.errstate(all="ignore"):
        fitted, coming = objective.predict(x), objective.predict_at(x, rows)
        good = np.isfinite(np.concatenate(objective.means(fitted) + objective.means(coming))).all(axis=0)
        for observed, arguments in zip(objective.spec.observed, coming, strict=True):
            if observed.family and not observed.by_loss:
                good &= observed.family.valid(*arguments).all(axis=0)
    if good.mean() < 0.5:
        periods = Periods.of(rows)
        reason = forward.failure(forward.solve(x[~good][:1], periods.t, periods.since))
        raise SolveError(
            f"the fitted model cannot be carried to t = {periods.t[-1]:.6g} for most plausible values: "
            + (reason or "an observed expression is not finite, or no valid argument of its family")
        )
    repeats = int(np.clip(MAX_SAMPLES / (max(longest, 1) * len(x)), 1, SAMPLES))
    runs = np.tile(np.flatnonzero(good), repeats)
    means, observations = [], []
    for index, likelihood in enumerate(objective.likelihoods):
        y, arguments = objective.data.y[index], [each[:, runs] for each in coming[index]]
        noise = likelihood.noise(fitted[index], runs, rng)
        if objective.spec.rescale:  # the factor is as uncertain as the total that it was set from
            spread = np.sqrt(np.log1p(noise.total_variance / y.sum() ** 2))
            arguments[0] = arguments[0] * np.exp(rng.standard_normal(len(runs)) * spread)
        mean = likelihood.mean(arguments)
        if index in running_totals:
            past = likelihood.mean(fitted[index])[:, runs]
            new = y[-1] + _increments(y, past, mean, rng).cumsum(axis=0)
        else:
            new = likelihood.sample([*arguments, *noise.profiled], rng) if len(mean) else mean
        means.append(np.quantile(mean, levels, axis=1).T)
        observations.append(np.quantile(new, levels, axis=1, method="inverted_cdf").T)
    return Quantiles(means, observations, int((~good).sum()))


def _increments(y: np.ndarray, past: np.ndarray, coming: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A total's next steps. The family describes no step, so their variance is a multiple of their mean
    that the past steps give (quasi-Poisson: McCullagh and Nelder, 1989, 6.2), and for counts at least 1."""
    steps = np.maximum(np.diff(coming, axis=0, prepend=past[-1:]), 0)
    expected = np.maximum(np.diff(past, axis=0), 0)
    multiple = ((np.diff(y)[:, None] - expected) ** 2).sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-300)
    counts = bool((y == np.round(y)).all())
    scale = np.maximum(multiple - counts, 1e-9 * (steps.max(initial=0.0) + 1e-300))
    rates = rng.gamma(steps / scale, scale)
    return rng.poisson(np.minimum(rates, 1e15)) if counts else rates
