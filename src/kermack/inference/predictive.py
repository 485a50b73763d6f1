"""What the model expects at any times, and what could be observed there, over many parameter sets."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kermack.inference.likelihoods import draw_counts
from kermack.inference.objective import Objective
from kermack.support.errors import SolveError

SAMPLES = 20  # new observations for each parameter set and time, where the times are few
MAX_SAMPLES = 2_000_000
MAX_VALUES = 10_000_000  # modelled values held at once; past 10,000 rows, fewer parameter sets are used


class Quantiles(NamedTuple):
    """Each is (series, times, levels)."""

    mean: np.ndarray
    observed: np.ndarray
    lost: int  # parameter sets whose runs failed


def affordable(problem: Objective, x: np.ndarray, more_times: int = 0) -> np.ndarray:
    """As many of the points as there is room to solve for together."""
    return x[: max(20, MAX_VALUES // ((len(problem.t) + more_times) * len(problem.shown)))]


def quantiles(
    problem: Objective,
    x: np.ndarray,
    t: np.ndarray,
    since: np.ndarray,
    levels: Sequence[float],
    rng: np.random.Generator,
) -> Quantiles:
    x = affordable(problem, x, len(t))
    with np.errstate(all="ignore"):
        fitted, fitted_alpha, totals = problem.predict(x)
        curves, alpha = problem.curves(x, t, since)
        curves = curves * problem.scales(totals)[:, None]
    good = np.isfinite(curves).all(axis=(0, 1)) & np.isfinite(fitted).all(axis=0)
    if good.mean() < 0.5:
        batch = problem.solve(x[~good][:1], t, since)
        reason = (
            problem.simulator.problem(batch, 0) if batch.failed[0] else "an observed expression is not finite"
        )
        raise SolveError(
            f"the fitted model cannot be carried to t = {t[-1]:.6g} for most plausible values: {reason}"
        )
    repeats = int(np.clip(MAX_SAMPLES / (len(t) * len(x)), 1, SAMPLES))
    runs = np.tile(np.flatnonzero(good), repeats)
    means, observations = [], []
    for index in range(len(problem.columns)):
        own = problem.series == index
        y, past, mean = problem.y[own], fitted[own], curves[index][:, runs]
        if problem.job.loss == "squares":
            variance = ((past - y[:, None]) ** 2).sum(axis=0)[runs] / rng.chisquare(len(y), len(runs))
            scatter = len(y) * variance
        else:
            scatter = (past + (0 if fitted_alpha is None else fitted_alpha[own] * past**2)).sum(axis=0)[runs]
        if problem.job.rescale:  # the factor is as uncertain as the total that it was set from
            mean = mean * np.exp(rng.standard_normal(len(runs)) * np.sqrt(np.log1p(scatter / y.sum() ** 2)))
        if problem.job.loss == "squares":
            new = mean + np.sqrt(variance) * rng.standard_normal(mean.shape)
            new = np.maximum(new, 0) if y.min() >= 0 and mean.min() >= -1e-6 * y.max() else new
        else:
            new = draw_counts(mean, 0.0 if alpha is None else np.maximum(alpha[index][:, runs], 0), rng)
        means.append(np.quantile(mean, levels, axis=1).T)
        observations.append(np.quantile(new, levels, axis=1, method="inverted_cdf").T)
    return Quantiles(np.array(means), np.array(observations), int((~good).sum()))
