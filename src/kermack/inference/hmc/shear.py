"""Straightening a curved ridge, along which a linear metric allows only short steps.

Data fix a few combinations of an epidemic's parameters closely, such as its growth rate, and those are not
linear. The narrow directions are therefore shifted by a function of the wide ones, which a small network
learns from the warm-up. This is one additive coupling (Dinh, Krueger and Bengio, 2015; Hoffman and others,
2019). It keeps volumes, so the posterior stays exact however well or badly the network has learnt.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kermack.support.threads import IMPORTING

UNITS, ITERATIONS, MAX_DRAWS = 12, 150, 1500
NARROW = 8.0  # a direction's squared gradient, in units in which each coordinate has variance 1
RIDGE = 0.3  # on the network's weights, beside squared residuals that are each about 1


class Shear(NamedTuple):
    """u = z + writes · softplus(reads · z + biases). It reads no direction that it writes."""

    reads: np.ndarray
    biases: np.ndarray
    writes: np.ndarray

    def bent(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """u, and each unit's slope."""
        inputs = self.reads @ z + self.biases
        outputs = np.logaddexp(0.0, inputs)
        return z + self.writes @ outputs, np.exp(inputs - outputs)

    def straightened(self, u: np.ndarray) -> np.ndarray:
        return 2 * u - self.bent(u)[0]

    def pulled_back(self, gradient: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The gradient by z, from that by u."""
        return gradient + self.reads.T @ (slopes * (self.writes.T @ gradient))


def learnt_shear(u: np.ndarray, gradients: np.ndarray, rng: np.random.Generator) -> Shear | None:
    """From draws as [coordinate][draw]. None if there is no narrow direction."""
    with IMPORTING:
        from scipy.optimize import minimize

    some = rng.permutation(u.shape[1])[:MAX_DRAWS]
    u, gradients = u[:, some], gradients[:, some]
    centre, scales = u.mean(axis=1, keepdims=True), u.std(axis=1, keepdims=True) + 1e-300
    stiffness, axes = np.linalg.eigh(np.atleast_2d(np.cov(gradients * scales)))
    narrow = stiffness > NARROW
    if narrow.all() or not narrow.any():
        return None
    to_wide, from_narrow = (
        axes[:, ~narrow].T / scales.T,
        scales * axes[:, narrow] / np.sqrt(stiffness[narrow]),
    )
    wide = np.vstack([to_wide @ (u - centre), np.ones(len(some))])
    targets = np.sqrt(stiffness[narrow, None]) * axes[:, narrow].T @ ((u - centre) / scales)
    slopes = (scales * axes[:, ~narrow]).T @ gradients, from_narrow.T @ gradients
    first = np.concatenate(
        [rng.standard_normal(UNITS * len(wide)) * 0.5, np.zeros((UNITS + len(wide)) * len(targets))]
    )
    _parts(first, wide, targets)[2][...] = np.linalg.lstsq(wide.T, targets.T)[0].T
    found = minimize(
        _loss,
        first,
        (wide, targets, *slopes),
        "L-BFGS-B",
        jac=True,
        options={"maxiter": ITERATIONS, "maxcor": 30},
    )
    inner, outer, _ = _parts(found.x, wide, targets)
    reads = inner[:, :-1] @ to_wide
    return Shear(reads, inner[:, -1:] - reads @ centre, from_narrow @ outer)


def _parts(weights: np.ndarray, wide: np.ndarray, targets: np.ndarray) -> list[np.ndarray]:
    """Into the units, out of them, and past them."""
    inner, outer, direct = np.split(weights, np.cumsum([UNITS * len(wide), UNITS * len(targets)]))
    return [inner.reshape(UNITS, -1), outer.reshape(-1, UNITS), direct.reshape(len(targets), -1)]


def _loss(
    weights: np.ndarray, wide: np.ndarray, targets: np.ndarray, along: np.ndarray, across: np.ndarray
) -> tuple[float, np.ndarray]:
    """The Fisher divergence's two parts, with their gradient: how far draws lie from the ridge that the
    network gives, and how much of the steep gradient `across` that ridge leaks into the gradient `along`
    it."""
    inner, outer, direct = _parts(weights, wide, targets)
    inputs = inner @ wide
    outputs = np.logaddexp(0.0, inputs)
    slopes, pulls = np.exp(inputs - outputs), outer.T @ across
    misses = outer @ outputs + direct @ wide - targets
    leaks = along + direct[:, :-1].T @ across + inner[:, :-1].T @ (slopes * pulls)
    back = inner[:, :-1] @ leaks
    by_inner = (slopes * (outer.T @ misses + (1 - slopes) * pulls * back)) @ wide.T + RIDGE * inner
    by_inner[:, :-1] += (slopes * pulls) @ leaks.T
    by_outer = misses @ outputs.T + across @ (slopes * back).T + RIDGE * outer
    by_direct = misses @ wide.T
    by_direct[:, :-1] += across @ leaks.T
    value = (misses**2).sum() + (leaks**2).sum() + RIDGE * ((inner**2).sum() + (outer**2).sum())
    return 0.5 * value, np.concatenate([each.ravel() for each in (by_inner, by_outer, by_direct)])
