"""A sweep, as users get it: whole courses, or a summary of each."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

import numpy as np

from kermack.simulation.engine.batch import status_words
from kermack.simulation.ensemble.chunks import Ensemble
from kermack.simulation.ensemble.design import Runs
from kermack.simulation.periods import Period
from kermack.simulation.results.trajectories import Trajectories, unused
from kermack.simulation.times import check_size
from kermack.support.errors import InputError, suggestion
from kermack.support.result import SHOWN_ROWS, Table
from kermack.support.threads import IMPORTING, cached_property

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

SHOWN_COLUMNS = 10


class Store(Protocol):
    @property
    def place(self) -> str:
        """Where a person finds all the values."""

    def take(self, runs: Runs) -> tuple[np.ndarray, np.ndarray]:
        """The values as [time][row][run], and the codes, of all the runs or of some ascending ones."""


class MemoryStore(NamedTuple):
    saved: np.ndarray
    codes: np.ndarray
    place: str = "-o FILE and --json"

    def take(self, runs: Runs) -> tuple[np.ndarray, np.ndarray]:
        if len(runs) == len(self.codes):
            return self.saved, self.codes
        return self.saved[:, :, runs], self.codes[runs]


class Sweep(Trajectories):
    """Many runs. `many["I"]` is (runs, times), with NaN once a run has stopped or failed.

    A sweep that went to a file reads its values from there when they are asked for.

    Attributes
    ----------
    t : ndarray
        The times of the outputs.
    values : dict
        Each output by its name, as (runs, times).
    dates : list of date or None
        The day in which each time falls, if the runs have an origin.
    origin : date or None
        The date of t = 0.
    params : dict
        For each name that was varied, its value in each run.
    status : list of str
        "ok", "stopped" or "failed", for each run.
    seed : int or None
        That of random runs.
    model : Model
        The model that was solved.
    warnings : list of str
        What may be wrong with the result.

    Examples
    --------
    >>> many = km.sweep("sir", {"beta": [0.2, 0.3]}, at=[10, 20, 30])
    >>> many["I"].shape, many.status
    ((2, 3), ['ok', 'ok'])
    """

    def __init__(
        self, ensemble: Ensemble, store: Store, warnings: list[str], runs: Runs | None = None
    ) -> None:
        super().__init__(ensemble.plan, ensemble.t, warnings)
        self._ensemble, self._store = ensemble, store
        self._runs = range(len(ensemble.design)) if runs is None else runs

    @cached_property
    def _taken(self) -> tuple[np.ndarray, np.ndarray]:
        return self._store.take(self._runs)

    @cached_property
    def _rows(self) -> np.ndarray:
        return self._taken[0].transpose(1, 2, 0)

    @cached_property
    def params(self) -> dict[str, np.ndarray]:
        check_size(len(self._runs) * len(self._ensemble.design.lists), f"read them from {self._store.place}")
        return self._ensemble.design.values(self._runs)

    @cached_property
    def status(self) -> list[str]:
        return status_words(self._taken[1]).tolist()

    @property
    def _period(self) -> Period:
        return Period.of(self._plan, self._ensemble.times)

    def _some(self, runs: np.ndarray) -> Self:
        """Only those runs, which ascend."""
        return type(self)(self._ensemble, MemoryStore(*self._store.take(runs)), self.warnings, runs)

    def _per_run(self) -> dict[str, Any]:
        runs, replicates = self._runs, self._ensemble.design.replicates
        numbers = np.arange(runs.start, runs.stop) if isinstance(runs, range) else runs
        columns: dict[str, Any] = {"run": numbers + 1}
        taken = {"run", "status", "t", *self._ensemble.names}
        if self.seed is not None:
            taken.add("replicate")
        for name, values in self.params.items():
            label = f"{name} at the start" if name in self._ensemble.names else name
            columns[unused(label, taken | set(columns))] = values
        if self.seed is not None:
            columns["replicate"] = numbers % replicates + 1
        return columns | {"status": status_words(self._taken[1])}

    def _fields(self) -> dict[str, Any]:
        return {"params": self.params, **super()._fields(), "status": self.status}

    def _sections(self) -> list[Table | str]:
        count, half = len(self._runs), SHOWN_ROWS // 2
        # One more than fits, for the table to leave out in the middle.
        ends = self._some(np.r_[: half + 1, count - half : count]) if count > SHOWN_ROWS else self
        seed = "" if self.seed is None else f"\nEach is one random run; --seed {self.seed} gives them again."
        note = f"{count:,} runs, each {self._span()} {self.model.unit}. "
        note += f"All values are in {self._store.place}.{seed}"
        return [
            Table(ends._per_run() | ends._highlights(), self.model.title),
            "\n".join([*self._period.notes, note]),
        ]

    def _highlights(self) -> dict[str, np.ndarray]:
        columns = {}
        for name, values in list(self.values.items())[: SHOWN_COLUMNS // 2]:
            if len(self.t) > 1:
                columns[f"highest {name}"] = np.fmax.reduce(values, axis=1)
            last = len(self.t) - 1 - np.isnan(values[:, ::-1]).argmin(axis=1)
            columns[f"last {name}"] = values[np.arange(len(values)), last]
        return columns

    def _span(self) -> str:
        several = f"{len(self.t):,} times from t = {self.t[0]:g} to " if len(self.t) > 1 else "t = "
        return f"at {several}{self.t[-1]:g}"


class Summary(Sweep):
    """A few numbers for each of many runs: `many["peak I"]` has one for each run, and NaN if it failed.

    Attributes
    ----------
    values : dict
        Each summary by its name, with a number for each run.
    t : ndarray
        The end time alone. The other attributes are those of a `Sweep`.

    Examples
    --------
    >>> list(km.sweep("sir", {"beta": [0.2, 0.3]}, show="I", summary="peak,final").values)
    ['peak I', 'final I']
    """

    @cached_property
    def values(self) -> dict[str, np.ndarray]:
        return dict(zip(self._ensemble.names, self._taken[0][0], strict=True))

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self:
            raise InputError(f"there is no summary {name!r}; {suggestion(str(name), self._ensemble.names)}")
        return self.values[name]

    def __contains__(self, name: object) -> bool:
        return name in self._ensemble.names

    def to_pandas(self, *, tidy: bool = False) -> pd.DataFrame:
        """A row for each run. If `tidy`, a row for each value, with the columns `output` and `value`."""
        with IMPORTING:
            import pandas as pd

        keys = self._per_run()
        frame = pd.DataFrame(keys | self.values)
        if not tidy:
            return frame
        return frame.melt(list(keys), var_name=unused("output", keys), value_name=unused("value", keys))

    def to_xarray(self) -> xr.Dataset:
        """Each summary over the runs. Needs the extra `xarray`."""
        try:
            found = self.to_pandas().set_index("run").to_xarray()
        except ImportError:
            raise InputError("to_xarray needs xarray: install it with 'pip install xarray'") from None
        return found.set_coords([name for name in found.data_vars if name not in self])

    def _highlights(self) -> dict[str, np.ndarray]:
        return dict(list(self.values.items())[:SHOWN_COLUMNS])

    def _span(self) -> str:
        return f"to t = {self.t[0]:g}"


def result_of(ensemble: Ensemble, store: Store, warnings: list[str], runs: Runs | None = None) -> Sweep:
    return (Summary if ensemble.summary else Sweep)(ensemble, store, warnings, runs)
