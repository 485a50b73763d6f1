"""The one door to the engine: a model with its outputs, its settings and the values that are set."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from kermack.codegen.probe import Probe
from kermack.expressions.tree import Expr, Number
from kermack.model.dates import dated
from kermack.model.grid import Grid, grid_of
from kermack.model.model import Event, Model
from kermack.model.queries import random_statements, remembered
from kermack.options.dates import as_date
from kermack.simulation.engine.batch import Batch, BatchRequest
from kermack.simulation.outputs.recorder import Recorder
from kermack.simulation.outputs.spec import OutputSpec, Show, outputs_of
from kermack.simulation.parameters import ParameterColumn, ParameterValues, Params, columns_of, overrides
from kermack.simulation.settings import MAX_FIXED_STEPS, Settings
from kermack.simulation.values import moment
from kermack.solvers.abi import Status
from kermack.support.errors import InputError

NO_END = "the model does not say when to stop: give --until T or --at LIST, or add 'time 0 to 100' to it"

_dated = lru_cache(64)(dated)
_recorder = lru_cache(128)(Recorder)
_DEFAULT, _NO_GRID = Settings(), Grid({})


def compile_model(
    model: Model,
    show: Show = None,
    *,
    params: Params | None = None,
    origin: Any = None,
    settings: Settings = _DEFAULT,
    tracked: tuple[Probe, ...] = (),
    fields: bool = False,
    seed: int | None = None,
) -> Plan:
    """Checks the options against the model. Machine code is made when a run first needs it, and is kept."""
    model = _dated(model, as_date(origin))
    values = ParameterValues(model, {} if params is None else overrides(model, params))
    return Plan(values, outputs_of(model, show), settings, tracked, fields, seed)


def is_random(model: Model, settings: Settings) -> bool:
    """Whether a run depends on its seed."""
    return settings.method.stochastic or bool(random_statements(model))


@remembered
def timings(model: Model) -> list[tuple[Event, Expr, Callable[[Any], Any]]]:
    """Each period of an 'every' and delay of a 'when' that can be set, with the test that it must pass."""
    found: list[tuple[Event, Expr, Callable[[Any], Any]]] = []
    for event in model.events:
        found += [(event, event.period, lambda length: length > 0)] if event.period else []
        found += [(event, event.delay, lambda length: length >= 0)] if event.delay else []
    return [each for each in found if not isinstance(each[1], Number)]


class Plan:
    """It never changes, so threads may share it.

    What is `tracked` has its peak and final value found too, in a summary's last rows. With `fields`, each
    output that varies in space has its grid's values too, in rows after the rest. The `seed` is that of
    random runs.
    """

    def __init__(
        self,
        values: ParameterValues,
        outputs: tuple[OutputSpec, ...],
        settings: Settings,
        tracked: tuple[Probe, ...] = (),
        fields: bool = False,
        seed: int | None = None,
    ) -> None:
        self.model = model = values.model
        self.values, self.outputs, self.settings = values, outputs, settings
        self.tracked, self.seed, self._with_fields = tracked, seed, fields
        self.start = values.constant(model.start)
        self.end = None if model.end is None else values.constant(model.end)
        self.grid = grid_of(model, values.parameters) if model.space else _NO_GRID
        self.recorder = self.recorder_for(self.grid)
        self.names, self.fields = self.recorder.names, self.recorder.fields

    def __reduce__(self) -> tuple[Any, ...]:
        """Without the machine code, which is for one processor."""
        return Plan, (self.values, self.outputs, self.settings, self.tracked, self._with_fields, self.seed)

    def with_outputs(self, show: Show, tracked: tuple[Probe, ...] = ()) -> Plan:
        return Plan(self.values, outputs_of(self.model, show), self.settings, tracked, seed=self.seed)

    def with_settings(self, settings: Settings) -> Plan:
        return Plan(self.values, self.outputs, settings, self.tracked, self._with_fields, self.seed)

    def with_seed(self, seed: int | None) -> Plan:
        return Plan(self.values, self.outputs, self.settings, self.tracked, self._with_fields, seed)

    @property
    def is_direct(self) -> bool:
        """Whether each output is read at its own time alone."""
        return self.recorder.formulas.direct

    def recorder_for(self, grid: Grid) -> Recorder:
        points = grid.shape[0] if self.model.space else 0
        return _recorder(self.model, self.outputs, self.tracked, self.settings, self._with_fields, points)

    def grid_for(self, request: BatchRequest, run: int) -> Grid:
        return grid_of(self.model, self.values.of_run(request.columns, run).parameters)

    def solve(
        self,
        varied: Mapping[str, Any],
        times: Any = (),
        *,
        since: Any = None,
        until: float | None = None,
        hold: bool = False,
        summary: bool = False,
        wide: bool = False,
    ) -> Batch:
        """A run for each entry of the `varied` arrays, or one if there are none, saved at the ascending
        `times`. The options are those of `BatchRequest` and `solve_batch`."""
        columns, times = columns_of(self.model, varied), np.asarray(times, dtype=float)
        if until is None:
            until = times[-1] if len(times) else self.end
        if until is None:
            raise InputError(NO_END)
        request = self.request(columns, times, float(until), hold=hold, wide=wide)
        return self.solve_batch(request, None if since is None else np.asarray(since, float), summary=summary)

    def request(
        self,
        columns: tuple[ParameterColumn, ...],
        times: np.ndarray,
        until: float,
        runs: int = 1,
        **options: Any,
    ) -> BatchRequest:
        """There are `runs` of them if nothing is varied. Random runs get the seed's first streams."""
        runs = len(columns[0].values) if columns else runs
        streams = None if self.seed is None else np.arange(runs)
        return BatchRequest(runs, until, times, columns, seed=self.seed, streams=streams, **options)

    def solve_batch(
        self, request: BatchRequest, since: np.ndarray | None = None, *, summary: bool = False
    ) -> Batch:
        """A failed run is marked, and does not raise. `since` gives the start of each time's period, for
        `new`. With `summary`, each output's peak and final value are found too."""
        self.check_span(request.until)
        model, columns = self.model, request.columns
        if model.space and self.values.varies(model.space.points, columns):
            batch = self._on_each_grid(model.space.points, request, since, summary)
        else:
            batch = self.recorder.solve(request, self.values, since, summary)
        return self.with_times_checked(batch) if model.inputs or model.events else batch

    def with_times_checked(self, batch: Batch) -> Batch:
        """Fails the runs whose own values give a start, a period or a delay that cannot be."""
        self.check_starts(batch)
        for _, length, allowed in timings(self.model):
            wrong = ~allowed(np.asarray(self.values.over_runs(length, batch.request.columns)))
            batch.fail(np.broadcast_to(wrong, batch.request.runs), Status.BAD_START)
        return batch

    def check_span(self, until: float) -> None:
        model, start, step = self.model, self.start, self.settings.step
        if until <= start:
            return
        if step and (until - start) / step > MAX_FIXED_STEPS:
            raise InputError(
                f"a step of {step:g} makes more than {MAX_FIXED_STEPS:,} steps; use a longer one"
            )
        for series in model.inputs:
            first, last = float(series.times[0]), float(series.times[-1])  # type: ignore[arg-type]
            if not series.hold and (start < first - 1e-9 or until > last + 1e-9):
                raise InputError(
                    f"input '{series.name}' has values from {moment(model, first)} to {moment(model, last)}, "
                    f"but the run goes from {moment(model, start)} to {moment(model, until)}; shorten the "
                    "run, or write 'hold' after the input to keep its first and last values"
                )

    def check_starts(self, batch: Batch) -> None:
        """Fails the runs whose own start lies before an input's first value."""
        request = batch.request
        firsts = [series.times[0] for series in self.model.inputs if not series.hold]
        if firsts and self.values.varies(self.model.start, request.columns):
            starts = np.asarray(self.values.over_runs(self.model.start, request.columns))
            batch.fail((starts < max(firsts)) & (starts < request.until), Status.BAD_START)

    def _on_each_grid(
        self, points: Expr, request: BatchRequest, since: np.ndarray | None, summary: bool
    ) -> Batch:
        batch = Batch.empty(request, len(self.names), len(self.names) + len(self.tracked) if summary else 0)
        sizes = np.asarray(self.values.over_runs(points, request.columns))
        groups = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
        grids = [
            self.grid_for(request, runs[0]) for runs in groups
        ]  # refuses a bad size before any is solved
        for runs, grid in zip(groups, grids, strict=True):
            batch.take(runs, self.recorder_for(grid).solve(request.part(runs), self.values, since, summary))
        return batch
