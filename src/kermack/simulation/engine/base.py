"""What the two engines share: binding a kernel to the arrays of a batch."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from kermack.codegen.program import Program
from kermack.model.evaluate import Given
from kermack.simulation.engine.batch import Batch, BatchRequest, Checkpoints
from kermack.simulation.parameters import ParameterLayout
from kermack.simulation.settings import Settings
from kermack.solvers.abi import KernelArgs
from kermack.solvers.method import Method
from kermack.solvers.runtime.call import KernelCall
from kermack.solvers.runtime.kernel import Kernel, address
from kermack.support.errors import InputError

SMALL = 4096  # saved values, which cost less to copy than a kernel does to bind
_AFTER_THE_LAST = np.full(2, np.inf)


class RandomModel(InputError):
    """Work that has no seed was asked to solve something random."""


def kernel_seed(seed: int, leg: int) -> int:
    """64 bits from a seed of any size. Each leg starts its streams afresh: what a lane draws after its own
    run has paused depends on its neighbours, so a stream that went on would too."""
    text = f"{seed:#x} {leg}" if leg else f"{seed:#x}"
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], signed=True)


class Launch(NamedTuple):
    """`run()` fills the batch. It may be called again after changing its columns or defaults in place."""

    batch: Batch
    run: Callable[[], None]
    defaults: np.ndarray  # the values that are not varied, by the `ParameterLayout`
    arrays: object  # the kernel has their addresses, so they must live as long as it may run


class Engine(ABC):
    """Solves one program for any values. Threads may share it."""

    def __init__(self, program: Program, settings: Settings) -> None:
        self.program, self.settings, self.layout = program, settings, ParameterLayout(program)
        self._rows, self._tracked = program.result_size("probes"), program.result_size("tracked")
        self._spare: dict[object, Launch] = {}

    @abstractmethod
    def bind(self, request: BatchRequest, defaults: np.ndarray) -> Launch: ...

    def solve(self, request: BatchRequest, given: Given) -> Batch:
        defaults = self.layout.vector(given)
        if (
            request.columns
            or request.leg
            or request.seed is not None
            or len(request.times) * self._rows > SMALL
        ):
            launch = self.bind(request, defaults)
            launch.run()
            return launch.batch
        # Binding costs several times what one small run does, so the last one's launch is kept for its like.
        key = (
            request.times.tobytes(),
            request.runs,
            request.until,
            request.hold,
            request.max_steps,
            request.wide,
        )
        spare = self._spare.pop(key, None)
        launch = spare or self.bind(request, defaults)
        launch.defaults[...] = defaults
        launch.run()
        batch = launch.batch.copy(request)
        if len(batch.methods) == 1 and batch.all_done:
            self._spare = {key: launch}
        return batch

    def _template(self, program: Program, **fields: float) -> KernelArgs:
        """The arguments that are the same for every request."""
        step, steps = self.settings.step or 0.0, self.settings.steps or 0.0
        return KernelArgs(tables=address(program.tables), step=step, steps=steps, **fields)

    def _arguments(
        self, template: KernelArgs, method: Method, request: BatchRequest, defaults: np.ndarray
    ) -> tuple[Batch, KernelArgs, list[object]]:
        """An empty batch, the arguments that fill it, and the other arrays that they point to."""
        batch = Batch.empty(request, self._rows, self._tracked)
        batch.methods.append(method.name)
        args = KernelArgs.from_buffer_copy(template)
        args.last = args.runs = request.runs
        args.until = args.horizon = request.until
        args.count, args.hold = len(request.times), request.hold
        args.values, args.summary = address(batch.saved.transpose(2, 0, 1)), address(batch.summary)
        args.status, args.ended = address(batch.codes), address(batch.ended)
        args.counts = address(batch.counts)
        after = _AFTER_THE_LAST if request.times.ndim == 1 else np.full((2, request.runs), np.inf)
        times = np.ascontiguousarray(np.concatenate((request.times, after)))
        args.times, args.defaults = address(times), address(defaults)
        arrays: list[object] = [times]
        if request.columns:
            arrays.append(self._vary(args, request))
        return batch, args, arrays

    def _seed(self, args: KernelArgs, request: BatchRequest, reason: str) -> object:
        if request.seed is None or request.streams is None:
            raise RandomModel(
                f"{reason}, so each run gives another result, and this needs one; use 'run --replicates', "
                "'sweep' or 'fit', or else take the chance out"
            )
        streams = np.ascontiguousarray(request.streams, dtype=float)
        args.streams = address(streams)
        args.seed = kernel_seed(request.seed, request.leg.number if request.leg else 0)
        return streams

    def _vary(self, args: KernelArgs, request: BatchRequest) -> object:
        columns = [np.ascontiguousarray(column.values, dtype=float) for column in request.columns]
        slots: list[int] = []
        addresses: list[int] = []
        for (name, positions, _), column in zip(request.columns, columns, strict=True):
            chosen = self.layout.slots(name, positions)
            slots += chosen
            addresses += [address(column)] * len(chosen)
        table = np.array(slots + addresses, np.uint64)
        args.varied, args.slots = len(slots), address(table)
        args.columns = args.slots + 8 * len(slots)
        return columns, table

    def _call(
        self,
        kernel: Kernel,
        args: KernelArgs,
        batch: Batch,
        arrays: list[object],
        notes: int,
        ring: tuple[int, int] = (0, 0),
        scratch: Mapping[str, int] | None = None,
    ) -> KernelCall:
        """Adds room for a run's `notes`, its `ring` of (records, numbers in each), its checkpoint, and
        `scratch`."""
        scratch = dict(scratch or {})
        if args.runs == kernel.width == 1:
            batch.detail = np.empty(notes)
            args.detail = address(batch.detail)
            arrays.append(batch.detail)
        else:
            scratch["detail"] = notes
        if ring[0]:
            args.capacity, scratch["ring"] = ring[0], ring[0] * ring[1]
        if leg := batch.request.leg:
            written = Checkpoints(np.empty((args.runs, kernel.row_size)), np.empty((args.runs, *ring)))
            batch.checkpoints, args.horizon, args.row_size = written, leg.horizon, kernel.row_size
            args.pausing, args.pausing_history = map(address, written)
            if leg.checkpoints:
                assert leg.checkpoints.rows.shape[1] == kernel.row_size
                parents = np.arange(args.runs) if leg.parents is None else leg.parents
                assert len(parents) == args.runs and parents.max() < len(leg.checkpoints.rows)
                read = [np.ascontiguousarray(part) for part in leg.checkpoints.with_capacity(ring[0])]
                read.append(np.ascontiguousarray(parents, np.int64))
                args.paused, args.paused_history, args.parents = map(address, read)
                arrays.append(read)
        return KernelCall(kernel, args, scratch)
