"""The log posterior and its gradient, for all the chains in a few native calls.

It is a second statement of what `Objective` and `Priors` compute, and the sampler checks it against them.
Arrays of points are [coordinate][point].
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kermack.codegen.derivatives.densities import Term, log, log_density_of, only_where
from kermack.distributions.continuous import ByMoments
from kermack.distributions.family import Family
from kermack.expressions.tree import Call, Expr, Name, Number, fold
from kermack.inference.hmc.coordinates import Coordinates, unbounded
from kermack.inference.hmc.shear import Shear
from kermack.inference.likelihoods import Squares
from kermack.inference.objective import Objective
from kermack.inference.priors import Priors
from kermack.model.model import COLUMN
from kermack.simulation.gradients.delays import DelayWeights
from kermack.simulation.gradients.graph import Graph, Nodes, Operand, constant, spread
from kermack.simulation.gradients.outputs import OutputGraph
from kermack.simulation.gradients.reverse import ReverseMode
from kermack.simulation.parameters import ParameterColumn
from kermack.simulation.plan import timings
from kermack.solvers.abi import Status
from kermack.solvers.method import AUTO
from kermack.solvers.ode.methods.tableaux import RK45

MAX_NESTING = 8  # of priors within priors, when coordinates are found for given values
CALL_WORK = 50_000  # what Python costs in one call, in the units of Effort.work


class Accuracy(NamedTuple):
    rtol: float
    fineness: int  # of the mesh of a distribution of delays
    heedless: bool = False  # of pulses that a step might hide


class LogPosterior:
    """Of the coordinates, up to a constant. It is minus infinity where the model or the priors rule a point
    out, and NaN where a run takes more than `max_steps`."""

    def __init__(
        self, objective: Objective, chains: int, accuracy: Accuracy, typical: np.ndarray, max_steps: int
    ) -> None:
        self.objective, self.chains, self.size = objective, chains, len(objective.parameters)
        self.calls, self.work = 0, 0.0
        plan, graph = objective.forward.plan, Graph()
        self._coordinates = coordinates = Coordinates(graph, objective)
        columns = [
            ParameterColumn(*each, typical[index, None]) for index, each in enumerate(coordinates.targets)
        ]
        usual, end = plan.values.of_run(columns, 0), float(objective.data.periods.t[-1])
        delays = DelayWeights(graph, coordinates.parameter, usual, accuracy.fineness, end)
        outputs = OutputGraph(coordinates.parameter, [each.probe.value for each in plan.outputs], delays)
        parts = (
            list(_log_likelihoods(objective, outputs, coordinates.x)),
            [*_log_priors(objective, graph, coordinates), *_requirements(objective, graph, coordinates)],
            coordinates.log_jacobians,
        )
        self._parts = graph.nodes(
            graph.stack([graph.total(graph.stack([constant(0), *part])) for part in parts])
        ).ids
        settings = plan.settings
        if not settings.fixed:  # its short steps cost less than dop853's many stages do in reverse
            settings = replace(
                settings, rtol=accuracy.rtol, method=RK45 if settings.method is AUTO else settings.method
            )
        varied = coordinates.targets, coordinates.x[: len(coordinates.targets)]
        self._mode = ReverseMode(
            graph,
            outputs.saved(),
            plan.values,
            settings,
            varied,
            runs=chains,
            until=end,
            max_steps=max_steps,
            heedless=accuracy.heedless,
        )
        self._player, self._entries = self._mode.player, graph.entries
        self.convolves, self.jumps, self.hierarchical = delays.used, graph.jumps, coordinates.hierarchical
        self.weights = self._player.values[self.size : 3 * self.size]  # P and A of `coordinates`
        self.shear = Shear()

    @np.errstate(all="ignore")
    def __call__(self, u: np.ndarray, parts: slice = slice(3)) -> tuple[np.ndarray, np.ndarray]:
        """For a point in each lane. The `parts` are the likelihood, the priors and the Jacobian."""
        u, slopes = self.shear.bent(u)
        player, value = self._player, self._value(u, parts)
        player.clear()
        player.adjoints[self._parts[parts]] = 1.0
        self._mode.reverse()
        return value, self.shear.pulled_back(player.adjoints[: self.size].copy(), slopes)

    def _value(self, u: np.ndarray, parts: slice) -> np.ndarray:
        values, batch = self._player.values, self._mode.batch
        values[: self.size] = u
        failed = self._mode.forward()
        value = values[self._parts[parts]].sum(axis=0)
        if failed.any() or not np.isfinite(value.sum()):
            value = np.where(np.isfinite(value) & ~failed, value, -np.inf)
            if batch:
                value[np.isin(batch.outcomes, (Status.TOO_MANY_STEPS, Status.NO_ROOM))] = np.nan
        solving = self._mode.states * int(batch.evaluations.max()) if batch else 0
        self.calls += 1
        self.work += CALL_WORK + self.chains * (3 * solving + self._entries)
        return value

    def _in_turn(self, compute: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> np.ndarray:
        """For any number of points."""
        count = points.shape[1]
        lanes = np.minimum(np.arange(-(-count // self.chains) * self.chains), count - 1).reshape(
            -1, self.chains
        )
        return np.concatenate([compute(points[:, some]) for some in lanes], axis=-1)[..., :count]

    @np.errstate(all="ignore")
    def values(self, u: np.ndarray, parts: slice = slice(3)) -> np.ndarray:
        return self._in_turn(lambda some: self._value(some, parts), self.shear.bent(u)[0])

    def gradients(self, u: np.ndarray) -> np.ndarray:
        return self._in_turn(lambda some: self(some)[1], u)

    def _read(self, nodes: Nodes, u: np.ndarray) -> np.ndarray:
        self._player.values[: self.size] = u
        self._player.forward(after=False)
        return self._player.values[nodes.ids]

    def parameters(self, u: np.ndarray) -> np.ndarray:
        return self._in_turn(lambda some: self._read(self._coordinates.x, some), self.shear.bent(u)[0])

    def frames(self, u: np.ndarray) -> np.ndarray:
        """[low, high, centre, log spread][coordinate][point]."""
        return self._frames(self.shear.bent(u)[0])

    def _frames(self, u: np.ndarray) -> np.ndarray:
        found = self._in_turn(lambda some: self._read(self._coordinates.frames, some), u)
        return found.reshape(self.size, 4, -1).swapaxes(0, 1)

    @np.errstate(all="ignore")
    def coordinates(self, x: np.ndarray) -> np.ndarray:
        """The inverse of `parameters`. Each round settles one more level of priors."""
        u, (precision, pull) = (
            np.zeros_like(x),
            self.weights[:, :1].reshape(2, -1, 1) * self.hierarchical[:, None],
        )
        for _ in range(MAX_NESTING if self._coordinates.nested else 1):
            low, high, centre, log_spread = self._frames(u)
            before, variance = u, np.exp(2 * log_spread)
            q = 1 + variance * precision
            u = np.nan_to_num(
                (unbounded(x, low, high) - (centre + variance * pull) / q) * np.sqrt(q / variance)
            )
            if np.array_equal(u, before):
                break
        return self.shear.straightened(u)


def _log_density(graph: Graph, family: Family, x: Operand, arguments: Sequence[Operand]) -> Operand:
    if isinstance(family, ByMoments) and not any(isinstance(each, Nodes) for each in arguments):
        arguments = [constant(each) for each in family.base.from_moments(*arguments)]
        family = family.base
    return graph.apply(log_density_of(family), x, *arguments)


def _arguments(objective: Objective, outputs: OutputGraph, series: int) -> list[Operand]:
    graph, rows = outputs.graph, objective.data.present(series)

    def visit(node: Expr, arguments: Sequence[Operand]) -> Operand:
        if isinstance(node, Call):
            return graph.call(node.function, *arguments)
        if isinstance(node, Number):
            return constant(node.value)
        assert isinstance(node, Name)
        if node.name.isdigit():
            return outputs.output(int(node.name), rows.t, rows.since)
        return constant(rows.columns[node.name.removeprefix(COLUMN)])

    formulas = map(objective.forward.arguments.formula, objective.spec.observed[series].arguments)
    return [spread(fold(formula, visit), rows.t.shape) for formula in formulas]


def _log_likelihoods(objective: Objective, outputs: OutputGraph, x: Nodes) -> Iterator[Operand]:
    graph, squares = outputs.graph, []
    nuisances = iter(range(len(objective.parameters.named), len(objective.parameters)))
    for series, (observed, y) in enumerate(zip(objective.spec.observed, objective.data.y, strict=True)):
        arguments = _arguments(objective, outputs, series)
        if objective.spec.rescale:
            scale = graph.call("/", constant(y.sum()), graph.total(arguments[0]))
            arguments[0] = graph.call("*", arguments[0], scale)
        if observed.estimates_k:
            arguments.append(graph.call("/", constant(1), x[next(nuisances)]))
        if observed.family:
            yield _log_density(graph, observed.family, y, arguments)
        else:
            squares.append(graph.formula(_square, arguments[0], y))
    if isinstance(pooled := objective.terms[-1].likelihood, Squares):
        total = graph.total(graph.stack([*squares, constant(pooled.floor)]))
        yield graph.formula(_profiled, total, constant(len(pooled.y)))


def _square(mean: Term, y: Term) -> Term:
    return (mean - y) * (mean - y)


def _profiled(total: Term, count: Term) -> Term:
    return -0.5 * count * log(total)


def _log_priors(objective: Objective, graph: Graph, coordinates: Coordinates) -> Iterator[Operand]:
    priors = Priors(objective.parameters, objective.forward, own=True, nuisances=True)
    for index, prior in priors.fixed:
        yield _log_density(
            graph, prior.family, coordinates.x[index], [constant(each) for each in prior.arguments]
        )
    for factor in priors.others:
        value, *arguments = map(coordinates.parameter, factor.terms)
        yield _log_density(graph, factor.family, value, arguments)


def _at_least(value: Term, least: Term) -> Term:
    return only_where(value - least > -1e-300)


def _requirements(objective: Objective, graph: Graph, coordinates: Coordinates) -> Iterator[Operand]:
    """What a plan checks outside its kernel."""
    model = objective.forward.model
    for _, length, _ in timings(model):
        yield graph.formula(_at_least, coordinates.parameter(length), constant(0))
    for series in (series for series in model.inputs if not series.hold):
        yield graph.formula(_at_least, coordinates.parameter(model.start), constant(series.times[0]) - 1e-9)
