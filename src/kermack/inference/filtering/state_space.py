"""A model and its data as a filter sees them: runs that go from row to row, and what each row observes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kermack.distributions.family import Family
from kermack.expressions.distribution import family_of
from kermack.expressions.tree import Expr
from kermack.inference.data.observed import Observed
from kermack.inference.filtering.memory import Planner, Step, delay_expressions, node_spacing, outputs_of
from kermack.inference.forward import Constants, ForwardModel
from kermack.inference.objective import Objective
from kermack.inference.observations import Periods, Rows
from kermack.simulation.engine.batch import Batch, Checkpoints, Leg
from kermack.simulation.outputs.spec import Show
from kermack.simulation.outputs.spec import outputs_of as shown_outputs
from kermack.simulation.simulator import Simulator
from kermack.support.threads import cached_property

LEAP_WORK, ROW_WORK = 8, 100  # beside a derivative's; see `Effort`


class Cloud(NamedTuple):
    """Paused runs, with what later rows will read of their past as [number][run]."""

    checkpoints: Checkpoints
    memory: np.ndarray
    parents: np.ndarray | None = None  # each run's checkpoint, where resampling has left them shared

    def take(self, runs: np.ndarray) -> Cloud:
        rows = runs if self.parents is None else self.parents[runs]
        return Cloud(self.checkpoints.part(rows), self.memory.take(runs, 1))

    def gathered(self) -> Cloud:
        """With a checkpoint for each run."""
        return self if self.parents is None else Cloud(self.checkpoints.part(self.parents), self.memory)


class Datum(NamedTuple):
    """One value of one series; NaN where it is still to come."""

    series: int
    number: int  # among that series' rows
    family: Family
    y: float


@dataclass(frozen=True, eq=False)
class StateSpace:
    """`show` holds the outputs that are wanted at the times of `table`, besides the observations'."""

    forward: ForwardModel
    observed: Sequence[Observed]
    rows: Sequence[Rows]  # of each series
    y: Sequence[np.ndarray]
    table: Rows
    show: Show = ()

    @classmethod
    def of(cls, objective: Objective, *, show: Show = (), ahead: Sequence[Rows] = ()) -> StateSpace:
        """With `ahead`, each series goes on to those rows."""
        data = objective.data
        rows, y = [data.present(series) for series in range(len(data.y))], list(data.y)
        for series, more in enumerate(ahead):
            if len(more.t):
                rows[series] = Rows(
                    np.append(rows[series].t, more.t), np.append(rows[series].since, more.since), {}
                )
                y[series] = np.append(y[series], np.full(len(more.t), np.nan))
        table = data.table[0].part(slice(0 if show == () else None))
        return cls(objective.forward, objective.spec.observed, rows, y, table, show)

    @cached_property
    def periods(self) -> Periods:
        return Periods.of([*self.rows, self.table])

    @cached_property
    def simulator(self) -> Simulator:
        forward = self.forward
        shown = () if self.show == () else shown_outputs(forward.model, self.show)
        plan = forward.plan.with_outputs([*forward.arguments.outputs, *shown])
        return Simulator(plan, self.periods.t, forward.vary)

    @property
    def names(self) -> list[str]:
        """Of the outputs that are shown."""
        return self.simulator.plan.names[len(self.forward.arguments.outputs) :]

    @cached_property
    def data(self) -> list[list[Datum]]:
        """For each leg."""
        ends = np.unique(self.periods.t)
        legs: list[list[Datum]] = [[] for _ in ends]
        for series, (observed, rows, y) in enumerate(zip(self.observed, self.rows, self.y, strict=True)):
            assert observed.family
            for number, (leg, value) in enumerate(
                zip(np.searchsorted(ends, rows.t), y.tolist(), strict=True)
            ):
                legs[leg].append(Datum(series, number, observed.family, value))
        return legs

    @cached_property
    def known_legs(self) -> int:
        """Up to the last that has a value."""
        return 1 + max(leg for leg, data in enumerate(self.data) if any(each.y == each.y for each in data))

    def groups(self, x: np.ndarray, most: int) -> Iterator[slice]:
        """Slices of some points that can share their legs: one by one, where the delays differ."""
        size = 1 if self._delays_vary else max(most, 1)
        return (slice(first, first + size) for first in range(0, len(x), size))

    def steps(self, point: np.ndarray) -> list[Step] | None:
        """None if the point's delays cannot be."""
        if self._delays_vary:
            return self._planned(self._delays(point[None])[:, 0].tolist())
        return self._constant_steps

    def advance(
        self,
        leg: int,
        step: Step,
        runs: Cloud | np.ndarray,
        seed: int,
        sigma_points: np.ndarray | None = None,
    ) -> Batch:
        """`runs` are paused ones, or for the first leg their points."""
        simulator = self.simulator
        request, thetas = Leg(leg, float(self.forward.t[-1]), sigma_points=sigma_points is not None), None
        if isinstance(runs, Cloud):
            request = request._replace(checkpoints=runs.checkpoints, parents=runs.parents)
        else:
            thetas = runs[:, : len(simulator.vary)]
        batch = simulator.leg(request, thetas, step.t, step.times, seed, sigma_points)
        self.forward.progress.advance(0)
        return batch

    def work(self, batch: Batch) -> float:
        """Of a leg, as `Effort` counts it, from a sample of the runs."""
        evaluations = np.maximum(batch.evaluations[::61], batch.steps[::61]).mean()
        each = self.forward.state_size * (LEAP_WORK if self.forward.settings.method.stochastic else 1)
        return batch.request.runs * float(each * evaluations + ROW_WORK)

    def read(self, step: Step, saved: np.ndarray, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outputs as [output][period][run], and the memory for the next leg."""
        return outputs_of(self.simulator.plan.recorder.formulas, step, saved, memory)

    def arguments(self, step: Step, datum: Datum, outputs: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
        """Of its family, as [point][run of that point]."""
        observed, number = self.observed[datum.series], datum.number
        place = self.periods.places[datum.series][number] - step.periods.start
        columns = {name: each[number : number + 1] for name, each in self.rows[datum.series].columns.items()}
        value = self.forward.arguments.value
        found = [
            value(each, outputs, slice(place, place + 1), columns).reshape(len(x), -1)
            for each in observed.arguments
        ]
        if observed.estimates_k:
            column = len(self.forward.vary) + sum(each.estimates_k for each in self.observed[: datum.series])
            found.append(np.broadcast_to(1 / x[:, column : column + 1], found[0].shape))
        return found

    def shown(self, step: Step, outputs: np.ndarray) -> np.ndarray | None:
        """As [output][run], if the leg ends at a row of the table."""
        row = np.searchsorted(self.table.t, step.t)
        if row == len(self.table.t) or self.table.t[row] != step.t:
            return None
        return outputs[
            len(self.forward.arguments.outputs) :, self.periods.places[-1][row] - step.periods.start
        ]

    @cached_property
    def _delay_expressions(self) -> list[Expr]:
        return delay_expressions(self.simulator.plan.recorder.formulas)

    @cached_property
    def _delays(self) -> Constants:
        return self.forward.constants(self._delay_expressions)

    @cached_property
    def _delays_vary(self) -> bool:
        return any(map(self.forward.varies, self._delay_expressions))

    @cached_property
    def _constant_steps(self) -> list[Step] | None:
        return self._planned([self.forward.constant(each) for each in self._delay_expressions])

    def _planned(self, delays: list[float]) -> list[Step] | None:
        forward, formulas, periods = self.forward, self.simulator.plan.recorder.formulas, self.periods
        rest, spacings, span = iter(delays[len(formulas.moments) :]), [], forward.t[-1] - forward.start
        if not all(delay >= 0 for delay in delays[: len(formulas.moments)]):
            return None
        settings = forward.settings
        leap = settings.step or (settings.steps and span / settings.steps) if settings.method.leaps else None
        for each in formulas.convolutions:
            if not family_of(each.delays).valid(*np.array([next(rest) for _ in each.delays.arguments])):
                return None
            # By the values as written, so that the likelihood is smooth in those that are fitted.
            spacings.append(
                node_spacing(each, [*map(forward.constant, each.delays.arguments)], abs(span), leap)
            )
        return Planner(formulas, periods.t, periods.since, delays, spacings, forward.start).steps()
