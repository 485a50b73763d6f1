"""How well chains have mixed (Vehtari and others, 2021). Chains are (chains, steps, parameters)."""

from __future__ import annotations

import numpy as np

from kermack.support.threads import IMPORTING


def _normal_scores(chains: np.ndarray) -> np.ndarray:
    with IMPORTING:
        from scipy.special import ndtri

    def scores(values: np.ndarray) -> np.ndarray:
        _, place, ties = np.unique(values, return_inverse=True, return_counts=True)
        ranks = np.cumsum(ties) - (ties - 1) / 2
        return ndtri((ranks - 0.375) / (values.size + 0.25))[place].reshape(values.shape)

    return np.stack([scores(chains[..., index]) for index in range(chains.shape[2])], axis=2)


def r_hat(chains: np.ndarray) -> np.ndarray:
    """Rank-normalised split R-hat: the worse of location's and spread's."""

    def plain(values: np.ndarray) -> np.ndarray:
        steps = values.shape[1]
        within, between = values.var(axis=1, ddof=1).mean(axis=0), values.mean(axis=1).var(axis=0, ddof=1)
        return np.sqrt((steps - 1) / steps + between / np.maximum(within, 1e-300))

    half = chains.shape[1] // 2
    halves = np.concatenate([chains[:, :half], chains[:, -half:]])
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    return np.maximum(plain(_normal_scores(halves)), plain(_normal_scores(folded)))


def effective_size(chains: np.ndarray) -> np.ndarray:
    """The bulk effective sample size, in which differences between chains count as correlation."""
    scores = _normal_scores(chains)
    count, steps, _ = scores.shape
    spectrum = np.fft.rfft(scores, 2 * steps, axis=1)  # about the common mean, which is zero
    lagged = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=0), axis=0)[:steps]
    pairs = (lagged[: steps // 2 * 2] / np.maximum(lagged[0], 1e-300)).reshape(steps // 2, 2, -1).sum(axis=1)
    # The autocorrelation time, by the initial monotone sequence (Geyer, 1992).
    time = 2 * np.maximum(np.minimum.accumulate(pairs, axis=0), 0).sum(axis=0) - 1
    return count * steps / np.where(lagged[0] > 0, np.maximum(time, 1), count * steps)
