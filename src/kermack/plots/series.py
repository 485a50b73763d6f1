"""The figure of a series that was read from a file."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kermack.plots.style import COLOURS, date_axis, panels, short, time_axis, title
from kermack.surveillance.series import Series
from kermack.surveillance.time.periods import describe_period

MAX_PANELS = 12
MAX_MARKERS = 120


def draw_series(figure: Figure, series: Series) -> list[Axes]:
    """A graph for each column, since their scales have nothing in common. The line breaks at every gap."""
    names = list(series.values)[:MAX_PANELS]
    graphs = panels(figure, len(names), columns=1 if len(names) < 4 else None)
    breaks = np.flatnonzero(series.since[1:] > series.time[:-1]) + 1
    time = np.insert(series.time, breaks, series.since[breaks])
    for axes, name in zip(graphs, names, strict=True):
        values = np.insert(series[name], breaks, np.nan)
        present = np.pad(~np.isnan(values), 1)
        alone = present[1:-1] & ~present[:-2] & ~present[2:]  # no line would show these
        marked = None if len(values) <= MAX_MARKERS else alone.tolist()
        if series.dated:
            date_axis(axes)
        else:
            time_axis(axes, time, series.time_unit or "")
        axes.plot(time, values, color=COLOURS[0], linewidth=1.3, marker="o", markersize=3.5, markevery=marked)
        axes.set_ylabel(short(name, 48 if len(names) == 1 else 28))
    for axes in graphs[1:]:
        axes.sharex(graphs[0])
    some = (
        f"; the first {len(names)} of {len(series.values)} columns" if len(names) < len(series.values) else ""
    )
    title(figure, f"Reporting period: {describe_period(series.period, series.time_unit)}{some}")
    return graphs
