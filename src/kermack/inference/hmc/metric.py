"""The linear map under which a posterior is nearest to a standard normal one."""

from __future__ import annotations

import numpy as np

DENSE = 60  # coordinates, up to which every direction is corrected. With more, most estimates are noise.
MISFIT = 2.0  # past that, a direction is corrected if its variance is off by this factor
MAX_DIRECTIONS, MAX_POINTS = 40, 600
RIDGE = 1e-5


class Metric:
    """A scale for each coordinate, after the `variances` along some orthonormal `axes`."""

    def __init__(self, scales: np.ndarray, variances: np.ndarray, axes: np.ndarray) -> None:
        if len(scales) > DENSE:
            misfits = np.abs(np.log(variances))
            kept = np.argsort(-misfits)[: min(MAX_DIRECTIONS, int((misfits > np.log(MISFIT)).sum()))]
            variances, axes = variances[kept], axes[:, kept]
        self._scales, self._axes, self._stretched = scales[:, None], axes, axes * (np.sqrt(variances) - 1)
        self._matrix = None
        if len(scales) <= DENSE:
            self._matrix = self._scales * (np.eye(len(scales)) + self._stretched @ axes.T)

    def velocity(self, momentum: np.ndarray) -> np.ndarray:
        if self._matrix is not None:
            return self._matrix @ momentum
        return self._scales * (momentum + self._stretched @ (self._axes.T @ momentum))

    def force(self, gradient: np.ndarray) -> np.ndarray:
        if self._matrix is not None:
            return self._matrix.T @ gradient
        scaled = self._scales * gradient
        return scaled + self._stretched @ (self._axes.T @ scaled)

    @classmethod
    def from_draws(cls, u: np.ndarray, gradients: np.ndarray) -> Metric | None:
        """It minimises the Fisher divergence (Seyboldt, Carlson and Carpenter, 2025), and so is exact for a
        normal posterior however few the draws. None if the chains have not moved."""
        u, gradients = (each - each.mean(axis=1, keepdims=True) for each in (u, gradients))
        with np.errstate(all="ignore"):
            scales = np.sqrt(u.std(axis=1) / gradients.std(axis=1))
        scales = np.where(np.isfinite(scales), scales, u.std(axis=1))
        if not (scales > 0).all():
            return None
        (size, count), basis = u.shape, None
        some = slice(None, None, -(-count // MAX_POINTS) if size > MAX_POINTS // 2 else 1)
        u, gradients = u[:, some] / scales[:, None], gradients[:, some] * scales[:, None]
        if 2 * u.shape[1] < size:
            basis = np.linalg.qr(np.hstack([u, gradients]))[0]
            u, gradients = basis.T @ u, basis.T @ gradients
        # With fewer draws than coordinates, only a direction that stands out from their noise is corrected.
        ridge = (
            RIDGE
            + (size > DENSE) * min(size / u.shape[1], 3.0) * float(np.median(u.var(axis=1))) * len(u) / size
        )
        spread, stiffness = (
            each @ each.T / each.shape[1] + ridge * np.eye(len(u)) for each in (u, gradients)
        )
        root, inverse_root = _powers(stiffness, 0.5, -0.5)
        (middle,) = _powers(root @ spread @ root, 0.5)
        variances, axes = np.linalg.eigh(inverse_root @ middle @ inverse_root)
        return cls(scales, np.maximum(variances, RIDGE**2), axes if basis is None else basis @ axes)


def _powers(matrix: np.ndarray, *exponents: float) -> list[np.ndarray]:
    sizes, axes = np.linalg.eigh(matrix)
    return [(axes * np.maximum(sizes, RIDGE**2) ** exponent) @ axes.T for exponent in exponents]
