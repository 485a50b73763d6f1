"""Solving an order of runs with compiled kernels, and again with another where a run asks for that."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from kermack.codegen.lowering.ode import Probe, lower
from kermack.codegen.program import Program, given_name
from kermack.model.model import Model
from kermack.simulation.engine import method_selection
from kermack.simulation.engine.batch import Batch, BatchRequest
from kermack.simulation.settings import MAX_FIXED_STEPS, Settings
from kermack.solvers.abi import HEADER, KernelArgs, Note, Request, Status
from kermack.solvers.common.history import record_size
from kermack.solvers.ode.driver import KernelSpec
from kermack.solvers.ode.methods import tableaux
from kermack.solvers.runtime.kernel import Kernel, address, available_threads, compiled
from kermack.solvers.runtime.sundials import Sundials
from kermack.support.errors import SolveError

FINEST = 2e-15  # a step's tolerance; rounding errors would swamp a smaller one
# In a delay model what leaves a compartment is what entered it earlier, so no error in it ever decays,
# and those made at the peak are large beside what is left in the tail.
DELAYED_SHARE, DELAYED_FINEST = 1e-3, 2e-14
FIRST_CAPACITY, MAX_PAST = 1024, 250_000_000  # steps, and numbers, kept for a delay

_lowered = lru_cache(128)(lower)


class PythonRates(Protocol):
    def rates(self, t: float, y: np.ndarray, out: np.ndarray) -> None: ...

    def answer(self, request: int, exchange: np.ndarray) -> None: ...


@dataclass(frozen=True)
class _Stage:
    """One method, with the program and the given values that it runs on."""

    method: tableaux.Method
    program: Program
    defaults: np.ndarray


class Engine:
    def __init__(
        self,
        model: Model,
        probes: tuple[Probe, ...],
        tracked: tuple[Probe, ...],
        *,
        given: Mapping[str, np.ndarray],
        settings: Settings,
        points: int = 0,
        python: PythonRates | None = None,
    ) -> None:
        self._lowering = model, probes, tracked
        self._given, self.settings, self._points, self._python = given, settings, points, python
        self._kernels: dict[tuple[str, int, bool], Kernel] = {}
        self._first = self._stage(method_selection.first_method(model, settings))
        self.program = self._first.program
        self._stiff: _Stage | None = None
        self._may_change = settings.method == "auto" and not settings.fixed and not model.constraints

    def _stage(self, method: tableaux.Method) -> _Stage:
        tangent = isinstance(method, tableaux.Rosenbrock | tableaux.Chebyshev) or bool(
            self._lowering[0].constraints
        )
        program = _lowered(
            *self._lowering, points=self._points, landmarks=not self.settings.fixed, tangent=tangent
        )
        method_selection.check(method, program)
        return _Stage(method, program, defaults_with(program, self._given))

    def solve(self, order: BatchRequest) -> Batch:
        patience = method_selection.patience(self.program) if self._may_change else math.inf
        batch = self._solve(self._first, order, patience)
        if self._may_change and batch.failed.any():
            runs = np.flatnonzero(np.isin(batch.outcomes, (Status.STIFF, Status.TOO_MANY_STEPS)))
            if runs.size:
                self._stiff = self._stiff or self._stage(method_selection.stiff_method(self.program))
                again = self._solve(self._stiff, order.part(runs), math.inf)
                again.counts += batch.counts[:, runs]
                batch.take(runs, again)
        return batch

    def _solve(self, stage: _Stage, order: BatchRequest, patience: float, capacity: int = 0) -> Batch:
        program, method, own_times = stage.program, stage.method, order.times.ndim > 1
        lanes = order.runs + order.wide * method_selection.FEW_RUNS
        width = 1 if self._python else method_selection.vector_width(program, method, lanes)
        if (key := (method.name, width, own_times)) not in self._kernels:
            spec = KernelSpec(
                program, method, width, self.settings.fixed, own_times, self._python is not None
            )
            self._kernels[key] = compiled(spec)
        batch = Batch.empty(order, program.result_size("probes"), program.result_size("tracked"))
        batch.methods.append(method.name)
        job, _alive = job_for(program, stage.defaults, batch)
        self._set_tolerances(job, method)
        job.patience, scratch = patience, []
        if order.runs == width == 1:
            batch.detail = np.empty(Note.STATE + 3 * program.size)
            job.detail = address(batch.detail)
        else:
            scratch.append(("detail", Note.STATE + 3 * program.size))
        if program.lags:
            record = record_size(program, method.degree)
            affordable = 2 ** max(2, (MAX_PAST // 16 // record).bit_length() - 1)
            capacity = job.capacity = capacity or min(FIRST_CAPACITY, affordable)
            scratch.append(("ring", capacity * record))
        self._launch(self._kernels[key], stage, job, scratch, order)
        if program.lags and (runs := np.flatnonzero(batch.outcomes == Status.NO_ROOM)).size:
            batch.take(runs, self._with_more_room(stage, order.part(runs), patience, capacity))
        return batch

    def _with_more_room(self, stage: _Stage, order: BatchRequest, patience: float, capacity: int) -> Batch:
        if 4 * capacity * record_size(stage.program, stage.method.degree) > MAX_PAST:
            raise SolveError(
                f"the longest delay spans more than {capacity:,} steps, and keeping them would take more "
                f"than {MAX_PAST * 8e-9:g} GB; use fewer points, a looser --rtol or a longer --step"
            )
        return self._solve(stage, order, patience, 4 * capacity)

    def _set_tolerances(self, job: KernelArgs, method: tableaux.Method) -> None:
        settings = self.settings
        delayed = self.program.lags and not self.program.grid
        share = method.share_of(settings.rtol) * (DELAYED_SHARE if delayed else 1.0)
        job.rtol = max(settings.rtol * share, DELAYED_FINEST if delayed else FINEST)
        job.atol = math.nan if settings.atol is None else settings.atol * share
        job.step, job.steps = settings.step or 0.0, settings.steps or 0.0
        if settings.fixed:
            job.most_steps += MAX_FIXED_STEPS

    def _launch(
        self,
        kernel: Kernel,
        stage: _Stage,
        job: KernelArgs,
        scratch: list[tuple[str, int]],
        order: BatchRequest,
    ) -> None:
        method, python, size = stage.method, self._python, stage.program.size
        if python is None and not isinstance(method, tableaux.Multistep):
            likeness = order.columns[0].values if order.columns else None
            kernel.run(job, scratch, self.settings.threads or available_threads(), likeness)
            return
        dense = isinstance(method, tableaux.Rosenbrock) or stage.program.algebraic
        exchange = np.zeros(HEADER + size * (method.degree + 3 + (size if dense else 0)))
        job.exchange = address(exchange)
        library = None
        if isinstance(method, tableaux.Multistep):
            library = Sundials(method, stage.program, python.rates if python else kernel.rates(job))

        def answer(request: int) -> None:
            if library and request == Request.STEP:
                library.step(exchange)
            elif python:
                python.answer(request, exchange)

        kernel.run_with_python(job, scratch, answer)


def defaults_with(program: Program, given: Mapping[str, np.ndarray]) -> np.ndarray:
    defaults = program.defaults.copy()
    for name, values in given.items():
        slot = program.slot[given_name(name)]
        np.copyto(defaults[slot.offset : slot.end], values.ravel(), where=~np.isnan(values.ravel()))
    return defaults


def job_for(program: Program, defaults: np.ndarray, batch: Batch) -> tuple[KernelArgs, object]:
    """A job that fills `batch`, and the arrays that must live as long as it does."""
    order, slots, columns = batch.order, [], []
    for name, positions, values in order.columns:
        slot, column = program.slot[given_name(name)], np.ascontiguousarray(values, dtype=float)
        chosen = range(slot.size) if positions is None else [int(np.ravel_multi_index(positions, slot.shape))]
        slots += [slot.offset + position for position in chosen]
        columns += [column] * len(chosen)
    times = np.empty((len(order.times) + 2, *order.times.shape[1:]))
    times[:-2], times[-2:] = order.times, np.inf
    arrays = {
        "defaults": defaults,
        "tables": program.tables,
        "slots": np.array(slots, np.int64),
        "columns": np.array([address(column) for column in columns], np.uint64),
        "times": times,
        "values": batch.saved,
        "summary": batch.summary,
        "status": batch.codes,
        "ended": batch.ended,
        "counts": batch.counts,
    }
    job = KernelArgs(last=order.runs, runs=order.runs, varied=len(slots), hold=order.hold, until=order.until)
    job.count, job.most_steps = len(order.times), order.most_steps
    for name, array in arrays.items():
        setattr(job, name, address(array))
    return job, (arrays, columns)
