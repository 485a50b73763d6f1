"""The one door to the engine: a model and its outputs, prepared once and solved for any number of runs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from kermack.codegen.lowering.ode import Probe
from kermack.expressions.tree import ZERO, Expr, Number, names
from kermack.language.user_expressions import target
from kermack.model.dates import dated
from kermack.model.evaluate import constant_value, parameter_values
from kermack.model.grid import Grid, grid_of
from kermack.model.model import Model
from kermack.model.queries import dependents, is_field
from kermack.options.dates import as_date
from kermack.simulation.diagnostics import explain
from kermack.simulation.engine.batch import MAX_STEPS, Batch, BatchRequest, ParameterColumn
from kermack.simulation.engine.ode import Engine
from kermack.simulation.engine.stochastic import StochasticEngine
from kermack.simulation.outputs.formulas import OutputPlan
from kermack.simulation.outputs.spec import OutputSpec, Show, shown
from kermack.simulation.parameters import over_runs
from kermack.simulation.settings import Settings
from kermack.simulation.values import overrides
from kermack.solvers.abi import Status
from kermack.support.errors import InputError
from kermack.support.progress import task

NO_END = "the model does not say when to stop: give --until T or --at LIST, or add 'time 0 to 100' to it"
CHUNK_VALUES = 1 << 20  # saved at a time, where NumPy has still to combine them
SUMMARY_TIMES = 401  # at which an output with new() or lag() is looked at, if no times are given

_dated = lru_cache(64)(dated)
_plan = lru_cache(128)(OutputPlan)


class Simulator:
    """`show` holds expressions as text, or (name, checked expression) pairs; without it, all states.

    With `fields`, each output that varies in space has its grid's values too, in rows after the rest.
    """

    def __init__(
        self,
        model: Model,
        show: Show = None,
        *,
        params: Mapping[str, Any] | None = None,
        origin: Any = None,
        settings: Settings | None = None,
        fields: bool = False,
        seed: int | None = None,
    ) -> None:
        self.model = model = _dated(model, as_date(origin))
        self.settings, self.seed = settings or Settings(), seed
        self.given = overrides(model, {} if params is None else params)
        self.start = self._constant(model.start)
        self.end = None if model.end is None else self._constant(model.end)
        self.grid = grid_of(model, self.parameters) if model.space else Grid({})
        self.shown: tuple[OutputSpec, ...] = shown(model, show)
        self.fields = tuple(each for each in self.shown if fields and is_field(model, each.probe.value))
        self.extra: tuple[Probe, ...] = ()  # tracked besides the outputs, in the summary's last rows
        self._engines: dict[tuple[int, bool], Engine | StochasticEngine] = {}

    @cached_property
    def parameters(self) -> dict[str, np.ndarray]:
        return parameter_values(self.model, self.given)

    def _constant(self, expr: Expr) -> float:
        return expr.value if isinstance(expr, Number) else constant_value(self.model, expr, self.parameters)

    @cached_property
    def names(self) -> list[str]:
        return [name for each in self.shown for name in each.names]

    @property
    def is_direct(self) -> bool:
        """Whether each output is read at its own time alone."""
        return self._plan((self.grid.shape or (0,))[0]).direct

    def showing(self, show: Show, settings: Settings | None = None) -> Simulator:
        """The same model and values, with other outputs."""
        other = object.__new__(Simulator)
        other.__dict__ = {name: value for name, value in vars(self).items() if name != "names"}
        other.shown, other.fields, other.extra, other._engines = shown(self.model, show), (), (), {}
        other.settings = settings or self.settings
        return other

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_engines": {}}  # machine code is for one processor

    def solve(
        self,
        varied: Mapping[str, Any],
        times: Any = (),
        *,
        since: Any = None,
        until: float | None = None,
        hold: bool = False,
        summary: bool = False,
        most_steps: int = MAX_STEPS,
        first: int = 0,
        runs: int = 1,
        strict: bool = False,
        wide: bool = False,
    ) -> Batch:
        """A run for each entry of the `varied` arrays, saved at the ascending `times`. A failed run is
        marked, and does not raise.

        `since` gives the start of each time's period, for `new`. With `hold`, a run that has stopped keeps
        its last values. With `summary`, each output's peak and final value are found too. With `wide`,
        even a single run uses the kernel for many.

        A stochastic method gives the runs the streams of the simulator's `seed`, from number `first` on.
        There are `runs` of them if nothing is varied. If `strict`, those after a failure may be left undone.
        """
        columns, times = self.columns(varied), np.asarray(times, dtype=float)
        end = until if until is not None else times[-1] if len(times) else self.end
        if end is None:
            raise InputError(NO_END)
        runs = len(columns[0].values) if columns else runs
        order = BatchRequest(
            runs=runs,
            until=float(end),
            times=times,
            columns=columns,
            hold=hold,
            most_steps=most_steps,
            wide=wide,
        )
        if self.seed is not None:
            order = replace(order, seed=self.seed, streams=np.arange(first, first + runs), strict=strict)
        return self.solve_batch(
            order, None if since is None else np.asarray(since, dtype=float), summary=summary
        )

    def columns(self, varied: Mapping[str, Any]) -> tuple[ParameterColumn, ...]:
        return tuple(
            ParameterColumn(*target(self.model, text), _numbers(values)) for text, values in varied.items()
        )

    def solve_batch(
        self, order: BatchRequest, since: np.ndarray | None = None, *, summary: bool = False
    ) -> Batch:
        explain.check_span(self, order.until)
        space = self.model.space
        points = self.over_runs(space.points, order) if space else 0.0
        if not isinstance(points, np.ndarray) or not points.ndim:
            batch = self._on_grid(int(points), order, since, summary)
        else:
            batch = self._on_each_grid(np.asarray(points), order, since, summary)
        for series in (series for series in self.model.inputs if not series.hold and order.columns):
            starts = np.broadcast_to(self.over_runs(self.model.start, order), order.runs)
            _fail(batch, (starts < series.times[0]) & (starts < order.until), Status.BAD_START)
        return batch

    def over_runs(self, expr: Expr, order: BatchRequest) -> np.ndarray | float:
        """An expression of parameters: one number if the runs agree on it."""
        if not order.columns or names(expr).isdisjoint(
            dependents(self.model, (c.name for c in order.columns))
        ):
            return self._constant(expr)
        return over_runs(self.model, expr, self.given, order.columns)

    def one_run(self, order: BatchRequest, run: int) -> dict[str, np.ndarray]:
        """The given values of one of an order's runs."""
        given = {name: values.copy() for name, values in self.given.items()}
        for name, positions, values in order.columns:
            blank = overrides(self.model, {name: 0.0})[name] * np.nan
            given.setdefault(name, np.asarray(blank))[positions or ...] = values[run]
        return given

    def problem(self, batch: Batch, run: int) -> str:
        """Why that run failed, in the user's names."""
        return explain.failure(self, batch, run)

    def warnings(self, batch: Batch) -> list[str]:
        return explain.warnings(self, batch)

    def engine(self, points: int, summary: bool) -> Engine | StochasticEngine:
        if (points, summary) not in self._engines:
            plan = self._plan(points)
            tracked = [each.probe for each, instant in zip(self.shown, plan.instant, strict=False) if instant]
            self._engines[points, summary] = (StochasticEngine if self.settings.stochastic else Engine)(
                self.model,
                plan.probes,
                (*tracked, *self.extra) if summary else (),
                given=self.given,
                settings=self.settings,
                points=points,
            )
        return self._engines[points, summary]

    def _plan(self, points: int) -> OutputPlan:
        wanted = (
            *(each.probe for each in self.shown),
            *(replace(each.probe, field=True) for each in self.fields),
        )
        return _plan(self.model, wanted, points ** len(self.grid.shape))

    def _on_each_grid(
        self, points: np.ndarray, order: BatchRequest, since: np.ndarray | None, summary: bool
    ) -> Batch:
        batch = Batch.empty(order, len(self.names), len(self.names) + len(self.extra) if summary else 0)
        sizes = {size: np.flatnonzero(points == size) for size in np.unique(points)}
        for runs in sizes.values():
            self.grid_for(order, runs[0])  # refuses a bad size before any is solved
        for size, runs in sizes.items():
            batch.take(runs, self._on_grid(int(size), order.part(runs), since, summary))
        return batch

    def grid_for(self, order: BatchRequest, run: int) -> Grid:
        return grid_of(self.model, parameter_values(self.model, self.one_run(order, run)))

    def _on_grid(self, points: int, order: BatchRequest, since: np.ndarray | None, summary: bool) -> Batch:
        plan, engine = self._plan(points), self.engine(points, summary)
        if plan.direct:
            return engine.solve(order)
        looked_at = order.times
        if summary and len(looked_at) < (1 if self.settings.stochastic else 2):
            looked_at = np.linspace(min(self.start, order.until), order.until, SUMMARY_TIMES)
        batch = Batch.empty(order, plan.rows, len(self.names) + len(self.extra) if summary else 0)
        per_run = max(1, len(looked_at)) * len(plan.moments) * engine.program.result_size("probes")
        size = max(64, CHUNK_VALUES // max(1, per_run) // 64 * 64) if per_run < CHUNK_VALUES // 16 else 2
        if order.runs <= size and not summary:
            batch.take_outcomes(slice(None), self._combined(plan, engine, order, since, batch.saved))
            return batch
        with task("Solving", order.runs) as progress:
            for first in range(0, order.runs, size):
                runs = slice(first, first + size)
                part = order.part(runs) if order.runs > size else order
                raw = self._combined(plan, engine, part, since, batch.saved[:, :, runs])
                batch.take_outcomes(runs, raw)
                if order.strict and raw.failed.any():
                    break
                if summary:
                    seen = batch.saved[:, :, runs]
                    if looked_at is not order.times:
                        seen = np.empty((len(looked_at), plan.rows, part.runs))
                        self._combined(plan, engine, replace(part, times=looked_at), None, seen)
                    self._summarise(plan, raw, looked_at, seen, batch.summary[:, :, runs])
                progress.advance(part.runs)
        return batch

    def _combined(
        self,
        plan: OutputPlan,
        engine: Engine | StochasticEngine,
        order: BatchRequest,
        since: np.ndarray | None,
        out: np.ndarray,
    ) -> Batch:
        """Solves for the probes at every moment that the plan reads, and puts the outputs together."""
        times = order.times
        delays = [
            0.0 if moment.delay == ZERO else self.over_runs(moment.delay, order) for moment in plan.moments
        ]
        needed, positions = plan.schedule(times, since, delays)
        raw = engine.solve(replace(order, times=needed, hold=True))
        plan.combine(raw.saved, positions, out)
        for delay in delays:
            if isinstance(delay, np.ndarray) or not delay >= 0:
                invalid = np.broadcast_to(~np.greater_equal(delay, 0), order.runs)
                _fail(raw, invalid, Status.BAD_DELAY)
                out[:, :, invalid] = np.nan
        over = raw.failed if order.hold else raw.outcomes != Status.DONE.value
        if over.any():
            beyond = (times[:, None] > raw.ended + 1e-13 * np.abs(raw.ended)) | (
                raw.failed & (times[:, None] >= raw.ended)
            )
            np.copyto(out, np.nan, where=(over & beyond)[:, None])
        return raw

    def _summarise(
        self, plan: OutputPlan, raw: Batch, times: np.ndarray, seen: np.ndarray, out: np.ndarray
    ) -> None:
        """The kernel has tracked what it could; the rest is read off the output times."""
        instant = np.repeat(plan.instant[: len(self.shown)], [len(each.names) for each in self.shown])
        out[:, np.concatenate([instant, np.ones(len(self.extra), bool)])] = raw.summary
        later = np.flatnonzero(~instant)
        values = seen[:, later]
        top = np.where(np.isnan(values), -math.inf, values).argmax(axis=0)
        last = np.maximum(np.searchsorted(times, raw.ended, side="right") - 1, 0)
        out[0, later], out[1, later] = np.take_along_axis(values, top[None], axis=0)[0], times[top]
        out[2, later] = np.take_along_axis(values, last[None, None], axis=0)[0]
        out[:, :, raw.failed] = np.nan


def _numbers(values: Any) -> np.ndarray:
    """To the kernel NaN would mean 'not given'; infinity makes the run fail."""
    numbers = np.asarray(values, dtype=float)
    return np.where(np.isnan(numbers), np.inf, numbers) if math.isnan(numbers.min(initial=0.0)) else numbers


def _fail(batch: Batch, runs: np.ndarray, status: Status) -> None:
    batch.codes[runs] = status
    batch.saved[:, :, runs] = batch.summary[:, :, runs] = np.nan
