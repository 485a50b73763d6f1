"""The period that each value of a series covers, where a file's rows alone do not say."""

from __future__ import annotations

import numpy as np

ALIKE = 0.12  # gaps that differ by less than this share are of one length, as months are
SHORTEST_RHYTHM, CHANCE_RHYTHM, DISTINCT = 3, 6, 5


def reporting_periods(times: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The length of each value's period. `times` are those of the values, and `usual` their rows' periods.

    Values that keep a slower rhythm, as weekly ones in a daily file, cover the time since the one before. A
    longer gap within a rhythm is a lost value. Losses can look like a rhythm by chance, so it takes three
    gaps to show one that is at least five times slower, and six for any other.
    """
    gaps = np.diff(times)
    if not len(gaps) or (gaps <= usual[1:] * (1 + ALIKE)).all():
        return usual
    starts = np.flatnonzero(np.append(True, np.abs(np.diff(gaps)) > ALIKE * np.minimum(gaps[1:], gaps[:-1])))
    counts = np.diff(starts, append=len(gaps))
    lengths, slower = counts.repeat(counts), gaps / usual[1:]
    convincing = (lengths >= CHANCE_RHYTHM) | (slower >= DISTINCT) & (lengths >= SHORTEST_RHYTHM)
    steady = (slower <= 1 + ALIKE) | convincing | (lengths == len(gaps)) & (len(gaps) > 1)
    if not steady.any():
        return usual
    places = np.flatnonzero(steady)
    after = np.searchsorted(places, np.arange(len(gaps)))
    beside = gaps[places[np.clip([after - 1, after], 0, len(places) - 1)]].max(axis=0)
    periods = np.maximum(np.where(steady, gaps, np.minimum(gaps, beside)), usual[1:])
    return np.append(periods[0] if periods[0] > usual[1] * (1 + ALIKE) else usual[0], periods)


def ends_in_doubt(times: np.ndarray, periods: np.ndarray) -> bool:
    """Whether the last values come far apart, but too few to show that the reporting has changed."""
    return len(times) > 1 and times[-1] - times[-2] >= DISTINCT * periods[-1]
