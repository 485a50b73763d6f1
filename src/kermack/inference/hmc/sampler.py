"""A posterior from start to finish: find its peak, settle the accuracy, warm up, and sample until it is
known."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kermack.codegen.derivatives.chain import NoGradient
from kermack.inference.forward import Effort
from kermack.inference.hmc import tuning
from kermack.inference.hmc.chains import Chains
from kermack.inference.hmc.density import Accuracy, LogPosterior
from kermack.inference.hmc.modes import Peak, find_peaks, first_positions
from kermack.inference.mcmc.convergence import effective_size, r_hat
from kermack.inference.mcmc.posterior import GOOD_R_HAT, NegLogPosterior
from kermack.inference.objective import Objective
from kermack.inference.optimize.quasi_newton import ascend
from kermack.inference.spec import DRAWS

NAME = "Hamiltonian Monte Carlo"
CHAINS = (
    (4e3, 32),
    (4e4, 16),
    (math.inf, 8),
)  # by the work of a run. Python's share pays for many cheap ones.
# The loosest that agrees with the ordinary calculation is used (Timonen and others, 2023).
ACCURACIES = tuple(
    Accuracy(10.0**-digits, 2**level, level < 2) for level, digits in enumerate((4, 5, 6, 8, 10))
)
SEARCH_ACCURACY = Accuracy(1e-6, 1)
AGREED, TOLERABLE = 0.02, 0.1  # standard deviations of the error in the log density
FIRST_DRAWS, FEWEST_DRAWS = 60, 150  # of each chain, before the first look at them and before the last
CHEAP_DRAWS, CHEAP_LEAPS = 600, 16  # the fewest where a run is cheap and trajectories are that short
KEPT_DRAWS, KEPT_VALUES = 10_240, 4_000_000
WORK, MAX_TRANSITIONS, MAX_GRADIENTS = (
    6e11,
    10_000,
    300_000,
)  # for the default --draws, and more in proportion
UNSETTLED, RETUNINGS = 1.05, 3  # an R-hat that makes the draws so far into more warm-up, and how often it may
DIVERGENT = 2.5e-3  # a share of the trajectories; fewer could hide little of a 95% interval
SHORTER, SHORTENINGS = 0.7, 5  # by how much more than that shortens the step, and how often
SHORTEST_STEP = 0.02  # a warm-up that needs shorter ones has met jumps, which an ensemble crosses better
BEST_FIT_CALLS = 250  # without its priors a likelihood may rise along a ridge for ever
STEP_LIMIT = 2000  # or thirty times what the starting values need, if that is more


class Draws(NamedTuple):
    x: np.ndarray  # [chain][draw][parameter]
    r_hat: np.ndarray
    ess: np.ndarray
    transitions: int  # of all the chains, since the tuning stopped
    divergences: np.ndarray  # [divergence][parameter], where each one set out from


class Rival(NamedTuple):
    x: np.ndarray
    log_odds: float  # of its mass against that of the peak that was sampled


class Sampled(NamedTuple):
    draws: Draws
    peak: np.ndarray  # of the draws, the most probable
    best_fit: np.ndarray  # the likelihood's highest point that a climb from there finds
    rivals: list[Rival]
    error: float  # the standard deviation of the error in the log density


def sample(objective: Objective, known: np.ndarray, rng: np.random.Generator, *, must: bool) -> Sampled:
    """`known` holds good points, a row each. Raises NoGradient if the model has none or, unless this sampler
    `must` serve, if it suits the model badly."""
    start = (known[0] if len(known) else objective.parameters.start)[None]
    trial = replace(objective.forward, effort=Effort())
    steps = int(trial.solve(start).steps[0])
    work = trial.effort.work + 30 * (objective.data.size + start.size)
    build = partial(
        LogPosterior,
        objective,
        next(count for most, count in CHAINS if work < most),
        max_steps=max(STEP_LIMIT, 30 * steps),
    )
    search = build(_allowed(objective, SEARCH_ACCURACY), start[0])
    if search.jumps and not must:
        raise NoGradient("an observation or a prior jumps with what is free")
    if not (peaks := find_peaks(search, known, rng)):
        raise NoGradient(f"at {objective.parameters.describe(start[0])}, {objective.failure(start[0])}")
    typical = search.parameters(peaks[0].u[:, None])[:, 0]
    if not must and len(objective.forward.solve(typical[None]).methods) > 1:
        raise NoGradient("its equations are stiff")
    first = first_positions(search, peaks[0], search.chains, rng)
    ladder = (build(accuracy, typical) for accuracy in _accuracies(objective, search.convolves))
    density = _accurate(next(ladder), ladder, first)
    chains = Chains(density, first, peaks[0].metric(), rng)
    tuning.warm_up(chains, density, 0.0 if must else SHORTEST_STEP)
    if (finer := _accurate(density, ladder, chains.u)) is not density:
        chains.move_to(density := finer, chains.u)
    draws = _until_converged(chains, density, objective.spec.draws)
    pool = density.coordinates(draws.x[:, :: max(1, draws.x.shape[1] // 8)].reshape(-1, density.size).T)
    peak = density.parameters(pool[:, [np.nanargmax(density.values(pool))]])[:, 0]
    rivals = list(_rivals(search, peaks, draws.x))
    return Sampled(draws, peak, _best_fit(density, pool), rivals, _error(density, pool))


def _allowed(objective: Objective, accuracy: Accuracy) -> Accuracy:
    """A tolerance that the user gave is kept to."""
    return (
        accuracy._replace(rtol=objective.forward.settings.rtol)
        if "rtol" in objective.spec.solver
        else accuracy
    )


def _accuracies(objective: Objective, convolves: bool) -> Iterator[Accuracy]:
    ladder = (_allowed(objective, each if convolves else each._replace(fineness=1)) for each in ACCURACIES)
    return iter(dict.fromkeys(ladder))


def _error(density: LogPosterior, u: np.ndarray) -> float:
    """How much the density's ratios between points differ from those of the ordinary calculation."""
    objective = density.objective
    for reference in (objective.with_tight_tolerance(), objective):
        with np.errstate(all="ignore"):
            gaps = density.values(u, slice(2)) + NegLogPosterior(reference, priors=True).at(
                density.parameters(u).T
            )
        if np.isfinite(gaps).mean() > 0.8:
            return float(gaps[np.isfinite(gaps)].std())
    return math.inf


def _accurate(density: LogPosterior, ladder: Iterator[LogPosterior], u: np.ndarray) -> LogPosterior:
    """That one, or the first of the `ladder` that is accurate at those points."""
    while (error := _error(density, u)) > AGREED and (finer := next(ladder, None)):
        finer.weights[...], finer.shear = density.weights, density.shear
        density = finer
    if error > TOLERABLE:
        raise NoGradient("its density is too rough to be followed by gradients")
    return density


class _Collection:
    """The draws since the tuning last changed. Past its room it keeps every second one, and so on."""

    def __init__(self, chains: Chains, density: LogPosterior, wanted: int) -> None:
        self._chains, self._density = chains, density
        self._room = (
            max(min(2 * KEPT_DRAWS, KEPT_VALUES // density.size), 4 * wanted, 500 * 8) // density.chains
        )
        self._u: list[np.ndarray] = []
        self._diverged: list[np.ndarray] = []
        self._stride, self.transitions = 1, 0

    def extend(self, count: int) -> int:
        """Gives how many of those trajectories diverged."""
        chains, earlier = self._chains, len(self._diverged)
        for _ in range(count):
            before, diverged = chains.u, chains.advance().diverged
            self._diverged += list(before.T[diverged])
            self.transitions += 1
            if self.transitions % self._stride == 0:
                self._u.append(chains.u)
            if len(self._u) > self._room:
                self._u, self._stride = self._u[1::2], 2 * self._stride
            self._density.objective.forward.progress.advance(len(diverged))
        return len(self._diverged) - earlier

    def window(self) -> tuning.Window:
        u = np.hstack(self._u[len(self._u) // 3 :: max(1, len(self._u) // 150)])
        return tuning.Window(u, self._density.gradients(u))

    def draws(self) -> Draws:
        density = self._density
        x = np.array([density.parameters(u) for u in self._u]).transpose(2, 0, 1)
        origins = density.parameters(np.transpose(self._diverged)).T if self._diverged else x[0, :0]
        return Draws(x, r_hat(x), effective_size(x), self.transitions * density.chains, origins)


def _until_converged(chains: Chains, density: LogPosterior, wanted: int) -> Draws:
    """In rounds. One with divergences shortens the step, and chains that disagree widely are tuned again."""
    effort, cheap = max(1.0, wanted / DRAWS), chains.leaps <= CHEAP_LEAPS and density.chains == CHAINS[0][1]
    fewest, tolerated = (CHEAP_DRAWS, DIVERGENT / 5) if cheap else (FEWEST_DRAWS, DIVERGENT)
    kept, count, spent, retunings, shortenings = _Collection(chains, density, wanted), FIRST_DRAWS, 0, 0, 0
    while True:
        calls, work = density.calls, density.work
        share = kept.extend(count) / (count * density.chains)
        spent, draws = spent + count, kept.draws()
        left = count * min(
            (MAX_TRANSITIONS * effort - spent) / count,
            (MAX_GRADIENTS * effort - density.calls) / (density.calls - calls),
            (WORK * effort - density.work) / (density.work - work),
        )
        may_change, worst = left > 4 * fewest, draws.r_hat.max()
        restart = (
            may_change and retunings < RETUNINGS and worst > UNSETTLED and kept.transitions > 2 * FEWEST_DRAWS
        )
        if restart:
            tuning.retune(chains, density, kept.window())
            chains.shorten_step(SHORTER**shortenings)
            retunings += 1
        elif may_change and share > tolerated and shortenings < SHORTENINGS:
            chains.shorten_step(SHORTER)
            restart, shortenings = len(draws.divergences) > 2 * tolerated * draws.transitions, shortenings + 1
        if restart:
            kept, count = _Collection(chains, density, wanted), FIRST_DRAWS
            continue
        # R-hat less one falls as 1 / draws, and so does the share of the divergences that a shorter step
        # cured.
        cured = len(draws.divergences) / (DIVERGENT * draws.transitions) if share <= tolerated else 0.0
        short = max(
            (worst - 1) / (GOOD_R_HAT - 1), wanted / draws.ess.min(), fewest / kept.transitions, cured
        )
        if short <= 1 or left < FIRST_DRAWS:
            return draws
        count = int(min(kept.transitions * np.clip(1.05 * short - 1, 0.2, 2.0), left))


def _best_fit(density: LogPosterior, pool: np.ndarray) -> np.ndarray:
    likelihood = slice(1)
    starts = pool[:, np.argsort(-density.values(pool, likelihood))[: density.chains]]
    tops, heights = ascend(partial(density, parts=likelihood), starts, BEST_FIT_CALLS)
    return density.parameters(tops[:, [heights.argmax()]])[:, 0]


def _rivals(density: LogPosterior, peaks: list[Peak], draws: np.ndarray) -> Iterator[Rival]:
    """The other peaks that the chains never came near."""
    low, high = draws.min(axis=(0, 1)), draws.max(axis=(0, 1))
    for peak in (peak for peak in peaks[1:] if peak.is_true):
        x = density.parameters(peak.u[:, None])[:, 0]
        if ((x < low) | (x > high)).any():
            yield Rival(x, peak.log_mass - peaks[0].log_mass)
