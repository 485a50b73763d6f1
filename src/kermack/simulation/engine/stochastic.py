"""Solving random runs with compiled kernels."""

from functools import lru_cache, partial

import numpy as np

from kermack.codegen.llvm.jit import host_width
from kermack.codegen.llvm.values import UNROLLED
from kermack.codegen.lowering.stochastic import lower_jumps
from kermack.codegen.probe import Probe
from kermack.model.model import Model
from kermack.simulation.engine.base import Engine, Launch
from kermack.simulation.engine.batch import BatchRequest
from kermack.simulation.engine.method_selection import WIDE_MEMORY
from kermack.simulation.settings import MAX_FIXED_STEPS, Settings
from kermack.solvers.abi import Note, Status
from kermack.solvers.runtime.kernel import Kernel, address, compiled
from kermack.solvers.stochastic.driver import StochasticKernelSpec

MAX_EVENTS, MAX_LEAPS = 200_000_000, 20_000_000  # in one run; leaps of a given size have their own limit
LEAP_LANES = 8  # more would wait too long for the unluckiest one's rejections
WRITTEN_OUT_LEAPS = 4  # flows; each has its own copy of the code that draws a count
REGISTERS, SMALL_MEMORY = 4, 400  # filled at once, by a model with at most so many numbers for each run

_lowered = lru_cache(128)(lower_jumps)


def max_attempts(settings: Settings) -> int:
    if not settings.method.leaps:
        return MAX_EVENTS
    return MAX_LEAPS + (MAX_FIXED_STEPS if settings.fixed else 0)


class StochasticEngine(Engine):
    """For gillespie and tau-leap."""

    def __init__(
        self,
        model: Model,
        probes: tuple[Probe, ...],
        tracked: tuple[Probe, ...],
        settings: Settings,
        *,
        resumable: bool = False,
    ) -> None:
        self._leaps, self._resumable = settings.method.leaps, resumable
        self.process = _lowered(model, probes, tracked, leaps=self._leaps)
        super().__init__(self.process.program, settings)
        self._constants = self._template(self.program, ends=address(self.process.table))
        self._kernels: dict[tuple[int, bool, bool], Kernel] = {}

    def bind(self, request: BatchRequest, defaults: np.ndarray) -> Launch:
        settings = self.settings
        batch, args, arrays = self._arguments(self._constants, settings.method, request, defaults)
        batch.codes[:] = Status.RUNNING  # as those stay that a strict request leaves unsolved
        arrays.append(self._seed(args, request, f"{settings.method} moves individuals at random"))
        args.strict, args.max_steps = request.strict, max_attempts(settings)
        notes = Note.STATE + self.program.size + len(self.process.ends)
        call = self._call(self._kernel(request), args, batch, arrays, notes)
        return Launch(batch, partial(call.run, settings.threads), defaults, arrays)

    def _kernel(self, request: BatchRequest) -> Kernel:
        key = self.width(request.runs), request.times.ndim > 1, bool(request.leg and request.leg.sigma_points)
        if key not in self._kernels:
            self._kernels[key] = self._compiled(*key)
        return self._kernels[key]

    def _compiled(self, width: int, own_times: bool, sigma_points: bool) -> Kernel:
        ends = self.process.ends
        single = width == 1 and self.process.rates_rest
        written_out = not single and len(ends) <= (WRITTEN_OUT_LEAPS if self._leaps else UNROLLED)
        return compiled(
            StochasticKernelSpec(
                self.program,
                leaps=self._leaps,
                width=width,
                ends=tuple(map(tuple, ends.tolist())) if written_out else None,
                ends_present=self.process.ends_present if single else None,
                graphs=self.process.graphs if single else (),
                entangled=self.process.entangled,
                fixed=self.settings.fixed,
                own_times=own_times,
                resumable=self._resumable,
                sigma_points=sigma_points,
            )
        )

    def width(self, runs: int) -> int:
        """A jump waits on the one before it, so a small model takes several registers' worth of runs."""
        program, register = self.program, host_width()
        numbers = 4 * program.size + 3 * len(self.process.ends) + program.store_size
        if runs <= 2 or numbers > WIDE_MEMORY or any(each.routine == "rates" for each in self.process.graphs):
            return 1
        several = numbers <= SMALL_MEMORY and runs >= 2 * REGISTERS * register
        return (
            max(register, LEAP_LANES) if several and self._leaps else register * (REGISTERS if several else 1)
        )
