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

_Solve = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
_Rates = ctypes.CFUNCTYPE(
    None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p
)
_first_byte: Callable[[Any], ctypes.c_char] = ctypes.c_char.from_buffer


class Generator(Protocol):
    """All that a kernel's code depends on."""

    def __hash__(self) -> int: ...

    def generate(self) -> KernelCode: ...


class Kernel:
    def __init__(self, code: KernelCode) -> None:
        self._native = Native(code.builder)
        self.width, self.workspace_size = code.builder.width, code.builder.workspace_size
        self.states, self.row_size = code.states, code.row_size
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
