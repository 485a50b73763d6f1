"""Plain evaluation with NumPy, for whatever is computed once: starting values, options, columns of data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
from numpy.typing import ArrayLike

from kermack.expressions.distribution import family_named
from kermack.expressions.external_function import ExternalFunction
from kermack.expressions.functions import FUNCTIONS, NAMED_FUNCTIONS
from kermack.expressions.tree import Call, Date, Expr, Name, Number, fold, is_call
from kermack.support.errors import InputError, suggestion


def evaluate(expr: Expr, values: Mapping[str, ArrayLike]) -> np.ndarray:
    """The value of an expression without strata. Arrays broadcast; what is undefined is NaN or infinite."""

    def compute(node: Expr, arguments: Sequence[np.ndarray]) -> np.ndarray:
        return apply(node.function, *arguments) if isinstance(node, Call) else leaf(node, values)

    with np.errstate(all="ignore"):
        return np.asarray(fold(expr, compute, descend=is_call), dtype=float)


def apply(function: str, *arguments: np.ndarray) -> np.ndarray:
    if isinstance(function, ExternalFunction):
        return function.compute(*arguments)
    if family := family_named(function):  # where one value must stand for a random draw
        return np.asarray(family.moments(*arguments)[0])
    if function not in FUNCTIONS:
        raise InputError(
            f"'{function}' is not a function that can be used here; {suggestion(function, NAMED_FUNCTIONS)}"
        )
    count = FUNCTIONS[function].arity
    if not arguments or count not in (None, len(arguments)):
        raise InputError(
            f"{function}() takes {count or 'several'} argument{'s' * (count != 1)}, not {len(arguments)}"
        )
    return FUNCTIONS[function].compute(*arguments)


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


MONDAY = date(1, 1, 1)  # from which weekday() counts


def needs_origin(day: object) -> str:
    what = "weekday()" if day == MONDAY else f"the date {day}"
    return (
        f"{what} needs an origin, the date of t = 0: give --origin DATE, "
        "or start the model at a date, as in 'time 2020-02-19 to 2020-06-18'"
    )
