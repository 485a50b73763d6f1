"""A plan's outputs on one grid: an engine solves for the probes, and formulas put them together."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from kermack.codegen.probe import Probe
from kermack.model.model import Model
from kermack.model.queries import is_field
from kermack.simulation.engine.base import Engine, Launch
from kermack.simulation.engine.batch import Batch, BatchRequest
from kermack.simulation.engine.ode import OdeEngine
from kermack.simulation.engine.stochastic import StochasticEngine
from kermack.simulation.outputs.evaluation import Evaluation
from kermack.simulation.outputs.formulas import OutputFormulas
from kermack.simulation.outputs.spec import OutputSpec
from kermack.simulation.parameters import ParameterValues
from kermack.simulation.settings import Settings
from kermack.support.chunks import chunks
from kermack.support.progress import task

CHUNK_VALUES = 1 << 20  # saved at a time, where NumPy has still to combine them
SUMMARY_TIMES = 401  # at which an output with new() or lag() is looked at, if no times are given


class Recorder:
    """It holds no parameter values, so plans and threads share it."""

    def __init__(
        self,
        model: Model,
        outputs: tuple[OutputSpec, ...],
        tracked: tuple[Probe, ...],
        settings: Settings,
        fields: bool,
        points: int,
    ) -> None:
        self._model, self._outputs, self._tracked = model, outputs, tracked
        self._settings, self._points = settings, points
        self.names = [name for each in outputs for name in each.names]
        self.fields = tuple(each for each in outputs if fields and is_field(model, each.probe.value))
        wanted = [each.probe for each in outputs] + [replace(each.probe, field=True) for each in self.fields]
        cells = points ** len(model.space.coordinates) if model.space else 1
        self.formulas = OutputFormulas(model, wanted, cells)
        self._engines: dict[tuple[bool, bool], Engine] = {}

    def engine(self, summary: bool = False, resumable: bool = False) -> Engine:
        if (summary, resumable) not in self._engines:
            self._engines[summary, resumable] = self._new_engine(summary, resumable)
        return self._engines[summary, resumable]

    def _new_engine(self, summary: bool, resumable: bool) -> Engine:
        pairs = zip(self._outputs, self.formulas.instant, strict=False)
        tracked = (*(each.probe for each, instant in pairs if instant), *self._tracked) if summary else ()
        recorded = self._model, self.formulas.probes, tracked, self._settings
        if self._settings.method.stochastic:
            return StochasticEngine(*recorded, resumable=resumable)
        return OdeEngine(*recorded, points=self._points, resumable=resumable)

    def empty(self, request: BatchRequest, summary: bool) -> Batch:
        return Batch.empty(
            request, self.formulas.rows, len(self.names) + len(self._tracked) if summary else 0
        )

    def bind(self, request: BatchRequest, values: ParameterValues, since: np.ndarray | None) -> Launch | None:
        """What `solve` does, made ready to be repeated; it is right whenever the batch is `all_done`.
        None if the times that the outputs read differ with the request's columns."""
        engine = self.engine()
        defaults = engine.layout.vector(values.given)
        if self.formulas.direct:
            return engine.bind(request, defaults)
        delays = Evaluation(engine, request, values).delays(self.formulas)
        if self.formulas.convolutions or any(
            isinstance(delay, np.ndarray) or not delay >= 0 for delay in delays
        ):
            return None
        needed, positions = self.formulas.schedule(request.times, since, delays)
        raw = engine.bind(request._replace(times=needed), defaults)
        batch = replace(raw.batch, request=request, saved=self.empty(request, False).saved)

        def run() -> None:
            raw.run()
            self.formulas.combine(raw.batch.saved, positions, batch.saved)

        return Launch(batch, run, defaults, raw)

    def solve(
        self, request: BatchRequest, values: ParameterValues, since: np.ndarray | None, summary: bool
    ) -> Batch:
        engine = self.engine(summary)
        if self.formulas.direct:
            return engine.solve(request, values.given)
        looked_at = request.times
        if summary and len(looked_at) < (1 if self._settings.method.stochastic else 2):
            start = values.constant(self._model.start)
            looked_at = np.linspace(min(start, request.until), request.until, SUMMARY_TIMES)
        batch = self.empty(request, summary)
        readings = len(looked_at) * len(self.formulas.moments) + (len(looked_at) + 256) * len(
            self.formulas.convolutions
        )
        per_run = max(1, readings) * engine.program.result_size("probes")
        size = max(64, CHUNK_VALUES // max(1, per_run) // 64 * 64) if per_run < CHUNK_VALUES // 16 else 2
        if request.runs <= size and not summary:
            raw = Evaluation(engine, request, values).fill(self.formulas, request.times, since, batch.saved)
            return Batch(
                request, batch.saved, batch.summary, raw.codes, raw.ended, raw.counts, raw.methods, raw.detail
            )
        with task("Solving", request.runs) as progress:
            for runs in chunks(request.runs, size):
                part = request.part(runs)
                seen = batch.saved[:, :, runs]
                raw = Evaluation(engine, part, values).fill(self.formulas, part.times, since, seen)
                batch.take_outcomes(runs, raw)
                if request.strict and raw.failed.any():
                    break
                if summary and looked_at is not request.times:
                    seen = np.empty((len(looked_at), self.formulas.rows, part.runs))
                    Evaluation(engine, part, values).fill(self.formulas, looked_at, None, seen)
                if summary:
                    self._summarise(raw, looked_at, seen, batch.summary[:, :, runs])
                progress.advance(part.runs)
        return batch

    def _summarise(self, raw: Batch, times: np.ndarray, seen: np.ndarray, out: np.ndarray) -> None:
        """The kernel has tracked what it could; the rest is read off the output times."""
        sizes = [len(each.names) for each in self._outputs]
        instant = np.repeat(self.formulas.instant[: len(sizes)], sizes)
        out[:, np.concatenate([instant, np.ones(len(self._tracked), bool)])] = raw.summary
        later = np.flatnonzero(~instant)
        values = seen[:, later]
        top = np.where(np.isnan(values), -math.inf, values).argmax(axis=0)
        last = np.maximum(np.searchsorted(times, raw.ended, side="right") - 1, 0)
        out[0, later], out[1, later] = np.take_along_axis(values, top[None], axis=0)[0], times[top]
        out[2, later] = np.take_along_axis(values, last[None, None], axis=0)[0]
        out[:, :, raw.failed] = np.nan
