"""An expression of parameters for each run of a batch, where it is needed before solving."""

from collections.abc import Mapping, Sequence

import numpy as np

from kermack.expressions.evaluate import evaluate
from kermack.expressions.tree import Expr, names
from kermack.model.flatten import flatten, flatten_expression
from kermack.model.model import Model
from kermack.model.queries import definition, element_name, elements, ordered, prerequisites, remembered
from kermack.simulation.engine.batch import ParameterColumn


@remembered
def _scalars(model: Model) -> Model:
    return flatten(
        Model(text="", dimensions=model.dimensions, parameters=model.parameters, lets=_constant_lets(model))
    )


def _constant_lets(model: Model) -> tuple:
    constant = {parameter.name for parameter in model.parameters}
    lets = {let.name: let for let in model.lets}
    for let in (lets[part.name] for part in ordered(model) if part.name in lets):
        if names(let.value) <= constant:
            constant.add(let.name)
    return tuple(let for let in model.lets if let.name in constant)


def over_runs(
    model: Model, expr: Expr, given: Mapping[str, np.ndarray], columns: Sequence[ParameterColumn]
) -> np.ndarray:
    flat, expr = _scalars(model), flatten_expression(model, expr)
    values: dict[str, np.ndarray] = {}
    for name, array in given.items():
        for at in elements(model, definition(model, name).axes):
            if not np.isnan(array[at]):
                values[element_name(model, name, at)] = array[at]
    for name, positions, column in columns:
        for at in elements(model, definition(model, name).axes) if positions is None else [positions]:
            values[element_name(model, name, at)] = column
    needed = prerequisites(flat, names(expr))
    for part in ordered(flat):
        if part.name in needed and part.name not in values:
            values[part.name] = evaluate(part.value, values)  # type: ignore[arg-type, union-attr]
    return np.broadcast_to(evaluate(expr, values), len(columns[0].values))
