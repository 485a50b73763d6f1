"""A plan made ready for given times and varied values, to be solved again and again, or in legs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kermack.codegen.program import Program
from kermack.language.user_expressions import target
from kermack.simulation.engine.base import Launch
from kermack.simulation.engine.batch import MAX_STEPS, Batch, BatchRequest, Checkpoints, Leg
from kermack.simulation.parameters import Element, ParameterColumn
from kermack.simulation.plan import Plan, timings
from kermack.solvers.abi import OUTCOME, Status
from kermack.support.errors import InputError

_LAST_INSTANT = np.array([1e300])  # after the end, outputs hold their last values


@dataclass(frozen=True)
class State:
    """Paused runs: their times and states, switches, events, the parameters that events set, and histories.

    It never changes, so it is its own copy. A random stream belongs to a position and not to the run that
    is there, so that copies of one run go different ways.
    """

    checkpoints: Checkpoints
    outputs: np.ndarray  # [output][run] at the pause; as they were then, if states have been changed since
    codes: np.ndarray  # how each run fared, as in a `Batch`
    leg: int
    seed: int | None
    plan: Plan
    program: Program

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def t(self) -> np.ndarray:
        """A run that has not begun is at its start, and one that stopped or failed is where it did."""
        return self.checkpoints.rows[:, 0]

    @property
    def failed(self) -> np.ndarray:
        return self.codes & OUTCOME > Status.STOPPED.value

    def __getitem__(self, name: str) -> np.ndarray:
        """A state, or one element of it, as [run] and then its own dimensions and the grid's."""
        return self._view(self.checkpoints.rows, name).copy()

    def take(self, indices: Any) -> State:
        """Those runs, in that order, as often as they are named."""
        indices = np.asarray(indices)
        return replace(
            self,
            checkpoints=self.checkpoints.part(indices),
            outputs=self.outputs[:, indices],
            codes=self.codes[indices],
        )

    def with_states(self, values: Mapping[str, Any]) -> State:
        """The runs go on as after an event that set those states."""
        rows = self.checkpoints.rows.copy()
        for name, value in values.items():
            self._view(rows, name)[...] = value
        return replace(self, checkpoints=self.checkpoints._replace(rows=rows))

    def _view(self, rows: np.ndarray, text: str) -> np.ndarray:
        name, positions = target(self.plan.model, text)
        slot = next((block.slot for block in self.program.unknowns if block.name == name), None)
        if slot is None:
            raise InputError(f"'{name}' is a parameter, and only a state can be read or changed at a pause")
        element: tuple[Any, ...] = (slice(None), *(positions or ()))
        return rows[:, 1 + slot.offset : 1 + slot.end].reshape(-1, *slot.shape)[element]


class Simulator:
    """Solves for a vector with a value for each name in `vary`, or for a matrix with a row for each run.

    `since` and `until` are as in `Plan.solve`. A run that has stopped keeps its last values. Threads may
    share a simulator: each call takes kernel arguments and a workspace that no other is using.
    """

    def __init__(
        self,
        plan: Plan,
        times: np.ndarray,
        vary: Sequence[str] | Sequence[Element] = (),
        *,
        since: np.ndarray | None = None,
        until: float | None = None,
    ) -> None:
        self.plan, self.times, self.vary, self.since = plan, times, tuple(vary), since
        self.until = float(times[-1]) if until is None else until
        self.targets = [target(plan.model, each) if isinstance(each, str) else each for each in vary]
        self._idle: list[tuple[np.ndarray, Launch, np.ndarray]] = []
        plan.check_span(self.until)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_idle": []}

    def solve(self, thetas: np.ndarray, *, max_steps: int = MAX_STEPS, wide: bool = False) -> Batch:
        """A run for each row. A failed run is marked, and does not raise."""
        request = self.plan.request(
            self.columns(thetas),
            self.times,
            self.until,
            len(thetas),
            hold=True,
            max_steps=max_steps,
            wide=wide,
        )
        return self.plan.solve_batch(request, self.since)

    def __call__(self, theta: np.ndarray) -> np.ndarray | None:
        """One deterministic run as [time][output], by one native call. None if it did not simply reach its
        end, or cannot be had this way; `solve` then gives it, or says why not."""
        try:
            bound = self._idle.pop()
        except IndexError:
            if (fresh := self._bind()) is None:
                return None
            bound = fresh
        vector, launch, saved = bound
        vector[...] = theta
        launch.run()
        found = saved.copy() if launch.batch.all_done else None
        self._idle.append(bound)
        return found

    def _bind(self) -> tuple[np.ndarray, Launch, np.ndarray] | None:
        plan, vector = self.plan, np.zeros(len(self.vary))
        columns = self.columns(vector[None])
        if (
            timings(plan.model)
            or self._varies_grid(columns)
            or (plan.model.inputs and plan.values.varies(plan.model.start, columns))
        ):
            return None
        launch = plan.recorder.bind(BatchRequest(1, self.until, self.times, columns), plan.values, self.since)
        return launch and (vector, launch, launch.batch.saved[:, :, 0])

    def initial_state(self, thetas: Any, seed: int | None = None) -> State:
        """A run for each row, at its start, once the events of that instant have fired."""
        if not self.plan.is_direct:
            raise InputError(
                "a run that pauses cannot show new() or lag(); show total(), and take differences"
            )
        thetas = np.array(thetas, dtype=float, ndmin=2)
        return self._state(self.leg(Leg(0, self.until), thetas, -math.inf, _LAST_INSTANT, seed), 0, seed)

    def advance(self, state: State, until: float) -> State:
        """Up to `until`, and through the events of that instant. It may lie past the simulator's own end."""
        self.plan.check_span(until)
        leg = Leg(state.leg + 1, self.until, state.checkpoints)
        return self._state(self.leg(leg, None, until, _LAST_INSTANT, state.seed), leg.number, state.seed)

    def leg(
        self,
        leg: Leg,
        thetas: np.ndarray | None,
        until: float,
        times: np.ndarray,
        seed: int | None,
        streams: np.ndarray | None = None,
    ) -> Batch:
        """The probes at `times`, and the checkpoints at `until`. Only a first leg has `thetas`."""
        plan, columns = self.plan, () if thetas is None else self.columns(thetas)
        if self._varies_grid(columns):
            raise InputError("runs that pause together need one grid; do not vary its number of points")
        runs = len(leg.checkpoints.rows if leg.checkpoints else thetas)  # type: ignore[arg-type]
        runs = runs if leg.parents is None else len(leg.parents)
        streams = np.arange(float(runs)) if streams is None else streams
        request = BatchRequest(runs, until, times, columns, hold=True, seed=seed, streams=streams, leg=leg)
        batch = plan.recorder.engine(resumable=True).solve(request, plan.values.given)
        return batch if thetas is None else plan.with_times_checked(batch)

    def _state(self, batch: Batch, leg: int, seed: int | None) -> State:
        assert batch.checkpoints
        program = self.plan.recorder.engine(resumable=True).program
        return State(batch.checkpoints, batch.saved[0], batch.codes, leg, seed, self.plan, program)

    def columns(self, thetas: np.ndarray) -> tuple[ParameterColumn, ...]:
        return tuple(
            [ParameterColumn(*each, column) for each, column in zip(self.targets, thetas.T, strict=True)]
        )

    def _varies_grid(self, columns: tuple[ParameterColumn, ...]) -> bool:
        space = self.plan.model.space
        return space is not None and self.plan.values.varies(space.points, columns)
