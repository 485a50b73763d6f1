"""Which of the Jacobian's factors can be other than zero, from the tree and from the zeros in its tables."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from kermack.codegen.derivatives.partials import PARTIALS, Linearised, Term, is_rate
from kermack.codegen.program import POSITION, Place, Program, Statement, dimension
from kermack.expressions.functions import FUNCTIONS
from kermack.expressions.indices import bound
from kermack.expressions.tree import Call, Expr, Name, Number, fold, names

VARIES = math.inf  # among the given values: it differs between runs, or over time
MAX_ELEMENTS = 50_000_000  # of one statement


class Edges(NamedTuple):
    """Between vertices, of which the states come first; with the place of each edge's slope."""

    targets: np.ndarray
    sources: np.ndarray
    slopes: np.ndarray


def possible_slopes(linear: Linearised, given: np.ndarray) -> np.ndarray:
    """For each partial derivative, False if it is zero throughout a run with these given values."""
    program = linear.program
    evaluator = _PartialEvaluator(program, given)
    slopes = list(dict.fromkeys(term.slope for term in linear.terms))
    moving = {term.statement.target.name for term in linear.terms}
    wanted, needed = names(*(slope.value for slope in slopes)) - moving, []
    for routine in ("rates", "constants"):
        for statement in reversed([each for loop in program.routine[routine] for each in loop]):
            if statement.target.name in wanted:
                wanted |= names(statement.value) - moving
                needed.append(statement)
    possible = np.ones(program.result_size(PARTIALS), bool)
    with np.errstate(all="ignore"):
        for statement in reversed(needed):
            evaluator.assign(statement)
        for slope in slopes:
            slot = program.slot[slope.target.name]
            possible[slot.offset : slot.end].reshape(slot.shape)[...] = evaluator.value(slope) != 0
    return possible


def edges(program: Program, terms: Sequence[Term], possible: np.ndarray, most: int) -> Edges | None:
    """Those of these terms that some state can move. None if there are over `most`."""
    offsets = {unknown.name: unknown.slot.offset for unknown in program.unknowns}
    moves = {unknown.name: np.ones(unknown.slot.shape, bool) for unknown in program.unknowns}
    count, found = program.size, [np.empty((3, 0), np.int64)]
    for statement, source, slope, _ in _reaching_a_rate(program, terms):
        if source.name not in moves:
            continue
        shape, target, slot = (
            _shape(program, statement.variables),
            statement.target,
            program.slot[slope.target.name],
        )
        if math.prod(shape) > MAX_ELEMENTS:
            return None
        counters = _counters(program, statement.variables)
        live = possible[slot.offset : slot.end].reshape(slot.shape)[_positions(slope.target, counters)]
        live = np.broadcast_to(live & moves[source.name][_positions(source, counters)], shape or (1,))
        if (most := most - int(np.count_nonzero(live))) < 0:
            return None
        counters = _with_neighbours(program, statement.variables, np.nonzero(live))
        if is_rate(program, target):
            offset, whole = program.slot[target.name].offset, program.slot[target.name].shape
        else:
            if target.name not in moves:
                moves[target.name] = np.zeros(_whole_shape(program, target), bool)
                offsets[target.name], count = count, count + moves[target.name].size
            offset, whole = offsets[target.name], moves[target.name].shape
        part = np.empty((3, np.count_nonzero(live)), np.int64)
        part[0] = _flat(target, whole, counters)
        if not is_rate(program, target):
            moves[target.name].reshape(-1)[part[0]] = True
        part[0] += offset
        part[1] = offsets[source.name] + _flat(source, moves[source.name].shape, counters)
        part[2] = slot.offset + _flat(slope.target, slot.shape, counters)
        found.append(part)
    return Edges(*np.concatenate(found, axis=1))


def _reaching_a_rate(program: Program, terms: Sequence[Term]) -> list[Term]:
    read, found = set(), []
    for term in reversed(terms):
        if term.statement.target.name in read or is_rate(program, term.statement.target):
            read.add(term.source.name)
            found.append(term)
    return found[::-1]


def _shape(program: Program, variables: Iterable[str]) -> tuple[int, ...]:
    sizes = dict(program.dimensions)
    return tuple(sizes[dimension(variable)] for variable in variables)


def _whole_shape(program: Program, target: Name) -> tuple[int, ...]:
    """An array that is not stored is indexed by its loop's own variables."""
    if target.name in program.slot:
        return program.slot[target.name].shape
    return _shape(program, map(str, target.indices))


def _counters(program: Program, variables: tuple[str, ...]) -> dict[str, np.ndarray]:
    return _with_neighbours(program, variables, np.indices(_shape(program, variables), sparse=True))


def _with_neighbours(
    program: Program, variables: tuple[str, ...], positions: Iterable[np.ndarray]
) -> dict[str, np.ndarray]:
    """Those on a grid are mirrored at its edges."""
    counters = dict(zip(variables, positions, strict=False))
    for variable, size in zip(variables, _shape(program, variables), strict=True) if program.grid else ():
        counters[f"{variable}-"] = abs(counters[variable] - 1)
        counters[f"{variable}+"] = size - 1 - abs(size - 2 - counters[variable])
    return counters


def _positions(name: Name, counters: Mapping[str, np.ndarray]) -> tuple[Any, ...]:
    return tuple(bound(index, counters) for index in name.indices)


def _flat(name: Name, shape: tuple[int, ...], counters: Mapping[str, np.ndarray]) -> Any:
    return np.ravel_multi_index(_positions(name, counters), shape) if shape else 0


class _PartialEvaluator:
    """Evaluates statements in NumPy, with NaN for whatever is not known before the run."""

    def __init__(self, program: Program, given: np.ndarray) -> None:
        self._program = program
        assigned = {each.target.name for _, loops in program.routines for loop in loops for each in loop}
        # A single number is cheap to allow for, and a run that pauses may have it changed.
        self._values = {
            name: given[slot.offset : slot.end].reshape(slot.shape)
            for name, slot in program.slots
            if slot.place == Place.GIVEN and slot.shape and name not in assigned
        }

    def assign(self, statement: Statement) -> None:
        target = statement.target
        if target.name not in self._values:
            self._values[target.name] = np.full(_whole_shape(self._program, target), np.nan)
        if statement.combine:
            self._values[target.name][...] = np.nan
        else:
            positions = _positions(target, _counters(self._program, statement.variables))
            self._values[target.name][positions] = self.value(statement)

    def value(self, statement: Statement) -> Any:
        counters = _counters(self._program, statement.variables)

        def read(name: Name, unknown: float) -> Any:
            if name.name == POSITION:
                return np.asarray(_positions(name, counters)[0], float)
            return (
                self._values[name.name][_positions(name, counters)] if name.name in self._values else unknown
            )

        def combine(node: Expr, arguments: Sequence[Any]) -> Any:
            if isinstance(node, Number):
                return np.float64(node.value)
            if isinstance(node, Name):
                value = read(node, VARIES)
                return np.where(value == VARIES, np.nan, value)
            assert isinstance(node, Call)
            if node.function == "given or" and isinstance(first := node.arguments[0], Name):
                return np.where(np.isnan(read(first, VARIES)), arguments[1], arguments[0])
            return _applied(node.function, arguments)

        return fold(statement.value, combine)


def _applied(function: str, arguments: Sequence[Any]) -> Any:
    if function not in FUNCTIONS:
        return np.float64(np.nan)
    value = FUNCTIONS[function].compute(*arguments)
    if function == "if":
        return np.where(np.isnan(arguments[0]) & (arguments[1] != arguments[2]), np.nan, value)
    value = np.where(reduce(np.logical_or, map(np.isnan, arguments)), np.nan, value)
    if function == "*":
        return np.where((arguments[0] == 0) | (arguments[1] == 0), 0.0, value)
    return np.where(arguments[0] == 0, 0.0, value) if function == "/" else value
