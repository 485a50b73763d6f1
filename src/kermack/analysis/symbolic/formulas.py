"""Formulas for the numbers: what is asked of the algebra, and the checks that its answers must pass."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from kermack.analysis.dynamics.conservation import combination
from kermack.analysis.dynamics.planar_system import PlanarSystem
from kermack.analysis.errors import Undefined
from kermack.analysis.reproduction.next_generation import Linearised, NextGenerationMatrix
from kermack.analysis.symbolic.worker import Algebra
from kermack.analysis.system.parameterized import ParameterizedSystem
from kermack.expressions.derivative import derivative
from kermack.expressions.evaluate import evaluate
from kermack.expressions.simplify import add, mul
from kermack.expressions.tree import ONE, TIME, ZERO, Expr, Name, Number, names, rewrite, walk
from kermack.model.flatten import flatten
from kermack.model.inline import Inliner
from kermack.model.model import Let
from kermack.support.threads import cached_property

MAX_STATES = 40
MAX_NODES = 400  # in a formula that anyone would read


class Formulas:
    """Each method raises `Undefined` where it has no formula."""

    def __init__(self, instance: ParameterizedSystem, algebra: Algebra) -> None:
        self.instance, self.system, self._algebra = instance, instance.system, algebra

    def _values(self, state: np.ndarray) -> dict[str, float]:
        system = self.system
        symbols = zip(system.symbols, self.instance.symbols.tolist(), strict=True)
        values = {system.name_of(symbol): value for symbol, value in symbols if isinstance(symbol, Name)}
        return values | dict(zip(system.names, state.tolist(), strict=True))

    def _rates(self, weights: sparse.csr_array, rows: Sequence[int] | np.ndarray) -> dict[str, Expr]:
        system, rates = self.system, {}
        values = self._values(np.ones(system.size))
        zeros = {Name(name) for name, value in values.items() if value == 0} - {TIME}
        for row, own in zip(rows, weights.toarray(), strict=True):
            rate: Expr = ZERO
            for term in np.flatnonzero(own).tolist():
                value = system.scalar(term, system.block_of[term].product.value)
                if system.timed(value):  # a season of amplitude 0
                    value = rewrite(value, lambda node: ZERO if node in zeros else node)
                rate = add(rate, mul(Number(float(own[term])), value))
            rates[system.names[row]] = rate
        return rates

    @cached_property
    def _start(self) -> list[Expr]:
        """The starting values in terms of the parameters, unless they were set."""
        flat, system = flatten(self.instance.model), self.system
        inline = Inliner(flat)
        for state in flat.state_parts:
            assert isinstance(state.value, Expr)
            inline.definitions[state.name] = ((), state.value)
        for element, name in zip(system.elements, system.names, strict=True):
            given = self.instance.given.get(element.name)
            if given is not None and np.isfinite(value := given[tuple(map(int, element.indices))]):
                inline.definitions[name] = ((), Number(float(value)))
        return [inline(Name(name)) for name in system.names]

    def reproduction_number(self, next_generation: NextGenerationMatrix, found: Linearised) -> Expr:
        system, infected = self.system, next_generation.infected
        if system.size > MAX_STATES:
            raise Undefined(f"formulas are sought for up to {MAX_STATES} states")
        start: dict[str, Expr] = {}
        for row, returned in enumerate(next_generation.infection.returns.matrix.toarray()):
            for other in np.flatnonzero(returned):
                start[system.names[row]] = add(start.get(system.names[row], ZERO), self._start[other])
        values = self._values(next_generation.seeded(found.state)[:, 0])
        formula = self._algebra(
            "reproduction_number",
            self._rates(next_generation.arrivals, infected),
            self._rates(next_generation.changes, infected),
            self._rates(system.stoichiometry[next_generation.free], next_generation.free),
            start,
            values,
        )
        if (
            formula is None
            or sum(1 for _ in walk(formula)) > MAX_NODES
            or names(formula) & set(system.names)
            or system.timed(formula)
            or not np.isclose(evaluate(formula, values), found.number[0], rtol=1e-7, atol=1e-12)
        ):
            raise Undefined("the algebra found no short one")
        return formula

    def _on_plane(
        self, job: str, plane: PlanarSystem, invariants: np.ndarray
    ) -> tuple[Expr | None, dict[str, float]]:
        system, totals = self.system, []
        if system.size > MAX_STATES:
            return None, {}
        for weights in invariants:
            others = np.setdiff1d(np.flatnonzero(weights), plane.pair)
            if alone := [row for row in others if np.count_nonzero(invariants[:, row]) == 1]:
                total = combination(weights / weights[alone[-1]], system.names)
                totals.append((system.names[alone[-1]], total, self._named(total)))
        rates = self._rates(system.stoichiometry[plane.pair], plane.pair)
        values = self._values(self.instance.start)
        values |= {let.name: float(evaluate(let.value, values)) for let in self._lets}
        return self._algebra(job, rates, totals, values), values

    def threshold(self, plane: PlanarSystem, invariants: np.ndarray, value: float) -> Expr | None:
        formula, values = self._on_plane("threshold", plane, invariants)
        return formula if formula and np.isclose(evaluate(formula, values), value, rtol=1e-7) else None

    def first_integral(self, plane: PlanarSystem, invariants: np.ndarray, visited: np.ndarray) -> Expr | None:
        """`visited` are states of a run, by (row, time), at which the integral must be finite and steady."""
        system = self.system
        formula, values = self._on_plane("first_integral", plane, invariants)
        if formula is None:
            return None
        along = {**values, **dict(zip(system.names, visited, strict=True))}
        speeds = dict(zip(system.names, self.instance.rates(np.arange(system.size))(visited), strict=True))
        changes = np.array([_slope(formula, name, along) * speed for name, speed in speeds.items()])
        steady = np.abs(changes.sum(axis=0)).max() <= 1e-6 * np.abs(changes).max()
        return formula if steady and np.isfinite(evaluate(formula, along)).all() else None

    @cached_property
    def _lets(self) -> list[Let]:
        """The lets that add up states, such as N."""
        system = self.system
        return [
            let
            for let in self.instance.model.lets
            if not let.axes and names(let.value) and names(let.value) <= set(system.names)
        ]

    def _named(self, total: Expr) -> Expr:
        """A total by its own name, if the model gives it one."""
        random = np.random.default_rng(4)
        values = {name: random.uniform(1, 2) for name in self.system.names}
        for let in self._lets:
            if np.isclose(evaluate(let.value, values), evaluate(total, values), rtol=1e-13):
                return Name(let.name)
        return total


def _slope(expr: Expr, state: str, values: Mapping[str, Any]) -> np.ndarray:
    return evaluate(derivative(expr, lambda name: ONE if name.name == state else ZERO), values)
