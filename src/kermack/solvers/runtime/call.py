"""Calling a compiled kernel: its workspace, threads, progress, and requests that come back to Python."""

import ctypes
import os
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from kermack.solvers.abi import KernelArgs
from kermack.solvers.runtime.kernel import LARGE_WORKSPACE, Draft, Kernel, address
from kermack.support.chunks import chunks
from kermack.support.progress import task

THREADED_FROM = 1024  # runs × states; fewer are tried as a short job first
BRIEF = 1e-3  # seconds; so is a batch that the last one's speed puts below this, as a filter's legs often are
CHUNKS_PER_THREAD, LONGEST_CHUNK = 8, 1 << 13
SORTED_FROM = 128  # runs
_UNLIMITED = 1 << 62

_Callback = ctypes.CFUNCTYPE(None, ctypes.c_int64)


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class KernelCall:
    """A kernel with its arguments and its workspace. It may be run again and again, by one thread at a time.

    `scratch` names the arguments that need memory of their own in each thread, with their sizes.
    """

    def __init__(self, kernel: Kernel, args: KernelArgs, scratch: Mapping[str, int]) -> None:
        self.kernel, self.args, self._scratch = kernel, args, scratch
        self._memory = np.empty(kernel.workspace_size + 8 + sum(scratch.values()))
        start = address(self._memory)
        self._pointer, self._workspace = ctypes.addressof(args), start + -start % 64
        position = self._workspace + 8 * kernel.workspace_size
        for name, size in scratch.items():
            setattr(args, name, position)
            position += 8 * size
        args.budget = kernel.allowance.attempts
        self._runs = args.runs
        self._large = kernel.workspace_size > LARGE_WORKSPACE
        self._few = (
            self._runs < SORTED_FROM and self._runs * kernel.states < THREADED_FROM and not self._large
        )

    def run(self, threads: int | None, likeness: np.ndarray | None = None) -> None:
        """Solves all the runs. Which thread or lane solves a run has no effect on its result.

        A block takes as long as its slowest run, so runs are put into lanes in the order of `likeness`.
        """
        args = self.args
        args.first = 0
        if (draft := self.kernel.draft) and self._runs == 1 and self._finished_by(draft):
            return
        if not self._few:
            self._run_many(threads or available_threads(), likeness)
            return
        self.kernel.solve(self._pointer, self._workspace)
        if args.first < self._runs and not self._finished_here():
            self._run_in_threads(threads or available_threads(), _leave_unsorted)

    def _finished_by(self, draft: Draft) -> bool:
        """It is given up once it has cost a good part of what optimising will."""
        if draft.seconds_left <= 0:
            return False
        call = KernelCall(self.kernel, KernelArgs.from_buffer_copy(self.args), self._scratch)
        call.args.budget, began, late = _UNLIMITED, time.monotonic(), False

        def watch() -> None:
            nonlocal late
            progress.advance(0)
            if time.monotonic() - began > draft.seconds_left:
                call.args.cancel = late = True

        with task("Solving") as progress:
            _in_threads([call], lambda _: draft.solve(call._pointer, call._workspace), watch)
        draft.seconds_left -= time.monotonic() - began
        return not late

    def _run_many(self, threads: int, likeness: np.ndarray | None) -> None:
        args, runs = self.args, self._runs
        sort = _leave_unsorted
        if likeness is not None and self.kernel.width > 1 and runs >= SORTED_FROM:
            places = np.empty(runs, np.int64)
            args.places = address(places)

            def sort(chunk: slice) -> None:
                np.add(likeness[chunk].argsort(), chunk.start, out=places[chunk])

        if runs > LONGEST_CHUNK:
            self._run_in_threads(threads, sort)
            return
        sort(slice(0, runs))
        brief = runs * self.kernel.states < THREADED_FROM or runs * self.kernel.seconds_per_run < BRIEF
        if not self._large and (brief or threads == 1):
            began = time.thread_time()
            self.kernel.solve(self._pointer, self._workspace)
            if args.first >= runs or self._finished_here():
                self.kernel.seconds_per_run = (time.thread_time() - began) / runs
                return
        self._run_in_threads(threads, _leave_unsorted)

    def _finished_here(self) -> bool:
        """After the budget has run out: tries larger ones, for as long as they are short jobs."""
        args, allowance = self.args, self.kernel.allowance
        while args.first < self._runs and not args.cancel:
            if args.budget >= allowance.attempts and allowance.settled:
                return False
            args.budget = allowance.attempts if args.budget < allowance.attempts else allowance.grow()
            began = time.thread_time()
            self.kernel.solve(self._pointer, self._workspace)
            allowance.took(time.thread_time() - began)
        return args.first >= self._runs

    def _run_in_threads(self, threads: int, sort: Callable[[slice], None]) -> None:
        width, first = self.kernel.width, self.args.first
        blocks = -(-(self._runs - first) // width)
        shares = threads * CHUNKS_PER_THREAD if threads > 1 else 1
        size = width * max(1, min(LONGEST_CHUNK // width, blocks // shares))
        waiting, lock = chunks(self._runs, size, first), threading.Lock()
        calls = [
            KernelCall(self.kernel, KernelArgs.from_buffer_copy(self.args), self._scratch)
            for _ in range(min(threads, blocks))
        ]
        finished, begun, seconds = [0] * len(calls), [first] * len(calls), [0.0] * len(calls)
        solve = self.kernel.solve  # which may have to be compiled, where Ctrl-C is heard

        def work(number: int) -> None:
            call = calls[number]
            while not call.args.cancel:
                with lock:
                    chunk = next(waiting, None)
                if chunk is None:
                    return
                begun[number] = call.args.first = chunk.start
                call.args.last, call.args.budget = chunk.stop, _UNLIMITED
                sort(chunk)
                solve(call._pointer, call._workspace)
                seconds[number] = time.thread_time()
                finished[number], begun[number] = finished[number] + chunk.stop - chunk.start, chunk.stop

        def done() -> float:
            if blocks == 1:
                return calls[0].args.clock
            partly = (max(0, call.args.first - start) for call, start in zip(calls, begun, strict=True))
            return sum(finished) + sum(partly)

        with task("Solving", self._runs - first) as progress:
            _in_threads(calls, work, lambda: progress.advance(done() - progress.done))
        self.kernel.seconds_per_run = sum(seconds) / max(self._runs - first, 1)

    def run_with_python(self, answer: Callable[[int], None]) -> None:
        """For a kernel that makes requests. It runs in this thread, where their errors and Ctrl-C surface."""
        args = self.args
        args.first, args.cancel, args.budget = 0, 0, _UNLIMITED
        with _serving(args, answer):
            self.kernel.solve(self._pointer, self._workspace)


def _in_threads(calls: list[KernelCall], work: Callable[[int], None], meanwhile: Callable[[], None]) -> None:
    """A thread for each call, until all have ended or one has failed. An executor would refuse to serve a
    thread that outlives the main one."""
    errors: list[Exception] = []

    def guarded(number: int) -> None:
        try:
            work(number)
        except Exception as error:
            errors.append(error)
        finally:
            ended[number].set()

    threads = [threading.Thread(target=guarded, args=[number]) for number in range(len(calls))]
    ended = [threading.Event() for _ in calls]
    try:
        for thread in threads:
            thread.start()
        for event in ended:
            while not errors and not event.wait(0.1):
                meanwhile()
    finally:
        for call in calls:
            call.args.cancel = 1
        _outwait([event for thread, event in zip(threads, ended, strict=True) if thread.ident])
    if errors:
        raise errors[0]


def _outwait(events: list[threading.Event]) -> None:
    """Even through a second Ctrl-C: the kernels write to arrays that an exception would free."""
    interrupt = None
    while not all(event.is_set() for event in events):
        try:
            for event in events:
                event.wait()
        except KeyboardInterrupt as error:
            interrupt = error
    if interrupt:
        raise interrupt


def _leave_unsorted(chunk: slice) -> None:
    pass


@contextmanager
def _serving(args: KernelArgs, answer: Callable[[int], None]) -> Iterator[None]:
    """An exception cannot cross native code. The callback resumes a generator inside its `try`, so that
    even a Ctrl-C that arrives as the callback begins is caught, and raised when the kernel has returned."""
    errors: list[BaseException] = []

    def serve() -> Generator[None, int, None]:
        with task("Solving", 1.0) as progress:
            try:
                while True:
                    for _ in range(1000):
                        answer((yield))
                    progress.advance(args.clock - progress.done)
            except GeneratorExit:
                return
            except BaseException as error:
                errors.append(error)
                args.cancel = 1
        while True:
            yield

    server = serve()
    next(server)
    callback = _Callback(server.send)
    args.callback = ctypes.cast(callback, ctypes.c_void_p).value
    try:
        yield
    finally:
        server.close()
    if errors:
        raise errors[0]
