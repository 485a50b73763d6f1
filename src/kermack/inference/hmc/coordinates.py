"""The unbounded coordinates that the chains move in, and the parameters as functions of them.

A parameter is its bounds' transform of v. Under a prior whose arguments are free, with centre m and spread s
as v sees them, v = (m + s² A) / q + u s / √q, where q = 1 + s² P and u is its coordinate. That would make u
standard normal if the data added A v - P v² / 2 to the log density. So it is non-centred while s is small,
which removes a funnel, and centred once the data outweigh the prior (Papaspiliopoulos, Roberts and Sköld,
2007). The Jacobian is exact whatever m, s, P and A are, so they need only be roughly right.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kermack.codegen.derivatives.densities import Term, apply, exp, log
from kermack.expressions.distribution import family_of
from kermack.expressions.tree import Call
from kermack.inference.free_parameters import FreeParameter
from kermack.inference.mcmc.transforms import BoundsTransform
from kermack.inference.objective import Objective
from kermack.inference.priors import prior_of
from kermack.language.user_expressions import target
from kermack.simulation.gradients.graph import Graph, Nodes, Operand, constant
from kermack.simulation.gradients.outputs import ParameterGraph

Formula = Callable[..., Term]


def _first(x: Term, *_: Term) -> Term:
    return x


def _second(_: Term, y: Term) -> Term:
    return y


def _beta_spread(a: Term, b: Term) -> Term:
    return apply("sqrt", a * b / (a + b + 1)) / (a + b)


_CENTRE_AND_SPREAD: dict[str, tuple[Formula, Formula]] = {
    **dict.fromkeys(("normal", "laplace", "gamma by moments", "lognormal by moments"), (_first, _second)),
    "student": (lambda df, centre, scale: centre, lambda df, centre, scale: scale),
    "lognormal": (lambda meanlog, sdlog: exp(meanlog), lambda meanlog, sdlog: exp(meanlog) * sdlog),
    "gamma": (lambda shape, rate: shape / rate, lambda shape, rate: apply("sqrt", shape) / rate),
    "weibull": (_second, lambda shape, scale: scale / shape),
    "exponential": (lambda rate: 1 / rate, lambda rate: 1 / rate),
    "beta": (lambda a, b: a / (a + b), _beta_spread),
}


def _room(distance: Term, spread: Term) -> Term:
    """The distance to a bound, kept smoothly above 0 for a prior that is centred near it or past it."""
    reach = apply("sqrt", distance * distance + spread * spread)
    return apply("if", distance > 0, (reach + distance) * 0.5, spread * spread * 0.5 / (reach - distance))


def _log_spread_between(spread: Term, steepness: Term) -> Term:
    """Near a bound, no prior is much wider than 2 in the logarithm."""
    wide = spread * steepness
    return log(wide) - 0.5 * log(1 + 0.25 * wide * wide)


def _log_logistic_slope(v: Term, width: Term) -> Term:
    return log(width) - apply("abs", v) - 2 * log(1 + exp(-apply("abs", v)))


class _Circular(Exception):
    """A prior's arguments follow from its own parameter."""


class Frame(NamedTuple):
    """Of one coordinate."""

    low: Operand
    high: Operand
    centre: Operand
    log_spread: Operand

    @property
    def moves(self) -> bool:
        return any(isinstance(each, Nodes) for each in self)


class Coordinates:
    """`u` and the `weights`, each P and then each A, are the graph's inputs. `x` holds the parameters."""

    def __init__(self, graph: Graph, objective: Objective) -> None:
        self._graph, self._items, size = graph, objective.parameters, len(objective.parameters)
        self.u, self.weights = graph.inputs(size), graph.inputs(2 * size)
        self._model = objective.forward.model
        self.targets = [target(self._model, text) for text in objective.forward.vary]
        self.parameter = ParameterGraph(graph, objective.forward.plan.values, self.targets, self._value)
        self._values: dict[int, Operand] = {}
        self._frames: dict[int, Frame] = {}
        self._shared: dict[tuple[Call, float, float], Frame] = {}
        self._begun: set[int] = set()
        self.log_jacobians: list[Operand] = []
        self.x = graph.nodes(graph.stack([self._value(index) for index in range(size)]))
        frames = [self._frames[index] for index in range(size)]
        self.hierarchical = np.array(
            [isinstance(f.centre, Nodes) or isinstance(f.log_spread, Nodes) for f in frames]
        )
        self.frames = graph.nodes(graph.stack([part for frame in frames for part in frame]))
        self.nested = any(frame.moves for frame in frames)

    def _value(self, index: int) -> Operand:
        if index in self._values:
            return self._values[index]
        if index in self._begun:
            raise _Circular(index)
        self._begun.add(index)
        try:
            frame = self._frame(index)
        except _Circular as error:
            if error.args[0] != index:
                raise
            frame = _plain_frame(self._items[index])
        finally:
            self._begun.remove(index)
        self._frames[index], self._values[index] = frame, self._bounded(frame, self._unbounded(frame, index))
        return self._values[index]

    def _frame(self, index: int) -> Frame:
        item = self._items[index]
        if item.prior is None or item.prior.is_fixed:
            return _plain_frame(item)
        name, positions = self.targets[index]
        prior = prior_of(self._model, name, positions or ())
        assert prior
        if (key := (prior, item.low, item.high)) not in self._shared:
            self._shared[key] = self._frame_of(prior, item)
        return self._shared[key]

    def _frame_of(self, prior: Call, item: FreeParameter) -> Frame:
        graph, key, plain = self._graph, family_of(prior).key, _plain_frame(item)
        arguments = [self.parameter(each) for each in prior.arguments]
        if key == "uniform":
            ends = graph.call("max", arguments[0], plain.low), graph.call("min", arguments[1], plain.high)
            return Frame(*ends, constant(0), constant(0))
        if key not in _CENTRE_AND_SPREAD:
            return plain
        centre, spread = (graph.formula(formula, *arguments) for formula in _CENTRE_AND_SPREAD[key])
        if math.isinf(item.low) and math.isinf(item.high):
            return plain._replace(centre=centre, log_spread=graph.call("log", spread))
        middle: Operand = constant(0)
        steepness: Operand = constant(0)
        for bound, sides, sign in (
            (item.low, (centre, plain.low), "+"),
            (item.high, (plain.high, centre), "-"),
        ):
            if math.isfinite(bound):
                room = graph.formula(_room, graph.call("-", *sides), spread)
                middle = graph.call(sign, middle, graph.call("log", room))
                steepness = graph.call("+", steepness, graph.call("/", constant(1), room))
        return plain._replace(centre=middle, log_spread=graph.formula(_log_spread_between, spread, steepness))

    def _unbounded(self, frame: Frame, index: int) -> Operand:
        graph, u = self._graph, self.u[index]
        precision, pull = self.weights[index], self.weights[len(self._items) + index]
        if isinstance(frame.centre, Nodes) or isinstance(frame.log_spread, Nodes):
            self.log_jacobians.append(stretch := graph.formula(_stretch, precision, frame.log_spread))
            return graph.formula(_partly_centred, u, pull, frame.centre, frame.log_spread, stretch)
        if not frame.centre and not frame.log_spread:
            return u
        return graph.formula(_shifted, u, frame.centre, np.exp(frame.log_spread))

    def _bounded(self, frame: Frame, v: Operand) -> Operand:
        graph = self._graph
        below, above = (isinstance(end, Nodes) or math.isfinite(end) for end in (frame.low, frame.high))
        if below and above:
            width = graph.call("-", frame.high, frame.low)
            self.log_jacobians.append(graph.formula(_log_logistic_slope, v, width))
            return graph.formula(_between, v, frame.low, width)
        if not (below or above):
            return v
        side = constant(1 if below else -1)
        self.log_jacobians.append(v if below else graph.call("neg", v))
        return graph.formula(_beside, v, frame.low if below else frame.high, side)


def _stretch(precision: Term, log_spread: Term) -> Term:
    """log(s / √q)."""
    return log_spread - 0.5 * log(1 + exp(2 * log_spread) * precision)


def _partly_centred(u: Term, pull: Term, centre: Term, log_spread: Term, stretch: Term) -> Term:
    spread = exp(stretch)
    return centre * exp(2 * (stretch - log_spread)) + spread * (spread * pull + u)


def _shifted(u: Term, centre: Term, spread: Term) -> Term:
    return centre + spread * u


def _between(v: Term, low: Term, width: Term) -> Term:
    return low + width / (1 + exp(-v))


def _beside(v: Term, bound: Term, side: Term) -> Term:
    return bound + side * exp(side * v)


def _plain_frame(item: FreeParameter) -> Frame:
    """A parameter with no bound is measured from its start, in its prior's spread or else its own size."""
    centre, spread = 0.0, 1.0
    if math.isinf(item.low) and math.isinf(item.high):
        centre, spread = item.start, (item.span[1] - item.span[0]) / 10
        if item.prior and item.prior.is_fixed:
            spread = float(item.prior.family.moments(*item.prior.arguments)[1])
    return Frame(*map(constant, (item.low, item.high, centre, math.log(spread))))


@np.errstate(all="ignore")
def unbounded(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """v, for values that are first brought just within their bounds."""
    margin = 1e-12 * np.nan_to_num(np.fmin(high - low, np.fmin(np.abs(low), np.abs(high))), posinf=0) + 1e-300
    return BoundsTransform(low, high).forward(np.clip(x, low + margin, high - margin))
