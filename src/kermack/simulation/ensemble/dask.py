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
from typing import TYPE_CHECKING, Any, TypeVar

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
Label = TypeVar("Label")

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
        check_version(self.version)
        with _lock:
            if self.key not in _plans:
                model = dated(replace(parse(**self.source), offered=self.offered), self.origin)
                if len(_plans) >= KEPT_MODELS:
                    del _plans[next(iter(_plans))]
                values = ParameterValues(model, self.given)
                _plans[self.key] = Plan(values, self.outputs, self.settings, self.tracked)
            return _plans[self.key]


def check_version(version: str) -> None:
    if version != __version__:
        raise InputError(f"a worker has Kermack {__version__}; install {version} on every worker")


def solve_block(payload: WorkerPayload, work: Work, request: BatchRequest) -> Batch:
    """Runs on a worker."""
    batch = work(payload.plan(), request)
    return replace(batch, request=request._replace(columns=(), streams=None))  # the sender has those


def on_workers(
    scheduler: Any, plan: Plan, work: Work, requests: Iterable[tuple[range, BatchRequest]]
) -> Generator[tuple[range, Batch]]:
    jobs = (((runs, request), (work, request)) for runs, request in requests)
    with workers(scheduler, WorkerPayload.of(plan)) as pool:
        for (runs, request), batch in pool.map(solve_block, jobs):
            yield runs, replace(batch, request=request)


@contextmanager
def workers(scheduler: Any, shared: object) -> Iterator[WorkerPool]:
    """`shared` is sent once, and is the first argument of every job."""
    with _client(scheduler) as client:
        yield WorkerPool(client, shared)


def _itself(shared: object) -> object:
    return shared


def _job(work: Callable[..., object], *arguments: object) -> object:
    """Runs on a worker. A user's mistake is returned, since Dask would log it as a fault."""
    try:
        return work(*arguments)
    except KermackError as error:
        return error


class WorkerPool:
    """The workers, which may come and go."""

    def __init__(self, client: Client, shared: object) -> None:
        self._client, self._threads, self._asked, self._seen = client, 0, -np.inf, time.monotonic()
        # A task's result, unlike scattered data, is made again if its worker is lost.
        self._shared = client.submit(_itself, shared, pure=False)

    def map(
        self, work: Callable[..., Any], jobs: Iterable[tuple[Label, tuple]]
    ) -> Iterator[tuple[Label, Any]]:
        """Each job's label with its result, as they finish. Only a few jobs for each thread are under way at
        once, so no machine holds a whole sweep."""
        with IMPORTING:
            import distributed

        waiting, client, pending = iter(jobs), self._client, dict["Future", Label]()
        try:
            while True:
                for label, arguments in islice(waiting, max(0, QUEUED * self.threads() - len(pending))):
                    pending[client.submit(_job, work, self._shared, *arguments, pure=False)] = label
                if not pending:
                    return
                try:
                    with client.as_current():
                        distributed.wait(list(pending), timeout=0.2, return_when="FIRST_COMPLETED")
                except TimeoutError:
                    with task("Solving") as progress:
                        progress.advance(0)
                done = [future for future in pending if future.done()]
                for future, result in zip(done, client.gather(done), strict=True):
                    if isinstance(result, KermackError):
                        raise result
                    yield pending.pop(future), result
        except (KermackError, MemoryError):
            raise
        except Exception as error:
            raise SolveError(_trouble(error)) from error
        finally:
            for future in pending:
                future.release()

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
