"""Many runs as blocks, solved one after another here or side by side on a cluster."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kermack.expressions.tree import Expr
from kermack.simulation.diagnostics import explain
from kermack.simulation.diagnostics.peaks import rising_warning
from kermack.simulation.engine.batch import Batch, BatchRequest
from kermack.simulation.ensemble.dask import Work, on_workers
from kermack.simulation.ensemble.design import Design
from kermack.simulation.ensemble.summaries import SummaryPlan
from kermack.simulation.plan import Plan
from kermack.solvers.abi import Status
from kermack.support.chunks import chunks
from kermack.support.progress import task

BLOCK_RUNS, BLOCK_VALUES = 1 << 16, 1 << 21  # the most in a block
SAMPLED_RUNS = 1000  # whose values are looked at for the warnings that need no solving
PARTS = 256  # blocks that are wanted where they are shared out or saved
MIN_RUNS, MIN_FIELD_RUNS = 64, 4  # below which a block would leave lanes or threads idle


def block_runs(plan: Plan, runs: int, times: int, parts: int) -> int:
    """It depends on nothing but the job, so that the job can be resumed on any machine."""
    least = MIN_FIELD_RUNS if plan.model.space else MIN_RUNS
    fitting = max(1, BLOCK_VALUES // (max(times, 4) * len(plan.names)))
    size = min(BLOCK_RUNS, fitting, least * -(-runs // (parts * least)))
    return size - size % least if size > least else size


def solved(
    plan: Plan, work: Work, requests: Iterable[tuple[range, BatchRequest]], count: int, scheduler: Any
) -> Generator[tuple[range, Batch]]:
    """Each block of `count` runs in all, as it is finished: in any order, if there is a `scheduler`."""
    here = ((runs, work(plan, request)) for runs, request in requests)
    with (
        task("Solving", count) as progress,
        closing(here if scheduler is None else on_workers(scheduler, plan, work, requests)) as blocks,
    ):
        for runs, batch in blocks:
            yield runs, batch
            progress.advance(len(runs))


def spread(plan: Plan, request: BatchRequest, scheduler: Any, *, summary: bool = False) -> Batch:
    """What `plan.solve_batch` gives, but from the workers of the `scheduler`, if there is one."""
    if scheduler is None:
        return plan.solve_batch(request, summary=summary)
    blocks = _ranges(request.runs, block_runs(plan, request.runs, len(request.times), PARTS))
    requests = ((runs, request.part(slice(runs.start, runs.stop))) for runs in blocks)
    work = _with_summary if summary else Plan.solve_batch
    whole = None
    with closing(solved(plan, work, requests, request.runs, scheduler)) as parts:
        for runs, part in parts:
            if whole is None:
                whole = Batch.empty(request, part.saved.shape[1], part.summary.shape[1])
                whole.codes[:] = Status.RUNNING
            whole.take(slice(runs.start, runs.stop), part)
            if request.strict and part.failed.any():
                break
    assert whole
    return whole


def _with_summary(plan: Plan, request: BatchRequest) -> Batch:
    return plan.solve_batch(request, summary=True)


def _ranges(count: int, size: int) -> Iterator[range]:
    return (range(count)[chunk] for chunk in chunks(count, size))


@dataclass
class Tally:
    """For each of `explain.FLAGS` that applies, and each output that is still rising: how many runs it
    applies to, and the first of them."""

    found: dict[str, tuple[int, int]] = field(default_factory=dict)

    @classmethod
    def of(cls, runs: range, batch: Batch) -> Tally:
        flags = {} if batch.all_done else {kind: getattr(batch, kind) for kind in explain.FLAGS}
        if batch.rising is not None:
            flags |= {f"rising {row}": on for row, on in enumerate(batch.rising)}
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
    """A design's runs, each kept whole or by a `summary`."""

    plan: Plan
    design: Design
    times: np.ndarray
    until: float
    summary: SummaryPlan | None = None
    hold: bool = False  # a run that has stopped keeps its last values

    @property
    def names(self) -> list[str]:
        return list(self.summary.names) if self.summary else self.plan.names

    @property
    def t(self) -> np.ndarray:
        return np.array([self.until]) if self.summary else self.times

    def blocks(self, parts: int = PARTS) -> Iterator[range]:
        runs = len(self.design)
        return _ranges(runs, block_runs(self.plan, runs, len(self.times), parts))

    def request(self, runs: range) -> BatchRequest:
        """A random run's stream is its number, so it does not depend on how the runs are divided."""
        seed, columns = self.plan.seed, self.design.columns(runs)
        streams = None if seed is None else np.arange(runs.start, runs.stop)
        return BatchRequest(len(runs), self.until, self.times, columns, self.hold, seed=seed, streams=streams)

    def solve(self, runs: range) -> Batch:
        return (self.summary or Plan.solve_batch)(self.plan, self.request(runs))

    def each(self, blocks: Iterable[range], count: int, scheduler: Any, take: Callable[..., None]) -> None:
        """Solves the blocks, and calls `take(runs, batch)` for each."""
        requests = ((runs, self.request(runs)) for runs in blocks)
        work = self.summary or Plan.solve_batch
        with closing(solved(self.plan, work, requests, count, scheduler)) as parts:
            for runs, batch in parts:
                take(runs, batch)

    def in_memory(self, scheduler: Any) -> tuple[np.ndarray, np.ndarray, Tally]:
        """The values as [time][row][run], and each run's code."""
        everything = range(len(self.design))
        if scheduler is None and self.summary is None:  # the kernel writes straight into the result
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
        runs = len(self.design)
        some = np.unique(np.linspace(0, runs - 1, min(runs, SAMPLED_RUNS)).astype(np.int64))
        found = explain.plan_warnings(self.plan, self.design.columns(some), self.until)
        for kind in (kind for kind in explain.FLAGS if kind in tally.found):
            count, first = tally.found[kind]
            found.append(
                explain.flagged_runs(self.plan, self.solve(range(first, first + 1)), 0, kind, count, runs)
            )
        if rows := [row for row in range(len(self.plan.names)) if f"rising {row}" in tally.found]:
            counts = [tally.found[f"rising {row}"][0] for row in rows]
            among = f" in {'up to ' * (min(counts) < max(counts))}{max(counts):,} of {runs:,} runs"
            found.append(rising_warning(self.plan, rows, self.until, among))
        return found


def extent(plan: Plan, design: Design, expr: Expr) -> tuple[float, float]:
    """The least and the greatest value that an expression of parameters has over the runs."""
    low, high = np.inf, -np.inf
    if np.ndim(same := plan.values.over_runs(expr, design.columns(range(1)))) == 0:
        return float(same), float(same)
    for runs in _ranges(len(design), BLOCK_VALUES):
        values = np.asarray(plan.values.over_runs(expr, design.columns(runs)))
        usable = np.isfinite(values)  # the other runs will fail, and say why
        low, high = values.min(initial=low, where=usable), values.max(initial=high, where=usable)
    return float(low), float(high)
