"""The derivatives of a simulator's outputs: forward for few unknowns, in reverse for many, else by
differences."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kermack.codegen.derivatives.chain import NoGradient
from kermack.simulation.engine.batch import MAX_STEPS
from kermack.simulation.gradients.forward import ForwardMode
from kermack.simulation.gradients.graph import Graph, spread
from kermack.simulation.gradients.outputs import OutputGraph, ParameterGraph, each_element
from kermack.simulation.gradients.reverse import ReverseMode
from kermack.simulation.simulator import Simulator
from kermack.support.errors import InputError
from kermack.support.threads import cached_property

REVERSE_FROM, REVERSE_COST = 12, 4  # unknowns; and how many of them one number's sweep is worth
APART = 1e-9  # the relative change that separates instants that are tied
STEP, TIGHT_RTOL, TIGHT_RTOL_IN_SPACE = 1e-4, 1e-11, 1e-8  # of differences


class Jacobian:
    """Threads may share it. `sizes` say what a large change of each value is; by default, its own size."""

    def __init__(self, simulator: Simulator, sizes: np.ndarray | None = None) -> None:
        self._simulator, self._sizes, count = simulator, sizes, len(simulator.vary)
        self._shape = len(simulator.times), len(simulator.plan.names), count
        self._reverses = count >= max(REVERSE_FROM, REVERSE_COST * self._shape[0] * self._shape[1])
        self._idle: list[_Sweeps] = []
        self._mixture = np.random.default_rng(0).uniform(1, 2, count)

    @cached_property
    def _forward(self) -> ForwardMode | None:
        try:
            return ForwardMode(self._simulator)
        except (NoGradient, RecursionError, InputError):  # the last, if twice the states are too many
            return None

    @property
    def instants_move(self) -> bool:
        """Whether the time of a switch may depend on what is varied."""
        return self._forward is None or self._forward.instants_move

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        """As [time][output][varied], for values at which the run does not fail."""
        sizes = np.where(np.abs(theta) > 1e-100, np.abs(theta), 1.0) if self._sizes is None else self._sizes
        with np.errstate(all="ignore"):
            found = self.exact(theta, sizes)
            return (
                self.by_differences(theta, sizes) if found is None or not np.isfinite(found).all() else found
            )

    def exact(self, theta: np.ndarray, sizes: np.ndarray) -> np.ndarray | None:
        if self._forward is None:
            return None
        if self._reverses and (found := self._in_reverse(theta, sizes)) is not None:
            return found
        if (first := self._forward.along(theta, np.diag(sizes))) is None:
            return None
        if not first[1]:
            return first[0] / sizes
        # At a tie there may be a kink, whose two sides are met a hair's breadth away.
        sides = (
            self._forward.along(theta + side * self._mixture * sizes, np.diag(sizes))
            for side in (APART, -APART)
        )
        return np.mean([side[0] for side in sides if side] or [first[0]], axis=0) / sizes

    def _in_reverse(self, theta: np.ndarray, sizes: np.ndarray) -> np.ndarray | None:
        try:
            sweeps = self._idle.pop()
        except IndexError:
            try:
                sweeps = _Sweeps(self._simulator)
            except (NoGradient, RecursionError):
                self._reverses = False
                return None
        found = sweeps(theta, self._mixture * sizes)
        self._idle.append(sweeps)
        return None if found is None else found.reshape(self._shape)

    @cached_property
    def _tight(self) -> Simulator:
        simulator, plan = self._simulator, self._simulator.plan
        rtol = min(plan.settings.rtol, TIGHT_RTOL_IN_SPACE if plan.model.space else TIGHT_RTOL)
        tight = plan.with_settings(replace(plan.settings, rtol=rtol))
        return Simulator(
            tight, simulator.times, simulator.targets, since=simulator.since, until=simulator.until
        )

    def by_differences(self, theta: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Central, of order 4; and where the runs on one side fail, one-sided, of order 2 (Fornberg,
        1988)."""
        steps = STEP * sizes
        thetas = theta + np.concatenate(
            [np.zeros((1, len(theta))), *(np.diag(n * steps) for n in (1, -1, 2, -2))]
        )
        batch = self._tight.solve(thetas)
        if batch.failed[0]:
            batch = self._simulator.solve(thetas)
        values = np.where(batch.failed, np.nan, batch.saved)
        up, down, far_up, far_down = np.split(values[..., 1:] - values[..., :1], 4, axis=2)
        found = (8 * (up - down) - (far_up - far_down)) / 12
        for one_sided in ((4 * up - far_up) / 2, (far_down - 4 * down) / 2):
            found = np.where(np.isnan(found), one_sided, found)
        return found / steps


class _Sweeps:
    """A run for each number that is wanted, each swept with its own seed."""

    def __init__(self, simulator: Simulator) -> None:
        plan, graph, times = simulator.plan, Graph(), simulator.times
        self._varied = graph.inputs(len(simulator.vary))
        parameters = ParameterGraph(graph, plan.values, simulator.targets, self._varied.__getitem__)
        wanted = [
            expr
            for each in plan.outputs
            for expr in each_element(plan.model, each.probe.value, each.probe.axes)
        ]
        outputs = OutputGraph(parameters, wanted, None)
        rows = [
            spread(outputs.output(row, times, simulator.since), times.shape) for row in range(len(wanted))
        ]
        results = graph.nodes(graph.stack(rows)).ids.reshape(len(wanted), -1).T.ravel()
        self._seeded = results, np.arange(len(results))
        self._mode = ReverseMode(
            graph,
            outputs.saved(),
            plan.values,
            plan.settings,
            (simulator.targets, self._varied),
            runs=len(results),
            until=simulator.until,
            max_steps=MAX_STEPS // 20,
        )

    def __call__(self, theta: np.ndarray, direction: np.ndarray) -> np.ndarray | None:
        mode, player = self._mode, self._mode.player
        player.values[self._varied.ids] = theta[:, None]
        if mode.forward().any():
            return None
        player.clear()
        player.adjoints[self._seeded] = 1.0
        mode.reverse()
        return player.adjoints[self._varied.ids].T if mode.confirmed(direction) else None
