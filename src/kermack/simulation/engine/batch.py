"""What is asked of the engine for many runs at once, and what comes back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kermack.simulation.parameters import ParameterColumn
from kermack.solvers.abi import CHATTERED, GRAZED, NEGATIVE, OUTCOME, Status

MAX_STEPS = 2_000_000
_DONE = Status.DONE.value


class Checkpoints(NamedTuple):
    """What paused runs need in order to go on."""

    rows: np.ndarray  # [run][number]; a row begins with the time and the state
    history: np.ndarray  # [run][record][number], the ring of a delay model's recent steps

    def part(self, runs: slice | np.ndarray) -> Checkpoints:
        return Checkpoints(self.rows[runs], self.history[runs])

    def with_capacity(self, records: int) -> Checkpoints:
        """Record n lies at n modulo the capacity, so a longer ring is the short one repeated."""
        if records <= self.history.shape[1]:
            return self
        return Checkpoints(self.rows, np.tile(self.history, (1, records // self.history.shape[1], 1)))

    def replaced(self, runs: slice | np.ndarray, part: Checkpoints) -> Checkpoints:
        """This one may be changed too."""
        whole = self.with_capacity(part.history.shape[1])
        whole.rows[runs], whole.history[runs] = part.with_capacity(whole.history.shape[1])
        return whole


class Leg(NamedTuple):
    """A stretch of runs that pause at its end."""

    number: int  # from 0; each leg has random streams of its own
    horizon: float  # where the runs are meant to end at last
    checkpoints: Checkpoints | None = None  # None at the start
    sigma_points: bool = False  # the request's streams name these, and nothing is random
    parents: np.ndarray | None = None  # each run's place among the checkpoints, if it is not its own


class BatchRequest(NamedTuple):
    runs: int
    until: float
    times: np.ndarray  # ascending; [time], or [time][run]
    columns: tuple[ParameterColumn, ...] = ()
    hold: bool = False  # a run that has stopped keeps its last values
    max_steps: int = MAX_STEPS
    wide: bool = False  # however few the runs, use the kernel for many, and so compile only one
    # The seed and its stream's number decide a random run, wherever it is solved.
    seed: int | None = None
    streams: np.ndarray | None = None
    strict: bool = False  # runs after the first that fails may be left unsolved
    leg: Leg | None = None

    def part(self, runs: slice | np.ndarray) -> BatchRequest:
        leg = self.leg
        if leg and leg.parents is not None:
            leg = leg._replace(parents=leg.parents[runs])
        elif leg and leg.checkpoints:
            leg = leg._replace(checkpoints=leg.checkpoints.part(runs))
        return self._replace(
            runs=len(range(self.runs)[runs]) if isinstance(runs, slice) else len(runs),
            columns=tuple(column._replace(values=column.values[runs]) for column in self.columns),
            streams=None if self.streams is None else self.streams[runs],
            times=self.times[:, runs] if self.times.ndim > 1 else self.times,
            leg=leg,
        )


@dataclass(slots=True)
class Batch:
    """The last axis of every array runs over the runs."""

    request: BatchRequest
    saved: np.ndarray  # [time][row][run]; in memory each run lies by itself
    summary: np.ndarray  # [peak, its time, final value][row][run]
    codes: np.ndarray
    ended: np.ndarray
    counts: np.ndarray  # [steps, rejected, evaluations][run]
    methods: list[str]  # by name, in the order of their use
    detail: np.ndarray | None = None  # of a batch of one run; see `Note`
    checkpoints: Checkpoints | None = None  # at the end of a leg
    rising: np.ndarray | None = None  # [output][run], in a summary: whether its peak is yet to come

    @classmethod
    def empty(cls, request: BatchRequest, rows: int, tracked: int) -> Batch:
        runs = request.runs
        return cls(
            request,
            np.empty((runs, len(request.times), rows)).transpose(1, 2, 0),
            np.empty((3, tracked, runs)),
            np.empty(runs, np.int8),
            np.empty(runs),
            np.empty((3, runs), np.int32),
            [],
        )

    def copy(self, request: BatchRequest) -> Batch:
        """As the answer to an equal request."""
        return Batch(
            request,
            self.saved.copy("K"),
            self.summary.copy(),
            self.codes.copy(),
            self.ended.copy(),
            self.counts.copy(),
            self.methods.copy(),
            None if self.detail is None else self.detail.copy(),
        )

    def take_outcomes(self, runs: slice | np.ndarray, part: Batch) -> None:
        """How those runs ended, from a batch that solved just them."""
        self.codes[runs], self.ended[runs], self.counts[:, runs] = part.codes, part.ended, part.counts
        self.methods += [method for method in part.methods if method not in self.methods]
        self.detail = part.detail if self.request.runs == 1 else None

    def take(self, runs: slice | np.ndarray, part: Batch) -> None:
        self.take_outcomes(runs, part)
        self.saved[:, :, runs], self.summary[:, :, runs] = part.saved, part.summary
        if self.checkpoints and part.checkpoints:
            self.checkpoints = self.checkpoints.replaced(runs, part.checkpoints)

    def fail(self, runs: np.ndarray, status: Status) -> None:
        self.codes[runs] = status
        self.saved[:, :, runs] = self.summary[:, :, runs] = np.nan

    @property
    def all_done(self) -> bool:
        """Whether every run reached its end with nothing to remark. Cheaper than any test by NumPy."""
        return self.codes.tobytes().count(_DONE) == len(self.codes)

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
    def grazed(self) -> np.ndarray:
        return self.codes & (GRAZED | CHATTERED) == GRAZED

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
