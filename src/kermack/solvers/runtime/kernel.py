"""A compiled kernel, and the memory that it is given."""

from __future__ import annotations

import ctypes
import math
import os
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.compiler import LONG_TEXT
from kermack.codegen.llvm.jit import Native, Source
from kermack.solvers.abi import KernelCode
from kermack.support.threads import cached_property

KEPT_KERNELS = 256

# Starting threads costs more than a short job does, so a job begins in the caller's own thread, which
# cannot hear Ctrl-C meanwhile. It may do this much there, in attempts × states × lanes, and in seconds.
SHORT_JOB, SHORT_SECONDS = 3_000_000, 0.4
_GROWTH = 4

# A kernel for one run whose text is this long starts as a draft. Past the upper limit, a draft's stack frames
# could outgrow a thread's stack, and its compiling the time that Ctrl-C may wait.
DRAFTED_TEXTS = range(300_000, 8_000_000)
DRAFT_SHARE = 0.25  # of the time that optimising would take: so long may a draft run, over all its calls
LARGE_WORKSPACE = 250_000  # numbers; with more, even one attempt may be too long for the caller's thread

_Solve = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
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


class Draft:
    """Unoptimised code, and the seconds for which it is still cheaper to run that than to optimise."""

    def __init__(self, source: Source) -> None:
        self._native = Native(source, draft=True)
        self.solve = _Solve(self._native.address("solve"))
        self.seconds_left = DRAFT_SHARE * len(source.text) / LONG_TEXT


class Kernel:
    """While it has a `draft`, its own code is made only when `solve` is first asked for."""

    def __init__(self, code: KernelCode) -> None:
        self.width, self.workspace_size = code.builder.width, code.builder.workspace_size
        self.states, self.row_size = code.states, code.row_size
        self.allowance = Allowance(SHORT_JOB // (self.states * max(self.width, 4)))
        self.seconds_per_run = math.inf  # in the last batch of many
        source = Source(code.builder)
        drafted = (
            self.width == 1
            and len(source.text) in DRAFTED_TEXTS
            and self.workspace_size <= LARGE_WORKSPACE
            and not os.path.exists(source.path)
        )
        self.draft = Draft(source) if drafted else None
        self._source = source if drafted else None
        if not drafted:
            self._native = Native(source)

    @cached_property
    def _native(self) -> Native:
        assert self._source
        native, self.draft = Native(self._source), None
        return native

    @cached_property
    def solve(self) -> Callable[[int, int], None]:
        return _Solve(self._native.address("solve"))


class Function:
    """Generated code that is no solver. It is called with whole numbers, which it reads as `k.arguments`."""

    def __init__(self, k: Builder, body: Callable[[], None]) -> None:
        k.function("function", [], body, inline=None)
        self._native = Native(k)
        self._call = _Solve(self._native.address("function"))

    def __call__(self, *arguments: int | np.integer) -> None:
        self._call((ctypes.c_uint64 * len(arguments))(*map(int, arguments)), None)


@lru_cache(KEPT_KERNELS)
def compiled(spec: Generator) -> Kernel:
    return Kernel(spec.generate())


def address(array: np.ndarray) -> int:
    try:
        return ctypes.addressof(_first_byte(array))  # several times as fast as asking NumPy
    except (TypeError, ValueError):  # it is read-only, transposed or empty
        return array.__array_interface__["data"][0]
