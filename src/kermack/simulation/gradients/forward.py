"""Forward mode: a run for each direction, whose sensitivities then pass through the outputs' formulas."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from kermack.codegen.derivatives.chain import NoGradient, tangent
from kermack.codegen.derivatives.sensitivities import Sensitivities, sensitivity_name
from kermack.expressions.derivative import has_slope
from kermack.expressions.evaluate import evaluate
from kermack.expressions.functions import FUNCTIONS
from kermack.expressions.tree import ZERO, Call, Expr, Name, Number, names, walk
from kermack.model.evaluate import Given
from kermack.model.queries import all_read, dependents, prerequisites
from kermack.simulation.engine.base import Engine, Launch
from kermack.simulation.engine.batch import Batch, BatchRequest
from kermack.simulation.engine.ode import OdeEngine
from kermack.simulation.outputs.evaluation import Evaluation
from kermack.simulation.outputs.formulas import Compute, OutputFormulas, Reading, computed
from kermack.simulation.parameters import ParameterColumn, ParameterValues
from kermack.simulation.simulator import Simulator
from kermack.support.chunks import chunks

STEP = 1e-6  # of a difference of what has no solver's noise in it
CHUNK_VALUES = 1 << 22
_JUMPS = {f"{name}()" for name in FUNCTIONS if name == "mod" or not has_slope(Call(name, ()))}


class ForwardMode:
    def __init__(self, simulator: Simulator) -> None:
        plan = self._plan = simulator.plan
        self._simulator, self._formulas = simulator, plan.recorder.formulas
        vary = frozenset(name for name, _ in simulator.targets)
        self._engine = OdeEngine(
            plan.model,
            self._formulas.probes,
            (),
            plan.settings,
            points=plan.grid.shape[0] if plan.model.space else 0,
            derivatives=Sensitivities(vary),
        )
        self.instants_move = self._engine.program.instants_move
        if self.instants_move and plan.settings.fixed:
            raise NoGradient("a switch moves among steps of a fixed size")
        if delays_a_jump(simulator, self.instants_move):
            raise NoGradient("lag() delays by a distribution something that jumps")
        read = prerequisites(plan.model, names(*_delays(self._formulas)))
        self._in_delays = [index for index, (name, _) in enumerate(simulator.targets) if name in read]

    def along(self, theta: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, bool] | None:
        """The derivatives along each column of `directions`, as [time][output][direction], and whether an
        instant is tied with another or with an output. None if a run fails, or chatters."""
        simulator, formulas = self._simulator, self._formulas
        values = self._plan.values.of_run(simulator.columns(theta[None]), 0)
        found, tied = np.empty((len(simulator.times), formulas.rows, directions.shape[1])), False
        saved = (len(simulator.times) + 256 * len(formulas.convolutions)) * self._engine.program.result_size(
            "probes"
        )
        for some in chunks(directions.shape[1], max(8, CHUNK_VALUES // max(saved, len(theta)))):
            engine = _Dual(self._engine, simulator, directions[:, some])
            both = self._outputs(engine, values, (), 1 + engine.count, dual=True)
            found[..., some], tied = both[..., 1:], tied or engine.tied
            if engine.failed:
                return None
        if self._in_delays:
            found += (
                self._by_delays(theta, values, np.abs(directions).max(axis=1)) @ directions[self._in_delays]
            )
        return found, tied

    def _outputs(
        self,
        engine: Engine,
        values: ParameterValues,
        columns: tuple[ParameterColumn, ...],
        runs: int,
        *,
        dual: bool,
    ) -> np.ndarray:
        times = self._simulator.times
        request = BatchRequest(runs, self._simulator.until, times, columns, hold=True)
        if self._formulas.direct:
            return engine.solve(request, values.given).saved
        out = np.empty((len(times), self._formulas.rows, runs))
        evaluation = Evaluation(engine, request, values, _dual_arithmetic(runs) if dual else None)
        evaluation.fill(self._formulas, times, self._simulator.since, out)
        return out

    def _by_delays(self, theta: np.ndarray, values: ParameterValues, sizes: np.ndarray) -> np.ndarray:
        """Differences of one and the same solution, read with each delay a little longer and shorter."""
        chosen = self._in_delays
        steps = STEP * np.where(sizes[chosen], sizes[chosen], 1.0)
        shifted = theta[chosen] + np.concatenate([np.diag(steps), -np.diag(steps)])
        columns = tuple(
            ParameterColumn(*self._simulator.targets[index], column)
            for index, column in zip(chosen, shifted.T, strict=True)
        )
        found = self._outputs(_Held(self._plan.recorder.engine()), values, columns, len(shifted), dual=False)
        return (found[..., : len(chosen)] - found[..., len(chosen) :]) / (2 * steps)


class _Held(Engine):
    """Every run has the values that are given, whatever the request's columns say."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine.program, engine.settings)
        self._engine = engine

    def bind(self, request: BatchRequest, defaults: np.ndarray) -> Launch:
        return self._engine.bind(request._replace(columns=()), defaults)


class _Dual(_Held):
    """Its first run holds the probes, and each later one their derivatives along a direction."""

    def __init__(self, engine: Engine, simulator: Simulator, directions: np.ndarray) -> None:
        super().__init__(engine)
        self.count, self.tied, self.failed, self._solves = directions.shape[1], False, False, 0
        self._seeds = tuple(
            ParameterColumn(sensitivity_name(name), positions, row)
            for (name, positions), row in zip(simulator.targets, directions, strict=True)
            if row.any()
        )

    def solve(self, request: BatchRequest, given: Given) -> Batch:
        raw = self._engine.solve(request._replace(runs=self.count, columns=self._seeds), given)
        rows, runs = raw.saved.shape[1] // 2, np.arange(-1, self.count).clip(0)
        self.failed |= bool((raw.failed | raw.chattered).any())
        # Later solves only refine a convolution, whose nodes close in on the switches.
        self.tied |= not self._solves and bool(raw.saved[:, -1].any())
        self._solves += 1
        saved = np.concatenate([raw.saved[:, :rows, :1], raw.saved[:, rows:-1]], axis=2)
        return replace(raw, request=request, saved=saved, codes=raw.codes[runs], ended=raw.ended[runs])


def _dual_arithmetic(runs: int) -> Compute:
    def compute(node: Expr, arguments: list[np.ndarray]) -> np.ndarray:
        if isinstance(node, Number):
            return node.value * (np.arange(runs) == 0)[None, None]
        assert isinstance(node, Call)
        if node.function in ("+", "-", "neg", "sum", "mean"):
            return computed(node, arguments)
        values, changes = [each[..., :1] for each in arguments], [each[..., 1:] for each in arguments]
        if node.function in FUNCTIONS:
            known = {
                f"{word} {place}": each
                for word, some in (("x", values), ("dx", changes))
                for place, each in enumerate(some)
            }
            change = evaluate(_change_of(node.function, len(arguments)), known)
        else:  # Rt and the like are computed by other code
            sizes = [
                np.abs(dx) / np.where(x, np.abs(x), np.inf) for x, dx in zip(values, changes, strict=True)
            ]
            largest = np.max(np.broadcast_arrays(*sizes), axis=0).max(axis=1, keepdims=True)
            step = STEP / np.where(largest > 0, largest, 1.0)
            up, down = (
                computed(node, [x + side * step * dx for x, dx in zip(values, changes, strict=True)])
                for side in (1, -1)
            )
            change = (up - down) / (2 * step)
        value = computed(node, values)
        return np.concatenate([value, np.broadcast_to(change, (*value.shape[:2], runs - 1))], axis=2)

    return compute


@lru_cache(256)
def _change_of(function: str, count: int) -> Expr:
    node = Call(function, tuple(Name(f"x {place}") for place in range(count)))
    return tangent(node, lambda name: Name(f"d{name.name}"))


def _delays(formulas: OutputFormulas) -> Iterator[Expr]:
    yield from (moment.delay for moment in formulas.moments if moment.delay != ZERO)
    for convolution in formulas.convolutions:
        yield from convolution.delays.arguments
        yield from _delays(convolution.inner)


def _delayed_probes(formulas: OutputFormulas) -> Iterator[int]:
    for convolution in formulas.convolutions:
        roots: Sequence[Expr] = [formula for formula, _ in convolution.inner.formulas]
        yield from (node.probe for node in walk(*roots) if isinstance(node, Reading))
        yield from _delayed_probes(convolution.inner)


def delays_a_jump(simulator: Simulator, instants_move: bool) -> bool:
    """Whether a distribution delays something that may jump at a time that moves. The derivative of that
    holds an impulse, which no sample of it shows."""
    model, formulas = simulator.plan.model, simulator.plan.recorder.formulas
    read = all_read(model, *(formulas.probes[index].value for index in _delayed_probes(formulas)))
    inner = (formula for each in formulas.convolutions for formula, _ in each.inner.formulas)
    read |= {f"{node.function}()" for node in walk(*inner) if isinstance(node, Call)}
    assigned = {each.target.name for event in model.events for each in event.assignments}
    jumping = dependents(model, assigned) | {flow.name for flow in model.flow_parts if flow.limited}
    shifts = any(
        each.inner.convolutions or any(m.delay != ZERO for m in each.inner.moments)
        for each in formulas.convolutions
    )
    jumping |= {series.name for series in model.inputs if series.stepwise}
    return bool(read & _JUMPS) or ((instants_move or shifts) and bool(read & jumping))
