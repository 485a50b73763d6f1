"""How a part of the analysis declines, so that the rest can still be given."""

from collections.abc import Iterator
from contextlib import contextmanager


class Undefined(Exception):
    """The quantity has no meaning for this model. The message completes "... is not defined, because"."""


@contextmanager
def within_depth() -> Iterator[None]:
    """A chain of lets can be far deeper, written out, than any one expression may be."""
    try:
        yield
    except RecursionError:
        raise Undefined("its rates are nested too deeply once its lets are written out") from None
