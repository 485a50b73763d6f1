"""Fan charts, and a small one for each of many locations."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kermack.forecasting.hubverse import END, label
from kermack.plots.style import COLOURS, DATA_POINTS, short, title
from kermack.support.errors import InputError
from kermack.support.threads import with_pandas

if TYPE_CHECKING:
    from kermack.forecasting.ensemble import CombinedForecast

FANS = {95: 0.15, 80: 0.2, 50: 0.3}  # each central interval, and its opacity
MAX_PANELS = 64


class Panel(NamedTuple):
    name: str
    ends: np.ndarray
    at: Callable[[float], np.ndarray]  # the quantiles at a level
    data: tuple[np.ndarray, np.ndarray] | None = None
    past: Sequence[tuple[np.ndarray, np.ndarray]] = ()  # a backtest's medians


def draw_fan(axes: Axes, x: np.ndarray, at: Callable[[float], np.ndarray], **line: Any) -> None:
    axes.plot(x, at(0.5), color=COLOURS[0], marker=".", linestyle="-", label="forecast median", **line)
    for percent, opacity in FANS.items():
        low, high = (at(0.5 + sign * percent / 200) for sign in (-1, 1))
        if np.isnan(low + high).all():
            continue
        shade: dict[str, Any] = {"color": COLOURS[0], "alpha": opacity, "label": f"{percent}% interval"}
        if len(x) > 1:
            axes.fill_between(x, low, high, linewidth=0, **shade)
        else:
            axes.vlines(x, low, high, linewidth=12, **shade)


def draw_past(axes: Axes, medians: Sequence[tuple[np.ndarray, np.ndarray]]) -> None:
    """One wild forecast must not flatten the rest of the graph."""
    limits = axes.get_ylim()
    for number, (x, median) in enumerate(medians):
        axes.plot(
            x, median, color=COLOURS[1], linestyle="-", linewidth=1, marker=".", markersize=3,
            label=None if number else "past forecasts' medians",
        )  # fmt: skip
    if medians:
        axes.set_ylim(limits[0], min(axes.get_ylim()[1], 2 * limits[1]))


def draw_panels(figure: Figure, panels: Sequence[Panel], heading: str) -> list[Axes]:
    shown = panels[:MAX_PANELS]
    columns = len(shown) if len(shown) < 4 else math.ceil(math.sqrt(len(shown)))
    rows = -(-len(shown) // columns)
    figure.set_size_inches(max(8, 2.1 * columns), max(4.2, 1.6 * rows + 1))
    grid = list(figure.subplots(rows, columns, squeeze=False).flat)
    for spare in grid[len(shown) :]:
        spare.remove()
    for axes, panel in zip(grid, shown, strict=False):
        if panel.data:
            axes.plot(*panel.data, label="data", **{**DATA_POINTS, "markersize": 2})
        draw_fan(axes, panel.ends, panel.at, linewidth=1.2, markersize=4)
        draw_past(axes, panel.past)
        axes.set_title(short(panel.name, int(9 * figure.get_figwidth() / columns)), fontsize="small", pad=2)
        axes.tick_params(labelsize="x-small")
        axes.yaxis.set_major_locator(MaxNLocator(4))
        if panel.ends.dtype.kind == "M":
            _date_ticks(axes, np.union1d(panel.data[0], panel.ends) if panel.data else panel.ends)
    handles, labels = grid[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), fontsize="small")
    title(figure, heading + f" (the first {MAX_PANELS} of {len(panels):,})" * (len(panels) > MAX_PANELS))
    return grid[: len(shown)]


def _date_ticks(axes: Axes, days: np.ndarray) -> None:
    """There is room for three."""
    axes.set_xticks(
        dates.date2num(days[np.unique(np.linspace(0, len(days) - 1, 7)[1::2].round().astype(int))])
    )
    is_long = days[-1] - days[0] > np.timedelta64(365, "D")
    axes.xaxis.set_major_formatter(dates.DateFormatter("%b %Y" if is_long else "%d %b"))


@with_pandas
def draw_ensemble(figure: Figure, ensemble: CombinedForecast) -> list[Axes]:
    found = ensemble._quantiles()
    tasks = found.tasks.dropna(subset=END).sort_values(END)
    if tasks.empty:
        raise InputError(f"no forecast has a {END}, so there is nothing to draw against time")
    naming = [name for name in tasks if name not in ("horizon", END) and tasks[name].nunique() > 1]
    panels = []
    for names, own in tasks.groupby(naming, dropna=False) if naming else [((), tasks)]:

        def at(level: float, rows: Any = own.index) -> np.ndarray:
            return found.at(level)[rows]

        name = ", ".join((label(each) or "").removesuffix(" 00:00:00") for each in names)
        panels.append(Panel(name, own[END].to_numpy(), at))
    return draw_panels(figure, panels, f"The {ensemble.method} of {len(ensemble.members)} forecasts")
