"""Outputs over time, for one run or many: looking them up, and converting them to pandas and xarray."""

from __future__ import annotations

from abc import abstractmethod
from datetime import date
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.expressions.tree import Name
from kermack.language.user_expressions import output
from kermack.model.dates import to_date
from kermack.model.queries import element_name, labels, shape
from kermack.simulation.outputs.spec import OutputSpec
from kermack.simulation.periods import Period
from kermack.simulation.plan import Plan
from kermack.support.errors import InputError, suggestion
from kermack.support.result import Result
from kermack.support.threads import IMPORTING, cached_property

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Trajectories(Result):
    def __init__(self, plan: Plan, t: np.ndarray, warnings: list[str]) -> None:
        self._plan, self.seed = plan, plan.seed
        self.model, self.origin, self.t, self.warnings = plan.model, plan.model.origin, t, warnings

    @property
    @abstractmethod
    def _rows(self) -> np.ndarray:
        """[output][time], or [output][run][time]."""

    @cached_property
    def values(self) -> dict[str, np.ndarray]:
        """Each output by its name; a stratified one by its elements' names."""
        return dict(zip(self._plan.names, self._rows, strict=False))

    @property
    def _period(self) -> Period:
        return Period.of(self._plan, self.t)

    @property
    def dates(self) -> list[date] | None:
        """The day in which each time falls, if the run has an origin."""
        return self._dates(self.t) if self.origin else None

    def __getitem__(self, name: str) -> np.ndarray:
        """One output; or all the elements of a stratified one, with its dimensions last."""
        blocks = {each.title: block for each, block in self._blocks()}
        if name in blocks:
            return blocks[name]
        if name in self.values:
            return self.values[name]
        if (found := self._spelled_otherwise(name)) is not None:
            return found
        hint = suggestion(str(name), dict.fromkeys([*blocks, *self.values]))
        raise InputError(f"there is no output {name!r}; {hint.rstrip()} To get another, name it in `show`")

    def __contains__(self, name: object) -> bool:
        return name in self.values or any(each.title == name for each in self._plan.outputs)

    __iter__ = None  # otherwise Python would iterate with __getitem__(0), (1), ...

    def _spelled_otherwise(self, text: str) -> np.ndarray | None:
        """`S[ child ]` for `S[child]`."""
        try:
            ((_, expr),) = output(self.model, text)
        except (InputError, ValueError):
            return None
        for each, block in self._blocks():
            if each.probe.value == expr:
                return block
            if each.probe.axes and isinstance(expr, Name) and expr.name == each.title:
                return self.values[element_name(self.model, expr.name, [int(i) for i in expr.indices])]
        return None

    def _blocks(self) -> list[tuple[OutputSpec, np.ndarray]]:
        blocks, row = [], 0
        for each in self._plan.outputs:
            rows = np.moveaxis(self._rows[row : row + len(each.names)], 0, -1)
            blocks.append((each, rows.reshape(*rows.shape[:-1], *shape(self.model, each.probe.axes))))
            row += len(each.names)
        return blocks

    def _dates(self, times: Any) -> list[date]:
        assert self.origin
        return [to_date(t, self.origin, self.model.unit) for t in times]

    def _time_columns(self) -> dict[str, Any]:
        return (
            {"t": self.t, "date": np.array(self.dates, dtype="datetime64[D]")}
            if self.origin
            else {"t": self.t}
        )

    def _per_run(self) -> dict[str, Any]:
        """Columns with an entry for each run, of which the first numbers them. One run has none."""
        return {}

    def _grids(self) -> dict[str, np.ndarray]:
        """The outputs that are kept at every grid point."""
        return {}

    def _fields(self) -> dict[str, Any]:
        dated = {"origin": self.origin, "dates": self.dates} if self.origin else {}
        random = {} if self.seed is None else {"seed": self.seed}
        return {"t": self.t, **dated, "values": self.values, **random}

    def _dimensions(self, each: OutputSpec) -> dict[str, tuple[str, ...]]:
        """A dimension that comes twice is called `age` and `age_2`."""
        found: dict[str, tuple[str, ...]] = {}
        for axis in each.probe.axes:
            found[unused(axis.dimension, found)] = labels(self.model)[axis.dimension]
        return found

    def to_pandas(self, *, tidy: bool = False) -> pd.DataFrame:
        """A row for each time (and run), and a column for each output.

        If `tidy`, a row for each value, with the columns `output`, one for each dimension, and `value`.
        """
        with IMPORTING:
            import pandas as pd

        runs = prod(self._rows.shape[1:-1])
        keys = {name: np.repeat(column, len(self.t)) for name, column in self._per_run().items()}
        keys |= {unused(name, keys): np.tile(column, runs) for name, column in self._time_columns().items()}
        if not tidy:
            keys = {
                unused(name, self.values) if name != "t" else name: column for name, column in keys.items()
            }
            return pd.DataFrame(keys | {name: rows.ravel() for name, rows in self.values.items()})
        parts = []
        for each, block in self._blocks():
            dimensions, count = self._dimensions(each), len(each.names)
            columns = {name: np.repeat(column, count) for name, column in keys.items()} | {
                "output": each.title
            }
            grids = np.meshgrid(
                *(np.array(names, dtype=object) for names in dimensions.values()), indexing="ij"
            )
            for name, grid in zip(dimensions, grids, strict=True):
                columns[unused(name, [*columns, "value"])] = np.tile(grid.ravel(), runs * len(self.t))
            parts.append(pd.DataFrame(columns | {"value": block.ravel()}))
        frame = pd.concat(parts, ignore_index=True)
        return frame[[*frame.columns.drop("value"), "value"]]

    def to_xarray(self) -> xr.Dataset:
        """Each output over its own dimensions, and a field over its coordinates. Needs the extra `xarray`."""
        try:
            with IMPORTING:
                import xarray as xr
        except ImportError:
            raise InputError("to_xarray needs xarray: install it with 'pip install xarray'") from None
        per_run, grids = self._per_run(), self._grids()
        leading = [*list(per_run)[:1], "t"]
        coordinates: dict[str, Any] = {name: (leading[0], column) for name, column in per_run.items()}
        coordinates |= {name: ("t", column) for name, column in self._time_columns().items()}
        space = dict(reversed(list(self._plan.grid.coordinates.items())))
        variables = {}
        for each, block in self._blocks():
            own = {name: list(names) for name, names in self._dimensions(each).items()} | (
                space if each.title in grids else {}
            )
            coordinates |= own
            variables[each.title] = ([*leading, *own], grids.get(each.title, block))
        variables = {unused(name, coordinates): variable for name, variable in variables.items()}
        return xr.Dataset(variables, coordinates, {"title": self.model.title, "unit": self.model.unit})


def unused(name: str, taken: Any) -> str:
    count = 1
    while (candidate := name if count == 1 else f"{name}_{count}") in taken:
        count += 1
    return candidate
