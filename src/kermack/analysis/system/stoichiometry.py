"""A model as the analysis sees it: terms that move amounts between the rows of a state vector."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from kermack.analysis.errors import Undefined, within_depth
from kermack.analysis.system.complex_step import ComplexStepTape, Layout
from kermack.analysis.system.expand import Expander, Product, added, quotient
from kermack.expressions.printing import to_text
from kermack.expressions.tree import TIME, ZERO, Axis, Call, Date, Expr, Name, call, fold, names, walk
from kermack.model.flatten import flatten_expression
from kermack.model.inline import Inliner, at_element, rebound
from kermack.model.model import Definition, Equation, Flow, Input, Model
from kermack.model.queries import element_name, elements, written_name
from kermack.support.errors import listing
from kermack.support.progress import task
from kermack.support.threads import cached_property

MAX_STATES = 8_000
MAX_TERMS = 200_000
MAX_NODES = 100_000
STEP = 1e-130  # the complex step: far below any state, even a vanishing one
BLOCK = 400_000  # elements in the widest array of one evaluation
NOBODY = -1


@dataclass(frozen=True)
class Block:
    """One product of one statement, which is a term for each element of its axes."""

    part: Flow | Equation
    product: Product
    axes: tuple[Axis, ...]
    rows: range


class StoichiometricSystem:
    """Depends on the model's text alone. Raises `Undefined` for a model that is too large to analyse."""

    @within_depth()
    def __init__(self, model: Model) -> None:
        self.model = model
        self.inline = Inliner(model)
        self.expander = Expander({state.name for state in model.state_parts})
        algebraic = {constraint.state.name for constraint in model.constraints}
        self.states = [state for state in model.state_parts if state.name not in algebraic]
        self.unsolved = self._solve_constraints()
        if self.unsolved:
            self.states = list(model.state_parts)
        products = list(self._products())
        self._nodes = list(walk(*(product.value for _, product in products)))
        self.layout = self._layout()
        self.elements = self.elements_of(self.states)
        self.size = len(self.elements)
        if self.size > MAX_STATES:
            raise Undefined(f"the model has {self.size:,} states, and the analysis takes {MAX_STATES:,}")
        self.names = [self.name_of(element) for element in self.elements]
        self.blocks = self._blocks(products)
        self.source, self.target = self._ends()
        self.stoichiometry = self.incidence(self.target) - self.incidence(self.source)
        self.terms = self.tape([(block.product.value, block.axes) for block in self.blocks])

    def _solve_constraints(self) -> list[str]:
        """Write each algebraic state as a let. If any cannot be, none is, and they are returned."""
        solved: dict[str, tuple[tuple[Axis, ...], Expr]] = {}
        algebraic = [constraint.state.name for constraint in self.model.constraints]
        for constraint in self.model.constraints:
            inline = Inliner(self.model)
            inline.definitions.update(solved)
            state, slope, rest = constraint.state, [], []
            for term in self.expander(inline(constraint.residual)):
                if state.name not in names(term.value):
                    rest.append(replace(term, sign=-term.sign))
                    continue
                above = list(term.above)
                if state in above:
                    above.remove(state)
                slope.append(replace(term, above=tuple(above)))
            nonlinear = any(state.name in names(term.value) for term in slope)
            if nonlinear or not slope or any(term.axes for term in slope + rest):
                return algebraic
            if slope[0].sign < 0:
                slope, rest = ([replace(term, sign=-term.sign) for term in side] for side in (slope, rest))
            divisor = [] if slope == [Product()] else [added(slope)]
            value = quotient([added(rest)], divisor)
            solved[state.name] = (constraint.axes, value)
        self.inline.definitions.update(solved)
        return []

    def _products(self) -> Iterator[tuple[Flow | Equation, Product]]:
        parts: list[Flow | Equation] = [*self.model.flow_parts, *self.model.equations]
        for part in parts:
            limit = Product()
            if isinstance(part, Flow) and part.limited and part.source:
                limit = Product(guards=(call(">", part.source, ZERO),))
            rate = self.inline(part.rate)
            if _written_out(rate) > MAX_NODES:
                raise Undefined(f"a rate has over {MAX_NODES:,} operations once its lets are written out")
            yield from ((part, product.times(limit)) for product in self.expander(rate))

    def _layout(self) -> Layout:
        model = self.model
        sizes = {dimension.name: len(dimension.labels) for dimension in model.dimensions}

        def number(parts: Sequence[Definition | Input]) -> dict[str, np.ndarray]:
            tables, count = {}, 0
            for part in parts:
                shape = [sizes[axis.dimension] for axis in part.axes]
                tables[part.name] = count + np.arange(math.prod(shape)).reshape(shape)
                count += math.prod(shape)
            return tables

        parameters = number(model.parameter_parts)
        places = model.space.coordinates if model.space else ()
        signals: list[Expr] = [TIME, *self.elements_of(model.inputs)]
        signals += [Name(each.name) for each in places]
        signals += dict.fromkeys(node for node in self._nodes if isinstance(node, Date))
        first = sum(table.size for table in parameters.values())
        rows = {signal: first + row for row, signal in enumerate(signals)}
        inputs = {name: table + first + 1 for name, table in number(model.inputs).items()}
        return Layout(sizes, number(self.states), parameters, rows, inputs)

    def elements_of(self, parts: Sequence[Definition | Input]) -> list[Name]:
        return [Name(part.name, positions) for part in parts for positions in elements(self.model, part.axes)]

    def _blocks(self, products: list[tuple[Flow | Equation, Product]]) -> list[Block]:
        blocks, count = [], 0
        for part, product in products:
            axes = part.axes + product.axes
            size = math.prod(self.layout.shape(axes))
            blocks.append(Block(part, product, axes, range(count, count + size)))
            count += size
        if count > MAX_TERMS:
            raise Undefined(f"its rates have {count:,} terms, and the analysis takes {MAX_TERMS:,}")
        return blocks

    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        ends = np.full((2, self.blocks[-1].rows.stop if self.blocks else 0), NOBODY)
        for block in self.blocks:
            part = block.part
            pair = (part.source, part.target) if isinstance(part, Flow) else (None, part.state)
            for side, end in zip(ends, pair, strict=True):
                if end and end.name in self.layout.states:
                    side[block.rows] = self.layout.rows(self.layout.states[end.name], end, block.axes).ravel()
        return ends[0], ends[1]

    def incidence(self, ends: np.ndarray) -> sparse.csr_array:
        """A matrix of states by terms, with a 1 where a term has that end."""
        (terms,) = np.nonzero(ends != NOBODY)
        return sparse.csr_array((np.ones(len(terms)), (ends[terms], terms)), shape=(self.size, len(ends)))

    @within_depth()
    def tape(
        self, outputs: Sequence[tuple[Expr, tuple[Axis, ...]]], *, scrambled: bool = False
    ) -> ComplexStepTape:
        """Where a model's functions cannot be evaluated at a point, its tapes are all scrambled."""
        return ComplexStepTape(self.layout, outputs, scrambled=scrambled or bool(self.obstacle))

    @cached_property
    def scrambled(self) -> ComplexStepTape:
        return self.tape([(block.product.value, block.axes) for block in self.blocks], scrambled=True)

    @cached_property
    def obstacle(self) -> str | None:
        """Why the rates are not a function of the state and the time, if they are not."""
        if self.model.space:
            return "the model is spread over space, and the analysis is of well-mixed models"
        if any(isinstance(node, Call) and node.function == "lag" for node in self._nodes):
            return "the model has delays, so its rates depend on the past as well as the present"
        if self.unsolved:
            return f"the constraints cannot be rearranged to give {listing(self.unsolved)} explicitly"
        return None

    @cached_property
    def symbols(self) -> list[Expr]:
        """What each row of the symbols stands for."""
        return [*self.elements_of(self.model.parameter_parts), *self.layout.signals]

    @cached_property
    def block_of(self) -> list[Block]:
        return [block for block in self.blocks for _ in block.rows]

    def timed(self, expr: Expr) -> bool:
        return not names(expr).isdisjoint(["t", *(each.name for each in self.model.inputs)])

    @cached_property
    def _is_timed(self) -> bool:
        return any(self.timed(block.product.value) for block in self.blocks)

    def varying(self, symbols: np.ndarray, state: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """By (term, run), whether a term that changes one of `rows` varies with time, near `state`.
        A season of amplitude 0 does not."""
        runs = symbols.shape[1]
        if not self._is_timed:
            return np.zeros((len(self.source), runs), bool)
        clocks = [row for signal, row in self.layout.signals.items() if not isinstance(signal, Date)]
        earlier, later = symbols.copy(), symbols.copy()
        earlier[clocks], later[clocks] = 0.618, 1.414
        states = np.repeat(state[:, None], runs, axis=1)
        before, after = (BoundTape(self.scrambled, each).terms(states) for each in (earlier, later))
        touching = abs(self.stoichiometry[rows]).sum(axis=0) > 0
        return (np.abs(after - before) > 1e-13 * np.abs(before)) & touching[:, None]

    def name_of(self, element: Name) -> str:
        positions = tuple(int(index) for index in element.indices)
        return element_name(self.model, element.name, positions) if positions else element.name

    def scalar(self, term: int, expr: Expr) -> Expr:
        """An expression over the axes of a term's block, at that term and with no strata left."""
        return flatten_expression(self.model, at_element(expr, self._bindings(term)))

    def _bindings(self, term: int) -> dict[str, str | int]:
        block = self.block_of[term]
        positions = np.unravel_index(term - block.rows.start, self.layout.shape(block.axes))
        return {axis.variable: int(position) for axis, position in zip(block.axes, positions, strict=True)}

    def describe(self, term: int) -> str:
        """A term as its author would know it: a flow's name, or the product and its equation."""
        block = self.block_of[term]
        if isinstance(block.part, Flow):
            return f"flow '{written_name(self.model, block.part.name)}'"
        state = self.name_of(rebound(block.part.state, self._bindings(term)))
        if block.axes:
            return f"a term of {block.part.state.name}'"
        text = to_text(self.scalar(term, block.product.magnitude))
        return f"{text} in {state}'" if len(text) < 100 else f"a term of {state}'"

    def state_vector(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(np.ravel(values[state.name]) for state in self.states)])


def _written_out(expr: Expr) -> int:
    """The number of nodes, counting a shared one each time that it is used."""
    return fold(expr, lambda _, sizes: 1 + sum(sizes))


class BoundTape:
    """A tape at given symbols, with its rows combined by a matrix. States have a column for each run."""

    def __init__(
        self, tape: ComplexStepTape, symbols: np.ndarray, weights: sparse.csr_array | None = None
    ) -> None:
        self._tape, self._slots, self._weights = tape, tape.bind(symbols), weights

    def terms(self, states: np.ndarray) -> np.ndarray:
        return self._tape(self._slots, states[:, :, None])[:, :, 0]

    def __call__(self, states: np.ndarray) -> np.ndarray:
        return self._combined(self.terms(states))

    def gross(self, states: np.ndarray) -> np.ndarray:
        """Each row with none of its terms cancelling: the scale of its rounding error."""
        return abs(self._weights) @ abs(self.terms(states))  # type: ignore[arg-type]

    def jacobian(self, states: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Derivatives by (run, row, column)."""
        return np.concatenate(list(self._slopes(states, columns)), axis=2).transpose(1, 0, 2)

    def sparse_jacobian(self, state: np.ndarray) -> sparse.csr_array:
        pieces = self._slopes(state[:, None], np.arange(len(state)))
        return sparse.hstack([sparse.csr_array(piece[:, 0]) for piece in pieces], format="csr")

    def along(self, states: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The derivative in one direction, by (row, run)."""
        return self(states + 1j * STEP * direction).imag / STEP

    def _slopes(self, states: np.ndarray, columns: np.ndarray) -> Iterator[np.ndarray]:
        width = max(1, BLOCK // (max(self._tape.widest, len(states)) * states.shape[1]))
        with task("differentiating", len(columns)) as progress:
            for first in range(0, max(len(columns), 1), width):
                chosen = columns[first : first + width]
                stepped = np.repeat(states[:, :, None].astype(complex), len(chosen), axis=2)
                stepped[chosen, :, np.arange(len(chosen))] += 1j * STEP
                yield self._combined(self._tape(self._slots, stepped).imag) / STEP
                if first:
                    progress.advance(width)

    def _combined(self, terms: np.ndarray) -> Any:
        if self._weights is None:
            return terms
        flat = terms.reshape(len(terms), math.prod(terms.shape[1:]))
        return (self._weights @ flat).reshape(self._weights.shape[0], *terms.shape[1:])
