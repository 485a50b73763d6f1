"""What the reader of a posterior should be told about its priors, its sampler and its shape."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from statistics import NormalDist

import numpy as np

from kermack.distributions.family import Continuous
from kermack.inference.free_parameters import FreeParameters
from kermack.inference.mcmc.posterior import Posterior
from kermack.inference.optimize.profile_likelihood import Z
from kermack.support.errors import listing

POOR_R_HAT = 1.02
POOR_SIZE = 400
LEAST_KEPT = 0.25  # of a prior's mass. Bounds that keep half, as 0 does of normal(0, 1), are usual.
LED_BY_PRIOR = 0.25  # of a prior's variance: an estimate that keeps more owes much to it
SLICES, VALLEY = 50, 8.0  # of equal mass; and how many times thinner than on both sides one must be spread


def prior_warnings(parameters: FreeParameters) -> Iterator[str]:
    for item in parameters:
        if item.prior and item.prior.is_fixed and isinstance(family := item.prior.family, Continuous):
            with np.errstate(all="ignore"):
                low, high = family.cdf(np.array([item.low, item.high]), *item.prior.arguments)
            if high - low < LEAST_KEPT:
                yield (
                    f"the bounds of '{item.name}', {item.low:g} to {item.high:g}, cut off "
                    f"{1 - high + low:.1%} of its prior, so what is left is not the prior that was written; "
                    "widen them, or change the prior"
                )


def led_by_priors(
    parameters: FreeParameters, intervals: Mapping[str, tuple[float, float]]
) -> tuple[str, ...]:
    """The estimates that owe much to their priors.

    On the scale where a prior is a standard normal, the posterior's variance is the share of a shift in the
    prior that the estimate follows (Giordano, Broderick and Jordan, 2018). Bounds alone are a uniform prior.
    """
    found = []
    for item in parameters:
        if item.name not in intervals:
            continue
        ends = np.array([item.low, *intervals[item.name], item.high])
        with np.errstate(all="ignore"):
            if item.prior and item.prior.is_fixed and isinstance(family := item.prior.family, Continuous):
                ends = family.cdf(ends, *item.prior.arguments)
            elif item.prior:
                continue
            shares = np.clip((ends[1:3] - ends[0]) / (ends[3] - ends[0]), 0.001, 0.999)
        if np.isfinite(shares).all():
            low, high = map(NormalDist().inv_cdf, shares)
            found += [item.name] * (((high - low) / (2 * Z)) ** 2 > LED_BY_PRIOR)
    return tuple(found)


def posterior_warnings(parameters: FreeParameters, sampled: Posterior) -> Iterator[str]:
    yield from sampled.warnings
    if flat := [item.name for item in parameters if not item.prior and math.isinf(item.high - item.low)]:
        yield (
            f"with neither a prior nor two bounds, {listing(flat)} had a flat prior without end, which is "
            "sound only if the data confine it; add a prior to the model, or give --free NAME=LO..HI"
        )
    worst, fewest = int(sampled.r_hat.argmax()), int(sampled.ess.argmin())
    if not (sampled.r_hat[worst] < POOR_R_HAT and sampled.ess[fewest] > POOR_SIZE):
        yield (
            "the sampler has not converged, so do not rely on these intervals: R-hat is "
            f"{sampled.r_hat[worst]:.3f} for '{parameters[worst].name}' and the effective sample size "
            f"{sampled.ess[fewest]:.0f} for '{parameters[fewest].name}'; give tighter priors, or free "
            "fewer values"
        )
    for name, index in parameters.named.items():
        if modes := _separate_modes(sampled.chains[..., index].ravel()):
            yield (
                f"the posterior of '{name}' has separate modes, near {modes[0]:.4g} and {modes[1]:.4g}, so "
                "its mean and interval describe neither; narrow the bounds to one, or for an angle or a "
                "day of the year, shift them so that the peak lies inside"
            )


def _separate_modes(draws: np.ndarray) -> tuple[float, float] | None:
    """The densest places on either side of a deep valley, if there is one."""
    edges = np.quantile(draws, np.linspace(0, 1, SLICES + 1))
    widths = np.diff(edges)
    left, right = np.minimum.accumulate(widths), np.minimum.accumulate(widths[::-1])[::-1]
    depth = widths / (np.maximum(left, right) + 1e-300)
    if depth[valley := int(depth.argmax())] < VALLEY:
        return None
    first, second = int(widths[:valley].argmin()), valley + int(widths[valley:].argmin())
    return float(edges[first : first + 2].mean()), float(edges[second : second + 2].mean())
