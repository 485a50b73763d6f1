"""A compiled kernel, and the memory that it is given."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from kermack.codegen.llvm.jit import Native
from kermack.solvers.abi import KernelCode

KEPT_KERNELS = 256

# Starting threads costs more than a short job does, so a job begins in the caller's own thread, which
# cannot hear Ctrl-C meanwhile. It may do this much there, in attempts × states × lanes, and in seconds.
SHORT_JOB, SHORT_SECONDS = 3_000_000, 0.4
_GROWTH = 4

_Solve = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
_Rates = ctypes.CFUNCTYPE(
    None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p
)
_first_byte: Callable[[Any], ctypes.c_char] = ctypes.c_char.from_buffer


class Generator(Protocol):
    """All that a kernel's code depends on."""

    def __hash__(self) -> int: ...

    def generate(self) -> KernelCode: ...


class Allowance:
    """How many attempts a kernel may make in the caller's thread. One attempt takes nanoseconds, or most
    of a second with a large Jacobian, so the number starts small and grows as larger ones prove quick."""

    def __init__(self, most: int) -> None:
        self.attempts, self._most = min(most, 1), most

    @property
    def settled(self) -> bool:
        return self.attempts >= self._most

    def grow(self) -> int:
        self.attempts = min(self.attempts * _GROWTH, self._most)
        return self.attempts

    def took(self, seconds: float) -> None:
        if seconds * _GROWTH > SHORT_SECONDS:
            self._most = self.attempts


class Kernel:
    def __init__(self, code: KernelCode) -> None:
        self._native = Native(code.builder)
        self.width, self.workspace_size = code.builder.width, code.builder.workspace_size
        self.states, self.row_size = code.states, code.row_size
        self.allowance = Allowance(SHORT_JOB // (self.states * max(self.width, 4)))
        self.solve = _Solve(self._native.address("solve"))

    def rates(self) -> Callable[..., None]:
        """`rates(args, workspace, t, y, out)`, which only a kernel for a library's method has."""
        return _Rates(self._native.address("rates of the model"))


@lru_cache(KEPT_KERNELS)
def compiled(spec: Generator) -> Kernel:
    return Kernel(spec.generate())


def address(array: np.ndarray) -> int:
    try:
        return ctypes.addressof(_first_byte(array))  # several times as fast as asking NumPy
    except (TypeError, ValueError):  # it is read-only, transposed or empty
        return array.__array_interface__["data"][0]
