"""Work in a Python process of its own. Only a process can be stopped in the middle of any computation, on
any platform and from any thread."""

import math
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

from kermack.support.progress import task
from kermack.support.threads import shared_lock

_launching = shared_lock()  # a child forked meanwhile would hold open a pipe that `Popen` waits to see closed


class Subprocess:
    """Runs a module that calls `serve`. It raises `OSError` if it cannot be started."""

    def __init__(self, module: str) -> None:
        # In a frozen or embedding program, the executable is that program, which must not be started again.
        if getattr(sys, "frozen", False) or "python" not in os.path.basename(sys.executable or "").lower():
            raise OSError("there is no Python interpreter to start")
        # -P and the filter keep the working folder off the path: a user's own random.py must not be run.
        home = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
        path = [str(entry) for entry in sys.path if entry and entry != os.getcwd()]
        with _launching:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", module],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env={**os.environ, "PYTHONPATH": os.pathsep.join([*path, home]), "OPENBLAS_NUM_THREADS": "1"},
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    def ask(self, request: object, label: str, seconds: float = math.inf) -> list[Any]:
        """A list of the one answer. Without an answer in time, it is empty and the process has been ended."""
        process = self._process
        received: list[Any] = []

        def exchange() -> None:
            assert process.stdin and process.stdout
            with suppress(OSError, EOFError, ValueError, pickle.UnpicklingError, RecursionError):
                _send(request, process.stdin)
                received.append(pickle.load(process.stdout))

        thread = threading.Thread(target=exchange, daemon=True)
        deadline, answer = time.monotonic() + seconds, []
        try:
            thread.start()
            with task(label) as progress:
                while thread.is_alive() and (left := deadline - time.monotonic()) > 0:
                    thread.join(min(left, 0.1))
                    progress.advance(0)
            answer = received.copy()
        finally:
            if not answer:
                self.end()
        return answer

    def end(self) -> None:
        self._process.kill()
        self._process.wait()
        for stream in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                assert stream
                stream.close()


def serve(answer: Callable[..., object]) -> None:
    """In the subprocess: answer each request, a tuple of arguments, until the parent has gone."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        _send(answer(*pickle.load(sys.stdin.buffer)), answers)


def _send(message: object, stream: IO[bytes]) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()
