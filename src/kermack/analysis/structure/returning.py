"""Where the infected at the start go back to, to make the disease-free state."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from kermack.analysis.structure.transmission_graph import Kind, Link
from kermack.analysis.system.stoichiometry import NOBODY
from kermack.analysis.system.transitions import Transition, Transitions, distances, graph

ROUNDING = 1e-9


@dataclass(frozen=True)
class Returns:
    matrix: sparse.csr_array  # takes a state to the one with the infected returned to the susceptibles
    ambiguous: dict[int, int]  # states that may or may not count hosts, and where each would go back to


def find_returns(transitions: Transitions, links: Sequence[Link], infected: np.ndarray) -> Returns:
    """Each infected individual goes back to the most susceptible of the nearest sources. A reservoir holds
    no individuals, and in plain equations it can look just like a later stage of infection."""
    size, contacts = len(infected), defaultdict(list)
    for link in links:
        if link.kind < Kind.LINEAR and link.transition.origin != NOBODY:
            contacts[link.transition.target].append(link.transition)
    since = distances(
        transitions.moves, {link.transition.target for link in links if link.kind < Kind.LINEAR}
    )
    homes = {entry: _most_susceptible(transitions, since, each) for entry, each in contacts.items()}

    def destinations(entries: dict[int, int], steps: Sequence[Transition]) -> np.ndarray:
        rows = np.where(infected, NOBODY, np.arange(size))
        if entries:
            edges = graph(size, (([_giver(step)], step.target) for step in steps))
            nearest = csgraph.dijkstra(
                edges, indices=list(entries), unweighted=True, min_only=True, return_predecessors=True
            )[2]
            rows[infected] = [entries.get(int(entry), NOBODY) for entry in nearest[infected]]
        return rows

    sure, possible = _steps(transitions, infected)
    counted = {entry: home for entry, home in homes.items() if _keeps_units(transitions, contacts[entry])}
    least, most = destinations(counted, sure), destinations(homes, sure + possible)
    rows = destinations(homes, sure + [step for step in possible if step.origin != NOBODY])
    (kept,) = np.nonzero(rows != NOBODY)
    return Returns(
        sparse.csr_array((np.ones(len(kept)), (rows[kept], kept)), shape=(size, size)),
        {int(state): int(most[state]) for state in np.flatnonzero((least == NOBODY) & (most != NOBODY))},
    )


def _giver(step: Transition) -> int:
    return min(step.drivers) if step.origin == NOBODY else step.origin


def _steps(transitions: Transitions, infected: np.ndarray) -> tuple[list[Transition], list[Transition]]:
    """The terms that surely move individuals between the infected, and those that may."""
    handing_on = {each.origin for each in transitions.active if each.origin in each.twins}
    gains: dict[frozenset[int], list[Transition]] = defaultdict(list)
    for gain in transitions.active:
        if gain.is_gain and len(gain.factors) == 1:
            gains[gain.drivers].append(gain)

    def is_sure(step: Transition) -> bool:
        giver = _giver(step)
        if step.origin != NOBODY and (not step.is_gain or giver in step.twins or step.parameters):
            return True
        handed = sum(map(transitions.per_head, gains[frozenset([giver])]))
        return step.target in handing_on or abs(handed - transitions.loss_rates[giver]) <= ROUNDING * handed

    steps = [
        step
        for step in transitions.all
        if step.target != NOBODY
        and infected[step.target]
        and (step.origin != NOBODY or (not step.written_as_flow and transitions.could_be_move(step)))
        and infected[_giver(step)]
    ]
    return [step for step in steps if is_sure(step)], [step for step in steps if not is_sure(step)]


def _keeps_units(transitions: Transitions, contacts: Sequence[Transition]) -> bool:
    """False where more arrive than leave the susceptibles, as when these are a fraction and those a count."""
    return all(
        not each.is_gain
        or each.origin in each.twins
        or each.value <= transitions.lost_to_contact[each.origin]
        for each in contacts
    )


def _most_susceptible(transitions: Transitions, since: np.ndarray, contacts: Sequence[Transition]) -> int:
    """Those who have not recovered come first, and then those with the highest risk per head."""

    def rank(contact: Transition) -> tuple[bool, float, float]:
        state = contact.origin
        risk = contact.value / transitions.state[state]
        return np.isinf(since[state]), float(f"{risk:.9e}"), transitions.start[state]

    return max(contacts, key=rank).origin
