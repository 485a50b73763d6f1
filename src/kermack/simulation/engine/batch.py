"""What is asked of the engine for many runs at once, and what comes back."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from kermack.solvers.abi import CHATTERED, NEGATIVE, OUTCOME, Status

MAX_STEPS = 2_000_000


class ParameterColumn(NamedTuple):
    """A parameter or a starting value, or one element of it, with a value for each run."""

    name: str
    positions: tuple[int, ...] | None
    values: np.ndarray


@dataclass(frozen=True, kw_only=True)
class BatchRequest:
    runs: int
    until: float
    times: np.ndarray  # ascending; [time], or [time][run]
    columns: tuple[ParameterColumn, ...] = ()
    hold: bool = False
    most_steps: int = MAX_STEPS
    wide: bool = False  # however few the runs, use the kernel for many, and so compile only one
    # For chance: the seed and its stream's number decide a run, wherever it is solved.
    seed: int | None = None
    streams: np.ndarray | None = None
    strict: bool = False  # runs after the first that fails may be left unsolved

    def part(self, runs: slice | np.ndarray) -> BatchRequest:
        count = len(range(self.runs)[runs]) if isinstance(runs, slice) else len(runs)
        columns = tuple(column._replace(values=column.values[runs]) for column in self.columns)
        return replace(
            self,
            runs=count,
            columns=columns,
            streams=None if self.streams is None else self.streams[runs],
            times=self.times[:, runs] if self.times.ndim > 1 else self.times,
        )


@dataclass(kw_only=True)
class Batch:
    """The last axis of every array runs over the runs."""

    order: BatchRequest
    saved: np.ndarray  # [time][row][run]; in memory each run lies by itself
    summary: np.ndarray  # [peak, its time, final value][row][run]
    codes: np.ndarray
    ended: np.ndarray
    counts: np.ndarray  # [steps, rejected, evaluations][run]
    methods: list[str] = field(default_factory=list)  # in the order of their use
    detail: np.ndarray | None = None  # of a batch of one run; see `Note`

    @classmethod
    def empty(cls, order: BatchRequest, rows: int, tracked: int) -> Batch:
        return cls(
            order=order,
            saved=np.empty((order.runs, len(order.times), rows)).transpose(1, 2, 0),
            summary=np.empty((3, tracked, order.runs)),
            codes=np.empty(order.runs, np.int8),
            ended=np.empty(order.runs),
            counts=np.empty((3, order.runs), np.int32),
        )

    def take_outcomes(self, runs: slice | np.ndarray, part: Batch) -> None:
        """How those runs ended, from a batch that solved just them."""
        self.codes[runs], self.ended[runs], self.counts[:, runs] = part.codes, part.ended, part.counts
        self.methods += [method for method in part.methods if method not in self.methods]
        self.detail = part.detail if self.order.runs == 1 else None

    def take(self, runs: slice | np.ndarray, part: Batch) -> None:
        self.take_outcomes(runs, part)
        self.saved[:, :, runs], self.summary[:, :, runs] = part.saved, part.summary

    @property
    def values(self) -> np.ndarray:
        """[row][time][run]."""
        return self.saved.transpose(1, 0, 2)

    @property
    def outcomes(self) -> np.ndarray:
        return self.codes & OUTCOME

    @property
    def failed(self) -> np.ndarray:
        return self.outcomes > Status.STOPPED.value

    @property
    def stopped(self) -> np.ndarray:
        return self.outcomes == Status.STOPPED.value

    @property
    def negative(self) -> np.ndarray:
        return self.codes & NEGATIVE > 0

    @property
    def chattered(self) -> np.ndarray:
        return self.codes & CHATTERED > 0

    @property
    def status(self) -> np.ndarray:
        return status_words(self.codes)

    peak = property(lambda self: self.summary[0])
    peak_time = property(lambda self: self.summary[1])
    final = property(lambda self: self.summary[2])
    steps = property(lambda self: self.counts[0])
    rejected = property(lambda self: self.counts[1])
    evaluations = property(lambda self: self.counts[2])


def status_words(codes: np.ndarray) -> np.ndarray:
    words = np.array(["failed", "ok", "stopped", "failed"], dtype=object)
    return words[np.minimum(codes & OUTCOME, 3)]
