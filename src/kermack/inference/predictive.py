"""What the model expects at any times, and what could be observed there, over many parameter sets."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kermack.inference.objective import Objective
from kermack.support.errors import SolveError

SAMPLES = 20  # new observations for each parameter set and time, where the times are few
MAX_SAMPLES = 2_000_000


class Quantiles(NamedTuple):
    """Each is (series, times, levels)."""

    mean: np.ndarray
    observed: np.ndarray
    lost: int  # parameter sets whose runs failed


def quantiles(
    objective: Objective,
    x: np.ndarray,
    t: np.ndarray,
    since: np.ndarray,
    levels: Sequence[float],
    rng: np.random.Generator,
) -> Quantiles:
    forward = objective.forward
    x = x[: forward.capacity(len(objective.data.t) + len(t))]
    with np.errstate(all="ignore"):
        fitted, fitted_nuisance, totals = objective.predict(x)
        curves, nuisance = objective.curves(x, t, since)
        curves = curves * objective.scales(totals)[:, None]
    good = np.isfinite(curves).all(axis=(0, 1)) & np.isfinite(fitted).all(axis=0)
    if good.mean() < 0.5:
        reason = (
            forward.failure(forward.solve(x[~good][:1], t, since)) or "an observed expression is not finite"
        )
        raise SolveError(
            f"the fitted model cannot be carried to t = {t[-1]:.6g} for most plausible values: {reason}"
        )
    repeats = int(np.clip(MAX_SAMPLES / (len(t) * len(x)), 1, SAMPLES))
    runs = np.tile(np.flatnonzero(good), repeats)
    means, observations = [], []
    for index, observed in enumerate(objective.spec.observed):
        own = objective.data.series == index
        y, mean = objective.data.y[own], curves[index][:, runs]
        likelihood = observed.family(y)
        past = {name: values[own] for name, values in fitted_nuisance.items()}
        noise = likelihood.noise(fitted[own], past, runs, rng)
        if objective.spec.rescale:  # the factor is as uncertain as the total that it was set from
            spread = np.sqrt(np.log1p(noise.total_variance / y.sum() ** 2))
            mean = mean * np.exp(rng.standard_normal(len(runs)) * spread)
        coming = {name: values[index][:, runs] for name, values in nuisance.items()}
        new = likelihood.sample(mean, {**coming, **noise.drawn}, rng)
        means.append(np.quantile(mean, levels, axis=1).T)
        observations.append(np.quantile(new, levels, axis=1, method="inverted_cdf").T)
    return Quantiles(np.array(means), np.array(observations), int((~good).sum()))
