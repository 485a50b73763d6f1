"""The errors and the warning that users meet."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

_silent: ContextVar[bool] = ContextVar("silent", default=False)


class KermackError(Exception):
    """Any error whose message is meant for the user: it names the place and the remedy.

    Examples
    --------
    >>> import kermack as km
    >>> try:
    ...     km.run("sir", untill=100)
    ... except km.KermackError as error:
    ...     print(error)
    run() has no option 'untill'; did you mean 'until'?
    """


class InputError(KermackError, ValueError):
    """A model, a file or an option is wrong. It is also a `ValueError`. The command exits with status 2.

    Examples
    --------
    >>> import kermack as km
    >>> try:
    ...     km.sensitivity("sir", seed=-1)
    ... except km.InputError as error:
    ...     print(error)
    the seed is -1; give a whole number, 0 or more
    """


class SolveError(KermackError, RuntimeError):
    """A computation failed. It is also a `RuntimeError`. The command exits with status 1.

    Examples
    --------
    >>> import kermack as km
    >>> try:
    ...     km.solve(lambda t, y: y**2, (0, 2), [1.0])  # 1 / (1 - t) has a pole at t = 1
    ... except km.SolveError:
    ...     print("no solution reaches t = 2")
    no solution reaches t = 2
    """


class KermackWarning(UserWarning):
    """A result was computed, and there is something about it that its reader should know.

    The same texts are in the result's `warnings`, so silencing this category loses nothing.

    Examples
    --------
    >>> import warnings
    >>> import kermack as km
    >>> with warnings.catch_warnings(action="ignore", category=km.KermackWarning):
    ...     found = km.compare("sir", scenario="slower: beta = 0.9 * beta", until=30)
    >>> any("infection goes on" in warning for warning in found.warnings)
    True
    """


def warn(message: str, stacklevel: int = 1) -> None:
    """Issue a `KermackWarning` for the caller, or for a caller further out."""
    if not _silent.get():
        warnings.warn(message, KermackWarning, stacklevel=stacklevel + 1)


@contextmanager
def without_warnings() -> Iterator[None]:
    """In this thread alone, where a filter would hold for all."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def suggestion(word: str, known: Iterable[str]) -> str:
    """ "did you mean 'beta'?" for the known word nearest to `word`, or else the choices."""
    choices = list(known)
    folded = {choice.casefold(): choice for choice in reversed(choices)}
    if close := get_close_matches(word.casefold()[:100], folded, n=1):
        return f"did you mean '{folded[close[0]]}'?"
    return f"choose from {listing(choices)}" if choices else "there are none to choose from"


def listing(words: Iterable[object], most: int = 12) -> str:
    """Words joined by commas, cut short after `most`."""
    items = [str(word) for word in words]
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest
