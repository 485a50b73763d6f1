"""Sensitivity indices, as users get them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from kermack.model.model import Model
from kermack.simulation.periods import NO_PERIOD, Period
from kermack.studies.sensitivity.ranges import Ranges
from kermack.support.errors import listing
from kermack.support.result import Result, Table
from kermack.support.threads import IMPORTING

if TYPE_CHECKING:
    import pandas as pd

SHOWN_OUTPUTS = 12
MEASURES = ("first_order", "total_order", "prcc")


@dataclass(frozen=True, kw_only=True, repr=False)
class Sensitivity(Result):
    """What `kermack.sensitivity` found. Every index is NaN for an outcome that is constant or undefined.

    Attributes
    ----------
    first_order : dict
        ``first_order["peak I"]["beta"]`` is the share of that outcome's variance that beta alone causes.
    total_order : dict
        The same, with the parameter's interactions added.
    prcc, p_value : dict
        The partial rank correlations and their two-sided p-values, laid out in the same way.
    intervals : dict
        ``intervals["prcc"]["peak I"]["beta"]`` is a 95% interval, and so for the two Sobol indices.
    ranges : dict
        The (low, high) of each name that was varied.
    samples, runs : int
        The number of samples after rounding, and of the runs that they took.
    seed : int
        The seed that chose the samples.
    model : Model
        The model that was run.
    warnings : list of str
        What a reader of these numbers should know.

    Examples
    --------
    >>> import kermack as km
    >>> found = km.sensitivity("sir", "beta=0.3..0.6", show="I", summary="peak", samples=1000)
    >>> found.samples, found.runs, round(found.prcc["peak I"]["beta"], 2)
    (1024, 4096, 1.0)
    """

    model: Model
    ranges: Ranges
    first_order: dict[str, dict[str, float]]
    total_order: dict[str, dict[str, float]]
    prcc: dict[str, dict[str, float]]
    p_value: dict[str, dict[str, float]]
    intervals: dict[str, dict[str, dict[str, tuple[float, float]]]]
    samples: int
    runs: int
    seed: int
    warnings: list[str]
    _period: Period = NO_PERIOD

    @property
    def _varying(self) -> list[str]:
        return [output for output, row in self.prcc.items() if not math.isnan(next(iter(row.values())))]

    def _ranked(self, output: str) -> list[str]:
        return sorted(self.ranges, key=lambda name: -self.total_order[output][name])

    def to_pandas(self) -> pd.DataFrame:
        """A row for each output and parameter."""
        with IMPORTING:
            import pandas as pd

        rows = []
        for output in self.prcc:
            for name in self.ranges:
                row: dict[str, Any] = {"output": output, "parameter": name}
                for measure in MEASURES:
                    row[measure] = getattr(self, measure)[output][name]
                    row[f"{measure}_low"], row[f"{measure}_high"] = self.intervals[measure][output][name]
                rows.append(row | {"p_value": self.p_value[output][name]})
        return pd.DataFrame(rows)

    def _fields(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name not in ("model", "warnings", "_period")
        }

    def _sections(self) -> list[Table | str]:
        lows, highs = zip(*self.ranges.values(), strict=True)
        title = f"{self.model.title}\nVaried independently and uniformly".strip()
        sections: list[Table | str] = [Table({"name": list(self.ranges), "from": lows, "to": highs}, title)]
        for output in self._varying[:SHOWN_OUTPUTS]:
            names = self._ranked(output)
            columns = {
                heading: [self._cell(measure, output, name) for name in names]
                for heading, measure in zip(("first order", "total", "PRCC"), MEASURES, strict=True)
            }
            sections.append(Table({output: names, **columns}))
        notes = [
            *self._period.notes,
            "First order: the share of an output's variance that a parameter causes alone. Total: with its "
            "interactions.",
            "PRCC: the direction and steadiness of its effect, from -1 to 1. In brackets are 95% intervals.",
            f"{self.samples:,} samples took {self.runs:,} runs, with seed {self.seed}.",
        ]
        if flat := [output for output in self.prcc if output not in set(self._varying)]:
            notes.append(f"Left out, as constant or undefined: {listing(flat)}.")
        if len(self._varying) > SHOWN_OUTPUTS:
            notes.append(f"All {len(self._varying):,} outputs are in -o FILE and --json.")
        return [*sections, "\n".join(notes)]

    def _cell(self, measure: str, output: str, name: str) -> str:
        low, high = self.intervals[measure][output][name]
        return f"{getattr(self, measure)[output][name]: z.3f} ({low:z.3f} to {high:z.3f})"
