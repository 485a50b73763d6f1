"""Whether a model has births, which decides its disease-free state."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence

from kermack.analysis.system.stoichiometry import NOBODY
from kermack.analysis.system.transitions import Transition, Transitions


def find_births(transitions: Transitions, infected: set[int]) -> list[Transition]:
    """Gains of the uninfected that nobody loses, and that go on with nobody infected."""
    return [
        each
        for each in transitions.active
        if each.is_gain
        and each.target not in infected
        and not any(factor.drivers <= infected for factor in each.factors)
        and (each.written_as_flow or (each.origin == NOBODY and not _is_move(transitions, each)))
    ]


def _is_move(transitions: Transitions, gain: Transition) -> bool:
    """A fixed number that another state loses, or a sum over strata at the rates at which they lose."""
    if not gain.factors:
        return any(state != gain.target for state in gain.twins)
    elements = transitions.system.elements
    kinds = {elements[state].name for state in gain.drivers}
    one_kind = len(gain.factors) == 1 and kinds == {elements[gain.target].name}
    return one_kind and gain.drivers != {gain.target} and transitions.shares_parameter(gain)


def renews_hosts(
    transitions: Transitions, infected: set[int], births: Sequence[Transition], new: Sequence[Transition]
) -> bool:
    """Whether hosts or vectors are born. A rate written as a state, relaxing to some level, has no births.
    `new` are the terms of the new infections."""
    populations = transitions.populations
    met = set().union(*(term.drivers for term in new))
    hosts = infected.union(*(term.drivers if term.origin == NOBODY else [term.origin] for term in new))
    kinds = {populations[state] for state in hosts}
    return (
        any(
            populations[each.target] in kinds or (each.written_as_flow and each.target in met)
            for each in births
        )
        or _replaces_the_dead(transitions, infected)
        or _dies_unseen(transitions, infected, new)
    )


def _replaces_the_dead(transitions: Transitions, infected: set[int]) -> bool:
    """In `S' = mu * (I + R) - ...` the births and the deaths of S have cancelled. It is told from waning
    in that everyone else, infected or not, comes to S at one rate."""
    origins: dict[tuple[int, frozenset[str], str], set[int]] = defaultdict(set)
    for move in transitions.active:
        if move.target not in infected and move.target != NOBODY and move.drivers == {move.origin}:
            per_head = move.value / transitions.state[move.origin]
            origins[move.target, move.parameters, f"{per_head:.7e}"].add(move.origin)
    populations = transitions.populations
    mortal = {
        each.source for each in transitions.active if each.source in each.drivers and len(each.factors) == 1
    }
    return any(
        states & infected
        and states - infected
        and states >= {state for state in mortal - {target} if populations[state] == populations[target]}
        for (target, _, _), states in origins.items()
    )


def _dies_unseen(transitions: Transitions, infected: Collection[int], new: Sequence[Transition]) -> bool:
    """Where the susceptibles are `N - I - R`, whoever leaves joins them. It is death and birth, not
    waning, if the newly infected and the uninfected in that remainder all leave by one parameter."""
    leaving: dict[int, set[str]] = defaultdict(set)
    for loss in transitions.active:
        if loss.target == NOBODY and loss.drivers == {loss.source}:
            leaving[loss.source] |= loss.parameters
    for term in new:
        entry = term.source if term.target == NOBODY else term.target
        if term.origin in (NOBODY, entry):
            others = [state for state in transitions.reads(term) if state not in infected]
            if others and leaving[entry].intersection(*(leaving[state] for state in others)):
                return True
    return False
