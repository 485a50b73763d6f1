"""The figure of R from incidence: the cases, and R below them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kermack.plots.style import COLOURS, date_axis, legend, panels, short, time_axis

if TYPE_CHECKING:
    from kermack.inference.renewal.rt import RtEstimates


def draw_rt(figure: Figure, found: RtEstimates) -> list[Axes]:
    series, (above, below) = found._series, panels(figure, 2, columns=1)
    ((name, cases),) = series.values.items()
    for axes in (above, below):
        if series.dated:
            date_axis(axes)
        else:
            time_axis(axes, series.time, series.time_unit or "")
    above.fill_between(series.time, cases, step="mid", color=COLOURS[0], alpha=0.6, linewidth=0)
    above.set(ylabel=short(name), xlabel="", ylim=(0, None))
    low, mean, high = np.array([[row[key] for row in found.rows] for key in ("low", "mean", "high")])
    ends = series.time[-len(mean) :]
    below.plot(ends, mean, color=COLOURS[1], label="R, at its window's end")
    below.fill_between(ends, low, high, color=COLOURS[1], alpha=0.2, linewidth=0, label="95% interval")
    below.axhline(1, color="grey", linewidth=0.8)
    # The first windows may be far too high, and must not flatten the rest.
    usual = np.quantile(np.nan_to_num(high, nan=1.0), 0.85)
    below.set(ylabel="R", ylim=(0, max(1.5, 1.6 * usual)))
    below.sharex(above)
    legend(below, fontsize="small")
    return [above, below]
