"""Parameters and starting values: those that a user sets, those that vary over runs, and their places."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kermack.codegen.program import Program, given_name
from kermack.expressions.tree import Expr, Number, names
from kermack.language.user_expressions import constant, target
from kermack.model.evaluate import Given, constant_value, parameter_values, values_over_runs
from kermack.model.model import Model
from kermack.model.queries import definition, dependents, setting_name, shape
from kermack.options.dates import is_iso_date
from kermack.options.numbers import is_number
from kermack.simulation.values import as_number, as_times, number_list
from kermack.support.errors import InputError
from kermack.support.threads import cached_property

Element = tuple[str, tuple[int, ...] | None]  # a name, and the positions of one element or None for all


class ParameterColumn(NamedTuple):
    """A parameter or a starting value, or one element of it, with a value for each run."""

    name: str
    positions: tuple[int, ...] | None
    values: np.ndarray


class Overrides(tuple[tuple[str, Any], ...]):
    """Settings in the order in which they apply. Unlike a dict, it may set one name twice."""


Params = Mapping[str, Any] | Overrides


class ParameterValues:
    """A model's parameters once some are `given`, and whatever is computed from them before solving."""

    def __init__(self, model: Model, given: Given) -> None:
        self.model, self.given = model, given

    @cached_property
    def parameters(self) -> dict[str, np.ndarray]:
        return parameter_values(self.model, self.given)

    def constant(self, expr: Expr) -> float:
        return expr.value if isinstance(expr, Number) else constant_value(self.model, expr, self.parameters)

    def varies(self, expr: Expr, columns: Sequence[ParameterColumn]) -> bool:
        if not columns or isinstance(expr, Number):
            return False
        return not names(expr).isdisjoint(dependents(self.model, (column.name for column in columns)))

    def over_runs(self, expr: Expr, columns: Sequence[ParameterColumn]) -> np.ndarray | float:
        """An expression of parameters: one number if the runs agree on it."""
        if self.varies(expr, columns):
            return values_over_runs(self.model, [expr], columns, self.given)[0]
        return self.constant(expr)

    def of_run(self, columns: Sequence[ParameterColumn], run: int) -> ParameterValues:
        given = {name: values.copy() for name, values in self.given.items()}
        for name, positions, values in columns:
            value = math.inf if math.isnan(values[run]) else values[run]  # NaN would mean 'not given'
            given.setdefault(name, _unset(self.model, name))[positions or ...] = value
        return ParameterValues(self.model, given)


class ParameterLayout:
    """Where each value lies in the vector that a kernel reads. All programs of one model agree on it."""

    def __init__(self, program: Program) -> None:
        self._program = program

    def vector(self, given: Given) -> np.ndarray:
        vector = self._program.defaults.copy()
        for name, values in given.items():
            slot = self._program.slot[given_name(name)]
            if slot.shape:
                np.copyto(vector[slot.offset : slot.end], values.ravel(), where=~np.isnan(values.ravel()))
            else:
                vector[slot.offset] = values
        return vector

    def slots(self, name: str, positions: tuple[int, ...] | None) -> Sequence[int]:
        slot = self._program.slot[given_name(name)]
        if positions is None:
            return range(slot.offset, slot.end)
        return [slot.offset + int(np.ravel_multi_index(positions, slot.shape))]


def columns_of(model: Model, varied: Mapping[str, Any]) -> tuple[ParameterColumn, ...]:
    return tuple(
        ParameterColumn(*target(model, text), np.asarray(values, dtype=float))
        for text, values in varied.items()
    )


def check_distinct(model: Model, texts: Iterable[str]) -> None:
    seen: dict[str, dict[tuple[int, ...] | None, str]] = {}
    for text in texts:
        name, positions = target(model, text)
        earlier = seen.setdefault(name, {})
        if positions in earlier:
            raise InputError(f"'{text}' and '{earlier[positions]}' are the same thing; vary it once")
        if positions is None and earlier:
            element = next(iter(earlier.values()))
            raise InputError(f"'{text}' would undo '{element}'; name the whole first, and then its elements")
        earlier[positions] = text


def overrides(model: Model, params: Params) -> dict[str, np.ndarray]:
    """What is `Given` by these settings. An expression reads the parameters as those before it leave them."""
    if not isinstance(params, dict | Overrides | Mapping):
        raise InputError("params must be a dict of names and values, such as {'beta': 0.4}")
    given: dict[str, np.ndarray] = {}
    for text, value in params if isinstance(params, Overrides) else params.items():
        name, positions = target(model, text)
        array = given[name] if name in given else _unset(model, name)
        try:
            array[positions or ...] = _values(model, value, given, array.shape if positions is None else ())
        except InputError as error:
            raise InputError(f"cannot set {text}: {error}") from None
        given[name] = array
    return given


def given_by_name(model: Model, given: Given) -> dict[str, float]:
    """The settings that give the same values again, as plain numbers."""
    return {
        setting_name(model, name, at): float(values[at])
        for name, values in given.items()
        for at in np.ndindex(values.shape)
        if not np.isnan(values[at])
    }


def _unset(model: Model, name: str) -> np.ndarray:
    axes = definition(model, name).axes
    return np.full(shape(model, axes), math.nan) if axes else np.array(math.nan)


def _values(model: Model, value: Any, given: Mapping[str, np.ndarray], wanted: tuple[int, ...]) -> Any:
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, str) and not is_number(value) and not is_iso_date(value):
        if wanted and value.strip().startswith("["):
            value = number_list(value.replace("[", "").replace("]", ""), model)
            value = value.reshape(wanted) if value.size == math.prod(wanted) else value
        else:
            expr: Expr = constant(model, value)
            parameters = parameter_values(model, given) if names(expr) else {}
            return as_number(
                model, expr.value if isinstance(expr, Number) else constant_value(model, expr, parameters)
            )
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        return as_number(model, value)
    if hasattr(value, "index") and hasattr(value, "to_numpy"):
        raise InputError(
            "a pandas object would be matched by position; give its elements by name, as in 'N[child]'"
        )
    numeric = isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and np.isfinite(value).all()
    array = np.asarray(value, dtype=float if numeric else object)
    if array.shape != wanted:
        size = (
            " x ".join(map(str, wanted)) + " values, or one for all"
            if wanted
            else "one value; for many, use sweep"
        )
        raise InputError(f"it takes {size}")
    return as_times(model, array.ravel()).reshape(wanted)
