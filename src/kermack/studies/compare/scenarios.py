"""Scenarios as users write them, and each made ready to run over plausible parameter sets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kermack.expressions.tree import names
from kermack.language.user_expressions import constant, target
from kermack.model.model import Model
from kermack.model.queries import dependents, element_name
from kermack.options.splitting import split
from kermack.simulation.engine.batch import ParameterColumn
from kermack.simulation.parameters import over_runs
from kermack.simulation.values import overrides
from kermack.support.errors import InputError

BASELINE = "baseline"
EXAMPLE = '--scenario "distancing: beta = 0.2, gamma = 0.125"'

Changes = Mapping[str, Any]
Scenarios = str | Sequence[str] | Mapping[str, Changes | str] | None


@dataclass(frozen=True)
class Scenario:
    """`varied` has an array for each value that differs between parameter sets, with the best set first."""

    model: Model
    params: dict[str, Any]
    varied: dict[str, np.ndarray]

    def changed(self, changes: Changes) -> Scenario:
        """As with --set, a value may read the parameters as the changes before it leave them."""
        params, varied = dict(self.params), dict(self.varied)
        for name, value in changes.items():
            if columns := Scenario(self.model, params, varied)._columns(name, value):
                varied = {key: old for key, old in varied.items() if key not in columns} | columns
            else:
                params[_unlike(name, params)] = value
        return Scenario(self.model, params, varied)

    @property
    def best(self) -> dict[str, Any]:
        return self.params | {_unlike(name, self.params): float(v[0]) for name, v in self.varied.items()}

    def _columns(self, name: str, value: Any) -> dict[str, np.ndarray]:
        """The change in each parameter set, if it reads or replaces something that differs between them."""
        model, whole = self.model, target(self.model, name)[0]
        numbers = overrides(model, {**self.params, _unlike(name, self.params): value})[whole]
        columns = [ParameterColumn(*target(model, key), values) for key, values in self.varied.items()]
        uncertain = {column.name for column in columns}
        if columns and isinstance(value, str) and not value.strip().startswith("["):
            expr = constant(model, value)
            if not names(expr).isdisjoint(dependents(model, uncertain)):
                return {name: over_runs(model, expr, overrides(model, self.params), columns)}
        if whole not in uncertain:
            return {}
        positions, count = target(model, name)[1], len(columns[0].values)
        chosen = np.ndindex(numbers.shape) if positions is None else [positions]
        return {element_name(model, whole, at): np.full(count, numbers[at]) for at in chosen}


def _unlike(name: str, params: Changes) -> str:
    """Another spelling of `name`, so that a second setting follows the first and does not replace it."""
    while name in params:
        name += " "
    return name


def read_scenarios(given: Scenarios) -> dict[str, Changes]:
    found: dict[str, Changes] = {}
    for name, changes in _named(given):
        if name in found:
            raise InputError(f"two scenarios are called '{name}'; give each its own name")
        if not isinstance(changes, str | Mapping):
            raise InputError(f"scenario '{name}' needs a dict of names and values, such as {{'beta': 0.2}}")
        found[name] = _changes(name, changes) if isinstance(changes, str) else changes
    return found


def _named(given: Scenarios) -> Iterator[tuple[str, Any]]:
    if isinstance(given, Mapping):
        yield from ((str(name), changes) for name, changes in given.items())
        return
    for text in () if given is None else given if isinstance(given, list | tuple) else [given]:
        name, *rest = split(text, ":") if isinstance(text, str) else [""]
        if not rest or not name.strip():
            raise InputError(f"the scenario {text!r} needs a name, a colon and its changes, as in {EXAMPLE}")
        yield name.strip(), ":".join(rest)


def _changes(scenario: str, text: str) -> dict[str, str]:
    changes: dict[str, str] = {}
    for item in split(text, ",") if text.strip() or scenario != BASELINE else ():
        name, *rest = (side.strip() for side in split(item, "="))
        if len(rest) != 1 or not name or not rest[0]:
            raise InputError(
                f"scenario '{scenario}' has '{item.strip()}' where it needs NAME = VALUE, as in {EXAMPLE}"
            )
        if name in changes:
            raise InputError(f"scenario '{scenario}' sets '{name}' twice; keep one")
        changes[name] = rest[0]
    return changes
