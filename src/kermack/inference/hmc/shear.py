"""Straightening a curved ridge, along which a linear metric allows only short steps.

Data fix a few combinations of an epidemic's parameters closely, such as its growth rate, and those are not
linear. The narrow directions are therefore shifted by a function of the wide ones, which a small network
learns from the warm-up. This is one additive coupling (Dinh, Krueger and Bengio, 2015; Hoffman and others,
2019). It keeps volumes, so the posterior stays exact however well or badly the network has learnt.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

UNITS, LAYERS, ITERATIONS, MAX_DRAWS = 10, 2, 30, 600
WORK = 3e5  # × the cube of the number of coordinates: what the learning costs, in the units of Effort.work
NARROW, PEERS = (
    25.0,
    30.0,
)  # a direction's squared gradient, where each coordinate has variance 1; and its ratio
RIDGE = 1.0  # on the network's weights, beside squared residuals that are each about 1
GAIN = (
    0.7  # a layer is kept if it leaves less than this share of the loss, on draws that it has not learnt from
)


class Layer(NamedTuple):
    """u = z + writes · softplus(reads · z + biases). It reads no direction that it writes."""

    reads: np.ndarray
    biases: np.ndarray
    writes: np.ndarray

    def shift(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """u - z, and each unit's slope."""
        outputs, slopes = _softplus(self.reads @ z + self.biases)
        return self.writes @ outputs, slopes

    def pulled_back(self, gradient: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The gradient by z, from that by u."""
        return gradient + self.reads.T @ (slopes * (self.writes.T @ gradient))


class Shear(tuple[Layer, ...]):
    """The layer nearest to u comes first. With none, u is z."""

    def bent(self, z: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """u, and the slopes that `pulled_back` needs."""
        slopes = []
        for layer in reversed(self):
            shift, own = layer.shift(z)
            z = z + shift
            slopes.append(own)
        return z, slopes

    def straightened(self, u: np.ndarray) -> np.ndarray:
        for layer in self:
            u = u - layer.shift(u)[0]
        return u

    def pulled_back(self, gradient: np.ndarray, slopes: list[np.ndarray]) -> np.ndarray:
        for layer, own in zip(self, reversed(slopes), strict=True):
            gradient = layer.pulled_back(gradient, own)
        return gradient


def _softplus(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    value = np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x)))
    return value, np.exp(x - value)


def learnt_shear(u: np.ndarray, gradients: np.ndarray, rng: np.random.Generator) -> Shear:
    """From draws as [coordinate][draw]."""
    some = rng.permutation(u.shape[1])[:MAX_DRAWS]
    u, gradients, layers = u[:, some], gradients[:, some], list[Layer]()
    while len(layers) < LAYERS and (layer := _learnt_layer(u, gradients, rng)):
        shift, slopes = layer.shift(u)
        u, gradients = u - shift, layer.pulled_back(gradients, slopes)
        layers.append(layer)
    return Shear(layers)


class _Lesson(NamedTuple):
    """Each has a column for each draw. The wide directions have variance 1, and the narrow ones a squared
    gradient of 1."""

    wide: np.ndarray  # and a last row of ones
    narrow: np.ndarray
    along: np.ndarray  # the gradient in the wide directions
    across: np.ndarray

    def part(self, draws: slice) -> _Lesson:
        return _Lesson(*(each[:, draws] for each in self))


def _learnt_layer(u: np.ndarray, gradients: np.ndarray, rng: np.random.Generator) -> Layer | None:
    centre, scales = u.mean(axis=1, keepdims=True), u.std(axis=1, keepdims=True) + 1e-300
    stiffness, axes = np.linalg.eigh(np.atleast_2d(np.cov(gradients * scales)))
    narrow = stiffness > max(NARROW, stiffness[-1] / PEERS)
    if narrow.all() or not narrow.any():
        return None
    variances, turn = np.linalg.eigh(np.atleast_2d(np.cov(axes[:, ~narrow].T @ (u / scales))))
    sizes = np.concatenate([np.sqrt(np.maximum(variances, 1e-12)), stiffness[narrow] ** -0.5])
    basis = np.hstack([axes[:, ~narrow] @ turn, axes[:, narrow]])
    forth, back, count = (basis / scales / sizes).T, basis * scales * sizes, len(variances)
    z, slopes = forth @ (u - centre), back.T @ gradients
    lesson = _Lesson(np.vstack([z[:count], np.ones(z.shape[1])]), z[count:], slopes[:count], slopes[count:])
    direct = np.linalg.lstsq(lesson.wide.T, lesson.narrow.T)[0].T
    network = _Network(rng.standard_normal((UNITS, count + 1)) * 0.5, np.zeros((len(direct), UNITS)), direct)
    unseen = lesson.part(slice(u.shape[1] // 5))
    trained = _trained(network, lesson.part(slice(u.shape[1] // 5, None)))
    if not (trained.residuals(unseen) ** 2).sum() < GAIN * (network.residuals(unseen) ** 2).sum():
        return None
    reads = trained.inner[:, :-1] @ forth[:count]
    return Layer(reads, trained.inner[:, -1:] - reads @ centre, back[:, count:] @ trained.outer)


class _Network(NamedTuple):
    """The ridge: narrow = outer · softplus(inner · wide) + direct · wide."""

    inner: np.ndarray
    outer: np.ndarray
    direct: np.ndarray

    def residuals(self, lesson: _Lesson) -> np.ndarray:
        """The Fisher divergence's two parts: how far draws lie from the ridge, and how much of the steep
        gradient across it leaks into the gradient along it."""
        (inner, outer, direct), (wide, narrow, along, across) = self, lesson
        outputs, slopes = _softplus(inner @ wide)
        leaks = along + direct[:, :-1].T @ across + inner[:, :-1].T @ (slopes * (outer.T @ across))
        return np.concatenate([outer @ outputs + direct @ wide - narrow, leaks]).ravel()

    def jacobian(self, lesson: _Lesson) -> np.ndarray:
        """As [weight][residual]."""
        (inner, outer, _), (wide, narrow, along, across) = self, lesson
        outputs, slopes = _softplus(inner @ wide)
        pulls, own, same = slopes * (outer.T @ across), np.eye(len(narrow)), np.eye(len(wide), len(along))
        by_input = np.concatenate(
            [outer.T[..., None] * slopes[:, None], inner[:, :-1, None] * (pulls * (1 - slopes))[:, None]],
            axis=1,
        )
        by_inner = by_input[:, None] * wide[:, None]
        by_inner[:, :, len(narrow) :] += same[..., None] * pulls[:, None, None]
        by_outer = (
            own[:, None, :, None] * outputs[:, None],
            inner[:, :-1, None] * slopes[:, None] * across[:, None, None],
        )
        by_direct = own[:, None, :, None] * wide[:, None], same[..., None] * across[:, None, None]
        blocks = by_inner, np.concatenate(by_outer, axis=2), np.concatenate(by_direct, axis=2)
        return np.concatenate([block.reshape(-1, by_input[0].size) for block in blocks])

    def flat(self) -> np.ndarray:
        return np.concatenate([each.ravel() for each in self])

    def like(self, flat: np.ndarray) -> _Network:
        parts = np.split(flat, np.cumsum([self.inner.size, self.outer.size]))
        return _Network(*(part.reshape(each.shape) for part, each in zip(parts, self, strict=True)))


def _trained(network: _Network, lesson: _Lesson) -> _Network:
    """By Levenberg-Marquardt. The outer weights are held to about the size of the bend that there is."""
    bend = (lesson.narrow - network.direct @ lesson.wide).var(axis=1, keepdims=True) + 1
    ridge = (
        RIDGE
        * _Network(np.ones_like(network.inner), network.outer + 1 / bend, 0 * network.direct + 1e-9).flat()
    )
    weights, residuals, damping = network.flat(), network.residuals(lesson), 1e-2
    for _ in range(ITERATIONS):
        jacobian, loss = network.like(weights).jacobian(lesson), residuals @ residuals + ridge @ weights**2
        curvature, slope = jacobian @ jacobian.T + np.diag(ridge), jacobian @ residuals + ridge * weights
        while damping < 1e6:
            trial = weights - np.linalg.solve(curvature + damping * np.diag(curvature.diagonal()), slope)
            tried = network.like(trial).residuals(lesson)
            if tried @ tried + ridge @ trial**2 < loss:
                weights, residuals, damping = trial, tried, damping / 5
                break
            damping *= 3
    return network.like(weights)
