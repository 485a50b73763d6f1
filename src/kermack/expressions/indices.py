"""Indices into strata: a label's position, a bound variable, or a variable's neighbour."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np


class Neighbour(str):
    """`next(a)` or `previous(a)`: the label `offset` places on from a variable's, among so many.

    It stops at either end. What reads it is guarded by a test of the variable's position.
    """

    variable: str
    offset: int
    size: int

    def __new__(cls, variable: str, offset: int, size: int) -> Neighbour:
        word = "next(" if offset > 0 else "previous("
        self = super().__new__(cls, word * abs(offset) + variable + ")" * abs(offset))
        self.variable, self.offset, self.size = variable, offset, size
        return self

    def __getnewargs__(self) -> tuple[str, int, int]:  # type: ignore[override]
        return self.variable, self.offset, self.size


def variable_of(index: str) -> str:
    return index.variable if isinstance(index, Neighbour) else index


def bound(index: str | int, bindings: Mapping[Any, Any]) -> Any:
    """With its variable replaced by another index or an array of positions, if `bindings` has it."""
    if not isinstance(index, Neighbour):
        return bindings.get(index, index) if isinstance(index, str) else index
    base = bindings.get(index.variable, index.variable)
    if isinstance(base, np.ndarray):
        return np.clip(base + index.offset, 0, index.size - 1)
    if not isinstance(base, str):
        return min(max(base + index.offset, 0), index.size - 1)
    offset = index.offset + (base.offset if isinstance(base, Neighbour) else 0)
    return Neighbour(variable_of(base), offset, index.size) if offset else variable_of(base)
