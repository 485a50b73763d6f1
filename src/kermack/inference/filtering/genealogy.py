"""The particles' ancestry, which gives the smoothed states and the likelihood's Monte Carlo error.

A row is smoothed by weighing its particles by their descendants (Kitagawa, 1996). Lines die out, so a row is
settled before too few are left: the lag adapts to the model, and memory does not grow with the rows. The
error comes from how unevenly the descendants are shared (Chan and Lai, 2013; Olsson and Douc, 2019).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kermack.inference.filtering.report import LEVELS, Report

BLOCK = 10  # legs between looks at the ancestry
ERROR_LAG = 20  # legs over which a row's chance is followed, at least
LINES, LINES_SHARE = 400, 0.1  # the effective lines that a row should keep, or that share of few particles
MAX_BYTES = 600_000_000  # of the rows that wait to be smoothed
MOST_UNEVEN = 0.75  # the sum of squared shares, past which it no longer measures anything


class _Leg(NamedTuple):
    values: np.ndarray | None  # [output][particle], until the row is settled
    parents: np.ndarray | None  # of the particles that went on, if they were resampled
    noise: float


class Genealogy:
    def __init__(self, particles: int, report: Report) -> None:
        self._particles, self._report = particles, report
        self._legs: list[_Leg] = []
        self._counted = self._settled = 0  # legs whose error is added, and legs that are smoothed
        self._variance, self._bytes = 0.0, 0
        self._ranks = np.minimum(np.multiply(LEVELS, particles).astype(np.intp), particles - 1)

    def add(self, values: np.ndarray | None, parents: np.ndarray | None, noise: float) -> None:
        if values is not None:
            values = np.array(values, order="C")
            chosen = values.copy() if parents is None else values.take(parents, axis=1)
            chosen.sort(axis=1)
            self._report.filtered.append(chosen[:, self._ranks])
            self._bytes += values.nbytes
        self._legs.append(_Leg(values, None if parents is None else parents.astype(np.int32), noise))
        self._bytes += 4 * self._particles
        if len(self._legs) % BLOCK == 0 or self._bytes > MAX_BYTES:
            self._look(last=False)

    def finish(self) -> None:
        self._look(last=True)
        self._report.error = math.sqrt(max(self._variance, 0.0))

    def _look(self, *, last: bool) -> None:
        count, first = len(self._legs), min(self._counted, self._settled)
        lines = dict(self._ancestors(first))
        uneven = {leg: float(shares @ shares) for leg, (_, shares) in lines.items()}
        counted = count if last else max(count - ERROR_LAG, self._counted)
        if counted > self._counted:
            logs = [
                -math.log1p(-min(uneven.get(leg, 1 / self._particles), MOST_UNEVEN))
                for leg in (self._counted, counted)
            ]
            self._variance += (
                logs[0] - logs[1] - sum(leg.noise for leg in self._legs[self._counted : counted])
            )
            self._counted = counted
        few = 1 / min(LINES, LINES_SHARE * self._particles)
        while self._settled < count and (
            last or uneven[self._settled] > few or self._bytes > 0.8 * MAX_BYTES
        ):
            self._settle(*lines[self._settled])
        for leg in range(first, min(self._counted, self._settled)):
            self._legs[leg] = _Leg(None, None, 0.0)

    def _ancestors(self, first: int) -> Iterator[tuple[int, tuple[np.ndarray, np.ndarray]]]:
        """Back from the last leg: each one's particles that have descendants, and their shares of those."""
        places, shares = np.arange(self._particles), np.full(self._particles, 1 / self._particles)
        for leg in range(len(self._legs) - 1, first - 1, -1):
            if (parents := self._legs[leg].parents) is not None:
                places = parents.take(places)  # in order, so that siblings lie together
                starts = np.append(0, np.flatnonzero(places[1:] != places[:-1]) + 1)
                places, shares = places.take(starts), np.add.reduceat(shares, starts)
            yield leg, (places, shares)

    def _settle(self, places: np.ndarray, shares: np.ndarray) -> None:
        leg = self._legs[self._settled]
        if leg.values is not None:
            values = leg.values.take(places, axis=1)
            order = values.argsort(axis=1)
            below = shares[order].cumsum(axis=1)
            ranks = np.array([np.minimum(np.searchsorted(row, LEVELS), len(row) - 1) for row in below])
            found = np.take_along_axis(values, np.take_along_axis(order, ranks, axis=1), axis=1)
            self._report.smoothed.append(found)
            self._bytes -= leg.values.nbytes
        self._legs[self._settled] = leg._replace(values=None)
        self._settled, self._bytes = self._settled + 1, self._bytes - 4 * self._particles
