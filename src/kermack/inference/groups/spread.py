"""Whole fits side by side, in threads or on Dask workers. One that fails loses no other."""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from kermack.inference.result import Fit
from kermack.inference.spec import FitSpec
from kermack.simulation.ensemble.dask import check_version, workers
from kermack.solvers.runtime.call import available_threads
from kermack.support.errors import KermackError
from kermack.support.progress import Task, task, watching
from kermack.support.version import __version__

T = TypeVar("T")


class _Abandoned(BaseException):
    """Ends a thread's job, once the caller has been interrupted."""


def spread(
    jobs: Sequence[Callable[[], T]], label: str, threads: int | None, scheduler: Any
) -> list[T | KermackError]:
    """Each job's result or error, in order. For a `scheduler`, jobs and results must pickle."""
    count = min(threads or available_threads(), len(jobs))
    with task(label, len(jobs)) as progress:
        if scheduler is not None:
            found = _on_workers(jobs, scheduler, progress)
        elif count > 1:
            found = _in_threads(jobs, count, progress)
        else:
            found = {}
            for number, job in enumerate(jobs):
                found[number] = _attempt(job)
                progress.advance()
    return [found[number] for number in range(len(jobs))]


def in_one_thread(spec: FitSpec) -> FitSpec:
    """For a job among others, which already fill the cores."""
    solver = {**spec.solver, "threads": 1}
    return replace(spec, solver=solver, settings=replace(spec.settings, threads=1), scheduler=None)


def without_search(fit: Fit) -> Fit:
    """Without the runs and the machine code that it was found with, which are made again if needed."""
    return replace(fit, _record=replace(fit._record, searched=None))


def _attempt(job: Callable[[], T]) -> T | KermackError:
    try:
        return job()
    except KermackError as error:
        return error.with_traceback(None)


def _on_a_worker(version: str, job: Callable[[], T]) -> list[T | KermackError]:
    """In a list, since the pool raises an error that is returned bare."""
    check_version(version)
    return [_attempt(job)]


def _on_workers(jobs: Sequence[Callable[[], Any]], scheduler: Any, progress: Task) -> dict[int, Any]:
    found = {}
    with workers(scheduler, __version__) as pool:
        for number, (result,) in pool.map(
            _on_a_worker, ((number, (job,)) for number, job in enumerate(jobs))
        ):
            found[number] = result
            progress.advance()
    return found


def _in_threads(jobs: Sequence[Callable[[], Any]], count: int, progress: Task) -> dict[int, Any]:
    """Only the caller's thread talks to the watcher. An executor would not serve one that outlives main."""
    waiting, abandoned = list(enumerate(jobs))[::-1], threading.Event()
    results: SimpleQueue[tuple[int | None, Any]] = SimpleQueue()

    def check(*_: object) -> None:
        if abandoned.is_set():
            raise _Abandoned

    def work() -> None:
        try:
            with watching(check):
                while not abandoned.is_set() and (taken := _next_job(waiting)):
                    results.put((taken[0], _attempt(taken[1])))
        except BaseException as fault:
            results.put((None, fault))

    threads = [threading.Thread(target=contextvars.copy_context().run, args=[work]) for _ in range(count)]
    found: dict[int, Any] = {}
    try:
        for thread in threads:
            thread.start()
        while len(found) < len(jobs):
            try:
                number, result = results.get(timeout=0.1)
            except Empty:
                progress.advance(0)
                continue
            if number is None:
                raise result
            found[number] = result
            progress.advance()
    finally:
        abandoned.set()
        for thread in (thread for thread in threads if thread.ident):
            thread.join()
    return found


def _next_job(waiting: list[T]) -> T | None:
    try:
        return waiting.pop()
    except IndexError:
        return None
