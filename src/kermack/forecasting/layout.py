"""How a forecast's rows are named: their dates, targets, locations and groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kermack.forecasting.horizons import Projection, calendar
from kermack.forecasting.hubverse import END, LEVEL, VALUE, Quantiles, header
from kermack.inference.spec import FitSpec
from kermack.support.errors import InputError
from kermack.support.threads import with_pandas

TAKEN = ("reference_date", "target", "horizon", END, "output_type", LEVEL, VALUE)


@dataclass(frozen=True)
class Layout:
    specs: Mapping[str, FitSpec]  # of each group
    targets: Sequence[str]
    location: str | None  # that the user gave
    by: str | None

    def __post_init__(self) -> None:
        if self.by and header(self.by) in TAKEN:
            raise InputError(
                f"a forecast's rows have a column '{header(self.by)}' of their own, so --by cannot add it; "
                "rename the data's column, or keep one group with --where"
            )
        if self.column == "location" and self.location is not None:
            raise InputError(
                "--by gives each row its location, so leave out --location; --where keeps only some"
            )

    @property
    def column(self) -> str | None:
        """The one that names the groups."""
        return self.by and header(self.by)

    def location_of(self, label: str) -> str | None:
        return self.specs[label].location if self.location is None else self.location

    def calendar(self, label: str, projection: Projection) -> np.ndarray:
        """The reference date, and then the end of each horizon."""
        spec = self.specs[label]
        times = np.concatenate([[projection.reference], projection.ends])
        return calendar(spec.series, spec.model.unit, spec.origin, times)

    @with_pandas
    def quantiles(self, projections: Sequence[tuple[str, Projection]]) -> Quantiles:
        """A task for each group, target and horizon."""
        tasks = []
        for label, projection in projections:
            times, count = self.calendar(label, projection), len(self.targets)
            columns = {
                "reference_date": times[0],
                "target": np.repeat(self.targets, len(projection.ends)),
                "horizon": np.tile(projection.horizons, count),
                "location": self.location_of(label),
                **({self.column: label} if self.column else {}),
                END: np.tile(times[1:], count),
            }
            tasks.append(pd.DataFrame(columns))
        values = np.concatenate([projection.values.ravel() for _, projection in projections])
        return Quantiles.of(pd.concat(tasks, ignore_index=True), projections[0][1].levels, values)
