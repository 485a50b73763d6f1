"""Functions that a higher layer supplies, computed in NumPy after a kernel has evaluated their arguments."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np


class ExternalFunction(str):
    """A `Call`'s function that carries its own code, so that it lives and travels with the expression.
    Its text starts with "host:", and must differ wherever the code does."""

    compute: Callable[..., np.ndarray]

    def __new__(cls, name: str, compute: Callable[..., np.ndarray]) -> ExternalFunction:
        function = super().__new__(cls, name)
        function.compute = compute
        return function

    def __reduce__(self) -> tuple[type, tuple[str, Callable[..., np.ndarray]]]:
        return ExternalFunction, (self[:], self.compute)
