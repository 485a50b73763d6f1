"""Reverse mode: the gradient of one number for each run, by any number of values, for a few runs' cost."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kermack.codegen.derivatives.adjoint import Adjoint
from kermack.codegen.derivatives.chain import NoGradient
from kermack.codegen.derivatives.sensitivities import Sensitivities, sensitivity_name
from kermack.codegen.probe import Probe
from kermack.model.model import Model
from kermack.simulation.engine import method_selection
from kermack.simulation.engine.base import Launch
from kermack.simulation.engine.batch import Batch, BatchRequest
from kermack.simulation.engine.ode import OdeEngine
from kermack.simulation.gradients.graph import Graph, Nodes, Player
from kermack.simulation.gradients.outputs import Saved
from kermack.simulation.parameters import Element, ParameterColumn, ParameterValues
from kermack.simulation.settings import Settings
from kermack.solvers.abi import CHATTERED, OUTCOME, KernelArgs, Note, Status
from kermack.solvers.common.tape import record_size
from kermack.solvers.ode.methods.tableaux import RungeKutta
from kermack.solvers.ode.reverse import ReverseSpec
from kermack.solvers.runtime.call import KernelCall
from kermack.solvers.runtime.kernel import address, compiled

MAX_TAPE = 100_000_000  # numbers for all the runs together. Only what is written takes memory.
AGREEMENT, CHECKED = 100.0, 10.0  # tolerances: between the sweep and its check, and in that check


class _TapedSolve(OdeEngine):
    """Bound once to a request. `seeds` is like the saved probes, and `gradient` is [column][run]."""

    def __init__(
        self,
        model: Model,
        probes: tuple[Probe, ...],
        settings: Settings,
        request: BatchRequest,
        values: ParameterValues,
        heedless: bool,
    ) -> None:
        method = method_selection.first_method(model, settings)
        if not (method.gradients and isinstance(method, RungeKutta)):
            raise NoGradient("it has a constraint" if model.constraints else f"{method} has no reverse sweep")
        vary = frozenset(column.name for column in request.columns)
        super().__init__(model, probes, (), replace(settings, method=method), derivatives=Adjoint(vary))
        kernel, defaults = self._kernel(self._first, request), self.layout.vector(values.given)
        self.batch, args, arrays = self._arguments(self._first.template, method, request, defaults)
        args.max_steps += request.max_steps
        lanes, record = -(-request.runs // kernel.width) * kernel.width, record_size(self.program, step=False)
        args.tape_size = max(min(MAX_TAPE // lanes, 4 * args.max_steps * record), 2 * record)
        tape = np.empty(args.tape_size * lanes)
        args.tape, args.heedless = address(tape), heedless
        self._solve = self._call(kernel, args, self.batch, arrays, Note.STATE + 3 * self.program.size)

        self.saved = self.batch.saved.transpose(2, 0, 1).reshape(request.runs, -1)
        self.seeds, self._by_slot = np.zeros_like(self.saved), np.empty((args.varied, request.runs))
        back = KernelArgs.from_buffer_copy(args)
        back.values, back.summary = address(self.seeds), address(self._by_slot)
        self._sweep = KernelCall(compiled(ReverseSpec(self.program, method, kernel.width)), back, {})
        sizes = [len(self.layout.slots(name, positions)) for name, positions, _ in request.columns]
        self._firsts = None if len(sizes) == args.varied else np.cumsum([0, *sizes[:-1]])
        self._arrays = defaults, tape, arrays

    def forward(self) -> None:
        self._solve.run(self.settings.threads)

    def reverse(self) -> np.ndarray:
        self._sweep.run(self.settings.threads)
        return self._by_slot if self._firsts is None else np.add.reduceat(self._by_slot, self._firsts)


class ReverseMode:
    """A graph and the solve in its middle, for a fixed number of runs, and for one thread at a time.

    The nodes `varied` hold the values of the `targets`. Set the graph's inputs in `player.values`, and call
    `forward`; then seed `player.adjoints`, and call `reverse`. A `heedless` solve takes longer steps, and may
    step over a pulse.
    """

    def __init__(
        self,
        graph: Graph,
        saved: Saved,
        values: ParameterValues,
        settings: Settings,
        varied: tuple[Sequence[Element], Nodes],
        *,
        runs: int,
        until: float,
        max_steps: int,
        heedless: bool = False,
    ) -> None:
        self._saved, self._values, self._settings = saved, values, settings
        self._targets, self._varied = varied[0], varied[1].ids
        self._theta = np.zeros((len(self._targets), runs))
        self._solve = None
        self._sound = np.zeros(runs, bool)
        if saved.probes:
            columns = tuple(
                ParameterColumn(*each, row) for each, row in zip(self._targets, self._theta, strict=True)
            )
            self._request = BatchRequest(runs, until, saved.times, columns, True, max_steps)
            self._solve = _TapedSolve(values.model, saved.probes, settings, self._request, values, heedless)
        self.player = Player(graph, runs)
        self._check: tuple[np.ndarray, Launch] | None = None

    @property
    def batch(self) -> Batch | None:
        """Of the last solve. Outputs that read only parameters need none."""
        return self._solve.batch if self._solve else None

    @property
    def states(self) -> int:
        return self._solve.program.size if self._solve else 0

    @property
    def instants_move(self) -> bool:
        return bool(self._solve and self._solve.program.instants_move)

    def forward(self) -> np.ndarray:
        """Gives which runs failed."""
        player, solve = self.player, self._solve
        player.forward(after=False)
        if solve is None:
            return self._sound
        self._theta[...] = player.values[self._varied]
        solve.forward()
        player.values[self._saved.nodes] = solve.saved.T[self._saved.places]
        player.forward(after=True)
        return self._sound if solve.batch.all_done else solve.batch.codes & OUTCOME > Status.STOPPED.value

    def reverse(self) -> None:
        player, solve = self.player, self._solve
        if solve:
            player.reverse(after=True)
            solve.seeds.T[self._saved.places] = player.adjoints[self._saved.nodes]
            self._swept = solve.reverse()
            player.adjoints[self._varied] += self._swept
        player.reverse(after=False)

    def confirmed(self, direction: np.ndarray) -> bool:
        """Whether forward mode agrees with the last sweep along one direction, where all its runs had the
        same values. The sweep's steps were chosen for the states alone, and those may rest while their
        derivatives move."""
        if (solve := self._solve) is None:
            return True
        vector, launch = self._check = self._check or self._bind_check()
        vector[0], vector[1] = self._theta[:, 0], direction
        launch.run()
        both = launch.batch.saved[:, :, 0]
        if launch.batch.failed[0] or launch.batch.codes[0] & CHATTERED or both[:, -1].any():
            return False
        changes = both[:, both.shape[1] // 2 : -1].ravel()
        size = np.abs(direction) @ np.abs(self._swept)
        return bool(
            (
                np.abs(direction @ self._swept - solve.seeds @ changes)
                <= AGREEMENT * self._settings.rtol * size
            ).all()
        )

    def _bind_check(self) -> tuple[np.ndarray, Launch]:
        vary, vector = frozenset(name for name, _ in self._targets), np.zeros((2, len(self._targets)))
        settings = replace(self._settings, rtol=min(CHECKED * self._settings.rtol, 1e-3))
        engine = OdeEngine(
            self._values.model, self._saved.probes, (), settings, derivatives=Sensitivities(vary)
        )
        targets = [*self._targets, *((sensitivity_name(name), at) for name, at in self._targets)]
        columns = tuple(
            ParameterColumn(*each, row) for each, row in zip(targets, vector.reshape(-1, 1), strict=True)
        )
        request = self._request._replace(runs=1, columns=columns)
        return vector, engine.bind(request, engine.layout.vector(self._values.given))
