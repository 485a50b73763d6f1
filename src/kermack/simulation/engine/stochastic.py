"""Solving an order of random runs with compiled kernels."""

import hashlib
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from kermack.codegen.llvm.builder import UNROLLED
from kermack.codegen.llvm.jit import Native, host_width
from kermack.codegen.lowering.ode import Probe
from kermack.codegen.lowering.stochastic import lower_jumps
from kermack.model.model import Model
from kermack.simulation.engine.batch import Batch, BatchRequest
from kermack.simulation.engine.method_selection import WIDE_MEMORY
from kermack.simulation.engine.ode import defaults_with, job_for
from kermack.simulation.settings import MAX_FIXED_STEPS, Settings
from kermack.solvers.abi import Note, Status
from kermack.solvers.runtime.kernel import KEPT_KERNELS, Kernel, address, available_threads
from kermack.solvers.stochastic.driver import StochasticKernelSpec, generate
from kermack.support.errors import InputError

MAX_EVENTS, MAX_LEAPS = 200_000_000, 20_000_000  # in one run; leaps of a given size have their own limit
REGISTERS, SMALL_MEMORY = 4, 400  # filled at once, by a model with at most so many numbers for each run

_lowered = lru_cache(128)(lower_jumps)


@lru_cache(KEPT_KERNELS)
def _compiled(spec: StochasticKernelSpec) -> Kernel:
    return Kernel(Native(generate(spec)), spec.width, spec.program.size)


def most_attempts(settings: Settings) -> int:
    if settings.method == "gillespie":
        return MAX_EVENTS
    return MAX_LEAPS + (MAX_FIXED_STEPS if settings.fixed else 0)


class StochasticEngine:
    """As `Engine`, for gillespie and tau-leap."""

    def __init__(
        self,
        model: Model,
        probes: tuple[Probe, ...],
        tracked: tuple[Probe, ...],
        *,
        given: Mapping[str, np.ndarray],
        settings: Settings,
        points: int = 0,
    ) -> None:
        self.settings, self._leaps = settings, settings.method == "tau-leap"
        self.process = _lowered(model, probes, tracked, landmarks=self._leaps and not settings.fixed)
        self.program = self.process.program
        self._defaults = defaults_with(self.program, given)

    def solve(self, order: BatchRequest) -> Batch:
        settings, program = self.settings, self.program
        if order.seed is None or order.streams is None:
            raise InputError(
                f"{settings.method} gives another result each time, so it serves only 'run' and 'sweep'; "
                "use a deterministic method such as auto here"
            )
        batch = Batch.empty(order, program.result_size("probes"), program.result_size("tracked"))
        batch.methods.append(settings.method)
        batch.codes[:] = Status.RUNNING  # as those stay that a strict order leaves unsolved
        job, _alive = job_for(program, self._defaults, batch)
        streams = np.ascontiguousarray(order.streams, dtype=float)
        job.streams, job.ends, job.strict = address(streams), address(self.process.ends), order.strict
        job.seed = int.from_bytes(hashlib.sha256(hex(order.seed).encode()).digest()[:8], signed=True)
        job.step = settings.step or 0.0
        job.steps = settings.steps or 0.0
        job.most_steps = most_attempts(settings)
        noted, scratch = Note.STATE + program.size + len(self.process.ends), []
        if order.runs == 1:
            batch.detail = np.empty(noted)
            job.detail = address(batch.detail)
        else:
            scratch.append(("detail", noted))
        self._kernel(order).run(job, scratch, settings.threads or available_threads())
        return batch

    def _kernel(self, order: BatchRequest) -> Kernel:
        ends = self.process.ends
        written_out = not self._leaps and len(ends) <= UNROLLED
        return _compiled(
            StochasticKernelSpec(
                self.program,
                leaps=self._leaps,
                width=self.width(order.runs),
                ends=tuple(map(tuple, ends.tolist())) if written_out else None,
                entangled=self.process.entangled,
                fixed=self.settings.fixed,
                own_times=order.times.ndim > 1,
            )
        )

    def width(self, runs: int) -> int:
        """A jump waits on the one before it, so a small model takes several registers' worth of runs."""
        program, register = self.program, host_width()
        numbers = 4 * program.size + 3 * len(self.process.ends) + program.store_size
        if runs <= 2 or numbers > WIDE_MEMORY:
            return 1
        several = not self._leaps and numbers <= SMALL_MEMORY and runs >= 2 * REGISTERS * register
        return register * (REGISTERS if several else 1)
