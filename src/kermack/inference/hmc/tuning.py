"""The warm-up: the step, the length of the trajectories, the metric, and how far priors are centred."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kermack.codegen.derivatives.chain import NoGradient
from kermack.inference.hmc.chains import MAX_LEAPS, Autocorrelation, Chains
from kermack.inference.hmc.coordinates import unbounded
from kermack.inference.hmc.density import LogPosterior
from kermack.inference.hmc.metric import Metric
from kermack.inference.hmc.shear import WORK, Shear, learnt_shear

ACCEPTANCE = 0.88
WINDOWS = (10, 12, 16, 24, 40, 60)  # transitions, after each of which all is tuned afresh
STEP_SEARCH, PROBES = 8, 4  # transitions
WINDING, LESSON = 16, 180  # leapfrog steps, and draws, from which a ridge is straightened
WORTH = 1500  # gradients, which straightening may cost
NARROWINGS = 2.0 ** np.arange(-4, 12)  # the data's precisions that are tried, times the draws' variance
CLEARLY = 0.04  # what one must gain, in twice the log density of a draw, to count for more than none


class Window(NamedTuple):
    """Each is [coordinate][draw]."""

    u: np.ndarray
    gradients: np.ndarray


def warm_up(chains: Chains, density: LogPosterior, shortest: float) -> None:
    """Gives up if the step is still below `shortest` once the metric has had time to settle."""
    _find_step(chains)
    for length in WINDOWS:
        retune(chains, density, _window(chains, density, length))
        if length in WINDOWS[-3:] and chains.step < shortest:
            raise NoGradient("its posterior has jumps, or bends too sharply for gradients to help")
    _window(chains, density, 2 * STEP_SEARCH)


def retune(chains: Chains, density: LogPosterior, window: Window) -> None:
    window = _in_new_coordinates(chains, density, window)
    chains.metric = Metric.from_draws(*window) or chains.metric
    _find_step(chains)
    while True:
        tuning = Autocorrelation(window.u, min(2 * chains.leaps + 2, MAX_LEAPS))
        for _ in range(PROBES):
            chains.adapt_step(chains.advance(tuning).acceptance, ACCEPTANCE, 0.05)
        # Before the metric is known, long trajectories would buy little.
        most = min(window.u.shape[1] // density.chains * 8, MAX_LEAPS)
        chains.leaps = min(tuning.best_length(), most)
        if chains.leaps < tuning.leaps or chains.leaps == most:
            return


def _find_step(chains: Chains) -> None:
    """With short trajectories, until the acceptance has been on both sides of its target."""
    leaps, step, chains.leaps = chains.leaps, chains.step, min(chains.leaps, 8)
    sides: set[bool] = set()
    for turn in range(5 * STEP_SEARCH):
        acceptance = chains.advance().acceptance
        chains.adapt_step(acceptance, ACCEPTANCE, 0.3 if len(sides) < 2 else 0.1)
        sides.add(acceptance > ACCEPTANCE)
        if len(sides) == 2 and turn >= STEP_SEARCH:
            break
    chains.leaps = int(np.clip(round(leaps * step / chains.step), 1, 2 * leaps))


def _window(chains: Chains, density: LogPosterior, length: int) -> Window:
    """Its first quarter is left out. The step ends at its mean over the rest."""
    seen = []
    for _ in range(length):
        chains.adapt_step(chains.advance().acceptance, ACCEPTANCE, 0.08)
        seen.append((chains.u, chains.gradient, chains.step))
        density.objective.forward.progress.advance(density.chains)
    u, gradients, steps = zip(*seen[length // 4 :], strict=True)
    chains.step = float(np.exp(np.log(steps).mean()))
    return Window(np.hstack(u), np.hstack(gradients))


def _in_new_coordinates(chains: Chains, density: LogPosterior, window: Window) -> Window:
    weights = _centring(density, window.u)
    affordable = WORK * density.size**3 < max(1e9, WORTH * density.work / density.calls)
    winding = affordable and window.u.shape[1] >= LESSON and chains.leaps >= WINDING
    winding |= bool(density.shear)
    if not winding and (weights == density.weights[:, 0]).all():
        return window
    x, here = density.parameters(window.u), density.parameters(chains.u)
    density.weights[...], density.shear = weights[:, None], Shear()
    u = density.coordinates(x)
    gradients = np.nan_to_num(density.gradients(u))
    if winding and (shear := learnt_shear(u, gradients, chains.rng)):
        density.shear, u = shear, shear.straightened(u)
        gradients = shear.pulled_back(gradients, shear.bent(u)[1])
    chains.move_to(density, density.coordinates(here))
    return Window(u, gradients)


@np.errstate(all="ignore")
def _centring(density: LogPosterior, u: np.ndarray) -> np.ndarray:
    """Each P and then each A of `coordinates`: those under which the draws are most probable."""
    found, own = np.zeros((2, density.size)), density.hierarchical
    if not own.any():
        return found.ravel()
    low, high, centre, log_spread = density.frames(u)[:, own]
    v, prior = unbounded(density.parameters(u)[own], low, high), np.exp(-2 * log_spread)
    least = ((v - centre) ** 2 * prior - np.log(prior)).mean(axis=1) - CLEARLY
    for narrowing in NARROWINGS:
        precision = narrowing / v.var(axis=1, keepdims=True)
        total = prior + precision
        offsets = v - centre * prior / total
        pull = offsets.sum(axis=1, keepdims=True) / (1 / total).sum(axis=1, keepdims=True)
        surprise = ((offsets - pull / total) ** 2 * total - np.log(total)).mean(axis=1)
        found[:, own] = np.where(surprise < least, [precision[:, 0], pull[:, 0]], found[:, own])
        least = np.fmin(least, surprise)
    return found.ravel()
