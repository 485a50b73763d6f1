"""Many runs as blocks, solved one after another here or side by side on a cluster."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kermack.expressions.tree import Expr
from kermack.simulation.diagnostics import explain
from kermack.simulation.engine.batch import Batch, BatchRequest
from kermack.simulation.ensemble.dask import Work, on_workers
from kermack.simulation.ensemble.design import Design
from kermack.simulation.ensemble.summaries import SummaryPlan
from kermack.simulation.simulator import Simulator
from kermack.solvers.abi import Status
from kermack.support.progress import task

BLOCK_RUNS, BLOCK_VALUES = 1 << 16, 1 << 21  # the most in a block
PARTS = 256  # blocks that are wanted where they are shared out or saved
MIN_RUNS, MIN_FIELD_RUNS = 64, 4  # below which a block would leave lanes or threads idle


def block_runs(simulator: Simulator, runs: int, times: int, parts: int) -> int:
    """It depends on nothing but the job, so that the job can be resumed on any machine."""
    least = MIN_FIELD_RUNS if simulator.model.space else MIN_RUNS
    fitting = max(1, BLOCK_VALUES // (max(times, 4) * len(simulator.names)))
    size = min(BLOCK_RUNS, fitting, least * -(-runs // (parts * least)))
    return size - size % least if size > least else size


def solved(
    simulator: Simulator, work: Work, orders: Iterable[tuple[range, BatchRequest]], count: int, scheduler: Any
) -> Generator[tuple[range, Batch]]:
    """Each block of `count` runs in all, as it is finished: in any order, if there is a `scheduler`."""
    here = ((runs, work(simulator, order)) for runs, order in orders)
    with (
        task("Solving", count) as progress,
        closing(here if scheduler is None else on_workers(scheduler, simulator, work, orders)) as blocks,
    ):
        for runs, batch in blocks:
            yield runs, batch
            progress.advance(len(runs))


def spread(simulator: Simulator, order: BatchRequest, scheduler: Any, *, summary: bool = False) -> Batch:
    """What `simulator.fulfil` gives, but from the workers of the `scheduler`, if there is one."""
    if scheduler is None:
        return simulator.solve_batch(order, summary=summary)
    blocks = _ranges(order.runs, block_runs(simulator, order.runs, len(order.times), PARTS))
    orders = ((runs, order.part(slice(runs.start, runs.stop))) for runs in blocks)
    work = _with_summary if summary else Simulator.solve_batch
    whole = None
    with closing(solved(simulator, work, orders, order.runs, scheduler)) as parts:
        for runs, part in parts:
            if whole is None:
                whole = Batch.empty(order, part.saved.shape[1], part.summary.shape[1])
                whole.codes[:] = Status.RUNNING
            whole.take(slice(runs.start, runs.stop), part)
            if order.strict and part.failed.any():
                break
    assert whole
    return whole


def _with_summary(simulator: Simulator, order: BatchRequest) -> Batch:
    return simulator.solve_batch(order, summary=True)


def _ranges(count: int, size: int) -> Iterator[range]:
    return (range(first, min(first + size, count)) for first in range(0, count, size))


@dataclass
class Tally:
    """For each of `explain.CAUTIONS` that applies: how many runs it applies to, and the first of them."""

    found: dict[str, tuple[int, int]] = field(default_factory=dict)

    @classmethod
    def of(cls, runs: range, batch: Batch) -> Tally:
        if batch.codes.max() <= Status.STOPPED:
            return cls()
        flags = {kind: getattr(batch, kind) for kind in explain.CAUTIONS}
        return cls(
            {kind: (int(on.sum()), runs.start + int(on.argmax())) for kind, on in flags.items() if on.any()}
        )

    def add(self, other: Tally) -> None:
        for kind, (count, first) in other.found.items():
            so_far, earliest = self.found.get(kind, (0, first))
            self.found[kind] = so_far + count, min(earliest, first)

    @property
    def failed(self) -> int:
        return self.found.get("failed", (0, 0))[0]


@dataclass(frozen=True)
class Ensemble:
    """A design's runs, each solved as the order `like` says, and kept whole or by a `reduction`."""

    simulator: Simulator
    design: Design
    like: BatchRequest
    reduction: SummaryPlan | None = None

    @property
    def names(self) -> list[str]:
        return list(self.reduction.names) if self.reduction else self.simulator.names

    @property
    def t(self) -> np.ndarray:
        return np.array([self.like.until]) if self.reduction else self.like.times

    def blocks(self, parts: int = PARTS) -> Iterator[range]:
        runs = len(self.design)
        return _ranges(runs, block_runs(self.simulator, runs, len(self.like.times), parts))

    def solve(self, runs: range) -> Batch:
        return (self.reduction or Simulator.solve_batch)(self.simulator, self.design.order(runs, self.like))

    def each(self, blocks: Iterable[range], count: int, scheduler: Any, take: Callable[..., None]) -> None:
        """Solves the blocks, and calls `take(runs, batch)` for each."""
        orders = ((runs, self.design.order(runs, self.like)) for runs in blocks)
        work = self.reduction or Simulator.solve_batch
        with closing(solved(self.simulator, work, orders, count, scheduler)) as parts:
            for runs, batch in parts:
                take(runs, batch)

    def in_memory(self, scheduler: Any) -> tuple[np.ndarray, np.ndarray, Tally]:
        """The values as [time][row][run], and each run's code."""
        everything = range(len(self.design))
        if scheduler is None and self.reduction is None:  # the kernel writes straight into the result
            batch = self.solve(everything)
            return batch.saved, batch.codes, Tally.of(everything, batch)
        saved = np.empty((len(self.t), len(self.names), len(everything)))
        codes, tally = np.empty(len(everything), np.int8), Tally()

        def take(runs: range, batch: Batch) -> None:
            saved[:, :, runs.start : runs.stop], codes[runs.start : runs.stop] = batch.saved, batch.codes
            tally.add(Tally.of(runs, batch))

        self.each(self.blocks(1 if scheduler is None else PARTS), len(everything), scheduler, take)
        return saved, codes, tally

    def warnings(self, tally: Tally) -> list[str]:
        """The first run of each kind is solved again, to explain it."""
        found, runs = explain.unused_options(self.simulator.settings), len(self.design)
        for kind in (kind for kind in explain.CAUTIONS if kind in tally.found):
            count, first = tally.found[kind]
            found.append(
                explain.caution(self.simulator, self.solve(range(first, first + 1)), 0, kind, count, runs)
            )
        return found


def extent(simulator: Simulator, design: Design, expr: Expr) -> tuple[float, float]:
    """The least and the greatest value that an expression of parameters has over the runs."""
    low, high, like = np.inf, -np.inf, BatchRequest(runs=0, until=0.0, times=np.empty(0))
    if np.ndim(same := simulator.over_runs(expr, design.order(range(1), like))) == 0:
        return float(same), float(same)
    for runs in _ranges(len(design), BLOCK_VALUES):
        values = np.asarray(simulator.over_runs(expr, design.order(runs, like)))
        usable = np.isfinite(values)  # the other runs will fail, and say why
        low, high = values.min(initial=low, where=usable), values.max(initial=high, where=usable)
    return float(low), float(high)
