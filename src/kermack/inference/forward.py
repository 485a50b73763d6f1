"""The forward model: from a matrix of parameter vectors to the model's outputs.

But for the gradients in `hmc/density.py`, this is the only module of `inference` that calls the simulator.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kermack.expressions.tree import Expr, names
from kermack.inference.spec import FitSpec
from kermack.language.user_expressions import output, target
from kermack.model.evaluate import values_over_runs
from kermack.model.model import Model
from kermack.model.queries import prerequisites, shape
from kermack.simulation.diagnostics import explain
from kermack.simulation.engine.batch import MAX_STEPS, Batch
from kermack.simulation.outputs.observations import Arguments
from kermack.simulation.outputs.spec import OutputSpec
from kermack.simulation.parameters import columns_of, given_by_name
from kermack.simulation.plan import Plan, compile_model
from kermack.simulation.settings import Settings
from kermack.simulation.simulator import Simulator
from kermack.simulation.times import output_times
from kermack.simulation.values import as_number
from kermack.support.chunks import chunks
from kermack.support.progress import Task
from kermack.support.threads import cached_property

CHUNK_VALUES = 1 << 19  # modelled values held at once, where the runs can be taken in turn
MAX_VALUES = 10_000_000  # and where they cannot: past 10,000 rows, fewer parameter vectors are used
LONG_AGO = np.array([-1e300])  # before its start a run holds its starting values, and takes no step


@dataclass
class Effort:
    """What has been spent on solving. It is never seconds, so a fit gives one answer on every machine."""

    work: float = 0.0  # derivatives of one state, at a few nanoseconds each
    runs: int = 0

    def runs_for(self, work: float) -> float:
        """How many runs like those so far that much work buys."""
        return work * max(self.runs, 1) / max(self.work, 1)


@dataclass(frozen=True, kw_only=True, eq=False)
class ForwardModel:
    """Some outputs as a function of `theta`, which has a row for each run and a column for each of `vary`."""

    plan: Plan
    arguments: Arguments  # how to get the observations' from the plan's outputs
    vary: tuple[str, ...]
    t: np.ndarray  # the ends of the observed periods
    since: np.ndarray  # and their starts
    progress: Task
    max_steps: int = MAX_STEPS
    effort: Effort = field(default_factory=Effort)
    _last: dict[bytes, Batch] = field(default_factory=dict, init=False)

    @property
    def model(self) -> Model:
        """With its dates as numbers."""
        return self.plan.model

    @property
    def settings(self) -> Settings:
        return self.plan.settings

    @property
    def start(self) -> float:
        """The starting time, before anything is varied."""
        return self.plan.start

    def with_settings(self, settings: Settings) -> ForwardModel:
        """Its runs cost something else, so from here on it counts its own effort."""
        plan = self.plan.with_settings(settings)
        return replace(self, plan=plan, effort=replace(self.effort))

    def solve(self, theta: np.ndarray, t: np.ndarray | None = None, since: np.ndarray | None = None) -> Batch:
        """The runs, over the observed periods unless others are given. A failed run does not raise."""
        if t is not None:
            return self._solve(Simulator(self.plan, t, self.vary, since=since), theta)
        if len(theta) != 1:
            return self._solve(self._simulator, theta)
        # The best point is asked about in many ways, so the last single run is kept.
        key = theta.tobytes()
        batch = self._last.get(key)
        if batch is None:
            batch = self._solve(self._simulator, theta)
            self._last.clear()
            self._last[key] = batch
        return batch

    def values(
        self, theta: np.ndarray, t: np.ndarray | None = None, since: np.ndarray | None = None
    ) -> np.ndarray:
        """(outputs, times, runs), NaN throughout a run that failed."""
        batch = self.solve(theta, t, since)
        values, failed = batch.values, batch.failed
        if np.count_nonzero(failed):
            values = np.where(failed, np.nan, values)
        if values.shape[2] != len(theta):  # with nothing varied, one run stands for all
            values = np.repeat(values, len(theta), axis=2)
        return values

    def failure(self, batch: Batch, run: int = 0) -> str | None:
        """Why that run failed, if it did."""
        return explain.failure(self.plan, batch, run) if batch.failed[run] else None

    def warnings(self, batch: Batch) -> list[str]:
        return explain.warnings(self.plan, batch)

    def start_of(self, batch: Batch) -> float:
        """The first run's starting time."""
        return float(np.ravel(self.plan.values.over_runs(self.model.start, batch.request.columns))[0])

    def starting_values(self, elements: Sequence[str]) -> list[float]:
        """Of some parameters and states, before anything is varied."""
        parameters = self.plan.values.parameters
        targets = {element: target(self.model, element) for element in elements}
        values = {
            element: parameters[name][positions or ()]
            for element, (name, positions) in targets.items()
            if name in parameters
        }
        if states := [element for element in elements if element not in values]:
            at_first = Constants(self.plan, [output(self.model, state)[0][1] for state in states], vary=())(
                np.empty((1, 0))
            )
            values.update(zip(states, at_first[:, 0], strict=True))
        return [float(values[element]) for element in elements]

    def set_values(self) -> dict[str, float]:
        """What `params` set, as numbers: a setting such as 'beta / 3' does not follow a fitted beta."""
        return given_by_name(self.model, self.plan.values.given)

    def constants(self, exprs: Sequence[Expr]) -> Constants:
        return Constants(self.plan, exprs, self.vary)

    def varies(self, expr: Expr) -> bool:
        """Whether an expression of parameters follows what is varied."""
        varied, given = self._varied_names, self.plan.values.given
        settled = {name for name, values in given.items() if not np.isnan(values).any()}
        return not varied.isdisjoint(prerequisites(self.model, names(expr), stop_at=settled))

    def constant(self, expr: Expr) -> float:
        return self.plan.values.constant(expr)

    @cached_property
    def _varied_names(self) -> set[str]:
        return {target(self.model, text)[0] for text in self.vary}

    def check_run(self, until: Any, at: Any, show: Any) -> None:
        """Raise for what `run` would refuse of these options, whatever values are fitted."""
        plan = self.plan.with_outputs(show)
        if at is not None or (until is not None and not self.varies(self.model.start)):
            output_times(plan, until, at)
        elif until is not None:
            as_number(self.model, until)

    def chunks(self, points: int, runs_each: int = 1) -> list[slice]:
        """Slices of some points, each small enough to solve for together."""
        return list(chunks(points, CHUNK_VALUES // (runs_each * len(self.t) * len(self.plan.outputs))))

    def capacity(self, times: int) -> int:
        """How many runs there is room to hold together, at so many times."""
        return max(20, MAX_VALUES // (times * len(self.plan.outputs)))

    def _solve(self, simulator: Simulator, theta: np.ndarray) -> Batch:
        # The rest are nuisance parameters. With nothing varied, only chance tells runs apart.
        own = theta[:, : len(self.vary)] if self.vary or self.plan.seed is not None else theta[:1, :0]
        batch = simulator.solve(own, max_steps=self.max_steps, wide=theta.size > 0)
        evaluations = float(np.maximum(batch.evaluations, batch.steps).sum(dtype=float))
        self.effort.work += self.state_size * evaluations + 10 * len(simulator.times) * len(theta)
        self.effort.runs += len(theta)
        self.progress.advance(len(theta))
        return batch

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self.plan, self.t, self.vary, since=self.since)

    @cached_property
    def state_size(self) -> int:
        model = self.model
        size = sum(math.prod(shape(model, part.axes)) for part in (*model.state_parts, *model.flow_parts))
        return size * math.prod(self.plan.grid.shape)


def forward_model(
    spec: FitSpec,
    vary: Sequence[str],
    *,
    settings: Settings,
    t: np.ndarray,
    since: np.ndarray,
    progress: Task,
) -> ForwardModel:
    plan = compile_model(
        spec.model,
        params=spec.params,
        origin=spec.origin,
        settings=settings,
        seed=spec.seed if spec.filter else None,
    )
    arguments = Arguments(plan.model, [expr for each in spec.observed for expr in each.arguments])
    plan = plan.with_outputs(arguments.outputs)
    return ForwardModel(plan=plan, arguments=arguments, vary=tuple(vary), t=t, since=since, progress=progress)


class Constants:
    """The values that some outputs have before the run starts, as a function of `theta`."""

    def __init__(self, plan: Plan, exprs: Sequence[Expr], vary: Sequence[str]) -> None:
        model = plan.model
        self._vary = vary
        self._formulas = list(exprs)
        self._targets = [target(model, text) for text in vary]
        # What reads only parameters needs no kernel, whose compiling would take longer than a small fit.
        constant = {part.name for part in (*model.parameter_parts, *model.lets)}
        reads_more = not prerequisites(model, names(*self._formulas)) <= constant
        self._needs_kernel = reads_more or bool(exprs and model.space)
        outputs = [OutputSpec.of(str(number), expr) for number, expr in enumerate(exprs)]
        self._plan = plan.with_outputs(outputs) if self._needs_kernel else plan

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        """A row for each output and a column for each run."""
        plan, values = self._plan, np.empty((len(self._formulas), len(theta)))
        if self._needs_kernel:
            varied = _varied(self._vary, theta)
            request = plan.request(
                columns_of(plan.model, varied),
                LONG_AGO,
                LONG_AGO[0],
                len(theta) if plan.seed is not None else 1,
                wide=bool(varied),
            )
            values[:] = plan.solve_batch(request).values[:, 0]
        elif self._formulas:
            columns = zip(self._targets, np.ascontiguousarray(theta.T), strict=False)
            runs = [(name, positions, column) for (name, positions), column in columns]
            with np.errstate(all="ignore"):
                values[:] = values_over_runs(plan.model, self._formulas, runs, plan.values.given)
        return values


def _varied(vary: Sequence[str], theta: np.ndarray) -> dict[str, np.ndarray]:
    """Columns past those of `vary` are nuisance parameters, which the model does not have."""
    return dict(zip(vary, np.ascontiguousarray(theta.T), strict=False))
