"""Scenarios as users write them, and each made ready to run over plausible parameter sets."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from kermack.expressions.tree import Expr, is_call, names, walk
from kermack.language.added_events import added_events
from kermack.language.user_expressions import constant, target
from kermack.model.evaluate import values_over_runs
from kermack.model.model import Model
from kermack.model.queries import (
    compartments,
    definition,
    dependents,
    elements,
    order_and_cycles,
    own_states,
    prerequisites,
    setting_name,
)
from kermack.options.splitting import assignment, several, split
from kermack.simulation.parameters import Overrides, ParameterColumn, overrides
from kermack.studies.compare.formulas import changing_parameters, formula_in, redefined
from kermack.support.errors import InputError, listing

BASELINE = "baseline"
EXAMPLE = '--scenario "distancing: beta = 0.2, gamma = 0.125"'
LATER = 'for a change that comes later, write an event, as in "closure: when t = 30: beta = 0.8 * beta"'
_EVENT = re.compile(r"\s*(when|every)\b")
_TIMED = re.compile(r"\b(if|t|from|after|at|on|until)\b")  # words with which people say when

Override = tuple[str, Any]
Changes = Mapping[str, Any]
Scenarios = str | Sequence[str] | Mapping[str, Changes | str] | None


class Proposal(NamedTuple):
    """What one scenario says: values that hold from the start, and `when` or `every` statements."""

    changes: Changes
    events: tuple[str, ...] = ()

    def __str__(self) -> str:
        values = ", ".join(f"{name} = {_briefly(value)}" for name, value in self.changes.items())
        return "; ".join([f"{values} from the start"] * bool(values) + list(self.events))


def _briefly(value: Any) -> str:
    return textwrap.shorten(str(value), 80, placeholder=" ...")


@dataclass(frozen=True)
class Scenario:
    """A model with its overrides, in the order in which they apply; a name may be set more than once.

    `varied` has an array for each value that differs between parameter sets, with the best set first.
    """

    model: Model
    overrides: tuple[Override, ...]
    varied: Mapping[str, np.ndarray]

    def changed(self, proposal: Proposal) -> Scenario:
        """As `with_values`, but a value that reads its own parameter, or one that events change, is a
        formula: it holds at each time, so that events and other formulas still reach the parameter."""
        scenario = self
        if proposal.events:
            events = (*self.model.events, *added_events(self.model, proposal.events))
            scenario = replace(self, model=replace(self.model, events=events))
        for name, value in proposal.changes.items():
            try:
                as_value = scenario.with_values({name: value})  # which reports any mistake in it
            except InputError as error:
                if hint := _event_hint(self.model, f"{name} = {value}", bool(proposal.events)):
                    raise InputError(f"{error}\n{hint}") from None
                raise
            formula = formula_in(scenario.model, name, value)
            scenario = (formula and scenario._with_formula(name, formula)) or as_value
        return scenario

    def _with_formula(self, text: str, formula: Expr) -> Scenario | None:
        """None if the formula would go round in a circle."""
        name, positions = target(self.model, text)
        given, changing = overrides(self.model, self.params), changing_parameters(self.model)
        held = [p.name for p in self.model.parameter_parts if p.name in names(formula) - changing - {name}]
        model, hidden = redefined(self.model, name, positions, formula, held, {*given, *self._varied_names})
        if order_and_cycles(model)[1]:
            return None
        moved = {name: hidden[name]}
        numbers = [
            (setting_name(model, moved.get(key, key), at), float(values[at]))
            for key, values in given.items()
            for at in np.ndindex(values.shape)
            if not np.isnan(values[at])
        ]
        varied = {}
        for key, values in self.varied.items():
            whole, at = target(self.model, key)
            varied[setting_name(model, moved.get(whole, whole), at or ())] = values
        # The other parameters are read as they are now, whatever later changes do to them.
        copies = {
            setting_name(model, hidden[other], at): setting_name(model, other, at)
            for other in held
            for at in elements(model, definition(model, other).axes)
        }
        return Scenario(model, tuple(numbers), varied).with_values(copies)

    @property
    def _varied_names(self) -> set[str]:
        return {target(self.model, key)[0] for key in self.varied}

    def with_values(self, changes: Changes) -> Scenario:
        """As with --set, a value may read the parameters as the changes before it leave them."""
        scenario = self
        for name, value in changes.items():
            if columns := scenario._columns(name, value):
                others = {key: old for key, old in scenario.varied.items() if key not in columns}
                scenario = replace(scenario, varied=others | columns)
            else:
                scenario = replace(scenario, overrides=(*scenario.overrides, (name, value)))
        return scenario

    @property
    def params(self) -> Overrides:
        return Overrides(self.overrides)

    @property
    def best(self) -> Overrides:
        """`params`, and then the best parameter set."""
        return Overrides([*self.overrides, *((name, float(sets[0])) for name, sets in self.varied.items())])

    def _columns(self, name: str, value: Any) -> dict[str, np.ndarray]:
        """The change in each parameter set, if it reads or replaces something that differs between them."""
        model, parameter = self.model, target(self.model, name)[0]
        numbers = overrides(model, Overrides([*self.overrides, (name, value)]))[parameter]
        columns = [ParameterColumn(*target(model, key), values) for key, values in self.varied.items()]
        uncertain = {column.name for column in columns}
        if columns and isinstance(value, str) and not value.strip().startswith("["):
            expr = constant(model, value)
            if not names(expr).isdisjoint(dependents(model, uncertain)):
                return {name: values_over_runs(model, [expr], columns, overrides(model, self.params))[0]}
        if parameter not in uncertain:
            return {}
        positions, count = target(model, name)[1], len(columns[0].values)
        chosen = np.ndindex(numbers.shape) if positions is None else [positions]
        return {setting_name(model, parameter, at): np.full(count, numbers[at]) for at in chosen}


def _event_hint(model: Model, change: str, has_events: bool) -> str:
    if _TIMED.search(change):
        return LATER
    if set(re.findall(r"\w+", change.partition("=")[2])).isdisjoint(own_states(model)):
        return ""
    if has_events:
        return "a semicolon ends an event; put commas between the things that one event sets"
    return 'an event can read states, as in "vaccine: when t = 0: S = 0.6 * S, R = R + 0.4 * S"'


def read_scenarios(given: Scenarios) -> dict[str, Proposal]:
    found: dict[str, Proposal] = {}
    for name, changes in _named(given):
        if name in found:
            raise InputError(f"two scenarios are called '{name}'; give each its own name")
        if not isinstance(changes, str | Mapping):
            raise InputError(f"scenario '{name}' needs a dict of names and values, such as {{'beta': 0.2}}")
        found[name] = _proposal(name, changes) if isinstance(changes, str) else Proposal(changes)
    return found


def _named(given: Scenarios) -> Iterator[tuple[str, Any]]:
    if isinstance(given, Mapping):
        yield from ((str(name), changes) for name, changes in given.items())
        return
    if isinstance(given, set):
        raise InputError(f"a set of scenarios has no order; give a list of texts, each as in {EXAMPLE}")
    for text in several(given):
        name, *rest = split(text, ":") if isinstance(text, str) else [""]
        if not rest or not name.strip():
            raise InputError(f"the scenario {text!r} needs a name, a colon and its changes, as in {EXAMPLE}")
        if _EVENT.match(name) and not _EVENT.match(rest[0]) and re.search("[<>=]", name):
            raise InputError(f"the scenario {text!r} has no name before its event; {LATER}")
        yield name.strip(), ":".join(rest)


def _proposal(scenario: str, text: str) -> Proposal:
    """An event takes all that follows it, up to a semicolon or the next event."""
    changes: dict[str, str] = {}
    events: list[str] = []
    if scenario == BASELINE and not text.strip():
        return Proposal(changes)
    for statement in split(" ".join(text.splitlines()).rstrip("; "), ";"):
        in_event = False
        for item in split(statement, ","):
            if _EVENT.match(item):
                events.append(item.strip())
                in_event = True
            elif in_event:
                events[-1] += "," + item.rstrip()
            else:
                name, value = _change(scenario, item)
                if name in changes:
                    raise InputError(f"scenario '{scenario}' sets '{name}' twice; keep one")
                changes[name] = value
    return Proposal(changes, tuple(events))


def _change(scenario: str, item: str) -> tuple[str, str]:
    sides = assignment(item)
    if not sides or len(split(item, "=")) > 2:
        raise InputError(
            f"scenario '{scenario}' has '{item.strip()}' where it needs NAME = VALUE, as in {EXAMPLE}"
            + f"; {LATER}" * bool(_TIMED.search(item))
        )
    return sides


def vanishing_warnings(model: Model, proposal: Proposal) -> list[str]:
    """For an event that scales one compartment and sets no other, as when the vaccinated are put nowhere."""
    found, people = [], set(compartments(model))
    for event in (event for event in model.events if event.text in proposal.events):
        moved = [each for each in event.assignments if each.target.name in people]
        if len(moved) == 1 and is_call(moved[0].value, "*", "/") and moved[0].target in walk(moved[0].value):
            found.append(
                f"'{event.text}' changes the number of people; to move them to another state, set that too"
            )
    return found


def undone_warnings(model: Model, proposal: Proposal) -> list[str]:
    """A plain value lasts only until an event gives its parameter another, from which it does not follow."""
    parameters, found = {part.name for part in model.parameter_parts}, []
    for text, value in proposal.changes.items():
        name = target(model, text)[0]
        if name not in parameters or formula_in(model, text, value):
            continue
        undoing = [
            f"'{event.text}'"
            for event in model.events
            if event.text not in proposal.events
            for each in event.assignments
            if each.target.name == name and name not in prerequisites(model, names(each.value))
        ]
        if undoing:
            found.append(
                f"its {text} holds only until {listing(dict.fromkeys(undoing), 2)}; for a change that lasts, "
                f"scale it, as in '{text} = 0.9 * {text}'"
            )
    return found
