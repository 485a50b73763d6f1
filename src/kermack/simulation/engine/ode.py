"""Solving a model's equations with compiled kernels, and again with another where a run asks for that."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Protocol

import numpy as np

from kermack.codegen.derivatives.sparsity import VARIES
from kermack.codegen.lowering.ode import lower
from kermack.codegen.lowering.passes import Pass
from kermack.codegen.probe import Probe
from kermack.codegen.program import Program
from kermack.model.model import Model
from kermack.simulation.engine import method_selection
from kermack.simulation.engine.base import Engine, Launch
from kermack.simulation.engine.batch import Batch, BatchRequest
from kermack.simulation.settings import MAX_FIXED_STEPS, Settings
from kermack.solvers.abi import HEADER, KernelArgs, Note, Status
from kermack.solvers.common.history import record_size
from kermack.solvers.method import AUTO
from kermack.solvers.ode.driver import KernelSpec, history_degree
from kermack.solvers.ode.methods import tableaux
from kermack.solvers.runtime.call import KernelCall
from kermack.solvers.runtime.kernel import Kernel, address, compiled
from kermack.support.errors import SolveError
from kermack.support.threads import IMPORTING, cached_property

FINEST = 2e-15  # a step's tolerance; rounding errors would swamp a smaller one
# In a delay model what leaves a compartment is what entered it earlier, so no error in it ever decays,
# and those made at the peak are large beside what is left in the tail.
DELAYED_SHARE, DELAYED_FINEST = 1e-3, 2e-14
FIRST_CAPACITY, MAX_HISTORY = 1024, 250_000_000  # steps, and numbers, kept for a delay
PAUSED_CAPACITY = 16  # at first, where every run keeps its own

_lowered = lru_cache(128)(lower)


class PythonRates(Protocol):
    def answer(self, request: int, exchange: np.ndarray) -> None: ...


@dataclass(frozen=True)
class _Stage:
    """One method, with the program that it runs on."""

    method: tableaux.OdeMethod
    program: Program
    template: KernelArgs
    record: int  # numbers kept for each step of the history; 0 without delays
    kernels: dict[tuple[int, bool, bool], Kernel]  # by width, own times and sigma points


class OdeEngine(Engine):
    def __init__(
        self,
        model: Model,
        probes: tuple[Probe, ...],
        tracked: tuple[Probe, ...],
        settings: Settings,
        *,
        points: int = 0,
        resumable: bool = False,
        python: PythonRates | None = None,
        derivatives: Pass | None = None,
    ) -> None:
        settings = method_selection.for_derivatives(settings) if derivatives else settings
        self._lower = partial(
            _lowered,
            model,
            probes,
            tracked,
            points=points,
            adaptive=not settings.fixed,
            derivatives=derivatives,
            series=method_selection.series_pass(
                model, settings, in_python=bool(python), differentiated=bool(derivatives)
            ),
        )
        self._python, self._resumable = python, resumable
        self._may_change = settings.method is AUTO and not settings.fixed and not model.constraints
        method = method_selection.first_method(model, settings)
        # Runs that pause must have one program, whichever method goes on with them.
        tangent = method.tangent or bool(model.constraints) or (resumable and self._may_change)
        super().__init__(self._lower(tangent=tangent), settings)
        # The methods to which a run goes on, in turn, for as long as it is given up as stiff.
        self._fallbacks: tuple[tableaux.OdeMethod, ...] = ()
        if isinstance(method, tableaux.Bdf):
            ways = method_selection.bdf_methods(self.program, in_python=bool(python))
            method, self._fallbacks = ways[0], ways[1:]
        elif self._may_change:
            self._fallbacks = method_selection.stiff_methods(self.program, in_python=bool(python))
        self._first = self._stage(method, self.program, self._fallbacks)
        # A series can overflow where the rates do not, so the last word on a failure is a Runge-Kutta pair's.
        self._second: _Stage | None = None
        if self._may_change and method_selection.series_pays(self.program):
            taylor = self._stage(tableaux.taylor_for(settings.rtol), self.program, self._fallbacks)
            self._first, self._second = taylor, self._first

    @cached_property
    def _stiff(self) -> list[_Stage]:
        methods, program = self._fallbacks, self._lower(tangent=True)
        return [self._stage(method, program, methods[after:]) for after, method in enumerate(methods, 1)]

    def _stage(
        self, method: tableaux.OdeMethod, program: Program, fallbacks: Sequence[tableaux.OdeMethod]
    ) -> _Stage:
        method_selection.check(method, program)
        settings, delayed = self.settings, program.lags and not program.grid
        share = method.share_of(settings.rtol) * (DELAYED_SHARE if delayed else 1.0)
        template = self._template(
            program,
            rtol=max(settings.rtol * share, DELAYED_FINEST if delayed else FINEST),
            atol=math.nan if settings.atol is None else settings.atol * share,
            patience=method_selection.patience(program, method, fallbacks[0]) if fallbacks else math.inf,
            max_steps=MAX_FIXED_STEPS if settings.fixed else 0,
        )
        record = record_size(program, history_degree(method, self._resumable)) if program.lags else 0
        return _Stage(method, program, template, record, {})

    def bind(self, request: BatchRequest, defaults: np.ndarray) -> Launch:
        batch, attempt, _, arrays = self._bind(self._first, request, defaults, 1)

        def run() -> None:
            attempt()
            if not batch.all_done:
                self._make_room(self._first, batch, defaults)
                self._solve_the_stalled(batch, defaults)
                self._solve_the_stiff(batch, defaults)

        return Launch(batch, run, defaults, arrays)

    def _solve_the_stalled(self, batch: Batch, defaults: np.ndarray) -> None:
        if self._second and (runs := np.flatnonzero(batch.outcomes == Status.STALLED)).size:
            self._solve_again(self._second, batch, runs, defaults)

    def _solve_the_stiff(self, batch: Batch, defaults: np.ndarray) -> None:
        for position in range(len(self._fallbacks)):
            stiff = batch.outcomes == Status.STIFF
            if self._may_change and not position:
                stiff |= batch.outcomes == Status.TOO_MANY_STEPS
            if stiff.any():
                self._solve_again(self._stiff[position], batch, np.flatnonzero(stiff), defaults)

    def _solve_again(self, stage: _Stage, batch: Batch, runs: np.ndarray, defaults: np.ndarray) -> None:
        again = self._attempt(stage, batch.request.part(runs), defaults, 1)
        self._make_room(stage, again, defaults)
        again.counts += batch.counts[:, runs]
        batch.take(runs, again)

    def _make_room(self, stage: _Stage, batch: Batch, defaults: np.ndarray) -> None:
        """Solves again the runs whose history did not fit."""
        growth = 1
        while stage.record and (runs := np.flatnonzero(batch.outcomes == Status.NO_ROOM)).size:
            capacity = growth * self._capacity(stage, batch.request)
            if 4 * capacity * stage.record * (batch.request.runs if self._resumable else 1) > MAX_HISTORY:
                raise SolveError(
                    f"the longest delay spans more than {capacity:,} steps, and keeping them would take more "
                    f"than {MAX_HISTORY * 8e-9:g} GB; use fewer points, a looser --rtol or a longer --step"
                )
            growth *= 4
            batch.take(runs, self._attempt(stage, batch.request.part(runs), defaults, growth))

    def _capacity(self, stage: _Stage, request: BatchRequest) -> int:
        if request.leg:
            return request.leg.checkpoints.history.shape[1] if request.leg.checkpoints else PAUSED_CAPACITY
        return min(FIRST_CAPACITY, 2 ** max(2, (MAX_HISTORY // 16 // stage.record).bit_length() - 1))

    def _attempt(self, stage: _Stage, request: BatchRequest, defaults: np.ndarray, growth: int) -> Batch:
        launch = self._bind(stage, request, defaults, growth)
        launch.run()
        return launch.batch

    def _bind(self, stage: _Stage, request: BatchRequest, defaults: np.ndarray, growth: int) -> Launch:
        """For one method, with `growth` times the usual room for a history."""
        batch, args, arrays = self._arguments(stage.template, stage.method, request, defaults)
        args.max_steps += request.max_steps
        if stage.program.draws:
            arrays.append(self._seed(args, request, "the model draws values at random"))
        capacity = growth * self._capacity(stage, request) if stage.record else 0
        notes = Note.STATE + 3 * stage.program.size
        prepare = partial(
            self._call, self._kernel(stage, request), args, batch, notes=notes, ring=(capacity, stage.record)
        )
        likeness = request.columns[0].values if request.columns else None
        if isinstance(stage.method, tableaux.Bdf) and stage.method.sparse_jacobian:
            run = partial(self._run_sparse, stage, prepare, request, defaults)
        elif self._python:
            run = partial(self._run_with_python, stage, prepare(arrays), self._python)
        else:
            run = partial(prepare(arrays).run, self.settings.threads, likeness)
        return Launch(batch, run, defaults, arrays)

    def _run_sparse(
        self, stage: _Stage, prepare: Callable[..., KernelCall], request: BatchRequest, defaults: np.ndarray
    ) -> None:
        """The pattern follows the defaults' zeros, which may have changed since the launch was bound."""
        with IMPORTING:
            from kermack.solvers.runtime.elimination import elimination

        given = defaults.copy()
        for name, positions, _ in request.columns:
            given[self.layout.slots(name, positions)] = VARIES
        lean = stage.method is tableaux.BDFS[tableaux.Iteration.LEAN]
        plan = elimination(stage.program, given, lean=lean)
        arrays: list[object] = []
        call = prepare(arrays, scratch={"factors": plan.memory})
        call.args.pattern = address(plan.table)
        call.run(self.settings.threads)

    def _kernel(self, stage: _Stage, request: BatchRequest) -> Kernel:
        lanes = request.runs + request.wide * method_selection.FEW_RUNS
        width = 1 if self._python else method_selection.vector_width(stage.program, stage.method, lanes)
        own_times = request.times.ndim > 1
        key = width, own_times, bool(request.leg and request.leg.sigma_points)
        if key not in stage.kernels:
            spec = KernelSpec(
                stage.program,
                stage.method,
                width,
                fixed=self.settings.fixed,
                own_times=own_times,
                in_python=self._python is not None,
                resumable=self._resumable,
                sigma_points=key[2],
            )
            stage.kernels[key] = compiled(spec)
        return stage.kernels[key]

    def _run_with_python(self, stage: _Stage, call: KernelCall, python: PythonRates) -> None:
        method, size = stage.method, stage.program.size
        dense = method.dense_jacobian or stage.program.algebraic
        exchange = np.zeros(HEADER + size * (method.degree + 3 + (size if dense else 0)))
        call.args.exchange = address(exchange)
        call.run_with_python(lambda request: python.answer(request, exchange))
