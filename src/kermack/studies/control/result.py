"""The best intervention, as users get it."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kermack.model.dates import to_date
from kermack.model.model import Model
from kermack.support.result import Result, Table, cell
from kermack.support.threads import IMPORTING

if TYPE_CHECKING:
    import pandas as pd


class Course(NamedTuple):
    """One output through time."""

    best: np.ndarray
    given: np.ndarray  # with the values and the controls as they were given
    limits: tuple[float, ...] = ()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Optimum(Result):
    """What `kermack.optimize` found. `to_pandas()` gives the controls and the outputs through time.

    Attributes
    ----------
    objective : float
        The best value of what was minimised or maximised.
    baseline : float
        Its value with the free values and the controls as they were given.
    estimates : dict
        The best value of each free name.
    controls : dict
        {name: {"t", "value"}}: when each of a control's steps begins, and its best value until the next.
    model : Model
        The model, with its values as they were written.
    origin : date or None
        The date of t = 0.
    warnings : list of str
        What to know before relying on the result.

    Examples
    --------
    >>> model = km.parse("control u = 0 in [0, 3] every 1\\nstate x = 0\\nx' = (u - t)^2")
    >>> km.optimize(model, minimize="x", until=2).controls["u"]["value"].round(4).tolist()
    [0.5, 1.5]
    """

    objective: float
    baseline: float
    estimates: dict[str, float]
    controls: dict[str, dict[str, np.ndarray]]
    model: Model
    origin: date | None
    warnings: list[str]
    _goal: str  # such as "least cost"
    _kept: tuple[str, ...]
    _t: np.ndarray
    _courses: dict[str, Course]

    def to_pandas(self) -> pd.DataFrame:
        """A row for each time: the controls and the outputs under the best intervention."""
        with IMPORTING:
            import pandas as pd

        slack = 1e-9 * (self._t[-1] - self._t[0])
        levels = {
            name: steps["value"][(np.searchsorted(steps["t"], self._t + slack) - 1).clip(0)]
            for name, steps in self.controls.items()
        }
        outputs = {name: course.best for name, course in self._courses.items()}
        return pd.DataFrame(self._times("t", self._t) | outputs | levels)

    def _times(self, heading: str, t: np.ndarray) -> dict[str, Any]:
        origin = self.origin
        return {heading: t} | (
            {"date": [to_date(each, origin, self.model.unit) for each in t]} if origin else {}
        )

    def _fields(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in ("objective", "baseline", "estimates", "controls", "origin")
        }

    def _sections(self) -> list[Table | str]:
        sections: list[Table | str] = []
        for name, steps in self.controls.items():
            shown = np.round(steps["value"] / (np.abs(steps["value"]).max() or 1.0), 6)
            changes = np.flatnonzero(np.diff(shown, prepend=np.nan))
            columns = self._times("from t", steps["t"][changes]) | {
                name + " ": (steps["value"] * (shown != 0))[changes]
            }
            sections.append(Table(columns, f"The best {name}, wherever it changes", most=40))
        if self.estimates:
            sections.append(
                Table({"name": list(self.estimates), "best value": list(self.estimates.values())})
            )
        lines = [
            f"{self._goal}: {cell(self.objective)}, against {cell(self.baseline)} with the values as given"
        ]
        return [*sections, "\n".join([*lines, *(f"kept throughout: {text}" for text in self._kept)])]
