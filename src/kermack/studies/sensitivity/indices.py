"""Sobol indices and partial rank correlations, with 95% intervals, from samples that have been evaluated."""

from typing import NamedTuple

import numpy as np
from scipy import stats

Z = float(stats.norm.ppf(0.975))


class Estimates(NamedTuple):
    """Each is [output][parameter]."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


def sobol_points(dimensions: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Saltelli's design in the unit cube, as [dimension][point]: A, B, then A with each row from B.

    Saltelli et al. (2010), Computer Physics Communications 181:259-270, on Sobol's (1967) sequence.
    """
    a, b = stats.qmc.Sobol(2 * dimensions, rng=rng).random(count).T.reshape(2, dimensions, count)
    points = np.tile(a[:, None], (1, dimensions + 2, 1))
    points[:, 1] = b
    points[np.arange(dimensions), np.arange(dimensions) + 2] = b
    return points.reshape(dimensions, -1)


def sobol(values: np.ndarray, dimensions: int) -> tuple[Estimates, Estimates]:
    """First-order and total indices, from [output][point] at `sobol_points`.

    Each index is a ratio of two means, so the delta method gives its standard error in one pass, where
    SciPy's bootstrap takes a time that grows with the square of the sample. Both treat the points as
    independent, which makes the intervals cautious.

    Saltelli et al. (2010), Table 2, estimators (b) and (f); the total index is Jansen's (1999).
    """
    blocks = values.reshape(len(values), dimensions + 2, -1).transpose(1, 0, 2)
    blocks = (blocks - blocks[:2].mean(axis=(0, 2))[:, None]) / blocks[:2].std(axis=(0, 2))[:, None]
    a, b, mixed, count = blocks[0], blocks[1], blocks[2:], blocks.shape[2]
    rows = np.arange(max(len(values), 2)) % len(values)  # SciPy fails on one output of one parameter
    found = stats.sobol_indices(func={"f_A": a[rows], "f_B": b[rows], "f_AB": mixed[:, rows]}, n=count)

    def with_interval(index: np.ndarray, terms: np.ndarray) -> Estimates:
        index = np.reshape(index, (len(rows), dimensions))[: len(values)]
        error = (terms - index.T[..., None] * (a**2 + b**2) / 2).std(axis=2, ddof=1).T / np.sqrt(count)
        return Estimates(index, index - Z * error, index + Z * error)

    return with_interval(found.first_order, b * (mixed - a)), with_interval(
        found.total_order, (a - mixed) ** 2 / 2
    )


def latin_points(dimensions: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """A Latin hypercube in the unit cube, as [dimension][point].

    McKay, Beckman and Conover (1979), Technometrics 21:239-245.
    """
    return stats.qmc.LatinHypercube(dimensions, rng=rng).random(count).T


def partial_rank_correlations(points: np.ndarray, values: np.ndarray) -> tuple[Estimates, np.ndarray]:
    """With intervals by Fisher's transformation, and two-sided p-values.

    A partial correlation follows from its coefficient's t statistic, so one regression gives them all.

    Marino, Hogue, Ray and Kirschner (2008), Journal of Theoretical Biology 254:178-196.
    """
    dimensions, count = points.shape
    x, y = (stats.rankdata(rows, axis=1) / count - (count + 1) / (2 * count) for rows in (points, values))
    inverse, freedom = np.linalg.inv(x @ x.T), count - dimensions - 1
    slopes = y @ x.T @ inverse
    # Where one parameter explains all the ranks, the others' slopes and the residuals are rounding errors.
    variance = np.maximum(((y - slopes @ x) ** 2).sum(axis=1, keepdims=True) / freedom, 1e-18)
    t = slopes / np.sqrt(variance * np.diag(inverse))
    z, error = np.arcsinh(t / np.sqrt(freedom)), 1 / np.sqrt(freedom - 1)
    found = Estimates(np.tanh(z), np.tanh(z - Z * error), np.tanh(z + Z * error))
    return found, 2 * stats.t.sf(np.abs(t), freedom)
