"""Convolution with a distribution of delays as a part of a graph.

It is the product integration of `outputs/convolution.py`, but on a mesh that is fixed beforehand, so that it
is one smooth function of the parameters. Whoever uses it must check that the mesh is fine enough.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kermack.codegen.derivatives.chain import NoGradient
from kermack.codegen.derivatives.densities import log_density_of
from kermack.distributions.family import Continuous
from kermack.expressions.distribution import family_of
from kermack.expressions.tree import Call, Expr, Name, call
from kermack.simulation.gradients.graph import Graph, Nodes, Operand, spread
from kermack.simulation.outputs.convolution import (
    COEFFICIENTS,
    LEVELS,
    MIN_PANELS,
    NODES,
    Delays,
    Mesh,
    quadrature,
)
from kermack.simulation.outputs.evaluation import LONGEST_PANEL
from kermack.simulation.outputs.formulas import Convolution
from kermack.simulation.parameters import ParameterValues
from kermack.solvers.abi import BEFORE_ALL
from kermack.support.units import DAYS

TAIL = 1e-9  # of the delays, which are left out
WIDER = 2.0  # × the longest delay, where the distribution is varied
MAX_PAIRS = 2_000_000  # of a time and a panel
_PRODUCT = call("*", Name("0"), Name("1"))


class _Band(NamedTuple):
    """A sparse matrix from samples to results."""

    mesh: Mesh
    rows: np.ndarray  # [entry][1]
    columns: np.ndarray  # [entry][node]
    weights: Operand  # [entry][node]


class DelayWeights:
    """The mesh suits the `typical` values, with `fineness` times as many panels as a run begins with."""

    def __init__(
        self,
        graph: Graph,
        parameter: Callable[[Expr], Operand],
        typical: ParameterValues,
        fineness: int,
        end: float,
    ) -> None:
        self._graph, self._parameter, self._typical, self._end = graph, parameter, typical, end
        self._start = typical.constant(typical.model.start)
        longest = LONGEST_PANEL / DAYS[typical.model.unit]
        self._width = (
            min(longest, (end - self._start) / MIN_PANELS if end > self._start else longest) / fineness
        )
        self._bands: dict[tuple[Call, bool, bytes], _Band] = {}
        self.used = False

    def convolved(
        self, convolution: Convolution, times: np.ndarray, sample: Callable[[np.ndarray], Operand]
    ) -> Operand:
        graph, key = self._graph, (convolution.delays, convolution.timeless, times.tobytes())
        if key not in self._bands:
            self._bands[key] = self._band(convolution, times)
        self.used = True
        mesh, rows, columns, weights = self._bands[key]
        nodes = mesh.first_times()
        samples = spread(sample(nodes), nodes.shape)
        changes = graph.call("-", samples[1:], samples[0])
        return graph.call("+", samples[0], graph.sums(len(times), rows, _PRODUCT, weights, changes[columns]))

    def _band(self, convolution: Convolution, times: np.ndarray) -> _Band:
        family, written = family_of(convolution.delays), convolution.delays.arguments
        assert isinstance(family, Continuous)
        arguments = [self._parameter(each) for each in written]
        delays = Delays(family, np.array([[self._typical.constant(each)] for each in written]))
        if not delays.valid().all():
            raise NoGradient("its distribution of delays is not valid")
        edges = delays.quantiles(LEVELS[LEVELS <= 1 - TAIL])
        if varied := any(isinstance(each, Nodes) for each in arguments):
            edges = np.vstack([edges[:1] * 1e-6, edges, edges[-1:] * WIDER]).clip(1e-300)
        earliest = self._start
        if not convolution.timeless or isinstance(self._parameter(self._typical.model.start), Nodes):
            earliest = min(earliest, times.min(initial=earliest, where=times > BEFORE_ALL / 2) - edges.max())
        mesh = Mesh.over(earliest, self._start, self._end, self._width)
        if len(times) * len(mesh.starts) > MAX_PAIRS:
            raise NoGradient("lag() by a distribution spans too many times")
        ages = times - mesh.starts[:, None]
        panels, rows = np.nonzero((ages > 0) & (ages - mesh.widths[:, None] < edges.max()))
        pairs, places = np.unique(ages[panels, rows] + 1j * mesh.widths[panels], return_inverse=True)
        pair, _, lags, weights, polynomials = quadrature(edges, pairs.real, pairs.imag)
        if varied:
            density = self._graph.apply(call("exp", log_density_of(family)), lags, *arguments)
        else:
            density = np.exp(family.checked_log_density(lags, *delays.arguments[:, 0]))
        table = self._graph.sums(
            len(pairs) * NODES,
            _with_nodes(pair)[:, None],
            _PRODUCT,
            polynomials @ COEFFICIENTS * weights[..., None],
            density[..., None],
        )
        return _Band(mesh, rows[:, None], _with_nodes(panels), table[_with_nodes(places)])


def _with_nodes(panels: np.ndarray) -> np.ndarray:
    return panels[:, None] * NODES + np.arange(NODES)
