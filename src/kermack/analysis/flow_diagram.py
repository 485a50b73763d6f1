"""A model's compartments and flows as boxes and arrows, with a place for each box. Strata share a box."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from kermack.analysis.structure.new_infections import Infection
from kermack.analysis.system.parameterized import ParameterizedSystem
from kermack.analysis.system.stoichiometry import NOBODY
from kermack.analysis.system.transitions import Transition
from kermack.expressions.printing import to_text
from kermack.model.model import Flow, Model
from kermack.model.queries import written_name


@dataclass(frozen=True)
class Box:
    name: str
    label: str
    infected: bool
    column: int
    row: int
    note: str = ""  # an algebraic state's constraint


@dataclass(frozen=True)
class Arrow:
    """An end is None for births or deaths. An `influence` adds to its target and takes from nobody."""

    source: str | None
    target: str | None
    label: str
    infects: bool = False
    influence: bool = False


@dataclass(frozen=True)
class Diagram:
    boxes: list[Box]
    arrows: list[Arrow]


def diagram(model: Model, instance: ParameterizedSystem | None, infection: Infection | None) -> Diagram:
    infected: set[str] = set()
    infecting: set[str] = set()
    if instance and infection:
        infected = {written_name(model, instance.system.elements[row].name) for row in infection.infected}
        parts = (instance.system.block_of[link.transition.term].part for link in infection.new)
        infecting = {written_name(model, part.name) for part in parts if isinstance(part, Flow)}
    written = model.written or model
    arrows = [_flow_arrow(flow, flow.name in infecting) for flow in written.flow_parts]
    if instance and model.equations:
        arrows += _equation_arrows(instance, infection)
    arrows = [arrow for arrow in dict.fromkeys(arrows) if arrow.source or arrow.target]
    places = _places([state.name for state in written.state_parts], arrows)
    notes = {each.state.name: each.text.partition(":")[2].strip() for each in model.constraints}
    boxes = []
    for state in written.state_parts:
        strata = f"[{', '.join(axis.dimension for axis in state.axes)}]" if state.axes else ""
        note = notes.get(state.name, "")
        boxes.append(Box(state.name, state.name + strata, state.name in infected, *places[state.name], note))
    return Diagram(boxes, arrows)


def _flow_arrow(flow: Flow, infects: bool) -> Arrow:
    source, target = (end.name if end else None for end in (flow.source, flow.target))
    rate = ("up to " if flow.limited else "") + to_text(flow.rate)
    if flow.stages:
        rate = f"after {rate}" + f"\nin {flow.stages} stages" * (flow.stages > 1)
    return Arrow(source, target, f"{flow.name}\n{rate}" if flow.name.isidentifier() else rate, infects)


def _equation_arrows(instance: ParameterizedSystem, infection: Infection | None) -> list[Arrow]:
    """A gain and the loss that it comes from are one arrow."""
    system = instance.system
    new = {link.transition.term for link in infection.new} if infection else set()
    transitions = [each for each in instance.transitions.active if not each.written_as_flow]
    lost, passed_on, split = np.zeros(system.size), np.zeros(system.size), set()
    for each in transitions:
        if each.source != NOBODY:
            lost[each.source] += each.value
    labels = {id(b): to_text(b.product.magnitude).replace("#", "_") for b in system.blocks}

    def arrow(each: Transition, source: int, prefix: str = "", influence: bool = False) -> Arrow:
        ends = (None if row == NOBODY else system.elements[row].name for row in (source, each.target))
        return Arrow(*ends, prefix + labels[id(system.block_of[each.term])], each.term in new, influence)  # type: ignore[call-arg, arg-type]

    arrows, paired = [], set()
    active = set(instance.active.tolist())
    for gain in sorted((each for each in transitions if each.is_gain), key=lambda g: g.target not in active):
        origin = gain.origin
        if origin != NOBODY and (origin, gain.value) not in paired:
            passed_on[origin] += gain.value
            if origin in gain.twins:
                paired.add((origin, gain.value))
            else:
                split.add(origin)
            arrows.append(arrow(gain, origin))
        elif len(gain.drivers) == 1 and gain.target not in gain.drivers:
            arrows.append(arrow(gain, min(gain.drivers), influence=True))
        else:
            arrows.append(arrow(gain, NOBODY))
    for part, contact in instance.transitions.lessening:
        if not part.written_as_flow:
            whole = arrow(contact, contact.origin)
            arrows.append(replace(whole, label=arrow(part, NOBODY, "less ").label))
    for loss in transitions:
        source = loss.source
        if (
            source != NOBODY
            and (source, loss.value) not in paired
            and lost[source] > passed_on[source] * 1.000001
        ):
            arrows.append(arrow(loss, source, "the rest of " if source in split else ""))
    return arrows


def _places(names: list[str], arrows: list[Arrow]) -> dict[str, tuple[int, int]]:
    """Columns follow the arrows, leaving out those that go back. Each population has rows of its own."""
    after: dict[str, list[str]] = {name: [] for name in names}
    for arrow in arrows:
        if arrow.source and arrow.target and arrow.source != arrow.target:
            after[arrow.source].append(arrow.target)
    places: dict[str, tuple[int, int]] = {}
    for first in names:
        if first in places:
            continue
        order = _forward_order(first, after, set(places))
        column = dict.fromkeys(order, 0)
        for position, name in enumerate(order):
            for other in set(after[name]) & set(order[position + 1 :]):
                column[other] = max(column[other], column[name] + 1)
        top, filled = 1 + max((row for _, row in places.values()), default=-1), Counter[int]()
        for name in sorted(order, key=lambda name: (column[name], not after[name], names.index(name))):
            places[name] = (column[name], top + filled[column[name]])
            filled[column[name]] += 1
    return places


def _forward_order(first: str, after: dict[str, list[str]], seen: set[str]) -> list[str]:
    """What `first` leads to, each before all that it leads to, but for cycles."""
    finished, path = [], [(first, iter(after[first]))]
    seen.add(first)
    while path:
        name, rest = path[-1]
        if (following := next((other for other in rest if other not in seen), None)) is None:
            finished.append(name)
            path.pop()
        else:
            seen.add(following)
            path.append((following, iter(after[following])))
    return finished[::-1]
