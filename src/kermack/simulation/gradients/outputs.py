"""A model's parameters and outputs as nodes of a graph, and what a kernel must save for them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from kermack.codegen.derivatives.chain import NoGradient
from kermack.codegen.probe import Probe
from kermack.expressions.functions import FUNCTIONS
from kermack.expressions.tree import TIME, Axis, Call, Expr, Name, Number, Sum, call, fold, is_call
from kermack.model.model import Model
from kermack.model.queries import axes_of, definition, dependents, elements, formulas, placed, shape
from kermack.simulation.gradients.delays import DelayWeights
from kermack.simulation.gradients.graph import AFTER_THE_SOLVE, Graph, Nodes, Operand, constant, spread
from kermack.simulation.outputs.formulas import Convolved, OutputFormulas, Reading, bases_of, is_constant
from kermack.simulation.parameters import Element, ParameterValues
from kermack.solvers.abi import BEFORE_ALL

FEW_ELEMENTS, SPARSE = 4, 8  # an array is saved whole unless so few elements are read, or one in so many


class ParameterGraph:
    """Expressions of parameters and constant lets. `varied` gives the node of each of the `targets`."""

    def __init__(
        self,
        graph: Graph,
        values: ParameterValues,
        targets: Sequence[Element],
        varied: Callable[[int], Operand],
    ) -> None:
        self.graph, self.values, self._varied = graph, values, varied
        self._places = {target: place for place, target in enumerate(targets)}
        self._moving = dependents(values.model, (name for name, _ in targets))
        self._done: dict[Expr, Operand] = {}

    def __call__(self, expr: Expr) -> Operand:
        if expr not in self._done:
            self._done[expr] = fold(expr, self._node, descend=is_call)
        return self._done[expr]

    def _node(self, node: Expr, arguments: Sequence[Operand]) -> Operand:
        if isinstance(node, Call):
            return self.graph.call(node.function, *arguments)
        if isinstance(node, Number):
            return constant(node.value)
        if isinstance(node, Sum):
            terms = [self(each) for each in each_element(self.values.model, node.body, node.axes)]
            return self.graph.total(self.graph.stack(terms))
        assert isinstance(node, Name)
        return self._element(node.name, tuple(map(int, node.indices)))

    def _element(self, name: str, at: tuple[int, ...]) -> Operand:
        model, given, parameters = self.values.model, self.values.given, self.values.parameters
        for target in ((name, at), (name, None)):
            if target in self._places:
                return self._varied(self._places[target])
        if name in parameters and (
            name not in self._moving or (name in given and not np.isnan(given[name][at]))
        ):
            return constant(parameters[name][at])
        part = definition(model, name)
        written = formulas(part)
        value = written[int(np.ravel_multi_index(at, shape(model, part.axes))) if len(written) > 1 else 0]
        return self(placed(value, dict(zip((axis.variable for axis in part.axes), at, strict=True))))


def each_element(model: Model, expr: Expr, axes: Sequence[Axis]) -> list[Expr]:
    variables = [axis.variable for axis in axes]
    return [placed(expr, dict(zip(variables, at, strict=True))) for at in elements(model, axes)]


class OutputGraph:
    """The `wanted` outputs, which have no strata left, at any times."""

    def __init__(
        self, parameters: ParameterGraph, wanted: Sequence[Expr], delays: DelayWeights | None
    ) -> None:
        self.graph, self._parameters, self._delays = parameters.graph, parameters, delays
        self._model = model = parameters.values.model
        if model.space:
            raise NoGradient("it has space")
        self._formulas = OutputFormulas(model, [Probe(expr) for expr in wanted], 1, {})
        self._saved: dict[Expr, dict[float, int]] = {}  # for each probe, the node of each time

    def output(self, row: int, times: np.ndarray, since: np.ndarray | None) -> Operand:
        return self._formula(self._formulas, row, times, since)

    def _formula(
        self, within: OutputFormulas, row: int, times: np.ndarray, since: np.ndarray | None
    ) -> Operand:
        bases, convolved = bases_of(times, since), dict[tuple[int, int], dict[str, Operand]]()

        def visit(node: Expr, arguments: Sequence[Operand]) -> Operand:
            if isinstance(node, Reading):
                moment = within.moments[node.moment]
                if isinstance(delay := self._parameters(moment.delay), Nodes) or not delay >= 0:
                    raise NoGradient("the length of a fixed delay is varied")
                then = np.maximum(bases[moment.base] - delay, BEFORE_ALL)
                return self._instant(self._formulas.probes[node.probe].value, then)
            if isinstance(node, Convolved):
                if (key := (node.convolution, node.part)) not in convolved:
                    convolved[key] = self._convolved(within, node, bases)
                return convolved[key][node.base]
            if isinstance(node, Number):
                return constant(node.value)
            assert isinstance(node, Call)
            if node.function == "sum":
                terms = self.graph.stack([spread(each, times.shape) for each in arguments])
                return self.graph.sums(
                    len(times), np.tile(np.arange(len(times)), len(arguments)), Name("0"), terms
                )
            return self.graph.call(node.function, *arguments)

        return fold(within.formulas[row][0], visit)

    def _convolved(
        self, within: OutputFormulas, node: Convolved, bases: dict[str, np.ndarray]
    ) -> dict[str, Operand]:
        if (delays := self._delays) is None:
            raise NoGradient("lag() delays by a distribution")
        convolution, rows = within.convolutions[node.convolution], len(bases["time"])

        def at(times: np.ndarray, period: float) -> Operand:
            def sample(nodes: np.ndarray) -> Operand:
                before = np.maximum(nodes - period, BEFORE_ALL)
                return self._formula(convolution.inner, node.part, nodes, before)

            return delays.convolved(convolution, times, sample)

        if not convolution.periodic:
            times, places = np.unique(np.concatenate(list(bases.values())), return_inverse=True)
            found = at(times, 0.0)
            return {base: found[own] for base, own in zip(bases, places.reshape(-1, rows), strict=True)}
        periods = np.round(bases["time"] - bases["since"], 9)
        groups = [np.flatnonzero(periods == period) for period in np.unique(periods)]
        found = self.graph.stack([at(bases["time"][group], periods[group[0]]) for group in groups])
        return {"time": found[np.concatenate(groups).argsort()], "start": at(bases["start"][:1], 0.0)}

    def _instant(self, expr: Expr, times: np.ndarray) -> Operand:
        """Arithmetic is left to the graph, so that the kernel's probes stay loops over whole arrays."""

        def opens(node: Expr) -> bool:
            return isinstance(node, Call) and node.function in FUNCTIONS

        def visit(node: Expr, arguments: Sequence[Operand]) -> Operand:
            if isinstance(node, Call) and opens(node):
                return self.graph.call(node.function, *arguments)
            if is_constant(self._model, node):
                return self._parameters(node)
            if node == TIME and times.min() > BEFORE_ALL / 2 and not any(e.stops for e in self._model.events):
                return times
            known = self._saved.setdefault(node, {})
            fresh = [time for time in dict.fromkeys(times.tolist()) if time not in known]
            known.update(zip(fresh, self.graph.inputs(len(fresh)).ids.tolist(), strict=True))
            return Nodes(np.array([known[time] for time in times.tolist()]), AFTER_THE_SOLVE)

        return fold(expr, visit, descend=opens)

    def saved(self) -> Saved:
        """Once all the outputs have been asked for."""
        arrays: dict[Probe, list[tuple[Expr, int]]] = {}
        for expr in self._saved:
            probe, place = _in_its_array(self._model, expr)
            arrays.setdefault(probe, []).append((expr, place))
        probes, rows, size = [], dict[Expr, int](), 0
        for probe, read in arrays.items():
            length = int(np.prod(shape(self._model, probe.axes)))
            if len(read) > max(FEW_ELEMENTS, length / SPARSE):
                probes.append(probe)
                rows |= {expr: size + place for expr, place in read}
                size += length
            else:
                probes += [Probe(expr) for expr, _ in read]
                rows |= dict(zip((expr for expr, _ in read), count(size)))
                size += len(read)
        entries = np.array(
            [(t, rows[expr], node) for expr, own in self._saved.items() for t, node in own.items()]
        )
        wanted, row, nodes = entries.reshape(-1, 3).T
        times, time = np.unique(wanted, return_inverse=True)
        return Saved(tuple(probes), times, time * size + row.astype(int), nodes.astype(int))


class Saved(NamedTuple):
    probes: tuple[Probe, ...]
    times: np.ndarray
    places: np.ndarray  # in a run's [time][row], flattened
    nodes: np.ndarray  # that get those values


def _in_its_array(model: Model, expr: Expr) -> tuple[Probe, int]:
    """For an element or its total, the probe of all the elements, and its place among them."""
    name = expr.children[0] if is_call(expr, "total") else expr
    if not isinstance(name, Name) or not name.indices or not all(isinstance(i, int) for i in name.indices):
        return Probe(expr), 0
    axes = axes_of(model, name.name)
    whole = Name(name.name, tuple(axis.variable for axis in axes))
    place = int(np.ravel_multi_index(tuple(map(int, name.indices)), shape(model, axes)))
    return Probe(whole if name is expr else call("total", whole), axes), place
