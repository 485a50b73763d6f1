"""What a filter must remember of each run, so that new() and lag() can be read one row at a time.

A run goes in legs, each to the time of a row. Whatever a later row reads of a leg is carried along with the
run. A distribution of delays is carried as a partial sum for each row within its reach: between nodes the
delayed quantity is taken to be a straight line, whose convolution is known from the distribution function.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from kermack.distributions.family import Continuous
from kermack.expressions.distribution import family_of
from kermack.expressions.tree import Expr
from kermack.simulation.outputs.formulas import Convolution, OutputFormulas, bases_of
from kermack.solvers.abi import BEFORE_ALL
from kermack.support.errors import InputError

TAIL = 1e-7  # of a distribution of delays, which is left out
NODES_IN_SD, MAX_NODES = 24, 20_000
TABLE_POINTS = 4096
SAME_TIME = 1e-6  # of the shortest gap between rows


class Update(NamedTuple):
    """Adds `weights` times some rows of a table to others."""

    targets: np.ndarray
    weights: np.ndarray
    sources: np.ndarray


class Step(NamedTuple):
    """One leg. Its table has a row for each remembered number, each saved one, and each new partial sum."""

    t: float
    periods: slice  # those that end at t
    times: np.ndarray  # at which the probes are saved
    saved: tuple[np.ndarray, np.ndarray]  # the time and the probe row of each number that is used
    begun: int  # partial sums
    updates: list[Update]
    read: tuple[np.ndarray, np.ndarray, np.ndarray]  # [moment and period], probe row, and the table's row
    convolved: list[dict[str, tuple[np.ndarray, np.ndarray]]]  # the rows to add, as [period][part]
    kept: np.ndarray


class _Spread(NamedTuple):
    """A distribution of delays, with the nodes between which what it delays is a straight line."""

    rows: list[int]
    reach: float
    integral: Callable[[np.ndarray], np.ndarray]  # of the survival function, from 0
    nodes: np.ndarray
    bases: dict[str, np.ndarray]


def delay_expressions(formulas: OutputFormulas) -> list[Expr]:
    """All that the steps depend on, besides the times."""
    if any(not all(each.inner.instant) for each in formulas.convolutions):
        raise InputError(
            "a filter can delay by a distribution only what is linear in new() or is read at an instant, "
            "with no other lag() inside or around it; write the one delay as lag(new(FLOW), DISTRIBUTION)"
        )
    spreads = (argument for each in formulas.convolutions for argument in each.delays.arguments)
    return [*(moment.delay for moment in formulas.moments), *spreads]


def node_spacing(
    convolution: Convolution, arguments: Sequence[float], span: float, leap: float | None
) -> float:
    """Leaps end at every node, so these lie on the leaps' own grid."""
    sd = float(np.nan_to_num(family_of(convolution.delays).moments(*arguments)[1]))
    spacing = max(sd / NODES_IN_SD, span / MAX_NODES)
    return leap * max(1, round(spacing / leap)) if leap else spacing


class Planner:
    """`delays` are the values of `delay_expressions`, and `spacings` those of each convolution's nodes."""

    def __init__(
        self,
        formulas: OutputFormulas,
        t: np.ndarray,
        since: np.ndarray,
        delays: Sequence[float],
        spacings: Sequence[float],
        start: float,
    ) -> None:
        self._formulas, self._ends = formulas, np.unique(t)
        self._edges = np.append(np.searchsorted(t, self._ends), len(t))
        self._tolerance = SAME_TIME * np.diff(self._ends, prepend=since[0]).min()
        bases, values = {name: self._snapped(each) for name, each in bases_of(t, since).items()}, iter(delays)
        self._moments = [self._snapped(bases[each.base] - next(values)) for each in formulas.moments]
        self._spreads = [
            self._spread(each, [next(values) for _ in each.delays.arguments], spacing, bases, start)
            for each, spacing in zip(formulas.convolutions, spacings, strict=True)
        ]
        # For each number: the last leg that reads it. For each leg: the numbers that it first provides.
        self._last: dict[Hashable, int] = {}
        self._first: list[list[tuple[float, int]]] = [[] for _ in self._ends]

    def _snapped(self, times: np.ndarray) -> np.ndarray:
        nearest = self._ends[
            np.minimum(np.searchsorted(self._ends, times - self._tolerance), len(self._ends) - 1)
        ]
        return np.maximum(np.where(np.abs(nearest - times) <= self._tolerance, nearest, times), BEFORE_ALL)

    def _spread(
        self,
        convolution: Convolution,
        arguments: list[float],
        spacing: float,
        bases: dict[str, np.ndarray],
        start: float,
    ) -> _Spread:
        family = family_of(convolution.delays)
        assert isinstance(family, Continuous)
        reach = float(family.quantile(1 - TAIL, *arguments))
        ages = reach * np.linspace(0, 1, TABLE_POINTS + 1) ** 2
        table = np.append(
            0, np.cumsum(family.survival((ages[1:] + ages[:-1]) / 2, *arguments) * np.diff(ages))
        )
        read = np.concatenate([bases["time"], bases["since"]])
        first = max(read.min() - reach, start - MAX_NODES * spacing)
        counts = np.arange(np.floor((first - start) / spacing), (self._ends[-1] - start) / spacing)
        nodes = np.union1d(self._snapped(start + spacing * counts), read)
        rows = [row for each, _ in convolution.inner.readings for row in each]
        return _Spread(rows, reach, lambda age: np.interp(age, ages, table), nodes, bases)

    def steps(self) -> list[Step]:
        legs = [self._needs(leg) for leg in range(len(self._ends))]
        steps: list[Step] = []
        remembered: list[Hashable] = []
        for leg, needs in enumerate(legs):
            step, remembered = self._step(leg, remembered, *needs)
            steps.append(step)
        return steps

    def _at(self, time: float, row: int, leg: int) -> Hashable:
        if (key := (float(time), row)) not in self._last:
            self._first[int(np.searchsorted(self._ends, time))].append(key)
        self._last[key] = leg
        return key

    def _sum(self, number: int, base: float, row: int, leg: int) -> Hashable:
        self._last[key := (number, float(base), row)] = leg
        return key

    def _needs(self, leg: int) -> tuple[list, list, list]:
        """What the leg reads, updates and convolves, by the keys of the numbers."""
        periods = range(*self._edges[leg : leg + 2])
        read = [
            (moment * len(periods) + place, row, self._at(self._moments[moment][period], row, leg))
            for rows, moment in self._formulas.readings
            for row in rows
            for place, period in enumerate(periods)
        ]
        updates, convolved = [], []
        for number, spread in enumerate(self._spreads):
            updates += self._updates(number, spread, leg)
            convolved.append({
                name: [
                    [(self._at(base, row, leg), self._sum(number, base, row, leg)) for row in spread.rows]
                    for base in spread.bases[name][periods]
                ]
                for name in self._formulas.bases_read(number)
            })  # fmt: skip
        return read, updates, convolved

    def _updates(self, number: int, spread: _Spread, leg: int) -> list[tuple[list, np.ndarray, list]]:
        """A convolution is the value at its time, less the share of each earlier change that is yet to
        come."""
        before, now = self._ends[leg - 1] if leg else -np.inf, self._ends[leg]
        nodes = spread.nodes[(spread.nodes >= before) & (spread.nodes <= now)]
        bases = np.unique([spread.bases[name] for name in self._formulas.bases_read(number)])
        bases = bases[(bases > nodes[0]) & (bases < now + spread.reach)]
        to_come = np.diff(spread.integral(bases[:, None] - nodes), axis=1) / np.diff(nodes)
        weights = -np.diff(to_come, axis=1, prepend=0, append=0)
        return [
            (
                [self._sum(number, base, row, leg) for base in bases],
                weights,
                [self._at(node, row, leg) for node in nodes],
            )
            for row in spread.rows
        ]

    def _step(
        self, leg: int, remembered: list[Hashable], read: list, updates: list, convolved: list
    ) -> tuple[Step, list[Hashable]]:
        t, fresh = float(self._ends[leg]), self._first[leg]
        times = np.unique([time for time, _ in fresh] + [t])
        rows = {key: row for row, key in enumerate([*remembered, *fresh])}
        known = len(rows)

        def found(keys: Sequence[Hashable]) -> np.ndarray:
            return np.array([rows.setdefault(key, len(rows)) for key in keys], dtype=np.intp)

        changes = [Update(found(targets), weights, found(sources)) for targets, weights, sources in updates]
        sums = [
            {
                name: tuple(
                    np.array([found([pair[side] for pair in own]) for own in pairs]) for side in (0, 1)
                )
                for name, pairs in each.items()
            }
            for each in convolved
        ]
        places, probes, keys = zip(*read, strict=True) if read else ((), (), ())
        kept = [key for key in rows if self._last[key] > leg]
        step = Step(
            t=t,
            periods=slice(*self._edges[leg : leg + 2]),
            times=times,
            saved=(
                np.searchsorted(times, [time for time, _ in fresh]),
                np.array([row for _, row in fresh], np.intp),
            ),
            begun=len(rows) - known,
            updates=changes,
            read=(np.array(places, np.intp), np.array(probes, np.intp), found(keys)),
            convolved=sums,  # type: ignore[arg-type]
            kept=found(kept),
        )
        return step, kept


def outputs_of(
    formulas: OutputFormulas, step: Step, saved: np.ndarray, memory: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The outputs as [output][period][run], and the memory for the next leg. `saved` is
    [time][probe][run]."""
    count, runs = step.periods.stop - step.periods.start, saved.shape[2]
    if formulas.direct:
        return np.broadcast_to(saved[-1][:, None], (saved.shape[1], count, runs)), memory
    table = np.zeros((len(memory) + len(step.saved[0]) + step.begun, runs))
    table[: len(memory)] = memory
    for row, (time, probe) in enumerate(zip(*step.saved, strict=True), len(memory)):
        table[row] = saved[time, probe]
    for targets, weights, sources in step.updates:
        table[targets] += weights @ table[sources]
    read = np.empty((len(formulas.moments) * count, saved.shape[1], runs))
    read[step.read[:2]] = table[step.read[2]]
    positions = np.arange(len(read)).reshape(-1, count)
    convolved = [
        {name: table[at] + table[sums] for name, (at, sums) in each.items()} for each in step.convolved
    ]
    out = np.empty((count, formulas.rows, runs))
    formulas.combine(read, list(positions), out, convolved)
    return out.transpose(1, 0, 2), table[step.kept]
