"""One piece of work for the page: in a thread of its own, with progress, a time limit, and a way to stop.

The reply is a line of JSON for each report of progress, and then one with the `result` or the `error`.
The page cancels by hanging up.
"""

import asyncio
import json
import logging
import os
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress
from typing import Any

from kermack.support.errors import KermackError, without_warnings
from kermack.support.progress import watching
from kermack.support.result import plain

PULSE_SECONDS = 0.2
MAX_AT_ONCE = 16

_places = threading.BoundedSemaphore(MAX_AT_ONCE)


class _Cancelled(BaseException):
    """Not an Exception, so that no handler in the library mistakes it for a failure to work round."""


async def replies(
    work: Callable[[], Any], *, seconds: float, unwanted: Callable[[], Awaitable[bool]]
) -> AsyncIterator[str]:
    if not _places.acquire(blocking=False):
        yield _line(error="Kermack is still busy with earlier work; try again in a moment")
        return
    loop, began = asyncio.get_running_loop(), time.monotonic()
    answer: asyncio.Future[str] = loop.create_future()
    stop = threading.Event()
    progress: dict[str, Any] = {}

    def watch(label: str, done: float, total: float | None) -> None:
        if stop.is_set():
            raise _Cancelled
        progress.update(label=label, done=done, total=total)

    def perform() -> None:
        try:
            with suppress(_Cancelled), watching(watch), without_warnings():  # the page shows them
                line = _outcome(work)
                with suppress(RuntimeError):  # the server has stopped
                    loop.call_soon_threadsafe(answer.set_result, line)
        finally:
            _places.release()

    threading.Thread(target=perform, daemon=True).start()
    try:
        while not (await asyncio.wait([answer], timeout=PULSE_SECONDS))[0]:
            if await unwanted():
                return
            if (spent := time.monotonic() - began) > seconds:
                yield _line(
                    error=f"this was stopped at the page's limit of {seconds:g} seconds; "
                    "the command line has no limit"
                )
                return
            yield _line(progress={**progress, "seconds": spent})
        yield answer.result()
    finally:
        stop.set()


def _outcome(work: Callable[[], Any]) -> str:
    try:
        return _line(result=work())
    except KermackError as error:
        return _line(error=str(error))
    except MemoryError:
        return _line(error="out of memory; ask for fewer times or outputs")
    except Exception as error:
        if os.environ.get("KERMACK_DEBUG"):
            logging.getLogger(__name__).critical("a fault in the explorer", exc_info=True)
        return _line(
            error=f"a fault in Kermack itself ({type(error).__name__}: {error}); please report it, "
            "with what the terminal shows when KERMACK_DEBUG=1 is in the environment"
        )


def _line(**content: Any) -> str:
    return json.dumps(plain(content), separators=(",", ":")) + "\n"
