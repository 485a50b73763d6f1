"""Which compartments are infected: those that lead to a cycle of transmission."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from kermack.analysis.errors import Undefined
from kermack.analysis.system.stoichiometry import NOBODY
from kermack.analysis.system.transitions import Factor, Transition, Transitions, graph, reached


class Kind(IntEnum):
    """How plainly a gain is an infection. The plainest kind that closes a cycle finds the infected."""

    CONTACT = 1  # takes from one state at a rate that grows with another
    PRODUCT = 2  # grows with two states, and takes from neither
    REMAINDER = 3  # grows with one state, and has a factor such as (N - I - R)
    LINEAR = 4  # grows with one state, and takes from nobody
    MOVE = 5  # takes from the state that it grows with


@dataclass(frozen=True)
class Link:
    """A gain, and the states that cause it."""

    transition: Transition
    kind: Kind
    causes: frozenset[int]
    factor: Factor | None


class Finder:
    def __init__(self, transitions: Transitions) -> None:
        self.transitions, self.size = transitions, transitions.system.size
        self._losing = {each.source for each in transitions.active}
        self._gaining = {each.target for each in transitions.active}
        meetings = [each for each in transitions.all if len({f.drivers for f in each.factors}) > 1]
        self._pools = {each.origin for each in meetings} - {each.target for each in meetings}
        links = [self._link(each) for each in transitions.all if each.target != NOBODY]
        # Where beta is 0 the contact is kept, so that R0 is 0 rather than undefined.
        met = {
            link.transition.target for link in links if link.transition.active and link.kind == Kind.CONTACT
        }
        self._links = [
            link
            for link in links
            if link.transition.active or (link.kind == Kind.CONTACT and link.transition.target not in met)
        ]

    def _is_setting(self, factor: Factor) -> bool:
        """Whether a factor is a rate that happens to be written as a state: no infection leads to it."""
        return all(
            np.isinf(self.transitions.remoteness[state])
            and (state in self._gaining or state not in self._losing)
            for state in factor.drivers
        )

    def _link(self, transition: Transition) -> Link:
        origin = transition.origin
        causes = transition.factors if origin == NOBODY else transition.others(origin)
        own = next((factor for factor in transition.factors if origin in factor.drivers), None)
        if own and transition.active:
            causes = [factor for factor in causes if not self._is_setting(factor)]
        if not causes:
            return Link(transition, Kind.MOVE, frozenset([origin] if own else []), own)
        cause = min(causes, key=self._lateness) if len(causes) > 1 else causes[0]
        if origin != NOBODY:
            kind = Kind.CONTACT if own else Kind.REMAINDER
        elif len({factor.drivers for factor in causes}) > 1:
            kind = Kind.PRODUCT
        else:
            kind = Kind.REMAINDER if transition.remainder else Kind.LINEAR
        return Link(transition, kind, cause.drivers, cause)

    def _lateness(self, factor: Factor) -> tuple[bool, float, float]:
        """A total such as N, multiplied out, puts susceptibles beside the true cause; they come last."""
        states = list(factor.drivers)
        return (
            factor.drivers <= self._pools,
            self.transitions.remoteness[states].min(),
            self.transitions.start[states].sum(),
        )

    def links(self, infected: np.ndarray) -> list[Link]:
        """A contact that takes from the infected, such as tracing, only moves them. Any other is caused by
        the infected if one of its factors vanishes with them, whichever looked the likeliest cause."""

        def settled(link: Link) -> Link:
            origin = link.transition.origin
            if link.kind < Kind.LINEAR and not infected[list(link.causes)].any():
                for factor in link.transition.factors:
                    if origin not in factor.drivers and infected[list(factor.drivers)].all():
                        link = Link(link.transition, link.kind, factor.drivers, factor)
            if link.kind == Kind.MOVE or origin == NOBODY or not infected[origin]:
                return link
            own = next((factor for factor in link.transition.factors if origin in factor.drivers), None)
            return Link(link.transition, Kind.MOVE, frozenset([origin]), own)

        return [settled(link) for link in self._links]

    def search(self) -> np.ndarray:
        for kind in (Kind.CONTACT, Kind.PRODUCT, Kind.REMAINDER, Kind.LINEAR):
            feeding, closing = self._feeding(self._links, kind, set())
            susceptible = self._surely_susceptible(closing, feeding)
            feeding, _ = self._feeding(self._links, kind, susceptible)
            infected, closing = self._feeding(self.links(feeding), kind, susceptible)
            if closing:
                linear = [link for link in self.links(infected) if not _is_second_order(link, infected)]
                fewer, closing = self._feeding(linear, kind, susceptible)
                return fewer if closing else infected
        raise Undefined(
            "the model is not an epidemic: no compartment's members cause more of their own kind "
            "(if that is wrong, name the infected with --infected)"
        )

    def _feeding(self, links: list[Link], kind: Kind, barred: set[int]) -> tuple[np.ndarray, list[Link]]:
        """The states that lead to a cycle of transmission, and the links of `kind` on such cycles."""
        links = [link for link in links if link.transition.target not in barred]
        edges = graph(self.size, ((link.causes - barred, link.transition.target) for link in links))
        closing = on_cycles([link for link in links if link.kind <= kind], cycle_labels(edges))
        return reached(edges.T.tocsr(), (link.transition.target for link in closing)), closing

    def _surely_susceptible(self, closing: list[Link], feeding: np.ndarray) -> set[int]:
        """Imported cases lead from the susceptibles to infection, just as relapse leads from the recovered.
        But the susceptibles never come after an infection, or are born, or are the most at the start."""
        sources = {link.transition.origin for link in closing} - {NOBODY}
        targets = {link.transition.target for link in closing}
        after, start = reached(self.transitions.moves, targets), self.transitions.start
        born = {each.target for each in self.transitions.active if each.is_gain and not each.factors}
        most = max((start[state] for state in sources), default=0.0)
        return {
            state
            for state in sources - targets
            if feeding[state] and (not after[state] or state in born or start[state] == most)
        }


def _is_second_order(link: Link, infected: np.ndarray) -> bool:
    """Whether a contact needs two of the infected at once, as R * I does where N * I is multiplied out."""
    vanishing = {factor.drivers for factor in link.transition.factors if infected[list(factor.drivers)].all()}
    return link.kind < Kind.LINEAR and len(vanishing) > 1


def cycle_labels(edges: sparse.csr_array) -> list[int]:
    return csgraph.connected_components(edges, connection="strong")[1].tolist()


def on_cycles(links: list[Link], cycle: list[int]) -> list[Link]:
    return [link for link in links if any(cycle[s] == cycle[link.transition.target] for s in link.causes)]
