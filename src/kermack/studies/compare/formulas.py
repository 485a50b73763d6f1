"""A scenario's change that is a formula, such as `beta = 0.9 * beta`, written into the model.

The parameter moves to a hidden name, with its own formula and the events that set it. The old name becomes
the scenario's formula of the hidden one, so whatever would have changed the parameter still does.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from kermack.expressions.tree import ZERO, Expr, Name, names, rewrite
from kermack.language.user_expressions import constant, target
from kermack.model.inline import Inliner
from kermack.model.model import Assignment, Model, Parameter
from kermack.model.queries import definition, definitions, dependents, direct_reads, elements, prerequisites
from kermack.options.dates import is_iso_date
from kermack.options.numbers import is_number


def changing_parameters(model: Model) -> set[str]:
    """Those that events set, and those that follow them."""
    parameters = {parameter.name for parameter in model.parameter_parts}
    assigned = {each.target.name for event in model.events for each in event.assignments}
    return dependents(model, assigned & parameters) & parameters


def formula_in(model: Model, text: str, value: Any) -> Expr | None:
    """The value, if taking it as one number would cut the parameter off from a formula or an event."""
    if not isinstance(value, str) or is_number(value) or is_iso_date(value) or value.strip().startswith("["):
        return None
    name, expr = target(model, text)[0], constant(model, value)
    if not isinstance(definition(model, name), Parameter):
        return None
    scales_a_formula = name in names(expr) and direct_reads(model)[name]
    return expr if scales_a_formula or names(expr) & changing_parameters(model) else None


def redefined(
    model: Model,
    name: str,
    positions: tuple[int, ...] | None,
    formula: Expr,
    copied: Sequence[str],
    valued: Collection[str],
) -> tuple[Model, dict[str, str]]:
    """The model in which `name`, or one element of it, is `formula`; and the hidden name of each parameter
    that has one. The formula reads copies of the `copied`. The `valued` have been given values."""
    taken, hidden = {*definitions(model), *(each.name for each in model.inputs)}, {}
    for each in (name, *copied):
        hidden[each] = next(
            new for count in range(1, len(taken) + 2) if (new := f"{each}_{count}") not in taken
        )
        taken.add(hidden[each])
    old = definition(model, name)
    assert isinstance(old, Parameter)
    # What follows from the parameter is written out, to be read as it would have been without the change.
    unchanged, assigned = Inliner(model), {each.target.name for e in model.events for each in e.assignments}
    following = dependents(model, [name]) - {name, *valued, *assigned}
    unchanged.definitions = {key: value for key, value in unchanged.definitions.items() if key in following}
    unchanged.definitions |= {
        part.name: (part.axes, part.value)
        for part in model.parameter_parts
        if part.name in following and isinstance(part.value, Expr)
    }
    formula = _renamed(
        unchanged(_renamed(formula, {each: hidden[each] for each in copied})), {name: hidden[name]}
    )
    value: Expr | tuple[Expr, ...] = formula
    if positions:
        value = tuple(
            formula if at == positions else Name(hidden[name], at) for at in elements(model, old.axes)
        )
    feeding, scales = _feeding(model, name), hidden[name] in names(formula)

    def moved(each: Assignment) -> Assignment:
        if each.target.name not in feeding or not scales:
            return each
        target, right = (
            _renamed(part, {name: hidden[name]}) for part in (each.target, unchanged(each.value))
        )
        assert isinstance(target, Name)
        return replace(each, target=target, value=right)

    parameters = [
        replace(part, value=value, prior=None) if part is old else part for part in model.parameter_parts
    ]
    parameters.append(replace(old, name=hidden[name]))
    for each in copied:
        parameters.append(Parameter(name=hidden[each], axes=definition(model, each).axes, value=ZERO))
    events = [replace(event, assignments=tuple(map(moved, event.assignments))) for event in model.events]
    return replace(model, parameter_parts=tuple(parameters), events=tuple(events)), hidden


def _renamed(expr: Expr, new: dict[str, str]) -> Expr:
    def rule(node: Expr) -> Expr:
        return Name(new[node.name], node.indices) if isinstance(node, Name) and node.name in new else node

    return rewrite(expr, rule)


def _feeding(model: Model, name: str) -> set[str]:
    """The parameter, and those from which its formula or its events take it, as where one saves its value."""
    states, found = {state.name for state in model.state_parts}, {name}
    assignments = [each for event in model.events for each in event.assignments]
    while True:
        read = names(*(each.value for each in assignments if each.target.name in found))
        more = prerequisites(model, found | read, stop_at=states) - states
        if more == found:
            return found
        found = more
