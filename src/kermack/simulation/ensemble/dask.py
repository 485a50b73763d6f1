"""Solving blocks of runs on Dask workers.

A worker is sent the model's text, the files that it reads and the options. It compiles for its own processor.
Dask itself gives a lost worker's blocks to another.
"""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.codegen.probe import Probe
from kermack.language.load import parse
from kermack.model.dates import dated
from kermack.model.evaluate import Given
from kermack.model.model import Let
from kermack.simulation.engine.batch import Batch, BatchRequest
from kermack.simulation.outputs.spec import OutputSpec
from kermack.simulation.parameters import ParameterValues
from kermack.simulation.plan import Plan
from kermack.simulation.settings import Settings
from kermack.support.errors import InputError, KermackError, SolveError
from kermack.support.progress import task
from kermack.support.threads import IMPORTING, shared_lock
from kermack.support.version import __version__

if TYPE_CHECKING:
    from distributed import Client, Future

Work = Callable[[Plan, BatchRequest], Batch]  # it must pickle

CONNECTING, WITHOUT_WORKERS = 10.0, 600.0  # seconds of patience
QUEUED = 3  # blocks for each of the workers' threads, so that none waits for its next
KEPT_MODELS = 8  # by a worker

_plans: dict[str, Plan] = {}
_lock = shared_lock()


@dataclass(frozen=True)
class WorkerPayload:
    """All that a worker needs to make its own copy of a plan."""

    key: str
    version: str
    source: dict[str, Any]  # the arguments of `parse`
    offered: tuple[Let, ...]
    origin: date | None
    given: Given
    outputs: tuple[OutputSpec, ...]
    tracked: tuple[Probe, ...]
    settings: Settings

    @classmethod
    def of(cls, plan: Plan) -> WorkerPayload:
        model = plan.model
        return cls(
            key=uuid.uuid4().hex,
            version=__version__,
            source={"text": model.text, "files": dict(model.files), "source": model.source},
            offered=model.offered,
            origin=model.origin,
            given=plan.values.given,
            outputs=plan.outputs,
            tracked=plan.tracked,
            # Dask gives a worker a block for each of its threads.
            settings=replace(plan.settings, threads=plan.settings.threads or 1),
        )

    def plan(self) -> Plan:
        if self.version != __version__:
            raise InputError(f"a worker has Kermack {__version__}; install {self.version} on every worker")
        with _lock:
            if self.key not in _plans:
                model = dated(replace(parse(**self.source), offered=self.offered), self.origin)
                if len(_plans) >= KEPT_MODELS:
                    del _plans[next(iter(_plans))]
                values = ParameterValues(model, self.given)
                _plans[self.key] = Plan(values, self.outputs, self.settings, self.tracked)
            return _plans[self.key]


def solve_block(payload: WorkerPayload, work: Work, request: BatchRequest) -> Batch | KermackError:
    """Runs on a worker. A user's mistake is returned, since Dask would log it as a fault."""
    try:
        batch = work(payload.plan(), request)
    except KermackError as error:
        return error
    return replace(batch, request=request._replace(columns=(), streams=None))  # the sender has those


def on_workers(
    scheduler: Any, plan: Plan, work: Work, requests: Iterable[tuple[range, BatchRequest]]
) -> Generator[tuple[range, Batch]]:
    """Only a few blocks for each thread are under way at once, so no machine holds a whole sweep."""
    waiting = iter(requests)
    pending: dict[Future, tuple[range, BatchRequest]] = {}
    with _client(scheduler) as client, task("Solving") as progress:
        with IMPORTING:
            import distributed

        try:
            # A task's result, unlike scattered data, is made again if its worker is lost.
            payload = client.submit(_itself, WorkerPayload.of(plan), pure=False)
            pool = _WorkerPool(client)
            while True:
                for runs, request in islice(waiting, max(0, QUEUED * pool.threads() - len(pending))):
                    pending[client.submit(solve_block, payload, work, request, pure=False)] = runs, request
                if not pending:
                    return
                try:
                    with client.as_current():
                        distributed.wait(list(pending), timeout=0.2, return_when="FIRST_COMPLETED")
                except TimeoutError:
                    progress.advance(0)
                for future, batch in _finished(client, pending):
                    runs, request = pending.pop(future)
                    if isinstance(batch, KermackError):
                        raise batch
                    yield runs, replace(batch, request=request)
        except (KermackError, MemoryError):
            raise
        except Exception as error:
            raise SolveError(_trouble(error)) from error
        finally:
            for future in pending:
                future.release()


def _itself(payload: WorkerPayload) -> WorkerPayload:
    return payload


def _finished(client: Client, futures: Iterable[Future]) -> list[tuple[Future, Batch | KermackError]]:
    done = [future for future in futures if future.done()]
    return list(zip(done, client.gather(done), strict=True))


class _WorkerPool:
    """The workers, which may come and go."""

    def __init__(self, client: Client) -> None:
        self._client, self._threads, self._asked, self._seen = client, 0, -np.inf, time.monotonic()

    def threads(self) -> int:
        """At least 1, since work that waits is what makes an adaptive cluster grow."""
        if (now := time.monotonic()) - self._asked > 1:
            self._threads, self._asked = sum(self._client.nthreads().values()), now
        if self._threads:
            self._seen = now
        elif now - self._seen > WITHOUT_WORKERS:
            raise SolveError(
                f"the Dask scheduler has had no worker for {WITHOUT_WORKERS:g} seconds; start some with "
                "'dask worker ADDRESS', or wait for queued ones with client.wait_for_workers(1)"
            )
        return max(self._threads, 1)


def _trouble(error: Exception) -> str:
    if type(error).__name__ == "KilledWorker":
        return "one block killed each worker that took it; give the workers more memory, and see their logs"
    return (
        f"the Dask cluster failed ({type(error).__name__}: {str(error).strip()[:200]}); check that "
        f"the scheduler is running, and that it and every worker have Kermack {__version__} and the same "
        "Python and Dask"
    )


@contextmanager
def _client(scheduler: Any) -> Iterator[Client]:
    """A client of the caller's is left open."""
    try:
        with IMPORTING:
            import distributed
    except ImportError:
        raise InputError("a scheduler needs an extra: pip install 'kermack[dask]'") from None
    if isinstance(scheduler, distributed.Client):
        if scheduler.asynchronous or scheduler.status != "running":
            raise InputError("this Dask client is closed or asynchronous; make another with Client(address)")
        yield scheduler
        return
    address = getattr(scheduler, "scheduler_address", scheduler)
    if not isinstance(address, str) or not address.strip():
        raise InputError(
            f"a scheduler is a Dask client, or an address such as tcp://HOST:PORT, not {scheduler!r}"
        )
    try:
        client = distributed.Client(scheduler, timeout=CONNECTING, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError):
        raise InputError(
            f"no Dask scheduler answers at '{address}'; start one with 'dask scheduler', and give the "
            "address that it prints, as tcp://HOST:PORT"
        ) from None
    with client:
        yield client
