"""A run and a sweep, as users get them."""

from __future__ import annotations

from collections.abc import Mapping
from math import prod
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kermack.model.model import Model
from kermack.model.populations import populations
from kermack.model.queries import compartments, shape, written_names
from kermack.simulation.engine.batch import Batch
from kermack.simulation.outputs.spec import Show
from kermack.simulation.plan import Plan
from kermack.simulation.results.peak_table import AT_THE_END, peak_times
from kermack.simulation.results.trajectories import Trajectories
from kermack.simulation.values import as_times, moment
from kermack.solvers.abi import BEFORE_ALL
from kermack.support.errors import InputError, listing, suggestion
from kermack.support.result import Table
from kermack.support.threads import IMPORTING, cached_property

if TYPE_CHECKING:
    from scipy.sparse import csr_array

SHOWN_TIMES, SHOWN_OUTPUTS = 20, 10


def population_names(model: Model) -> list[str]:
    """The compartments and the algebraic states; in a model of plain equations, all that change."""
    counted = {*compartments(model), *(constraint.state.name for constraint in model.constraints)}
    counted |= set() if model.flow_parts else {equation.state.name for equation in model.equations}
    return [state.name for state in model.state_parts if state.name in counted or not counted]


MISSED = 0.05  # of an output's range: what rows, or straight lines between them, may leave out
POINTS_A_STEP, MOST_POINTS = 16, 300_000  # of a figure that needs more than the rows


class RunRecord(NamedTuple):
    """What the rest of Kermack knows about a run, besides what users see."""

    plan: Plan
    batch: Batch
    round_times: bool = False  # the user chose none

    def plan_showing(self, show: Show) -> Plan:
        """For other outputs, or other times, of the same run."""
        if self.plan.settings.method.leaps:
            raise InputError(
                "a leap ends at each output time, so reading this run at other times would draw another one; "
                "ask for them with `at` and `show`, or use gillespie"
            )
        return self.plan.with_outputs(show)


class Run(Trajectories):
    """One run. `run["I"]` is an output at the times `run.t`, and `run(12.5)` gives all at any time.

    Attributes
    ----------
    t : ndarray
        The times of the outputs.
    values : dict
        Each output by its name; a stratified one by its elements' names.
    dates : list of date or None
        The day in which each time falls, if the run has an origin.
    origin : date or None
        The date of t = 0.
    summary : dict
        Each output's `peak` (its `t` and `value`) and `final` value, and the population's `drift`.
    stopped : float or None
        The time of a `stop when`.
    method : str
        The method that gave the result.
    stats : dict
        The counts of `steps`, `rejected` steps and `evaluations` of the rates.
    coordinates : dict
        The grid's points along each axis, in a model with `space`.
    seed : int or None
        That of a random run.
    model : Model
        The model that was solved.
    warnings : list of str
        What may be wrong with the result.

    Examples
    --------
    >>> run = km.run("sir", until=100)
    >>> sorted(run(12.5))
    ['I', 'R', 'S']
    """

    def __init__(self, record: RunRecord, t: np.ndarray, warnings: list[str]) -> None:
        plan, batch, _ = self._record = record
        super().__init__(plan, t, warnings)
        self.method, self.coordinates = batch.methods[-1], dict(plan.grid.coordinates)
        self.stopped = float(batch.ended[0]) if not batch.all_done and batch.stopped[0] else None
        (steps,), (rejected,), (evaluations,) = batch.counts.tolist()
        self.stats = {
            "steps": steps,
            "rejected": rejected,
            "evaluations": evaluations,
        }

    @property
    def _rows(self) -> np.ndarray:
        return self._record.batch.values[..., 0]

    def __call__(self, t: Any) -> dict[str, Any]:
        """Each output at a time, or at each of several, as accurately as at the run's own times."""
        times, last = as_times(self.model, t), self._record.batch.ended[0]
        if times.max() > max(last, self.t[-1]):
            raise InputError(
                f"the run ends at {moment(self.model, last)}; run it further to get t = {times.max():g}"
            )
        rank = np.argsort(times)
        period = np.diff(self.t)[np.searchsorted(self.t[1:-1], times[rank])] if len(self.t) > 1 else np.inf
        since = np.maximum(times[rank] - period, BEFORE_ALL)
        plan = self._record.plan_showing(self._plan.outputs)
        batch = plan.solve({}, times[rank], since=since, until=self._record.batch.request.until, hold=True)
        rows = batch.values[:, np.argsort(rank), 0]
        single = np.ndim(t) == 0 and len(times) == 1
        return {name: float(row[0]) if single else row for name, row in zip(plan.names, rows, strict=True)}

    @cached_property
    def summary(self) -> dict[str, Any]:
        """Each output's `peak` (its `t` and `value`) and `final` value, and the population's `drift`."""
        found = self._record.batch.summary
        if not found.size:
            request = self._record.batch.request
            found = self._plan.solve({}, request.times, until=request.until, summary=True).summary
        (peaks, times, finals), names = found[:, :, 0].tolist(), self._plan.names
        return {
            "peak": {
                name: {"t": t, "value": peak} for name, t, peak in zip(names, times, peaks, strict=False)
            },
            "final": dict(zip(names, finals, strict=False)),
            "drift": max(peaks[-2], peaks[-1], 0.0),
        }

    def field(self, name: str) -> np.ndarray:
        """An output on the grid, as (time, x) or (time, y, x); `coordinates` holds the points."""
        grid, row, found = self._plan.grid.shape, len(self._plan.names), {}
        for each in self._plan.fields:
            count = len(each.names) * prod(grid)
            block = self._record.batch.saved[:, row : row + count, 0].reshape(
                len(self.t), len(each.names), *grid
            )
            found[each.title] = block.reshape(len(self.t), *shape(self.model, each.probe.axes), *grid)
            found |= {element: block[:, position] for position, element in enumerate(each.names)}
            row += count
        if name not in found:
            hint = suggestion(name, found) if found else "this run has no output that varies in space"
            raise InputError(f"there is no field '{name}'; {hint}")
        return found[name]

    def laplacian(self) -> csr_array:
        """The matrix of `laplacian`, for a field that is flattened row by row."""
        with IMPORTING:
            from scipy import sparse

        if not self.coordinates:
            raise InputError("this model has no 'space', so it has no Laplacian")
        total = None
        for points in self.coordinates.values():
            beside = np.concatenate([[2.0], np.ones(len(points) - 2)])
            line = sparse.diags_array([beside[::-1], np.full(len(points), -2.0), beside], offsets=[-1, 0, 1])
            line = line / (points[1] - points[0]) ** 2
            total = line if total is None else sparse.kronsum(total, line)
        return sparse.csr_array(total)

    def _grids(self) -> dict[str, np.ndarray]:
        return {each.title: self.field(each.title) for each in self._plan.fields}

    def _fields(self) -> dict[str, Any]:
        facts = {"stats": self.stats, "summary": self.summary, "stopped": self.stopped, "method": self.method}
        return {**super()._fields(), **facts}

    def _sections(self) -> list[Table | str]:
        names, summary = list(self.values), self.summary
        shown = {name: self.values[name] for name in names[:SHOWN_OUTPUTS]}
        rows = spread(self.t)
        course = {name: np.asarray(column)[rows] for name, column in (self._time_columns() | shown).items()}
        peaks = {name: summary["peak"][name] for name in names}
        times = peak_times(peaks, summary["final"], self._plan.start)
        table: dict[str, Any] = {
            "output": names,
            "peak": [peak["value"] for peak in peaks.values()],
            "at t": times,
        }
        if self.origin:
            days = self._dates(np.nan_to_num([peak["t"] for peak in peaks.values()]))
            table["on"] = ["-" if t == AT_THE_END else str(day) for t, day in zip(times, days, strict=True)]
        table["final"] = list(summary["final"].values())
        title = self.model.title + (" (means over the grid)" if self._plan.fields else "")
        return [Table(course, title.strip()), Table(table), "\n".join(self._notes(len(rows), len(names)))]

    def _effort(self) -> str:
        counts = [f"{count:,} {what}" for what, count in self.stats.items() if count is not None]
        return f"Solved by {', then '.join(self._record.batch.methods)}: {', '.join(counts)}."

    def _missed_peaks(self) -> list[str]:
        shown = list(self.values.items())[:SHOWN_OUTPUTS] if len(self.t) > 1 else []
        peaks = self.summary["peak"]
        return [
            name
            for name, rows in shown
            if name in peaks and peaks[name]["value"] - rows.max() > MISSED * np.ptp(rows) > 0
        ]

    def _finely(self) -> tuple[np.ndarray, Mapping[str, np.ndarray]]:
        """The times and values to draw. Round times can hide swings, as whole years do the seasons."""
        plan, count = self._plan, min(POINTS_A_STEP * self.stats["steps"], MOST_POINTS // len(self.values))
        plain = not (
            plan.settings.fixed or plan.settings.method.stochastic or plan.fields or self._period.names
        )
        if not (self._record.round_times and plain and count > 2 * len(self.t) > 2):
            return self.t, self.values
        times = np.linspace(self.t[0], self.t[-1], count)
        fine = self(times)
        hidden = (
            abs(np.interp(times, self.t, self.values[name]) - each).max() > MISSED * np.ptp(each)
            for name, each in fine.items()
        )
        return (times, fine) if any(hidden) else (self.t, self.values)

    def _notes(self, times: int, outputs: int) -> list[str]:
        notes = [f"Stopped at {moment(self.model, self.stopped, 7)}."] if self.stopped is not None else []
        if self.seed is not None:
            notes.append(f"This is one random run; --seed {self.seed} gives it again.")
        notes += self._period.notes
        if self._record.round_times and (missed := self._missed_peaks()):
            notes.append(
                f"The peak of {listing(missed, 4)} lies well between the rows; --at gives closer ones."
            )
        total = listing(written_names(self.model, population_names(self.model)), 8)
        drift, size = (
            self.summary["drift"],
            max(np.nanmax(abs(each), initial=0.0) for each in self.values.values()),
        )
        moves = bool(populations(self.model) and drift > max(MISSED * size, 1e-6))
        check = " Unless the model has births or deaths, one equation loses what no other gains." * moves
        if any(flow.source is None or flow.target is None for flow in self.model.flow_parts):
            check = " Some flows come from outside or go there."
        notes.append(f"Largest drift of the total of {total}: {drift:.3g}.{check}")
        notes.append(f"{self._effort()} Time is in {self.model.unit}.")
        if self.origin:
            notes.append(f"t = 0 is {self.origin}.")
        if times < len(self.t) or outputs > SHOWN_OUTPUTS:
            notes.append(f"All {len(self.t):,} times of every output are in -o FILE and --json.")
        return notes


def spread(t: np.ndarray) -> np.ndarray:
    """The rows to print: all of a short table, and otherwise round times from end to end."""
    if len(t) <= 2 * SHOWN_TIMES:
        return np.arange(len(t))
    strides = (digit * 10**power for power in range(10) for digit in (1, 2, 5))
    stride = next(stride for stride in strides if len(t) <= stride * SHOWN_TIMES + 1)
    return np.unique(np.append(np.arange(0, len(t), stride), len(t) - 1))
