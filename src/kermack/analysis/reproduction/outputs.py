"""R0 and Rt as outputs, for the layers below that know nothing of epidemics."""

from __future__ import annotations

import uuid
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kermack.analysis.errors import Undefined
from kermack.analysis.reproduction.number import reproduction_of
from kermack.analysis.reproduction.warnings import OF_THE_START, is_of_the_start, reproduction_warnings
from kermack.analysis.system.parameterized import ParameterizedSystem
from kermack.expressions.external_function import ExternalFunction
from kermack.expressions.tree import Call, Date, Expr, Name, call, walk
from kermack.model.model import Let, Model
from kermack.model.queries import definitions
from kermack.support.errors import InputError

OFFERED = {"R0": "the basic reproduction number", "Rt": "the effective reproduction number"}
MAX_ARGUMENTS = 10_000


def with_outputs(
    model: Model,
    params: Mapping[str, Any] | None = None,
    *,
    wanted: Collection[str] = tuple(OFFERED),
    needed: Collection[str] = (),
) -> Model:
    """The model, offering each of `wanted` and `needed` that it does not define itself and that is defined
    at `params`. One that is needed and is not defined raises, with the reason."""
    own = {*definitions(model), *(each.name for each in model.inputs)}
    added, warnings = [], []
    for name in OFFERED:
        if name in own or (name not in wanted and name not in needed):
            continue
        try:
            reproduction, instance = reproduction_of(model), _instance(model, params)
            number = reproduction.at(instance, effective=name == "Rt").number[0]
            next_generation, description = reproduction.next_generation(instance.symbols), OFFERED[name]
            if name == "R0" and is_of_the_start(instance, next_generation):
                description += " of the starting conditions"
                warnings += [f"{OF_THE_START}; Rt follows them"] if name in needed else []
            added.append(Let(name=name, value=_call(model, name), description=description))
            if name == "R0":
                warnings += reproduction_warnings(instance, next_generation, number)
        except Undefined as reason:
            if name in needed:
                raise InputError(f"{name} is not defined, because {reason}") from None
    if not added:
        return model
    return replace(model, offered=(*model.offered, *added), warnings=(*model.warnings, *warnings))


def _instance(model: Model, params: Mapping[str, Any] | None) -> ParameterizedSystem:
    usual = reproduction_of(model).instance
    try:
        return ParameterizedSystem.of(model, params, usual.model.origin)
    except InputError:  # a date that awaits the data's origin, or a mistake that the solver will report
        return usual


def _call(model: Model, name: str) -> Call:
    reproduction = reproduction_of(model)
    system, effective = reproduction.system, name == "Rt"
    nodes = list(walk(*(block.product.value for block in system.blocks)))
    read = {node.name if isinstance(node, Name) else node for node in nodes if isinstance(node, Name | Date)}
    rows = [row for row, s in enumerate(system.symbols) if (s.name if isinstance(s, Name) else s) in read]
    arguments: list[Expr] = [*system.elements, *(system.symbols[row] for row in rows)]
    if len(arguments) > MAX_ARGUMENTS:
        raise Undefined(f"as an output it takes {MAX_ARGUMENTS:,} states and parameters; use 'analyze'")
    if not effective:
        arguments = [call("initial", argument) for argument in arguments]
    function = ExternalFunction(f"host:{name}:{uuid.uuid4().hex}", _Number(model, tuple(rows), effective))
    return Call(function, tuple(arguments))


@dataclass(frozen=True)
class _Number:
    """Takes the states, and then the symbols `rows`."""

    model: Model
    rows: tuple[int, ...]
    effective: bool

    def __call__(self, *arguments: np.ndarray) -> np.ndarray:
        reproduction = reproduction_of(self.model)
        arrays = np.broadcast_arrays(*arguments)
        shape = arrays[0].shape
        if not self.effective and len(shape) > 1 and all((array == array[:1]).all() for array in arrays):
            arrays = tuple(array[:1] for array in arrays)  # one time serves for all
        columns = np.array(arrays, float).reshape(len(arrays), -1)
        size = reproduction.system.size
        symbols = np.repeat(reproduction.instance.symbols[:, None], columns.shape[1], axis=1)
        symbols[list(self.rows)] = columns[size:]
        numbers = reproduction.numbers(symbols, columns[:size], effective=self.effective)
        return np.broadcast_to(numbers.reshape(arrays[0].shape), shape).copy()
