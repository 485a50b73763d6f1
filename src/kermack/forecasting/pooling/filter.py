"""One Gaussian filter for all the groups, whose states are correlated through the draws that they share.

Each group's state is its mean, plus its loadings on a few normal factors that are common to all, plus a part
of its own. Given the factors, the groups are independent, so a row costs in proportion to their number
(Jungbacker and Koopman, 2015). Each leg adds a factor for each shared draw, and the weakest are then counted
as the groups' own. Every value stands in as the normal one that has the same effect (Minka, 2001).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kermack.forecasting.pooling.shares import ALONE, Shares
from kermack.inference.filtering.gaussian import Belief, GaussianFilter, Marginal, Predicted
from kermack.inference.filtering.state_space import Datum, StateSpace
from kermack.support.errors import InputError

FACTORS = 10
MISREPORTS = 0.02  # the share of values that are expected to be far off
MISREPORT_SD = 0.7  # on the log scale
MISREPORT_SCALES = 5.0  # or, for a value of either sign, in multiples of its prediction's spread
IMPOSSIBLE = -30.0  # the log density of a value that even a misreport cannot be


class Coming(NamedTuple):
    """A value that is yet to be seen, for each group."""

    datum: Datum
    marginal: Marginal
    loadings: np.ndarray  # of the marginal's u on the factors, as (groups, factors)


class Pass(NamedTuple):
    """Each array has a row for each point."""

    terms: np.ndarray  # of the log-likelihood: for each row, one for each group and one for the factors
    lost: np.ndarray  # [group]: the leg in which its runs failed, or -1
    doubts: list[np.ndarray]  # for each series, [group]: the chance that its last value is a misreport
    coming: list[Coming]


class _Joint(NamedTuple):
    """Each array is [point][group] and then its own."""

    mean: np.ndarray
    own: np.ndarray  # the covariance, given the factors
    loadings: np.ndarray


class _Sites(NamedTuple):
    """Normal observations of the families' means that have the values' effect; as [kind][point][group],
    where the kinds are a sound report and a misreport."""

    miss: np.ndarray
    variance: np.ndarray
    extra: np.ndarray  # the part of a misreport's variance that makes it one
    log_weight: np.ndarray


class PooledFilter:
    """`y` is [series][row][group], with NaN where a value is missing. A point has the values that all groups
    share, and `own` has each group's others; in the space's `vary` they stand after the first `shared`."""

    def __init__(self, space: StateSpace, y: Sequence[np.ndarray], own: np.ndarray, shared: int) -> None:
        self.space, self._y, self._own, self._shared = space, y, own, shared
        self._filter, self._shares = GaussianFilter(space), Shares(space)

    @np.errstate(all="ignore")
    def __call__(self, points: np.ndarray, *, ahead: bool = False) -> Pass:
        space, shape = self.space, (len(points), len(self._own))
        x = np.repeat(points, shape[1], axis=0)
        x = np.hstack([x[:, : self._shared], np.tile(self._own, (shape[0], 1)), x[:, self._shared :]])
        if len(list(space.groups(x, len(x)))) > 1:
            raise InputError(f"groups that share draws need the same delays; fix those with --set, {ALONE}")
        shares, steps = np.sqrt(self._shares.values(x)), space.steps(x[0]) or []
        belief, whitened, terms, coming = None, np.empty((len(x), 0, 0)), [], []
        lost, doubts = np.full(shape, -1), [np.zeros(shape) for _ in self._y]
        for leg, step in enumerate(steps if ahead else steps[: space.known_legs]):
            predicted = self._filter.predict(leg, step, x, belief)
            broken = predicted.failed | ~np.isfinite(
                predicted.root.sum(axis=(1, 2)) + predicted.mean.sum(axis=1)
            )
            lost[(lost < 0) & broken.reshape(shape)] = leg
            sound = lost < 0
            places = self._shares.places(leg, predicted.draws[sound.ravel()])
            joint = _joined(predicted, whitened, shares[:, places], sound)
            for datum, place in zip(space.data[leg], predicted.places, strict=True):
                marginal = self._marginal(datum, joint, place)
                if math.isnan(datum.y):
                    sd = np.maximum(marginal.slope[:, :1], 1e-300)
                    coming.append(Coming(datum, marginal, joint.loadings[0, :, place.start] / sd))
                    continue
                y = np.where(sound, self._y[datum.series][datum.number], np.nan)
                joint, found, doubts[datum.series] = _updated(
                    joint, place.start, marginal, y, doubts[datum.series]
                )
                terms.append(found)
            belief, whitened = _belief(joint, predicted)
            space.forward.progress.advance(len(x))
        if not terms:
            raise InputError("a delay in the observations is negative, or its distribution is not valid")
        return Pass(np.hstack(terms), lost, [np.minimum(each, 1) for each in doubts], coming)

    def _marginal(self, datum: Datum, joint: _Joint, place: slice) -> Marginal:
        loadings = joint.loadings[:, :, place]
        covariance = joint.own[:, :, place, place.start] + (loadings * loadings[:, :, :1]).sum(axis=3)
        slope = covariance / np.sqrt(np.maximum(covariance[..., :1], 1e-300))
        flat = (each.reshape(-1, slope.shape[2]) for each in (joint.mean[:, :, place], slope))
        return Marginal(datum.family, self._filter.links[datum.family], *flat)


def _joined(predicted: Predicted, whitened: np.ndarray, shares: np.ndarray, sound: np.ndarray) -> _Joint:
    """`whitened` are the loadings of the last belief's axes, and `shares` those of the leg's draws."""
    axes, alive = whitened.shape[1], sound.reshape(-1, 1)
    mean, root = np.where(alive, predicted.mean, 0), np.where(alive[..., None], predicted.root, 0)
    fresh = root[:, :, axes : axes + shares.shape[1]] * shares[:, None]
    loadings = np.concatenate([root[:, :, :axes] @ whitened, fresh], axis=2)
    loadings = loadings.reshape(*sound.shape, *loadings.shape[1:])
    covariance = (root @ root.transpose(0, 2, 1)).reshape(*loadings.shape[:3], -1)
    if loadings.shape[3] > FACTORS:
        sd = np.sqrt(np.maximum(covariance.diagonal(axis1=2, axis2=3), 1e-300))
        scaled = (loadings / sd[..., None]).reshape(len(sound), -1, loadings.shape[3])
        loadings = loadings @ np.linalg.eigh(scaled.transpose(0, 2, 1) @ scaled)[1][:, None, :, -FACTORS:]
    return _Joint(mean.reshape(*sound.shape, -1), covariance - loadings @ loadings.swapaxes(2, 3), loadings)


def _sites(marginal: Marginal, y: np.ndarray) -> _Sites:
    sd, values = np.maximum(marginal.slope[:, 0], 1e-150), np.nan_to_num(y.ravel(), nan=1.0)
    usual = marginal.given(values)
    extra = (
        (MISREPORT_SCALES * usual[3]) ** 2 if marginal.links[0].linear else np.full_like(sd, MISREPORT_SD**2)
    )
    wide = np.sqrt(sd**2 + extra)
    far = marginal._replace(slope=marginal.slope * (wide / sd)[:, None]).given(values)
    log_density, centre, width, _ = np.stack([usual, far], axis=1)
    prior, precision = np.array([sd, wide]), np.maximum(width**-2.0 - 1, 1e-4)
    miss, variance = prior * centre * (1 + precision) / precision, prior**2 / precision
    log_weight = (
        log_density - _log_normal(miss, prior**2 + variance) + np.log([[1 - MISREPORTS], [MISREPORTS]])
    )
    usable = np.isfinite(miss + variance + log_weight)
    found = (
        np.where(usable, miss, 0),
        np.where(usable, variance, 1),
        np.array([0 * extra, np.nan_to_num(extra)]),
    )
    return _Sites(*(each.reshape(2, *y.shape) for each in (*found, np.where(usable, log_weight, -np.inf))))


def _log_normal(miss: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return -(miss**2 / variance + np.log(2 * math.pi * variance)) / 2


def _updated(
    joint: _Joint, row: int, marginal: Marginal, y: np.ndarray, doubt: np.ndarray
) -> tuple[_Joint, np.ndarray, np.ndarray]:
    """Given one series' values; the log-likelihood's terms; and for how many rows each group has been far
    off.

    Whether a value is far off is judged beside the other groups', so a surge in all of them is none. One that
    stays far off has changed its level, and is believed more with each row.
    """
    sites, loadings = _sites(marginal, y), joint.loadings[:, :, row]
    seen = np.isfinite(y) & np.isfinite(sites.log_weight).any(axis=0)
    spread = np.maximum(joint.own[:, :, row, row], 0) + sites.variance
    logs = sites.log_weight + _log_normal(sites.miss, spread + sites.extra + (loadings**2).sum(axis=2))
    # As under Student's t, the further off a misreport is, the less it moves the state.
    extra = np.where(sites.extra > 0, np.maximum(sites.extra, sites.miss**2 / 4), 0) / 4**doubt
    for _ in range(2):
        kinds = np.where(seen, np.exp(logs - np.logaddexp(*logs)), 0)
        precisions = kinds / (spread + extra)
        precision, pull = precisions.sum(axis=0), (precisions * sites.miss).sum(axis=0)
        information = np.eye(loadings.shape[2]) + loadings.swapaxes(1, 2) @ (loadings * precision[..., None])
        strengths, axes = np.linalg.eigh(information)
        root = axes / np.sqrt(np.maximum(strengths, 1))[:, None]  # of the factors' covariance
        factors = root @ (root.swapaxes(1, 2) @ (loadings.swapaxes(1, 2) @ pull[..., None]))
        common = (loadings @ factors)[..., 0]
        logs = sites.log_weight + _log_normal(sites.miss - common, spread + sites.extra)
    own_terms = np.where(seen, np.logaddexp(*logs), IMPOSSIBLE * np.isfinite(y))
    common_term = (
        -((factors**2).sum(axis=1) + np.log(np.maximum(strengths, 1)).sum(axis=1, keepdims=True)) / 2
    )
    column = joint.own[..., row]
    gain = column * precision[..., None]
    updated = _Joint(
        joint.mean
        + (joint.loadings @ factors[:, None])[..., 0]
        + column * (pull - precision * common)[..., None],
        joint.own - gain[..., None] * column[:, :, None],
        (joint.loadings - gain[..., None] * loadings[:, :, None]) @ root[:, None],
    )
    return (
        updated,
        np.hstack([own_terms, common_term]),
        np.where(seen, kinds[1] * (1 + np.minimum(doubt, 3)), doubt),
    )


def _belief(joint: _Joint, predicted: Predicted) -> tuple[Belief, np.ndarray]:
    """Each group's by itself, and the loadings of its axes. Cholesky's method, written out because some of
    the numbers are functions of the others, and their axes are then empty."""
    size, count = predicted.size, len(predicted.mean)
    loadings = joint.loadings[:, :, :size].reshape(count, size, joint.loadings.shape[3])
    covariance = joint.own[:, :, :size, :size].reshape(count, size, size) + loadings @ loadings.swapaxes(1, 2)
    rest = np.concatenate([covariance, loadings], axis=2).transpose(1, 2, 0).copy()
    least = 1e-11 * covariance.diagonal(axis1=1, axis2=2).T + 1e-300
    for axis in range(size):
        pivot = rest[axis, axis]
        rest[axis, axis:] *= np.where(pivot > least[axis], pivot**-0.5, 0)
        rest[axis, :axis] = 0
        rest[axis + 1 :, axis + 1 :] -= rest[axis, axis + 1 : size, None] * rest[axis, axis + 1 :]
    mean, root = joint.mean[:, :, :size].reshape(count, size), rest[:, :size].transpose(2, 1, 0)
    return Belief(mean, root, predicted.rows, predicted.unit), rest[:, size:].transpose(2, 0, 1)
