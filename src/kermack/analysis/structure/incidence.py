"""The number infected and the count of cases, as expressions that a run can report."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kermack.analysis.structure.new_infections import Infection, find_infection
from kermack.analysis.structure.silent_cases import find_silent_cases
from kermack.analysis.system.parameterized import ParameterizedSystem
from kermack.analysis.system.stoichiometry import NOBODY, StoichiometricSystem
from kermack.expressions.tree import Axis, Expr, Name, Sum, added_up, call
from kermack.model.inline import at_element
from kermack.model.model import Flow, Let, Model
from kermack.model.queries import definition, elements, shape, written_names
from kermack.simulation.parameters import Params
from kermack.simulation.results.extinction import CASES, INFECTED
from kermack.support.errors import listing

COUNTER = "new infections"  # the flow that is added where no flows count the cases; it moves nobody
TOTAL_OF = "the total of"


@dataclass(frozen=True)
class Outbreak:
    """`model` is the one in which `cases` can be read."""

    model: Model
    infected: Let
    cases: Let
    # At the start: infinite if infection uses nobody up, and None if no state tells.
    susceptible: float | None
    infection: Infection
    warnings: tuple[str, ...]  # about what counts as a case

    def of(self, model: Model) -> Outbreak:
        """The same counts, in a model that differs in its parameters alone."""
        return replace(self, model=replace(model, flow_parts=self.model.flow_parts))


def outbreak_of(model: Model, params: Params | None = None, *, stochastic: bool = False) -> Outbreak:
    """Raises `Undefined` for a model that is no epidemic. In a `stochastic` run a flow's events cannot be
    shared among its terms, so each flow that infects counts whole."""
    instance = ParameterizedSystem.of(model, params)
    system, infection = instance.system, find_infection(instance.transitions)
    states = [system.elements[row] for row in infection.infected]
    infected = Let(
        name=INFECTED,
        value=added_up(_gathered(model, states)),
        description=listing(written_names(system.model, (state.name for state in states))),
    )
    terms = _infecting_terms(system, infection)
    net = set() if stochastic else _net_flows(system, infection, terms)
    silent = find_silent_cases(infection)
    terms = sorted({*terms, *silent.terms})
    flow_of = {
        term: _flow_element(system, term) for term in terms if isinstance(system.block_of[term].part, Flow)
    }
    counted = [flow for flow in flow_of.values() if flow.name not in net]
    if written_out := [term for term in terms if term not in flow_of or flow_of[term].name in net]:
        counter = Flow(
            name=COUNTER, source=None, target=None, rate=_rate(system, infection, written_out, silent.terms)
        )
        model, counted = replace(model, flow_parts=(*model.flow_parts, counter)), [*counted, Name(COUNTER)]
    totals = [
        Sum(call("total", part.body), part.axes) if isinstance(part, Sum) else call("total", part)
        for part in _gathered(model, counted)
    ]
    flows = listing(dict.fromkeys(f"'{flow.name}'" for flow in counted))
    cases = Let(
        name=CASES, value=added_up(totals), description=COUNTER if written_out else f"{TOTAL_OF} {flows}"
    )
    pool = None if infection.corrections or _saturates(infection) else np.inf
    if infection.susceptible:
        pool = float(instance.start[infection.susceptible].sum())
    return Outbreak(model, infected, cases, pool, infection, silent.warnings)


def _saturates(infection: Infection) -> bool:
    return any(link.transition.remainder or len(link.transition.factors) > 1 for link in infection.new)


def _infecting_terms(system: StoichiometricSystem, infection: Infection) -> list[int]:
    """New infections, and any other term that infects: from outside, say, or once an event has opened it."""
    infected = set(infection.infected.tolist())
    crossing = ~np.isin(system.source, [NOBODY, *infected]) & np.isin(system.target, infection.infected)
    found = set(np.flatnonzero(crossing).tolist())
    for each in infection.transitions.all:
        if each.source in infected and each.drivers <= infected:
            found.discard(each.term)  # recovery, written as the negative part of a flow
        elif each.target in infected and not (each.is_gain and each.written_as_flow):
            givers = {each.origin} if each.origin != NOBODY else each.drivers or set(each.twins)
            if givers and givers.isdisjoint(infected):
                found.add(each.term)
    found.update(link.transition.term for link in infection.new)
    return sorted(found.union(loss.term for loss in infection.corrections))


def _net_flows(system: StoichiometricSystem, infection: Infection, terms: Sequence[int]) -> set[str]:
    """The flows whose total is no count of cases: they are less some recoveries, or run backwards."""
    chosen, infected = set(terms), set(infection.infected.tolist())
    ends = {(system.source[term], system.target[term]) for term in terms}
    return {
        part.name
        for each in infection.transitions.active
        if isinstance(part := system.block_of[each.term].part, Flow)
        and (system.source[each.term], system.target[each.term]) in ends
        and (each.term not in chosen or system.target[each.term] not in infected)
    }


def _flow_element(system: StoichiometricSystem, term: int) -> Name:
    block = system.block_of[term]
    assert isinstance(block.part, Flow)
    positions = np.unravel_index(term - block.rows.start, shape(system.model, block.axes))
    return Name(block.part.name, tuple(map(int, positions[: len(block.part.axes)])))


def _rate(
    system: StoichiometricSystem, infection: Infection, terms: Sequence[int], silent: list[int]
) -> Expr:
    """What some terms add to the infected, and to the `silent` cases."""
    parts: list[Expr] = []
    chosen, forwards = set(terms), np.isin(system.target, infection.infected)
    forwards[silent] = True
    for block in system.blocks:
        value = block.product.value if forwards[block.rows].any() else call("neg", block.product.value)
        if block.axes and chosen.issuperset(block.rows):
            parts.append(Sum(value, block.axes))
            continue
        for term, at in zip(block.rows, elements(system.model, block.axes), strict=True):
            if term in chosen:
                places = dict(zip((axis.variable for axis in block.axes), at, strict=True))
                parts.append(at_element(value, places))
    return added_up(parts)


def _gathered(model: Model, members: Iterable[Name]) -> list[Expr]:
    """Each element once, with all the elements of one thing as a sum, which compiles to a loop."""
    groups: dict[str, dict[Name, None]] = defaultdict(dict)
    for member in members:
        groups[member.name][member] = None
    parts: list[Expr] = []
    for name, group in groups.items():
        axes = tuple(Axis(f"#{i}", axis.dimension) for i, axis in enumerate(definition(model, name).axes))
        whole = axes and len(group) == np.prod(shape(model, axes))
        parts += [Sum(Name(name, tuple(axis.variable for axis in axes)), axes)] if whole else group
    return parts
