"""Cases that infect nobody, such as those traced at once. They count in the final size, but not in R0."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from kermack.analysis.structure.new_infections import Infection
from kermack.analysis.system.stoichiometry import NOBODY
from kermack.analysis.system.transitions import Transition, graph, reached
from kermack.expressions.tree import ONE, Expr
from kermack.support.errors import listing


class SilentCases(NamedTuple):
    terms: list[int]
    warnings: tuple[str, ...]


def find_silent_cases(infection: Infection) -> SilentCases:
    """Among those whom the force of infection takes from the susceptibles, to a state that is not infected.

    They are cases if they go on as cases do, and are not if they stay or become susceptible, as contacts in
    quarantine do. If they go nowhere, they may have been vaccinated, and a warning says what is assumed.
    """
    transitions, system = infection.transitions, infection.transitions.system
    infected, susceptible = set(infection.infected.tolist()), set(infection.susceptible)
    exits: dict[int, set[int]] = defaultdict(set)
    deaths: dict[int, float] = defaultdict(float)
    for each in transitions.active:
        if each.drivers == {each.origin}:
            exits[each.origin].add(each.target)
            if each.target == NOBODY:
                deaths[each.origin] += transitions.per_head(each)
    onward = (
        (([state], to) for to in ends - {NOBODY}) for state, ends in exits.items() if state not in susceptible
    )
    after = reached(graph(system.size, (edge for edges in onward for edge in edges)), infected)
    no_immunity = any(exits[state] & susceptible for state in infected)
    terms, doubtful = [], defaultdict(list)
    for each, alike in _taken_by_infection(infection):
        end, counts = each.target, True
        if end != NOBODY and not after[end]:
            recovers = any(after[state] for state in exits[end] - susceptible - {NOBODY})
            if end in susceptible or (exits[end] & susceptible and not (recovers or no_immunity)):
                continue
        if end == NOBODY or transitions.loss_rates[end] <= deaths[each.origin] * (1 + 1e-9) or after[end]:
            counts = any(_constants(infection, each) & _constants(infection, other) for other in alike)
            passing = end != NOBODY and after[end] and exits[end] - susceptible - {NOBODY}
            counts = counts or bool(passing)
            if each.active and not (counts and end != NOBODY and after[end]):
                doubtful[counts].append(system.describe(each.term))
        terms += [each.term] if counts else []
    warnings = (
        f"{listing(dict.fromkeys(texts), 4)} takes susceptibles as infection does, but they infect nobody; "
        f"they are {'' if counts else 'not '}counted as cases. To count otherwise, give compare --cases"
        for counts, texts in doubtful.items()
    )
    return SilentCases(terms, tuple(warnings))


def _taken_by_infection(infection: Infection) -> list[tuple[Transition, list[Transition]]]:
    """Each such term, with the new infections that it is like. A counter's gain is nobody's loss."""
    transitions, infected = infection.transitions, set(infection.infected.tolist())
    infecting: dict[int, list[Transition]] = defaultdict(list)
    for link in infection.new:
        infecting[link.transition.origin].append(link.transition)
    found = []
    for each in transitions.all:
        if each.origin not in infecting or each.origin == NOBODY or each.target in infected:
            continue
        others = infecting[each.origin]
        alike = [other for other in others if other.drivers == each.drivers]
        spare = transitions.lost_to_contact[each.origin] - sum(other.value for other in others)
        if each.target == NOBODY:
            is_own = each.written_as_flow and not any(other.is_gain for other in alike)
        else:
            is_own = not each.is_gain or each.value <= spare + 1e-9 * each.value
        if alike and is_own:
            found.append((each, alike))
    return found


def _constants(infection: Infection, each: Transition) -> set[Expr]:
    system = infection.transitions.system
    above = system.block_of[each.term].product.above
    return {factor for factor in above if factor != ONE and not system.expander.reads_state(factor)}
