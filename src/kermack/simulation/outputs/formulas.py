"""Splitting what is to be shown into what the kernel reads at an instant, and what NumPy does afterwards.

`new`, a reporting `lag` and `initial` read a run at other times than the output's own. The kernel
saves its probes at all those times, and a formula then puts them together.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from kermack.codegen.lowering.translate import CELL
from kermack.codegen.probe import Probe
from kermack.expressions.distribution import is_distribution
from kermack.expressions.evaluate import apply
from kermack.expressions.external_function import ExternalFunction
from kermack.expressions.indices import bound
from kermack.expressions.simplify import add
from kermack.expressions.tree import (
    TIME,
    ZERO,
    Call,
    Expr,
    Name,
    Number,
    Sum,
    call,
    fold,
    names,
    walk,
)
from kermack.model.model import Let, Model
from kermack.model.queries import (
    all_read,
    definition,
    definitions,
    dependents,
    elements,
    is_field,
    ordered,
    placed,
    prerequisites,
    remembered,
    shape,
)
from kermack.solvers.abi import BEFORE_ALL
from kermack.support.errors import InputError

Places = Mapping[str, int]
Compute = Callable[[Expr, list[np.ndarray]], np.ndarray]  # a node's value, from its arguments'
Schedule = tuple[np.ndarray, list[np.ndarray]]
MAX_KEPT = 10_000  # times in a schedule that is remembered
_LINEAR = ("+", "-", "neg")


class Moment(NamedTuple):
    """`delay` before the output's own time, or before the start of its period, or else the run's start."""

    base: str = "time"  # or 'since', or 'start'
    delay: Expr = ZERO
    spreads: tuple[Call, ...] = ()  # distributions of further delays, the outermost first


@dataclass(frozen=True)
class Reading(Expr):
    """In a formula, one probe at one moment."""

    probe: int
    moment: int


@dataclass(frozen=True)
class Convolved(Expr):
    """In a formula, one part of a convolution, at the output's time, the start of its period or the run's."""

    convolution: int
    part: int
    base: str


class Convolution(NamedTuple):
    """All that one distribution delays in the same way."""

    delays: Call
    inner: OutputFormulas  # with an output for each part, from the same probes
    periodic: bool  # the parts read new(), and so depend on the length of the period
    timeless: bool  # they are constant before the start


def _is_later(node: Expr) -> bool:
    return isinstance(node, Call) and (
        node.function in ("new", "lag", "initial") or isinstance(node.function, ExternalFunction)
    )


@remembered
def _later_names(model: Model) -> set[str]:
    """The lets that the kernel cannot compute. A lag that a rate reads too is a true delay, and it can."""
    acting = [flow.rate for flow in model.flow_parts] + [equation.rate for equation in model.equations]
    acting += [constraint.residual for constraint in model.constraints]
    acting += [e for event in model.events for e in (event.condition, *(a.value for a in event.assignments))]
    dynamic = prerequisites(model, names(*acting))
    found = {let.name for let in model.offered if definitions(model)[let.name] is let}
    for let in ordered(model):
        if isinstance(let, Let) and let.name not in dynamic and _has_later(let.value, found):
            found.add(let.name)
    return found


def _has_later(expr: Expr, later: set[str]) -> bool:
    return any(_is_later(node) or (isinstance(node, Name) and node.name in later) for node in walk(expr))


class OutputFormulas:
    """How to get the `wanted` rows. If it is `direct`, they are the probes themselves."""

    def __init__(
        self, model: Model, wanted: Sequence[Probe], cells: int, probes: dict[Probe, int] | None = None
    ) -> None:
        """`probes` are those of the formulas that these are a part of, and are added to."""
        self.model, self.cells, self._later = model, cells, _later_names(model)
        self.instant = [not _has_later(probe.value, self._later) for probe in wanted]
        self.direct = all(self.instant) and probes is None
        self.rows = sum(map(self.size, wanted))
        self._probes = {} if probes is None else probes
        self._spread: dict[tuple[Call, bool, bool], dict[Probe, int]] = {}
        self.ends = np.cumsum([0, *map(self.size, wanted)]).tolist()  # of each wanted probe's rows
        self._moments: dict[Moment, int] = {}
        self.formulas: list[tuple[Expr, bool]] = []
        self._done: dict[tuple[object, ...], Expr] = {}
        for probe, instant in zip(() if self.direct else wanted, self.instant, strict=False):
            if instant:
                self.formulas.append((self._reading(probe, Moment()), True))
                continue
            for positions in elements(model, probe.axes):
                places = dict(zip((axis.variable for axis in probe.axes), positions, strict=True))
                try:
                    self.formulas.append(
                        (self._split(probe.value, places, Moment(), not probe.field), probe.field)
                    )
                except RecursionError:
                    raise InputError(
                        "an output reads new() or lag() through hundreds of lets; write it directly"
                    ) from None
        self.convolutions = [
            Convolution(delays, OutputFormulas(model, list(parts), cells, self._probes), periodic, timeless)
            for (delays, periodic, timeless), parts in self._spread.items()
        ]
        self.probes = tuple(wanted if self.direct else self._probes)
        self.moments = tuple(self._moments)
        self._ends = np.cumsum([0, *map(self.size, self.probes)]).tolist()
        self._steps, self._results = _in_order([formula for formula, _ in self.formulas])
        self._last: tuple[object, Schedule] | None = None

    def size(self, probe: Probe) -> int:
        return prod(shape(self.model, probe.axes)) * (self.cells if probe.field else 1)

    @property
    def readings(self) -> list[tuple[range, int]]:
        """The rows of each probe that the formulas read, with the number of the moment."""
        nodes = (node for node, _ in self._steps if isinstance(node, Reading))
        return [(range(*self._ends[node.probe : node.probe + 2]), node.moment) for node in nodes]

    def bases_read(self, convolution: int) -> list[str]:
        nodes = (node for node, _ in self._steps if isinstance(node, Convolved))
        return sorted({node.base for node in nodes if node.convolution == convolution})

    def _reading(self, probe: Probe, moment: Moment) -> Reading:
        return Reading(
            self._probes.setdefault(probe, len(self._probes)),
            self._moments.setdefault(moment, len(self._moments)),
        )

    def _split(self, node: Expr, places: Places, moment: Moment, averaged: bool) -> Expr:
        """Where only a field's mean will be used, it is `averaged` in the kernel."""
        key = (node, tuple(places.items()), moment, averaged)
        if key not in self._done:
            self._done[key] = self._split_afresh(node, places, moment, averaged)
        return self._done[key]

    def _split_afresh(self, node: Expr, places: Places, moment: Moment, averaged: bool) -> Expr:
        if isinstance(node, Number):
            return node
        if moment.spreads and is_constant(self.model, node):
            moment = moment._replace(spreads=())
        if moment.spreads and not (_has_later(node, self._later) and self._is_linear(node)):
            return self._convolved(placed(node, places), moment, averaged)
        if not _has_later(node, self._later):
            return self._reading(
                Probe(placed(node, places), field=not averaged and is_field(self.model, node)), moment
            )
        if isinstance(node, Name):
            let = definition(self.model, node.name)
            assert isinstance(let, Let)
            at = (bound(index, places) for index in node.indices)
            own = dict(zip((axis.variable for axis in let.axes), at, strict=True))
            return self._split(let.value, own, moment, averaged)
        if isinstance(node, Sum) and isinstance(node.body, Call) and node.body.function == "new":
            return self._change(Sum(call("total", *node.body.arguments), node.axes), places, moment, averaged)
        if isinstance(node, Sum):
            variables = [axis.variable for axis in node.axes]
            terms = (
                {**places, **dict(zip(variables, at, strict=True))} for at in elements(self.model, node.axes)
            )
            return Call("sum", tuple(self._split(node.body, inner, moment, averaged) for inner in terms))
        assert isinstance(node, Call)
        return self._split_call(node, places, moment, averaged)

    def _split_call(self, node: Call, places: Places, moment: Moment, averaged: bool) -> Expr:
        first = node.arguments[0]
        match node.function:
            case "new":
                return self._change(call("total", first), places, moment, averaged)
            case "lag" if is_distribution(delays := placed(node.arguments[1], places)):
                return self._split(
                    first, places, moment._replace(spreads=(*moment.spreads, delays)), averaged
                )
            case "lag":
                earlier = moment._replace(delay=add(moment.delay, placed(node.arguments[1], places)))
                return self._split(first, places, earlier, averaged)
            case "initial":
                return self._split(first, places, Moment("start"), averaged)
            case "mean":
                return call("mean", self._split(first, places, moment, True))
            case "integral":
                weights = self._reading(Probe(CELL, field=True), Moment("start"))
                return call("integral", self._split(first, places, moment, False), weights)
            case "laplacian":
                raise InputError(
                    "laplacian() of new() or of a reporting lag cannot be shown; show laplacian(total(...))"
                )
        fields = [is_field(self.model, argument) for argument in node.arguments]
        linear = (
            node.function in _LINEAR
            or (node.function == "*" and not all(fields))
            or (node.function == "/" and not fields[1])
        )
        return Call(
            node.function, tuple(self._split(a, places, moment, averaged and linear) for a in node.arguments)
        )

    def _is_linear(self, node: Expr) -> bool:
        """Whether a convolution of it is the same function of its arguments' convolutions."""
        if not isinstance(node, Call) or node.function in (*_LINEAR, "new", "lag", "mean", "initial"):
            return True
        factors = {"*": node.arguments, "/": node.arguments[1:], "if": node.arguments[:1]}.get(
            node.function, ()
        )
        return any(is_constant(self.model, factor) for factor in factors)

    def _convolved(self, inner: Expr, moment: Moment, averaged: bool) -> Convolved:
        """Any other delays go inside the outermost."""
        for delays in (moment.delay, *moment.spreads[:0:-1]):
            inner = inner if delays == ZERO else call("lag", inner, delays)
        reads = all_read(self.model, inner)
        timed = reads & {TIME.name, *(each.name for each in self.model.inputs)} or (
            reads & {state.name for state in self.model.state_parts if state.history}
        )
        key = moment.spreads[0], "new()" in reads, not timed
        parts = self._spread.setdefault(key, {})
        part = parts.setdefault(Probe(inner, field=not averaged and is_field(self.model, inner)), len(parts))
        return Convolved(list(self._spread).index(key), part, moment.base)

    def _change(self, total: Expr, places: Places, moment: Moment, averaged: bool) -> Expr:
        before = moment if moment.base == "start" else moment._replace(base="since")
        return call(
            "-", self._split(total, places, moment, averaged), self._split(total, places, before, averaged)
        )

    def schedule(
        self,
        times: np.ndarray,
        since: np.ndarray | None,
        delays: Sequence[np.ndarray | float],
        more: Sequence[np.ndarray] = (),
    ) -> Schedule:
        """The times at which to save the probes, and each moment's places among them. A delay is one number,
        or one for each run. A fit asks for the same times again and again, so the last answer is kept.
        The places of each of `more` times follow those of the moments."""
        own = any(isinstance(delay, np.ndarray) and delay.ndim for delay in delays)
        key = (
            None
            if own
            else (
                times.tobytes(),
                None if since is None else since.tobytes(),
                *delays,
                *map(np.ndarray.tobytes, more),
            )
        )
        if key and (last := self._last) and last[0] == key:
            return last[1]
        count = len(times)
        bases = bases_of(times, since)
        waits = np.fmax(np.broadcast_arrays(*delays), 0.0)
        parts = [np.subtract.outer(bases[m.base], wait) for m, wait in zip(self.moments, waits, strict=True)]
        parts += [np.subtract.outer(each, np.zeros(waits.shape[1:])) for each in more]
        wanted = np.concatenate(parts or [[]])
        if own:
            ranks = np.argsort(wanted, axis=0)
            needed, places = np.take_along_axis(wanted, ranks, axis=0), np.argsort(ranks, axis=0)
        else:
            needed, places = np.unique(wanted, return_inverse=True)
        found = (
            np.maximum(needed, BEFORE_ALL),
            np.split(places, np.cumsum([len(part) for part in parts[:-1]], dtype=int)),
        )
        if key and count <= MAX_KEPT:
            self._last = key, found
        return found

    def combine(
        self,
        saved: np.ndarray,
        positions: Sequence[np.ndarray],
        out: np.ndarray,
        convolved: Sequence[Mapping[str, np.ndarray]] = (),
        compute: Compute | None = None,
    ) -> None:
        """`saved` is [time][probe row][run], and `positions` holds each moment's places in it, as [time] or
        [time][run]. Fills `out`, which is [time][row][run].
        `convolved` holds each convolution at each base."""
        values: list[np.ndarray] = []
        with np.errstate(all="ignore"):
            for node, arguments in self._steps:
                if isinstance(node, Reading):
                    rows = saved[:, self._ends[node.probe] : self._ends[node.probe + 1]]
                    values.append(_at(rows, positions[node.moment]))
                elif isinstance(node, Convolved):
                    ends = self.convolutions[node.convolution].inner.ends
                    values.append(
                        convolved[node.convolution][node.base][:, ends[node.part] : ends[node.part + 1]]
                    )
                else:
                    values.append((compute or computed)(node, [values[step] for step in arguments]))
            row = 0
            for (formula, whole), step in zip(self.formulas, self._results, strict=True):
                value, count = values[step], 1
                if whole:
                    count = value.shape[1] if isinstance(formula, Reading) else self.cells
                elif value.shape[1] > 1:
                    value = value.mean(axis=1, keepdims=True)
                out[:, row : row + count] = value
                row += count


def bases_of(times: np.ndarray, since: np.ndarray | None) -> dict[str, np.ndarray]:
    since = np.concatenate([[BEFORE_ALL], times])[: len(times)] if since is None else since
    return {"time": times, "since": since, "start": np.full(len(times), BEFORE_ALL)}


@remembered
def _varying(model: Model) -> set[str]:
    assigned = {each.target.name for event in model.events for each in event.assignments}
    moving = [part.name for part in model.state_parts] + [part.name for part in model.inputs]
    return {TIME.name, "total()", "new()", *dependents(model, assigned), *moving}


def is_constant(model: Model, expr: Expr) -> bool:
    return _varying(model).isdisjoint(all_read(model, expr))


def _in_order(formulas: Sequence[Expr]) -> tuple[list[tuple[Expr, Sequence[int]]], list[int]]:
    """Each node with its arguments' places among those before it, and each formula's place."""
    steps: list[tuple[Expr, Sequence[int]]] = []
    done: dict[int, int] = {}

    def note(node: Expr, arguments: Sequence[int]) -> int:
        steps.append((node, arguments))
        return len(steps) - 1

    return steps, [fold(formula, note, done=done) for formula in formulas]


def _at(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    return rows[places] if places.ndim == 1 else np.take_along_axis(rows, places[:, None], axis=0)


def computed(node: Expr, arguments: list[np.ndarray]) -> np.ndarray:
    if isinstance(node, Number):
        return np.full((1, 1, 1), node.value)
    assert isinstance(node, Call)
    match node.function:
        case "mean":
            return arguments[0].mean(axis=1, keepdims=True)
        case "integral":
            return (arguments[0] * arguments[1]).sum(axis=1, keepdims=True)
        case "sum":
            return sum(arguments[1:], arguments[0])
    return apply(node.function, *arguments)
