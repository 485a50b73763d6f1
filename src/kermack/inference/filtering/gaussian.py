"""A Gaussian filter by sigma points, for several points at once.

Each leg is crossed by central differences (Nørgaard, Poulsen and Ravn, 2000): two runs along each axis of the
state's distribution, and two for each random draw. A value then updates the state through the mean of its
family, whose true density is integrated by quadrature (Ito and Xiong, 2000). With a linear model and normal
errors this is Kalman's filter, and its smoother that of Rauch, Tung and Striebel (1965).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from kermack.distributions.family import Family
from kermack.inference.filtering.coordinates import Coordinates, Link
from kermack.inference.filtering.memory import Step
from kermack.inference.filtering.report import LEVELS, SAMPLE, Report
from kermack.inference.filtering.state_space import Cloud, Datum, StateSpace
from kermack.simulation.engine.batch import Batch, Checkpoints
from kermack.solvers.random.sigma_points import SPREAD
from kermack.support.errors import InputError

MAX_DRAWS = 2000  # between two rows
ALGEBRA = 8  # the filter's work, in multiples of its runs'
JITTER = 1e-12  # on the correlations, some of which are 1
WIDENINGS = (1.5, 1.2, 1.0)  # of the quadrature, in its passes
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_LOG_WEIGHTS = np.log(_WEIGHTS / math.sqrt(2 * math.pi)) + _NODES**2 / 2
_SCORES = np.array([NormalDist().inv_cdf(level) for level in LEVELS])
_SAMPLE = np.array([NormalDist().inv_cdf((rank + 0.5) / SAMPLE) for rank in range(SAMPLE)])


class Belief(NamedTuple):
    """Of each point: a normal distribution of the coordinates and then the memory, and all else of its
    run."""

    mean: np.ndarray  # (points, size)
    root: np.ndarray  # of the covariance, lower triangular
    rows: np.ndarray  # the central run's checkpoint
    unit: np.ndarray


class Terms(NamedTuple):
    """Each has a row for each value, and a column for each point."""

    log_density: np.ndarray
    location: np.ndarray  # of a normal distribution like the value's, given those before, on its link's scale
    scale: np.ndarray


class Predicted(NamedTuple):
    """The end of a leg, before its values are seen: the belief, the outputs shown, and each value's family.

    The columns of `root` are the effects of each axis of the last belief, then of each draw, and then their
    second-order parts.
    """

    mean: np.ndarray
    root: np.ndarray
    size: int  # where the belief ends
    shown: int  # and the outputs that are shown
    places: list[slice]  # for each value, of its family's mean and then its arguments
    rows: np.ndarray
    unit: np.ndarray
    failed: np.ndarray
    draws: np.ndarray  # how many each point made
    logarithmic: np.ndarray | None


class _Leg(NamedTuple):
    """What the smoother needs of a leg, given the values up to its end.

    `mean` and `root` cover the belief at its end, the outputs shown, and the belief at its start. That is
    updated too, since a count over the leg tells of its start more than its end does.
    """

    mean: np.ndarray
    root: np.ndarray
    size: int  # where the belief at its end ends
    shown: int  # and the outputs
    logarithmic: np.ndarray | None  # the outputs that are; None if the leg ends at no row


class Marginal(NamedTuple):
    """A value's family as a function of u, its mean in standard deviations from the prediction. All else
    depends on the value through u. The arrays are (points, the mean and then each argument), as linked."""

    family: Family
    links: list[Link]
    mean: np.ndarray
    slope: np.ndarray

    def arguments(self, u: np.ndarray) -> Sequence[np.ndarray]:
        return np.broadcast_arrays(*self._arguments(u), u)[:-1]

    def _arguments(self, u: np.ndarray) -> list[np.ndarray]:
        """One that does not follow u has one column, which spares the density much of its work."""
        return [
            link.back(mean[:, None] + slope[:, None] * u if slope.any() else mean[:, None])
            for link, mean, slope in zip(self.links[1:], self.mean.T[1:], self.slope.T[1:], strict=True)
        ]

    def given(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The log density of `y`, which is one value or one for each point; the mean and the standard
        deviation of u given it; and roughly that of its prediction, as linked."""
        family, link, sd = self.family, self.links[0], self.slope[:, 0]
        miss = link(y) - self.mean[:, 0]
        nearest = np.clip(np.nan_to_num(miss / sd), -6, 6)[:, None]
        level, noise = (each[:, 0] for each in family.moments(*self.arguments(nearest)))
        if not link.linear:
            noise = np.maximum(noise, family.counts * 0.5) / (level + link.shift + family.counts * 0.5)
        scale = np.hypot(sd, noise)
        centre, width = np.nan_to_num(miss * sd / scale**2), np.nan_to_num(noise / scale, nan=1.0)
        for widening in WIDENINGS:
            width = width * widening
            u = centre[:, None] + width[:, None] * _NODES
            logs = family.checked_log_density(y[..., None], *self._arguments(u)) - u * u / 2 + _LOG_WEIGHTS
            top = logs.max(axis=1)
            weights = np.exp(logs - top[:, None])
            total = weights.sum(axis=1)
            log_density, centre = top + np.log(total * width), (weights * u).sum(axis=1) / total
            width = np.maximum(
                np.sqrt((weights * (u - centre[:, None]) ** 2).sum(axis=1) / total), 0.2 * width
            )
        return log_density, centre, width, scale


class GaussianFilter:
    def __init__(self, space: StateSpace) -> None:
        self.space, self.coordinates = space, Coordinates(space)
        self._leaps = space.forward.settings.method.leaps
        self._draws = [0] * len(space.data)  # the most that each leg has made
        self.links = {
            each.family: [Link(each.family, name) for name in ("mean", *each.family.parameters)]
            for each in space.observed
            if each.family
        }

    @property
    def runs(self) -> int:
        """Roughly, for one point in one leg."""
        return 1 + 2 * (len(self.coordinates.columns) + max(self._draws))

    @np.errstate(all="ignore")
    def __call__(self, x: np.ndarray, report: Report | None = None) -> tuple[Terms, Belief | None]:
        """The points must be one of the space's `groups`."""
        space, count = self.space, sum(np.isfinite(y).sum() for y in self.space.y)
        terms, row = Terms(*np.full((3, count, len(x)), np.nan)), 0
        belief, legs, steps = None, [], space.steps(x[0]) or []
        for leg, step in enumerate(steps if report else steps[: space.known_legs]):
            mean, root, size, first, places, centre, unit, failed, _, logarithmic = self.predict(
                leg, step, x, belief
            )
            kept_rows = np.arange(first)
            if report and belief:
                kept_rows = np.append(kept_rows, mean.shape[1] + np.arange(belief.mean.shape[1]))
                axes = np.pad(belief.root, ((0, 0), (0, 0), (0, root.shape[2] - belief.root.shape[2])))
                mean, root = np.hstack([mean, belief.mean]), np.hstack([root, axes])
            for datum, own in zip(space.data[leg], places, strict=True):
                for kept, found in zip(terms, self._update(datum, mean, root, own, report), strict=True):
                    kept[row] = np.where(failed, np.nan, found)
                row += 1
            if report:
                report.lost = max(report.lost, float(failed[0]))
                legs.append(_Leg(mean[0, kept_rows], root[0, kept_rows], size, first, logarithmic))
            mean[failed] = np.nan
            belief = Belief(mean[:, :size], _triangular(root[:, :size]), centre, unit)
        if report and belief:
            _smooth(legs, report)
        space.forward.effort.runs += len(x)
        space.forward.progress.advance(len(x))
        return terms, belief

    def predict(self, leg: int, step: Step, x: np.ndarray, belief: Belief | None) -> Predicted:
        batch, outputs, memory, failed = self._cross(leg, step, x, belief)
        assert batch.checkpoints
        rows = batch.checkpoints.rows.reshape(len(x), -1, batch.checkpoints.rows.shape[1])
        unit = belief.unit if belief else self.coordinates.unit(rows[:, 0])
        states = self.coordinates.forward(rows[:, :, self.coordinates.columns].transpose(0, 2, 1), unit)
        sources = self._sources(leg, belief)
        parts = [states[:, :, sources], memory.reshape(-1, len(x), len(sources)).transpose(1, 0, 2)]
        shown, logarithmic = self._shown(step, outputs, len(x))
        parts += [shown, *(self._linked(step, datum, outputs, x) for datum in self.space.data[leg])]
        _, size, *ends = accumulate(part.shape[1] for part in parts)
        mean, root = _moments(np.concatenate(parts, axis=1))
        places, draws = [slice(*pair) for pair in pairwise(ends)], batch.rejected[:: rows.shape[1]]
        return Predicted(mean, root, size, ends[0], places, rows[:, 0], unit, failed, draws, logarithmic)

    def cloud(self, belief: Belief, offsets: np.ndarray, *, whole: bool = False) -> Cloud:
        """Runs at the mean plus each of the `offsets`, which are (points, size, runs)."""
        coordinates, values = self.coordinates, belief.mean[:, :, None] + offsets
        size = len(coordinates.columns)
        states = coordinates.back(values[:, :size], belief.unit, leaps=self._leaps)
        if whole and self._leaps:
            states[:, coordinates.counts] = np.round(states[:, coordinates.counts])
        rows = np.repeat(belief.rows[:, None], values.shape[2], axis=1)
        unset = np.isnan(belief.rows[:, None, coordinates.columns])
        rows[:, :, coordinates.columns] = np.where(unset, np.nan, states.transpose(0, 2, 1))
        rows = rows.reshape(-1, rows.shape[2])
        memory = values[:, size:].transpose(1, 0, 2).reshape(-1, len(rows))
        return Cloud(Checkpoints(rows, np.empty((len(rows), 0, 0))), memory)

    def _sources(self, leg: int, belief: Belief | None) -> np.ndarray:
        """For each sigma point, the run that is solved for it. They are the centre, each axis and each draw
        upwards, and the same downwards. An axis of the memory alone moves no state, and needs no run."""
        size, draws = len(self.coordinates.columns) if belief else 0, self._draws[leg]
        moved = np.arange(1, size + draws + 1)
        idle = np.zeros(belief.mean.shape[1] - size if belief else 0, np.intp)
        up, down = (np.concatenate([runs[:size], idle, runs[size:]]) for runs in (moved, moved + len(moved)))
        return np.concatenate([[0], up, down])

    def _cross(
        self, leg: int, step: Step, x: np.ndarray, belief: Belief | None
    ) -> tuple[Batch, np.ndarray, np.ndarray, np.ndarray]:
        """The runs that were solved; every sigma point's outputs and memory; and the points that failed."""
        size = len(self.coordinates.columns) if belief else 0
        self._draws[leg] = self._draws[leg] or self._draws[leg - 1] * (leg > 1)
        while True:
            draws = self._draws[leg]
            numbers = np.append(np.zeros(size), np.arange(1.0, draws + 1))
            numbers = np.concatenate([[0.0], numbers, -numbers])
            runs: Cloud | np.ndarray = x.repeat(len(numbers), axis=0)
            if belief:
                runs = self.cloud(belief, _offsets(belief.root[:, :, :size], draws))
            batch = self.space.advance(leg, step, runs, 0, np.tile(numbers, len(x)))
            self.space.forward.effort.work += ALGEBRA * self.space.work(batch)
            if (made := int(batch.rejected[:: len(numbers)].max())) <= draws:
                break
            if made > MAX_DRAWS:
                raise InputError(
                    f"the Gaussian filter follows at most {MAX_DRAWS:,} random draws between two rows, and "
                    f"this model makes {made:,}; draw less often, take longer leaps, or use --filter particle"
                )
            self._draws[leg] = made
        sources = (np.arange(len(x))[:, None] * len(numbers) + self._sources(leg, belief)).ravel()
        memory = np.empty((0, len(sources)))
        if belief:
            remembered = belief.mean[:, size:, None] + _offsets(belief.root[:, size:], draws)
            memory = remembered.transpose(1, 0, 2).reshape(-1, len(sources))
        outputs, memory = self.space.read(step, batch.saved[:, :, sources], memory)
        return batch, outputs, memory, batch.failed.reshape(len(x), -1).max(axis=1)

    def _linked(self, step: Step, datum: Datum, outputs: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The family's mean and then its arguments, as (points, those, sigma points)."""
        arguments = self.space.arguments(step, datum, outputs, x)
        values = [datum.family.moments(*arguments)[0], *arguments]
        return np.stack(
            [link(each) for link, each in zip(self.links[datum.family], values, strict=True)], axis=1
        )

    def _shown(self, step: Step, outputs: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray | None]:
        if (values := self.space.shown(step, outputs)) is None:
            return np.empty((points, 0, outputs.shape[2] // points)), None
        logarithmic = self.coordinates.amounts & (values > 0).all(axis=1)
        return np.where(logarithmic[:, None], np.log(values), values)[None], logarithmic

    def _update(
        self, datum: Datum, mean: np.ndarray, root: np.ndarray, own: slice, report: Report | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Conditions `mean` and `root` on the value, in place, and gives its `Terms`."""
        location, sd = mean[:, own.start].copy(), np.sqrt((root[:, own.start] ** 2).sum(axis=1))
        direction = root[:, own.start] / np.maximum(sd, 1e-300)[:, None]
        slope = (root @ direction[:, :, None])[..., 0]
        marginal = Marginal(datum.family, self.links[datum.family], mean[:, own], slope[:, own])
        if report:
            report.predicted[datum.series, datum.number] = np.concatenate(marginal.arguments(_SAMPLE[None]))
        log_density, centre, width, scale = marginal.given(np.asarray(datum.y))
        if report and report.impossible is None and not np.isfinite(log_density[0]):
            report.impossible = datum.series, datum.number
        mean += slope * centre[:, None]
        root += slope[:, :, None] * (direction * (width - 1)[:, None])[:, None]
        return log_density, location, scale


def _offsets(axes: np.ndarray, draws: int) -> np.ndarray:
    """Of the sigma points from the mean, for axes (points, size, count)."""
    count = axes.shape[2]
    offsets = np.zeros((*axes.shape[:2], 1 + 2 * (count + draws)))
    offsets[:, :, 1 : 1 + count] = SPREAD * axes
    offsets[:, :, 1 + count + draws : 1 + 2 * count + draws] = -SPREAD * axes
    return offsets


def _moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and a root of the covariance, from values at the sigma points."""
    count = values.shape[2] // 2
    up, down = values[:, :, 1 : count + 1] - values[:, :, :1], values[:, :, count + 1 :] - values[:, :, :1]
    bend = (up + down) / (2 * SPREAD**2)
    root = np.concatenate([(up - down) / (2 * SPREAD), bend * math.sqrt(SPREAD**2 - 1)], axis=2)
    return values[:, :, 0] + bend.sum(axis=2), root


def _triangular(root: np.ndarray) -> np.ndarray:
    sd = np.sqrt((root * root).sum(axis=2, keepdims=True))
    unit = np.where((sd > 1e-150) & (sd < 1e150), root / sd, 0.0)
    return sd * np.linalg.cholesky(unit @ unit.transpose(0, 2, 1) + JITTER * np.eye(root.shape[1]))


def _inverse(root: np.ndarray) -> np.ndarray:
    """Of a root of a covariance, along the directions in which that varies."""
    sd = np.sqrt((root * root).sum(axis=1))
    scale = np.where((sd > 1e-150) & (sd < 1e150), 1 / sd, 0.0)
    return np.linalg.pinv(np.nan_to_num(root * scale[:, None]), rtol=10 * JITTER**0.5) * scale


def _smooth(legs: list[_Leg], report: Report) -> None:
    """Later values tell of a leg only through the belief at its end, on which the rest is regressed."""
    later: tuple[np.ndarray, np.ndarray] | None = None  # that belief's mean and covariance, given all values
    for leg in reversed(legs):
        mean, covariance, size = leg.mean, leg.root @ leg.root.T, leg.size
        _add_quantiles(report.filtered, leg, mean, covariance)
        if later:
            gain = leg.root @ _inverse(leg.root[:size])
            mean = mean + gain @ (later[0] - mean[:size])
            covariance = covariance + gain @ (later[1] - covariance[:size, :size]) @ gain.T
        _add_quantiles(report.smoothed, leg, mean, covariance)
        later = mean[leg.shown :], covariance[leg.shown :, leg.shown :]


def _add_quantiles(rows: list[np.ndarray], leg: _Leg, mean: np.ndarray, covariance: np.ndarray) -> None:
    if leg.logarithmic is not None:
        shown = slice(leg.size, leg.shown)
        values = mean[shown, None] + np.sqrt(np.maximum(covariance.diagonal()[shown, None], 0)) * _SCORES
        rows.insert(0, np.where(leg.logarithmic[:, None], np.exp(values), values))
