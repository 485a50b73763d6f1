"""What the reader of a posterior should be told about its trajectories and its other peaks."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kermack.inference.free_parameters import FreeParameters
from kermack.inference.hmc.sampler import DIVERGENT, TOLERABLE, Draws, Rival, Sampled
from kermack.inference.mcmc.transforms import BoundsTransform

WEIGHTY = 0.01  # a rival's mass, beside that of the peak that was sampled
NAMED = 3


def sampler_warnings(parameters: FreeParameters, sampled: Sampled) -> Iterator[str]:
    draws = sampled.draws
    if len(draws.divergences) > DIVERGENT * draws.transitions:
        yield (
            f"{len(draws.divergences):,} of {draws.transitions:,} trajectories diverged, even with shortened "
            f"steps{_place(parameters, draws)}. The posterior bends too sharply there, or jumps, or the "
            "model is too slow to solve, so the draws may miss that part; give tighter priors, or smooth "
            "the jump"
        )
    for rival in sorted(sampled.rivals, key=lambda rival: -rival.log_odds)[:1]:
        if rival.log_odds > math.log(WEIGHTY):
            yield _rival(parameters, draws.x.reshape(-1, len(parameters)), rival)
    if sampled.error > TOLERABLE:
        yield (
            f"the solver's error in the log density is about {sampled.error:.2g} among the draws, which is "
            "enough to shift them; give a smaller --rtol, or tighter priors on any delay"
        )


def _place(parameters: FreeParameters, draws: Draws) -> str:
    pool, typical = draws.x.reshape(-1, len(parameters)), np.median(draws.divergences, axis=0)
    ranks = (pool < typical).mean(axis=0)
    index = int(np.abs(ranks - 0.5).argmax())
    if abs(ranks[index] - 0.5) < 0.25:
        return ""
    side = "low" if ranks[index] < 0.5 else "high"
    return f", mostly where '{parameters[index].name}' is {side}, near {typical[index]:.3g}"


def _rival(parameters: FreeParameters, pool: np.ndarray, rival: Rival) -> str:
    low, middle, high = np.quantile(pool, [0.01, 0.5, 0.99], axis=0)
    with np.errstate(all="ignore"):
        forward = BoundsTransform(parameters.low, parameters.high).forward
        low, middle, high, there = forward(np.array([low, middle, high, rival.x]))
    distances = (there - middle) / np.where(there < middle, low - middle, high - middle)
    farthest = [
        index
        for place, index in enumerate(np.argsort(-distances)[:NAMED])
        if not place or distances[index] > 1
    ]
    place = ", ".join(f"{parameters[index].name} = {rival.x[index]:.3g}" for index in farthest)
    return (
        f"the posterior has separate modes: another, near {place}, may hold about "
        f"{1 / (1 + math.exp(-rival.log_odds)):.0%} of their mass, and the estimates leave it out; rule it "
        "out with bounds or a prior, or start there with --set to sample it"
    )
