"""Which terms are new infections. docs/analysis.md states the rule."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from kermack.analysis.errors import Undefined
from kermack.analysis.structure.demography import find_births, renews_hosts
from kermack.analysis.structure.returning import Returns, find_returns
from kermack.analysis.structure.transmission_graph import Finder, Kind, Link, cycle_labels, on_cycles
from kermack.analysis.system.stoichiometry import NOBODY
from kermack.analysis.system.transitions import Transition, Transitions, graph, reached
from kermack.support.threads import cached_property


@dataclass(frozen=True)
class Infection:
    infected: np.ndarray  # rows of the state vector, ascending
    new: list[Link]
    corrections: list[Transition]  # losses that belong to a new infection, as in beta*I - beta*I*R/N
    susceptible: list[int]
    returns: Returns
    has_births: bool
    strains: list[np.ndarray]  # the infected of each cycle of transmission
    guessed: list[Transition]  # new infections in which no susceptibles appear
    transitions: Transitions


def find_infection(transitions: Transitions, given: Sequence[int] | None = None) -> Infection:
    """`given` overrides the search for the infected compartments."""
    finder = Finder(transitions)
    infected = finder.search() if given is None else np.isin(np.arange(finder.size), given)
    return _Sorter(transitions, finder.links(infected), infected).infection()


class _Sorter:
    """Sorts the gains of the infected into new infections and the rest."""

    def __init__(self, transitions: Transitions, links: list[Link], infected: np.ndarray) -> None:
        self.transitions, self.infected, self.size = transitions, infected, len(infected)
        self._rows = set(np.flatnonzero(infected).tolist())
        self.links = [
            link for link in links if link.transition.target in self._rows and link.causes & self._rows
        ]
        self.meetings = [link for link in self.links if link.kind < Kind.LINEAR]
        self._entered = {link.transition.target for link in self.meetings}
        self._hosts = {transitions.populations[state] for state in self._entered}
        self._births = find_births(transitions, self._rows)
        self._cycle = cycle_labels(self._graph(self.links))

    def _graph(self, links: list[Link]) -> sparse.csr_array:
        return graph(self.size, ((link.causes & self._rows, link.transition.target) for link in links))

    def infection(self) -> Infection:
        new = self.meetings + [link for link in self.links if self._is_born_infected(link)]
        guessed = []
        if not on_cycles(new, self._cycle):
            guessed = [link for link in self.links if link.kind == Kind.LINEAR and link not in new]
        if not (new := new + guessed):
            raise Undefined("no term brings new infections into the compartments named as infected")
        susceptible = sorted({link.transition.origin for link in self.meetings} - {NOBODY})
        cycles = sorted({self._cycle[link.transition.target] for link in on_cycles(new, self._cycle)})
        strains = sorted((np.flatnonzero(np.equal(self._cycle, label)) for label in cycles), key=min)
        corrections = self._corrections(new)
        terms = [link.transition for link in new] + corrections
        return Infection(
            infected=np.flatnonzero(self.infected),
            new=sorted(new, key=lambda link: link.transition.term),
            corrections=corrections,
            susceptible=susceptible,
            returns=find_returns(self.transitions, self.links, self.infected),
            has_births=renews_hosts(self.transitions, self._rows, self._births, terms),
            strains=strains,
            guessed=[link.transition for link in guessed] + self._unsourced(),
            transitions=self.transitions,
        )

    def _unsourced(self) -> list[Transition]:
        products = [link.transition for link in self.meetings if link.kind == Kind.PRODUCT]
        return [gain for gain in products if not gain.remainder]

    def _is_born_infected(self, link: Link) -> bool:
        """Vertical transmission, as against progression, relapse, or shedding into a reservoir."""
        gain, target = link.transition, link.transition.target
        if not gain.is_gain or link.kind < Kind.LINEAR:
            return False
        if losers := {state for state in gain.twins if not self.infected[state]}:
            # Births that the uninfected go without; or else a part of a way out, as in g*I - p*g*I.
            return any(birth.target in losers for birth in self._births)
        if self.transitions.populations[target] not in self._hosts:
            return False
        if link.causes == {target}:
            return gain.written_as_flow or bool(self._births) or not self.transitions.shares_parameter(gain)
        if target not in self._entered or not self._comes_after(link.causes, target):
            return gain.written_as_flow and gain.origin == NOBODY
        if gain.written_as_flow or not self.transitions.shares_parameter(gain):
            return True
        return any(gain.parameters & birth.parameters for birth in self._births)

    @cached_property
    def _progression(self) -> sparse.csr_array:
        return self._graph([link for link in self.links if link.kind >= Kind.LINEAR])

    def _comes_after(self, states: frozenset[int], first: int) -> bool:
        return bool(reached(self._progression, [first])[list(states)].any())

    def _corrections(self, new: list[Link]) -> list[Transition]:
        """`beta*(N - I - R)*I/N`, multiplied out, has a negative part that is no way of leaving I."""
        explicit = {link.transition.target for link in new if link.kind < Kind.LINEAR}
        linear = {link.transition.target for link in new} - explicit
        gains = {link.transition for link in new}
        return [part for part, contact in self.transitions.lessening if contact in gains] + [
            loss
            for loss in self.transitions.active
            if loss.target == NOBODY
            and loss.source in linear
            and len(loss.factors) > 1
            and any(loss.parameters >= link.transition.parameters for link in new)
        ]
