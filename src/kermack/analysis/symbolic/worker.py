"""Algebra under a time limit. SymPy runs in a process of its own, which is kept for the next job."""

from __future__ import annotations

import atexit
import faulthandler
import time
from contextlib import suppress
from typing import Any

from kermack.analysis.errors import Undefined
from kermack.support.subprocesses import Subprocess, serve
from kermack.support.threads import IMPORTING, after_fork

LOADING = 60.0  # seconds to import SymPy, which do not count against a job
KEPT_PROCESSES = 2
_idle: list[Subprocess] = []


class Algebra:
    """Jobs that share `seconds` between them. Starting one early lets SymPy load meanwhile."""

    def __init__(self, seconds: float) -> None:
        self._limit = self._left = seconds
        self._process: Subprocess | None = None

    def __enter__(self) -> Algebra:
        return self

    def __exit__(self, *_: object) -> None:
        if self._process and len(_idle) < KEPT_PROCESSES:
            _idle.append(self._process)
        elif self._process:
            self._process.end()

    def start(self) -> None:
        while self._process is None and self._left > 0:
            try:
                idle = _idle.pop()
            except IndexError:
                with suppress(OSError):
                    self._process = Subprocess(__name__)
                return
            if idle.running:
                self._process = idle
            else:
                idle.end()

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
        if answer := process.ask(request, "algebra", seconds):
            self._process = process
        return answer


@atexit.register
def _end_idle() -> None:
    while _idle:
        _idle.pop().end()


after_fork(_idle.clear)


def _serve() -> None:
    with IMPORTING:
        from kermack.analysis.symbolic import jobs

    def answer(job: str, arguments: tuple[Any, ...], seconds: float) -> Any:
        faulthandler.dump_traceback_later(min(seconds + 5, 1e6), exit=True)  # in case the parent has gone
        try:
            return job == "ready" or getattr(jobs, job)(*arguments)
        except Exception:  # SymPy gives up in many ways, and all mean that there is no formula
            return None
        finally:
            faulthandler.cancel_dump_traceback_later()

    serve(answer)


if __name__ == "__main__":
    _serve()
