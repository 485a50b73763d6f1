"""What threads share: locks that a fork cannot strand, and a cached property that needs none."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar, overload

T = TypeVar("T")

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


class _Forking(threading.local):
    def __init__(self) -> None:
        self.held: list[threading.RLock] = []

    def take_all(self) -> None:
        """It never waits for one lock while it holds another, so others may take them in any order."""
        while busy := self._first_busy():
            self.release_all()
            with busy:
                pass

    def _first_busy(self) -> threading.RLock | None:
        for lock in _locks:
            if not lock.acquire(blocking=False):
                return lock
            self.held.append(lock)
        return None

    def release_all(self) -> None:
        while self.held:
            self.held.pop().release()


def after_fork(forget: Callable[[], object]) -> None:
    """Have a forked child call `forget`, to drop what belongs to its parent."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=forget)


if hasattr(os, "register_at_fork"):
    _forking = _Forking()
    os.register_at_fork(
        before=_forking.take_all, after_in_parent=_forking.release_all, after_in_child=_forking.release_all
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
