"""The cost and the conditions as functions of a vector: the free values, and then each control's steps.

A condition must hold at every instant. So the run is cut into spans, and the greatest excess in each is one
constraint. Its gradient is that of the excess at the time of that peak (Danskin, 1967).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kermack.inference.free_parameters import FreeParameters
from kermack.language.user_expressions import target
from kermack.simulation.engine.batch import Batch
from kermack.simulation.gradients.jacobian import Jacobian
from kermack.simulation.parameters import ParameterColumn, ParameterValues
from kermack.simulation.plan import Plan
from kermack.simulation.simulator import Simulator
from kermack.studies.control.steps import Control, period_name, steps_name
from kermack.support.threads import cached_property
from kermack.support.units import DAYS

FEWEST_SPANS = 24
SAMPLES, ZOOMS = 33, 7  # of each span; each zoom is on the two gaps beside the highest sample
SHORT = 1e-9  # × a span: it ends just before the next begins, where a control may jump
STEP = 1e-6  # of a difference, relative to a free value's range


class Outcome(NamedTuple):
    cost: float  # NaN if the run fails
    excess: np.ndarray  # [condition][span], each in its own scale
    times: np.ndarray  # of those peaks

    @property
    def violation(self) -> float:
        return float(self.excess.max(initial=0.0)) if np.isfinite(self.cost + self.excess.sum()) else np.inf


@dataclass(frozen=True, eq=False)
class Problem:
    """The plan's outputs are the cost, and then each condition's excess."""

    plan: Plan
    free: FreeParameters
    controls: Sequence[Control]
    end: float
    scales: np.ndarray  # of the excesses
    cuts: tuple[float, ...] = ()  # further ends of spans

    def coarsened(self, most: int) -> Problem:
        """With at most so many steps in each control."""
        groups = [-(-control.count // most) for control in self.controls]
        pairs = zip(self.controls, groups, strict=True)
        return replace(
            self, controls=[c._replace(period=c.period * n, count=-(-c.count // n)) for c, n in pairs]
        )

    def from_coarser(self, coarse: Problem, x: np.ndarray) -> np.ndarray:
        free, *steps = coarse.split(x)
        triples = zip(steps, coarse.controls, self.controls, strict=True)
        return np.concatenate(
            [free, *(s.repeat(round(c.period / f.period))[: f.count] for s, c, f in triples)]
        )

    def split(self, x: np.ndarray) -> list[np.ndarray]:
        return np.split(x, np.cumsum([len(self.free), *(control.count for control in self.controls)])[:-1])

    def vector(self, free: Sequence[float] | np.ndarray, levels: Sequence[float] | np.ndarray) -> np.ndarray:
        """With each control constant."""
        return np.concatenate([free, np.repeat(levels, [control.count for control in self.controls])])

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return (
            self.vector(self.free.low, [control.low for control in self.controls]),
            self.vector(self.free.high, [control.high for control in self.controls]),
        )

    @cached_property
    def widths(self) -> np.ndarray:
        ranges = (control.high - control.low for control in self.controls)
        pairs = zip(ranges, self.controls, strict=True)
        return self.vector(
            self.free.width, [width if width < np.inf else abs(c.value) or 1.0 for width, c in pairs]
        )

    @cached_property
    def _targets(self) -> list[tuple[str, tuple[int, ...] | None]]:
        steps = [(steps_name(c.name), (*c.stratum, n)) for c in self.controls for n in range(c.count)]
        return [*(target(self.plan.model, item.name) for item in self.free), *steps]

    @cached_property
    def _edges(self) -> np.ndarray:
        """Two spans to each step, since an excess may be highest at both its ends."""
        start, grids = self.plan.start, [np.array(self.cuts)]
        grids += [start + control.period * np.arange(2 * control.count) / 2 for control in self.controls]
        if sum(map(len, grids)) < FEWEST_SPANS:
            grids.append(np.linspace(start, self.end, FEWEST_SPANS + 1))
        edges = np.unique(np.concatenate([*grids, [self.end]]).clip(start, self.end))
        return edges[np.diff(edges, append=np.inf) > 1e-9 * (self.end - start)]

    def plan_at(self, x: np.ndarray) -> Plan:
        plan, (free, *steps) = self.plan, self.split(x)
        columns = [
            ParameterColumn(*each, value) for each, value in zip(self._targets, free[:, None], strict=False)
        ]
        given = dict(plan.values.of_run(columns, 0).given)
        for control, values in zip(self.controls, steps, strict=True):
            whole = given[steps_name(control.name)][control.stratum]
            whole[...], whole[: len(values)] = values[-1], values
            given[period_name(control.name)] = np.array(control.period)
        return Plan(ParameterValues(plan.model, given), plan.outputs, plan.settings)

    def since(self, times: np.ndarray) -> np.ndarray:
        """new() is over a day."""
        return times - 1 / DAYS[self.plan.model.unit]

    def solve(self, plan: Plan, times: np.ndarray, *, summary: bool = False) -> Batch:
        return plan.solve({}, times, since=self.since(times), until=self.end, hold=True, summary=summary)

    def outcome(self, x: np.ndarray, zooms: int = ZOOMS) -> Outcome:
        plan, count = self.plan_at(x), len(self.scales)
        low = np.tile(self._edges[:-1], (count, 1))
        low[:, 0] = min(plan.start, self._edges[0])
        high = low + (self._edges[1:] - low) * np.append(np.full(low.shape[1] - 1, 1 - SHORT), 1)
        for _ in range(zooms if count else 1):
            samples = np.linspace(low, high, SAMPLES, axis=-1).clip(max=self.end)
            times, places = np.unique(np.append(samples, self.end), return_inverse=True)
            batch = self.solve(plan, times)
            values = batch.saved[places[:-1].reshape(samples.shape), 1 + np.arange(count)[:, None, None], 0]
            top = np.nan_to_num(values, nan=-np.inf).argmax(axis=-1)[..., None]
            low, peaks, high = (
                np.take_along_axis(samples, (top + n).clip(0, SAMPLES - 1), -1)[..., 0] for n in (-1, 0, 1)
            )
            if batch.failed[0]:
                break
        excess = np.take_along_axis(values, top, -1)[..., 0] / self.scales[:, None]
        return Outcome(np.nan if batch.failed[0] else float(batch.saved[-1, 0, 0]), excess, peaks)

    @cached_property
    def _at_the_end(self) -> Jacobian:
        return self._jacobian(np.array([self.end]))

    def _jacobian(self, times: np.ndarray) -> Jacobian:
        plan = self.plan_at(self.vector(self.free.start, [control.value for control in self.controls]))
        return Jacobian(
            Simulator(plan, times, self._targets, since=self.since(times), until=self.end), self.widths
        )

    def gradients(self, x: np.ndarray, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
        """Of the cost, and of the excesses, which are flattened."""
        if not len(self.scales):
            return self._at_the_end(x)[0, 0], np.empty((0, len(x)))
        times, places = np.unique(np.append(outcome.times, self.end), return_inverse=True)
        found = (jacobian := self._jacobian(times))(x)
        rows = np.arange(len(self.scales)).repeat(outcome.times.shape[1])
        by_excess = found[places[:-1], 1 + rows] / self.scales[rows, None]
        if jacobian.instants_move:  # a peak may lie on a switch, and move with it
            for index in range(len(self.free)):
                step = STEP * self.widths[index] * (np.arange(len(x)) == index)
                up, down = (np.clip(x + side, *self.bounds) for side in (step, -step))
                slopes = (self.outcome(up).excess - self.outcome(down).excess).ravel() / (up - down)[index]
                by_excess[:, index] = np.where(np.isfinite(slopes), slopes, by_excess[:, index])
        return found[-1, 0], by_excess

    def hidden_peaks(self, x: np.ndarray, tolerance: float) -> list[float]:
        """When the solver, which sees every step, finds an excess that the samples missed."""
        plan = self.plan_at(x)
        batch = self.solve(plan, np.array([self.end]), summary=True)
        missed = (batch.peak[1:, 0] > tolerance * self.scales) & np.array(
            plan.recorder.formulas.instant[1:], bool
        )
        return batch.peak_time[1:, 0][missed].tolist()
