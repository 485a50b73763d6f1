"""Warnings from code that has no result in hand, such as a reader of options."""

from contextvars import ContextVar

from kermack.support.errors import warn

# A public function sets a list here for the length of its call, and adds it to its result's warnings.
REMARKS: ContextVar[list[str] | None] = ContextVar("remarks", default=None)


def remark(message: str) -> None:
    gathered = REMARKS.get()
    if gathered is None:
        warn(message, stacklevel=2)
    elif message not in gathered:
        gathered.append(message)
