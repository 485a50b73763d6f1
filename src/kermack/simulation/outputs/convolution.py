"""Convolution with a distribution of delays, by product integration (Young, 1954).

What is delayed is sampled on panels, and taken to be a polynomial on each. The density enters only through
its integrals against those polynomials, so it may be narrow or infinite at 0. A panel on which a run is not
close to a polynomial, as at a lockdown, is split for that run until the error is within the tolerance.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from kermack.distributions.family import Continuous
from kermack.support.chunks import chunks
from kermack.support.errors import InputError

NODES, SPLIT, MAX_DEPTH = 8, 8, 6
MIN_PANELS, MAX_PANELS = 8, 100_000
BLOCK_PANELS, SAMPLED_VALUES = 64, 1 << 22
FAINT = 1e-3  # of a run's largest value: what is smaller is held to the same absolute error
INSIDE = 1e-9  # × a panel's width: its end nodes see a jump on its edge from the inside
# The density is integrated between these quantiles, in the logarithm of the delay, where it is smooth.
LEVELS = np.array([
    1e-60, 1e-30, 1e-15, 1e-9, 1e-6, 1e-4, 2e-3, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98,
    0.998, 1 - 1e-4, 1 - 1e-6, 1 - 1e-9, 1 - 1e-13,
])  # fmt: skip
_SMALLEST = 1e-300
_PLACES = np.clip((1 - np.cos(np.pi * np.arange(NODES) / (NODES - 1))) / 2, INSIDE, 1 - INSIDE)
COEFFICIENTS = np.linalg.inv(legendre.legvander(2 * _PLACES - 1, NODES - 1))  # Legendre's, from the samples
_TAIL = COEFFICIENTS[-2:] * [[1 / 8], [1.0]]
_GAUSS_PLACES, _GAUSS_WEIGHTS = (np.array(legendre.leggauss(NODES)) + np.array([[1], [0]])) / 2

Sampler = Callable[[np.ndarray], np.ndarray]
"""From ascending times, the values at them as [time][row][run]."""


class Delays(NamedTuple):
    family: Continuous
    arguments: np.ndarray  # [argument][run], or with one column if the runs agree

    def valid(self) -> np.ndarray:
        family, arguments = self
        with np.errstate(all="ignore"):
            sound = family.valid(*arguments) & (np.asarray(family.support(*arguments)[0]) >= 0)
            return sound & (family.quantile(1e-9, *arguments) > _SMALLEST)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """[level][run]."""
        return np.maximum(self.family.quantile(levels[:, None], *self.arguments), _SMALLEST)


class Mesh(NamedTuple):
    """Panels in ascending order."""

    starts: np.ndarray
    widths: np.ndarray

    @classmethod
    def over(cls, earliest: float, start: float, end: float, longest: float) -> Mesh:
        """With an edge at `start`. Widths are powers of two, so that whole days fall on edges once split."""
        span = end - start if end > start else longest * MIN_PANELS
        width = 2.0 ** math.floor(math.log2(min(span / MIN_PANELS, longest)))
        while (end - earliest) / width > MAX_PANELS / SPLIT:
            width *= 2
        starts = start + width * np.arange(
            math.floor((earliest - start) / width), math.ceil((end - start) / width - 1e-6)
        )
        return (
            cls(starts, np.diff(starts, append=end))
            if len(starts)
            else cls(np.array([start]), np.array([width]))
        )

    def nodes(self) -> np.ndarray:
        return (self.starts[:, None] + self.widths[:, None] * _PLACES).ravel()

    def first_times(self) -> np.ndarray:
        """A time just before the mesh, whose value stands for all that is earlier; and then the nodes."""
        return np.concatenate([self.starts[:1] - INSIDE * self.widths[0], self.nodes()])

    def part(self, panels: slice | np.ndarray) -> Mesh:
        return Mesh(self.starts[panels], self.widths[panels])

    def split(self) -> Mesh:
        widths = self.widths / SPLIT
        return Mesh((self.starts[:, None] + widths[:, None] * np.arange(SPLIT)).ravel(), widths.repeat(SPLIT))


def convolve(
    delays: Delays, times: np.ndarray, mesh: Mesh, first: np.ndarray, sample: Sampler | None, tolerance: float
) -> np.ndarray:
    """The delayed values at the ascending `times`, as [time][row][run].

    `first` holds the samples at `mesh.first_times()`. Without `sample`, no panel is split.
    """
    before, shape = first[0], first.shape[1:]
    result = np.empty((len(times), *shape))
    result[...] = before
    values = (first[1:] - before).reshape(-1, NODES, *shape)
    if sample is None:
        _add(result, delays, times, mesh, values)
        return result
    lower, middle, upper = _quartiles(delays)
    spread = np.minimum(upper - lower, middle)
    faint = FAINT * np.abs(values).max(axis=(0, 1)) + np.abs(before)

    def settle(mesh: Mesh, values: np.ndarray, active: np.ndarray, depth: int) -> np.ndarray:
        """Adds the panels that are fine enough, and gives the others, as [panel][run]."""
        tail = np.abs(_TAIL @ values.reshape(len(values), NODES, -1)).sum(axis=1).reshape(-1, *shape)
        size = np.maximum(np.abs(values[:, 0]), np.abs(values[:, -1])) + faint
        weight = np.minimum(mesh.widths[:, None] / spread, 10.0)[:, None]  # of a panel among the delays
        rough = active & (tail * weight > tolerance * size).any(axis=1) & (depth < MAX_DEPTH)
        kept = active & ~rough
        _add(
            result, delays, times, mesh, values if kept.all() else np.where(kept[:, None, None], values, 0.0)
        )
        return rough

    rough = settle(mesh, values, np.ones((len(values), shape[-1]), bool), 0)
    for depth in range(1, MAX_DEPTH + 1):
        if not len(panels := np.flatnonzero(rough.any(axis=1))):
            break
        if len(panels) * SPLIT > MAX_PANELS:
            raise InputError(
                "what lag() delays by a distribution varies too fast over too long a time; shorten the run, "
                "or loosen --rtol"
            )
        mesh, active, parts = mesh.part(panels).split(), rough[panels].repeat(SPLIT, axis=0), []
        for some in chunks(len(active), SAMPLED_VALUES // (NODES * math.prod(shape))):
            values = (sample(mesh.part(some).nodes()) - before).reshape(-1, NODES, *shape)
            parts.append(settle(mesh.part(some), values, active[some], depth))
        rough = np.concatenate(parts)
    return result


def _quartiles(delays: Delays) -> np.ndarray:
    return delays.quantiles(np.array([0.25, 0.5, 0.75]))


def _add(result: np.ndarray, delays: Delays, times: np.ndarray, mesh: Mesh, values: np.ndarray) -> None:
    """Adds what those panels give. `values` is [panel][node][row][run]."""
    if delays.arguments.shape[1] == 1:
        flat, out = values.reshape(len(values) * NODES, -1), result.reshape(len(times), -1)
        key = tuple(array.tobytes() for array in (delays.arguments, times, *mesh))
        blocks = (
            _kept_blocks(delays.family, *key)
            if len(times) * len(flat) < SAMPLED_VALUES // 16
            else _blocks(delays, times, mesh)
        )
        for rows, nodes, weights in blocks:
            out[rows] += weights @ flat[nodes]
        return
    distinct, which = np.unique(delays.arguments, axis=1, return_inverse=True)
    for panels in chunks(len(values), BLOCK_PANELS):
        reached, places, weights = _table(delays._replace(arguments=distinct), times, mesh.part(panels))
        for rows, place, own in zip(reached, places, values[panels], strict=True):
            result[rows] += np.einsum("tnr,ncr->tcr", weights[place][..., which.ravel()], own)


@lru_cache(32)
def _kept_blocks(family: Continuous, *arrays: bytes) -> list[tuple[slice, slice, np.ndarray]]:
    """A fit asks for the same weights again and again."""
    arguments, times, starts, widths = map(np.frombuffer, arrays)
    return list(_blocks(Delays(family, arguments[:, None]), times, Mesh(starts, widths)))


def _blocks(delays: Delays, times: np.ndarray, mesh: Mesh) -> Iterator[tuple[slice, slice, np.ndarray]]:
    """The band of the matrix from samples to results, as (its rows, its columns, a dense block)."""
    for panels in chunks(len(mesh.starts), BLOCK_PANELS):
        reached, places, weights = _table(delays, times, mesh.part(panels))
        first, last = reached[0].start, max(rows.stop for rows in reached)
        block = np.zeros((last - first, len(reached), NODES))
        for panel, (rows, place) in enumerate(zip(reached, places, strict=True)):
            block[rows.start - first : rows.stop - first, panel] = weights[place, :, 0]
        yield (
            slice(first, last),
            slice(panels.start * NODES, panels.stop * NODES),
            block.reshape(last - first, len(reached) * NODES),
        )


def _table(delays: Delays, times: np.ndarray, mesh: Mesh) -> tuple[list[slice], list[np.ndarray], np.ndarray]:
    """For each panel, the times that it reaches and their places in a table of [place][node][run] weights.
    With evenly spaced times, most panels share their places."""
    edges = delays.quantiles(LEVELS)
    firsts = np.searchsorted(times, mesh.starts, side="right")
    counts = np.maximum(
        np.searchsorted(times, mesh.starts + mesh.widths + edges.max(), side="right") - firsts, 0
    )
    reached = [
        slice(first, first + count) for first, count in zip(firsts.tolist(), counts.tolist(), strict=True)
    ]
    ages = np.concatenate([times[rows] - start for rows, start in zip(reached, mesh.starts, strict=True)])
    pairs, places = np.unique(ages + 1j * mesh.widths.repeat(counts), return_inverse=True)
    weights = np.empty((len(pairs), NODES, edges.shape[1]))
    for runs in chunks(edges.shape[1], SAMPLED_VALUES // (64 * len(pairs) + 1)):
        some = delays._replace(arguments=delays.arguments[:, runs])
        weights[..., runs] = _weights(some, edges[:, runs], pairs.real, pairs.imag)
    return reached, np.split(places, np.cumsum(counts)[:-1]), weights


class Quadrature(NamedTuple):
    """Each piece is the part of a panel that lies between two of a run's edges."""

    panel: np.ndarray
    run: np.ndarray
    lags: np.ndarray  # [piece][point]
    weights: np.ndarray  # [piece][point]
    polynomials: np.ndarray  # [piece][point][degree], Legendre's on the panel


def quadrature(edges: np.ndarray, ages: np.ndarray, widths: np.ndarray) -> Quadrature:
    """Over the delays that reach panels that began so long ago. `edges` is [edge][run]."""
    lows = np.maximum(edges[:-1], (ages - widths)[:, None, None])
    highs = np.minimum(edges[1:], ages[:, None, None])
    panel, _, run = pieces = np.nonzero(highs > lows)
    lengths = np.log(highs[pieces] / lows[pieces])[:, None]
    lags = lows[pieces][:, None] * np.exp(lengths * _GAUSS_PLACES)
    places = 2 * (ages[panel, None] - lags) / widths[panel, None] - 1
    return Quadrature(
        panel, run, lags, lags * (lengths * _GAUSS_WEIGHTS), legendre.legvander(places, NODES - 1)
    )


def _weights(delays: Delays, edges: np.ndarray, ages: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The density's integral against each node's polynomial, on panels that began so long ago."""
    panel, run, lags, weights, polynomials = quadrature(edges, ages, widths)
    with np.errstate(all="ignore"):
        density = np.exp(delays.family.log_density(lags, *delays.arguments[:, run, None]))
    masses = np.nan_to_num(density, posinf=0.0) * weights
    parts = np.einsum("pg,pgn->pn", masses, polynomials) @ COEFFICIENTS
    runs = edges.shape[1]
    totals = [np.bincount(panel * runs + run, part, len(ages) * runs) for part in parts.T]
    return np.reshape(totals, (NODES, len(ages), runs)).transpose(1, 0, 2)
