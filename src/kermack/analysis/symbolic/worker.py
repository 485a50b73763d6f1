"""Algebra under a time limit. SymPy runs in a process of its own, since only a process can be stopped in
the middle of any computation, on any platform and from any thread. It is kept for the next job."""

from __future__ import annotations

import atexit
import faulthandler
import os
import pickle
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import IO, Any

from kermack.analysis.errors import Undefined
from kermack.support.progress import task

LOADING = 60.0  # seconds to import SymPy, which do not count against a job
_idle: list[subprocess.Popen[bytes]] = []


class Algebra:
    """Jobs that share `seconds` between them. Starting one early lets SymPy load meanwhile."""

    def __init__(self, seconds: float) -> None:
        self._limit = self._left = seconds
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Algebra:
        return self

    def __exit__(self, *_: object) -> None:
        if self._process:
            _idle.append(self._process)

    def start(self) -> None:
        while self._process is None and self._left > 0:
            try:
                idle = _idle.pop()
            except IndexError:
                with suppress(OSError):
                    self._process = _launch()
                return
            if idle.poll() is None:
                self._process = idle
            else:
                _end(idle)

    def __call__(self, job: str, *arguments: Any) -> Any:
        """The result of the function `job` in `symbolic`, which is None where it finds no formula."""
        late = Undefined(f"the algebra did not finish in its time limit of {self._limit:g} s")
        self.start()
        if self._process is None:
            raise late if self._left <= 0 else Undefined("a process for the algebra could not be started")
        if self._ask(("ready", (), LOADING), LOADING) != [True]:
            raise Undefined("SymPy could not be loaded")
        began = time.monotonic()
        answer = self._ask((job, arguments, self._left), self._left)
        self._left -= time.monotonic() - began
        if not answer:
            self._left = 0.0
            raise late
        return answer[0]

    def _ask(self, request: object, seconds: float) -> list[Any]:
        process, self._process = self._process, None
        assert process
        answer: list[Any] = []

        def exchange() -> None:
            assert process.stdin and process.stdout
            with suppress(OSError, EOFError, ValueError, pickle.UnpicklingError, RecursionError):
                _send(request, process.stdin)
                answer.append(pickle.load(process.stdout))

        thread = threading.Thread(target=exchange, daemon=True)
        deadline = time.monotonic() + seconds
        try:
            thread.start()
            with task("algebra") as progress:
                while thread.is_alive() and (left := deadline - time.monotonic()) > 0:
                    thread.join(min(left, 0.1))
                    progress.advance(0)
            if answer:
                self._process = process
        finally:
            if self._process is None:
                _end(process)
        return answer if self._process else []


def _launch() -> subprocess.Popen[bytes]:
    # -P and the filter keep the working folder off the path: a user's own random.py must not be run.
    path = os.pathsep.join(entry for entry in sys.path if entry and entry != os.getcwd())
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
    )


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
    for stream in (process.stdin, process.stdout):
        with suppress(OSError):
            assert stream
            stream.close()


@atexit.register
def _end_idle() -> None:
    while _idle:
        _end(_idle.pop())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def _send(message: object, stream: IO[bytes]) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def _serve() -> None:
    from kermack.analysis.symbolic import jobs

    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        job, arguments, seconds = pickle.load(sys.stdin.buffer)
        faulthandler.dump_traceback_later(min(seconds + 5, 1e6), exit=True)  # in case the parent has gone
        try:
            answer = job == "ready" or getattr(jobs, job)(*arguments)
        except Exception:  # SymPy gives up in many ways, and all mean that there is no formula
            answer = None
        faulthandler.cancel_dump_traceback_later()
        _send(answer, answers)


if __name__ == "__main__":
    _serve()
