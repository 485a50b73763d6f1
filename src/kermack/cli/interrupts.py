"""Ctrl-C ends the command soon, whatever it is doing."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

INTERRUPTED = 130
GRACE_SECONDS = 1.0  # for the work to stop and tidy up by itself

_announced = threading.Lock()  # taken, and never given back, by whoever says "interrupted"
_watching = threading.Event()


def watch_for_interrupts() -> None:
    """For a process that is ours. Python hears a signal only between its instructions, so not during a
    library's long calculation; but a thread can be woken by it, and end the process."""
    if threading.current_thread() is not threading.main_thread():
        return
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return
    signal.signal(signal.SIGINT, _interrupt_once)
    threading.Thread(target=_end_if_stuck, args=[_signal_reader()], daemon=True).start()
    _watching.set()


def announce() -> int:
    """Says "interrupted", once, and gives the exit status. A process that is ours ends here, since freeing
    a large model would take seconds."""
    if not _watching.is_set() or _announced.acquire(blocking=False):
        with suppress(OSError, ValueError):
            if sys.stderr:
                print("interrupted", file=sys.stderr, flush=True)
    if _watching.is_set():
        with suppress(OSError, ValueError, AttributeError):
            sys.stdout.flush()
        os._exit(INTERRUPTED)
    return INTERRUPTED


def _interrupt_once(*_: object) -> None:
    signal.signal(signal.SIGINT, lambda *_: None)  # a second would break into the tidying up
    raise KeyboardInterrupt


def _signal_reader() -> Callable[[], bytes]:
    """A function that waits for the next signal, and gives its number."""
    if os.name == "nt":
        import socket

        receiver, sender = socket.socketpair()
        sender.setblocking(False)
        signal.set_wakeup_fd(sender.detach())
        return lambda: receiver.recv(1)
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    signal.set_wakeup_fd(writing)
    return lambda: os.read(reading, 1)


def _end_if_stuck(next_signal: Callable[[], bytes]) -> None:
    with suppress(OSError):
        while number := next_signal():
            if number[0] == signal.SIGINT:
                time.sleep(GRACE_SECONDS)
                _end_now()


def _end_now() -> None:
    """Past Python's streams, whose locks the main thread may hold."""
    try:
        if _announced.acquire(blocking=False):
            # A progress bar hides the cursor.
            restore = b"\r\x1b[2K\x1b[?25h" if os.isatty(2) and os.name != "nt" else b""
            os.write(2, restore + b"interrupted\n")
    finally:
        os._exit(INTERRUPTED)
