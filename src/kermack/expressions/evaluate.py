"""Plain evaluation with NumPy, for whatever is computed once: starting values, options, columns of data."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from kermack.expressions.external_function import ExternalFunction
from kermack.expressions.tree import Call, Date, Expr, Name, Number, fold, is_call
from kermack.support.errors import InputError, suggestion

Function = Callable[..., np.ndarray]


def _truth(test: Function) -> Function:
    return lambda *arguments: np.asarray(test(*arguments), dtype=float)


def _choose(condition: np.ndarray, yes: np.ndarray, no: np.ndarray) -> np.ndarray:
    return np.where(condition != 0, yes, no)


FUNCTIONS: dict[str, tuple[int | None, Function]] = {
    "+": (2, np.add),
    "-": (2, np.subtract),
    "*": (2, np.multiply),
    "/": (2, np.divide),
    "^": (2, np.power),
    "neg": (1, np.negative),
    "<": (2, _truth(np.less)),
    "<=": (2, _truth(np.less_equal)),
    ">": (2, _truth(np.greater)),
    ">=": (2, _truth(np.greater_equal)),
    "==": (2, _truth(np.equal)),
    "!=": (2, _truth(np.not_equal)),
    "and": (2, _truth(np.logical_and)),
    "or": (2, _truth(np.logical_or)),
    "not": (1, _truth(np.logical_not)),
    "if": (3, _choose),
    "exp": (1, np.exp),
    "log": (1, np.log),
    "sqrt": (1, np.sqrt),
    "sin": (1, np.sin),
    "cos": (1, np.cos),
    "tan": (1, np.tan),
    "tanh": (1, np.tanh),
    "abs": (1, np.abs),
    "floor": (1, np.floor),
    "mod": (2, np.mod),
    "min": (None, lambda *arguments: reduce(np.minimum, arguments)),
    "max": (None, lambda *arguments: reduce(np.maximum, arguments)),
}
"""Each function's number of arguments (None for any number), and how to compute it."""

NAMED_FUNCTIONS = tuple(
    name for name in FUNCTIONS if name.isalpha() and name not in ("neg", "and", "or", "not")
)


def evaluate(expr: Expr, values: Mapping[str, ArrayLike]) -> np.ndarray:
    """The value of an expression without strata. Arrays broadcast; what is undefined is NaN or infinite."""

    def compute(node: Expr, arguments: Sequence[np.ndarray]) -> np.ndarray:
        return apply(node.function, *arguments) if isinstance(node, Call) else leaf(node, values)

    with np.errstate(all="ignore"):
        return np.asarray(fold(expr, compute, descend=is_call), dtype=float)


def apply(function: str, *arguments: np.ndarray) -> np.ndarray:
    if isinstance(function, ExternalFunction):
        return function.compute(*arguments)
    if function not in FUNCTIONS:
        raise InputError(
            f"'{function}' is not a function that can be used here; {suggestion(function, NAMED_FUNCTIONS)}"
        )
    count, compute = FUNCTIONS[function]
    if not arguments or count not in (None, len(arguments)):
        raise InputError(
            f"{function}() takes {count or 'several'} argument{'s' * (count != 1)}, not {len(arguments)}"
        )
    return compute(*arguments)


def leaf(node: Expr, values: Mapping[str, ArrayLike]) -> np.ndarray:
    match node:
        case Number(value):
            return np.asarray(value, dtype=float)
        case Name(name) if name not in values:
            raise InputError(f"unknown name '{name}'; {suggestion(name, values)}")
        case Name(name, indices) if all(isinstance(index, int) for index in indices):
            return np.asarray(values[name], dtype=float)[tuple(map(int, indices))]
        case Date(day):
            raise InputError(needs_origin(day))
    raise InputError("a sum over strata cannot be used here")


def needs_origin(day: object) -> str:
    return (
        f"the date {day} needs an origin, the date of t = 0: give --origin DATE, "
        "or start the model at a date, as in 'time 2020-02-19 to 2020-06-18'"
    )
