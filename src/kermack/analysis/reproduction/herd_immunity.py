"""The share of the susceptibles to make immune so that the infected stop growing, found as a root.

It is 1 - 1/R0 only if every new infection is in proportion to the susceptibles, which one at birth is not.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy.sparse import csgraph

from kermack.analysis.errors import Undefined
from kermack.analysis.reproduction.next_generation import Linearised, NextGenerationMatrix
from kermack.analysis.structure.transmission_graph import Kind
from kermack.analysis.system.parameterized import ParameterizedSystem
from kermack.analysis.system.stoichiometry import NOBODY
from kermack.expressions.tree import is_call, names, walk
from kermack.support.errors import listing
from kermack.support.threads import IMPORTING, cached_property

NEARLY_ALL = 1 - 1e-12


class Immunisation:
    """The immune still count in a total such as N. So they move to a state that the infection reads, as it
    does R through N; where there is none, and a total would shrink, their risk is scaled instead."""

    def __init__(
        self, instance: ParameterizedSystem, matrix: NextGenerationMatrix, found: Linearised
    ) -> None:
        self.instance, self.matrix, self.found, self.infection = instance, matrix, found, matrix.infection
        self._homes = self._immune_states()

    def threshold(self, groups: Sequence[int] | None = None) -> float:
        """For those susceptible states, or for all; where the model has none, as with 1 - x, `groups` are
        the states that the infected enter. Raises `Undefined` if no share is enough."""
        number = float(self.found.number[0])
        if not number > 1:
            return 0.0

        def excess(share: float) -> float:
            return self._number(share, groups) - 1

        if abs(excess(1 - 1 / number)) < 1e-11:
            return 1 - 1 / number
        if not excess(NEARLY_ALL) < 0:
            raise Undefined("the infected would grow even if every susceptible were immune")
        with IMPORTING:
            from scipy.optimize import brentq
        return float(brentq(excess, 0.0, NEARLY_ALL, xtol=1e-13))

    def _number(self, share: float, groups: Sequence[int] | None) -> float:
        infection, state = self.infection, self.found.state.copy()
        chosen = set(infection.susceptible if groups is None else groups)
        moved = {
            s
            for s in chosen & set(infection.susceptible)
            if self._homes[s] != NOBODY or s not in self._in_totals
        }
        for row in moved:
            immune = share * state[row]
            state[row] -= immune
            if self._homes[row] != NOBODY:
                state[self._homes[row]] += immune
        weights = np.ones(len(self.matrix.system.source))
        for link in infection.new:
            each = link.transition
            meets = link.kind < Kind.LINEAR or each in infection.guessed  # and is not born infected
            concerned = each.origin in chosen or (
                each.origin == NOBODY and (groups is None or each.target in chosen)
            )
            if meets and concerned and not (link.kind == Kind.CONTACT and each.origin in moved):
                weights[each.term] = 1 - share
        if (weights < 1).any():
            weights[[each.term for each in infection.corrections]] = 1 - share
        return self.matrix.number_at(self.instance.symbols, state, weights)

    def _immune_states(self) -> np.ndarray:
        """For each state, the nearest one after it that cannot be infected, and that the infection reads."""
        infection = self.infection
        read = self.instance.dependence[infection.infected].sum(axis=0) != 0
        read[infection.infected] = read[infection.susceptible] = False
        if not read.any():
            return np.full(len(read), NOBODY)
        backwards = infection.transitions.moves.T.tocsr()
        nearest = csgraph.dijkstra(
            backwards, indices=np.flatnonzero(read), unweighted=True, min_only=True, return_predecessors=True
        )[2]
        return np.maximum(nearest, NOBODY)

    @cached_property
    def _in_totals(self) -> set[int]:
        """The susceptibles that are in a divisor together with some of the infected."""
        system, infection = self.matrix.system, self.infection
        infected = {system.elements[row].name for row in infection.infected}
        nodes = walk(*(block.product.magnitude for block in self.matrix.blocks(infection.infected)))
        divisors = (names(node.children[1]) for node in nodes if is_call(node, "/"))
        counted = set().union(*(divisor for divisor in divisors if divisor & infected))
        return {row for row in infection.susceptible if system.elements[row].name in counted}

    def by_population(self) -> dict[str, float]:
        """Where the susceptibles are of several kinds, as hosts and vectors are: the share for each kind
        that is enough by itself."""
        system, infection = self.matrix.system, self.infection
        kinds: dict[int, list[int]] = {}
        for row in infection.susceptible:
            kinds.setdefault(infection.transitions.populations[row], []).append(row)
        lead = "" if kinds else "those who can enter "
        kinds = kinds or {link.transition.target: [link.transition.target] for link in infection.new}
        found = {}
        for rows in kinds.values() if len(kinds) == 2 else ():
            with suppress(Undefined):
                found[lead + listing((system.names[row] for row in rows), 3)] = self.threshold(rows)
        return found
