"""How long work tells a watcher how far it is and what it has finished, and how the watcher stops it.

The library only calls `task` and `finished`. The command line and the page install a watcher with `watching`;
a watcher cancels the work by raising.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Watcher = Callable[[str, float, float | None], None]
"""Called with the outermost task's label, the work done, and the total if it is known."""

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_outermost: ContextVar["Task | None"] = ContextVar("outermost", default=None)
_keeper: ContextVar[Callable[[Any], None] | None] = ContextVar("keeper", default=None)


class Task:
    def __init__(self, label: str, total: float | None) -> None:
        self.label, self.total, self.done = label, total, 0.0

    def advance(self, amount: float = 1) -> None:
        """Count work as done. Any task's advance, even by 0, gives the watcher a chance to cancel."""
        self.done += amount
        if watcher := _watcher.get():
            shown = _outermost.get() or self
            watcher(shown.label, shown.done, shown.total)


@contextmanager
def task(label: str, total: float | None = None) -> Iterator[Task]:
    current = Task(label, total)
    token = _outermost.set(_outermost.get() or current)
    try:
        yield current
    finally:
        _outermost.reset(token)


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def finished(result: object) -> None:
    """Hand over a result that was costly, before going on to further work that may fail."""
    if keeper := _keeper.get():
        keeper(result)


@contextmanager
def keeping(keeper: Callable[[Any], None]) -> Iterator[None]:
    token = _keeper.set(keeper)
    try:
        yield
    finally:
        _keeper.reset(token)
