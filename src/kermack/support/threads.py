"""What threads share: locks that a fork cannot strand, and a cached property that needs none."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from importlib import import_module
from typing import Any, Generic, ParamSpec, Self, TypeVar, overload

P = ParamSpec("P")
T = TypeVar("T")

# Seconds. A library that is half imported, such as h5py, may itself be waiting for the fork.
FORK_PATIENCE = 15.0

_locks: list[threading.RLock] = []


def shared_lock() -> threading.RLock:
    """A lock for a module's own state. A fork waits for it, so that no child inherits that state half
    changed, or a lock that only one of its parent's threads could release."""
    lock = threading.RLock()
    _locks.append(lock)
    return lock


IMPORTING = shared_lock()
"""Held around each import inside a function. Python locks each module alone, so two threads that enter a
package by different modules may see it half made; and a child forked meanwhile waits for it for ever."""

PANDAS = shared_lock()
"""Held around work with pandas, which swaps the process's warning filters in many of its functions. Two
threads that do so at once can leave the wrong ones in place."""


def with_pandas(function: Callable[P, T]) -> Callable[P, T]:
    @wraps(function)
    def alone(*arguments: P.args, **options: P.kwargs) -> T:
        with PANDAS:
            return function(*arguments, **options)

    return alone


class _Forking(threading.local):
    def __init__(self) -> None:
        self.held: list[threading.RLock] = []

    def take_all(self) -> None:
        """It never waits for one lock while it holds another, so others may take them in any order."""
        deadline = time.monotonic() + FORK_PATIENCE
        while (busy := self._take_the_free()) and (left := deadline - time.monotonic()) > 0:
            self.release_all()
            if busy[0].acquire(timeout=left):
                self.held.append(busy[0])

    def _take_the_free(self) -> list[threading.RLock]:
        """Gives the others."""
        for lock in _locks:
            if lock not in self.held and lock.acquire(blocking=False):
                self.held.append(lock)
        return [lock for lock in _locks if lock not in self.held]

    def release_all(self) -> None:
        while self.held:
            self.held.pop().release()

    def release_in_child(self) -> None:
        for lock in _locks:
            if lock not in self.held:
                lock._at_fork_reinit()  # type: ignore[attr-defined]
        self.release_all()


def after_fork(forget: Callable[[], object]) -> None:
    """Have a forked child call `forget`, to drop what belongs to its parent."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=forget)


if hasattr(os, "register_at_fork"):
    # These take their own locks before a fork. The hook that is registered last runs first, and ours must,
    # or it would wait for a thread that waits for one of those.
    with suppress(RuntimeError):  # the second refuses once the main thread has ended
        import_module("logging")
        import_module("concurrent.futures.thread")
    _forking = _Forking()
    os.register_at_fork(
        before=_forking.take_all,
        after_in_parent=_forking.release_all,
        after_in_child=_forking.release_in_child,
    )


class cached_property(Generic[T]):
    """`functools.cached_property` without its lock. In Python 3.11 that is one for all of a class's
    instances, so it makes unrelated threads queue, and hangs a child that is forked while it is held.

    Two threads may both compute a value; both then get the one that was stored first.
    """

    def __init__(self, function: Callable[[Any], T]) -> None:
        self._function, self._name, self.__doc__ = function, function.__name__, function.__doc__

    @overload
    def __get__(self, instance: None, owner: type | None = None) -> Self: ...

    @overload
    def __get__(self, instance: object, owner: type | None = None) -> T: ...

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        if instance is None:
            return self
        return instance.__dict__.setdefault(self._name, self._function(instance))
