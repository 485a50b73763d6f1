"""Calling a compiled kernel: buffers, threads, progress, and requests that come back to Python."""

import ctypes
import os
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import lru_cache

import numpy as np

from kermack.codegen.llvm.jit import Native
from kermack.solvers.abi import KernelArgs
from kermack.solvers.ode.driver import KernelSpec, generate
from kermack.support.progress import task

KEPT_KERNELS = 256
# Work is counted in attempts × states × lanes, of some nanoseconds each. Starting threads costs more than
# a short job does, so this much is done in the caller's own thread, which cannot hear Ctrl-C meanwhile.
SHORT_JOB = 3_000_000
THREADED_FROM = 1024  # runs × states; fewer are tried as a short job first
CHUNKS_PER_THREAD, LONGEST_CHUNK = 8, 1 << 13
SORTED_FROM = 128  # runs
_UNLIMITED = 1 << 62

_Solve = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
_Rates = ctypes.CFUNCTYPE(
    None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p
)
_Callback = ctypes.CFUNCTYPE(None, ctypes.c_int64)


def address(array: np.ndarray) -> int:
    return array.__array_interface__["data"][0]


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@lru_cache(KEPT_KERNELS)
def compiled(spec: KernelSpec) -> "Kernel":
    return Kernel(Native(generate(spec)), spec.width, spec.program.size)


class Kernel:
    """Any module whose `solve(job, workspace)` treats the job's runs as `KernelArgs` describes."""

    def __init__(self, native: Native, width: int, states: int) -> None:
        self._native, self.width, self._states = native, width, states
        self._solve = _Solve(native.address("solve"))

    def rates(self, job: KernelArgs) -> Callable[[float, np.ndarray, np.ndarray], None]:
        """The right-hand side of the run that `job` is in the middle of."""
        function, pointer = _Rates(self._native.address("rates of the model")), ctypes.addressof(job)
        return lambda t, y, out: function(pointer, job.workspace, t, address(y), address(out))

    def _call(self, job: KernelArgs, scratch: Sequence[tuple[str, int]]) -> None:
        """`scratch` names the job's fields that need memory of their own for this call, and its size."""
        room = np.empty(self._native.workspace_size + 8 + sum(size for _, size in scratch))
        start = address(room) + -address(room) % 64
        position = start + 8 * self._native.workspace_size
        for name, size in scratch:
            setattr(job, name, position)
            position += 8 * size
        self._solve(ctypes.addressof(job), start)

    def run(
        self,
        job: KernelArgs,
        scratch: Sequence[tuple[str, int]],
        threads: int,
        likeness: np.ndarray | None = None,
    ) -> None:
        """Solves all the job's runs. Which thread or lane solves a run has no effect on its result.

        A block takes as long as its slowest run, so runs are put into lanes in the order of `likeness`.
        """
        runs = job.last
        places = np.empty(
            runs if likeness is not None and self.width > 1 and runs >= SORTED_FROM else 0, np.int64
        )
        job.places = address(places) if places.size else None

        def sort(first: int, last: int) -> None:
            if likeness is not None and places.size:
                np.add(likeness[first:last].argsort(), first, out=places[first:last])

        if runs > LONGEST_CHUNK:
            self._run_in_threads(job, scratch, threads, sort)
            return
        sort(0, runs)
        if runs * self._states < THREADED_FROM or threads == 1:
            job.budget = SHORT_JOB // (self._states * max(self.width, 4))
            self._call(job, scratch)
        if job.first < job.last:
            self._run_in_threads(job, scratch, threads, lambda first, last: None)

    def _run_in_threads(
        self,
        job: KernelArgs,
        scratch: Sequence[tuple[str, int]],
        threads: int,
        prepare: Callable[[int, int], None],
    ) -> None:
        blocks = -(-(job.last - job.first) // self.width)
        shares = threads * CHUNKS_PER_THREAD if threads > 1 else 1
        size = self.width * max(1, min(LONGEST_CHUNK // self.width, blocks // shares))
        starts, lock = iter(range(job.first, job.last, size)), threading.Lock()
        jobs = [KernelArgs.from_buffer_copy(job) for _ in range(min(threads, blocks))]
        finished, begun = [0] * len(jobs), [job.first] * len(jobs)

        def work(number: int) -> None:
            own = jobs[number]
            while not own.cancel:
                with lock:
                    first = next(starts, None)
                if first is None:
                    return
                begun[number] = own.first = first
                own.last, own.budget = min(first + size, job.last), _UNLIMITED
                prepare(first, own.last)
                self._call(own, scratch)
                finished[number], begun[number] = finished[number] + own.last - first, own.last

        with task("Solving", job.last - job.first) as progress, ThreadPoolExecutor(len(jobs)) as pool:
            try:
                futures = [pool.submit(work, number) for number in range(len(jobs))]
                while wait(futures, 0.1, FIRST_EXCEPTION).not_done and not any(
                    f.done() and f.exception() for f in futures
                ):
                    partly = sum(max(0, own.first - first) for own, first in zip(jobs, begun, strict=True))
                    progress.advance(
                        (jobs[0].clock if blocks == 1 else sum(finished) + partly) - progress.done
                    )
                for future in futures:
                    if future.done():
                        future.result()
            finally:
                for own in jobs:
                    own.cancel = 1

    def run_with_python(
        self, job: KernelArgs, scratch: Sequence[tuple[str, int]], answer: Callable[[int], None]
    ) -> None:
        """For a kernel that makes requests. It runs in this thread, where their errors and Ctrl-C surface."""
        job.budget = _UNLIMITED
        with _serving(job, answer):
            self._call(job, scratch)


@contextmanager
def _serving(job: KernelArgs, answer: Callable[[int], None]) -> Iterator[None]:
    """An exception cannot cross native code. The callback resumes a generator inside its `try`, so that
    even a Ctrl-C that arrives as the callback begins is caught, and raised when the kernel has returned."""
    errors: list[BaseException] = []

    def serve() -> Generator[None, int, None]:
        with task("Solving", 1.0) as progress:
            try:
                while True:
                    for _ in range(1000):
                        answer((yield))
                    progress.advance(job.clock - progress.done)
            except GeneratorExit:
                return
            except BaseException as error:
                errors.append(error)
                job.cancel = 1
        while True:
            yield

    server = serve()
    next(server)
    callback = _Callback(server.send)
    job.callback = ctypes.cast(callback, ctypes.c_void_p).value
    try:
        yield
    finally:
        server.close()
    if errors:
        raise errors[0]
