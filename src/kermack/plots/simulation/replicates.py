"""Replicates: a panel for each output, with bands and some of the runs, and one for the final size."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kermack.plots import style
from kermack.plots.simulation.runs import quantity
from kermack.simulation.results.replicates import size_classes
from kermack.support.errors import warn

if TYPE_CHECKING:
    from kermack.simulation.results.replicates import Replicates

MAX_PANELS = 15
DRAWN_RUNS = 20
BARS = 60


def draw_replicates(figure: Figure, many: Replicates, *, panels: bool = True) -> list[Axes]:
    """Bands would hide one another, so each output has its panel whatever `panels` says."""
    names, count = list(many.values)[:MAX_PANELS], len(many.stopped)
    if len(names) < len(many.values):
        message = (
            f"the figure has the first {len(names)} of {len(many.values)} outputs; show fewer to choose them"
        )
        warn(message, stacklevel=2)
    graphs = style.panels(figure, len(names) + (many.final_size is not None))
    for axes, name in zip(graphs, names, strict=False):
        _draw_output(axes, many, name)
    if many.final_size is not None:
        _draw_sizes(graphs[-1], many, many.final_size)
    figure.legend(*graphs[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    sample = f"{count:,} replicates, {many.method}, seed {many.seed}"
    style.title(figure, f"{many.model.title} ({sample})" if many.model.title else sample)
    return graphs[: len(names)]


def _draw_output(axes: Axes, many: Replicates, name: str) -> None:
    x, colour = style.time_axis(axes, many.t, many.model.unit, many.origin), style.COLOURS[0]
    lowest, low, median, high, highest = many._bands[name]
    runs, few = many.values[name][:DRAWN_RUNS], len(x) <= 12
    axes.plot(x, median, color=colour, marker="o" if few else "", label="median", zorder=4)
    for bottom, top, alpha, label in ((low, high, 0.35, "middle 50%"), (lowest, highest, 0.15, "middle 95%")):
        if len(x) == 1:
            axes.vlines(x, bottom, top, color=colour, alpha=alpha, linewidth=14, label=label)
        else:
            axes.fill_between(x, bottom, top, color=colour, alpha=alpha, linewidth=0, label=label)
    look: dict[str, Any] = {"linestyle": "-", "linewidth": 0.5, "alpha": 0.6, "marker": "." if few else ""}
    axes.plot(x, runs.T, color=style.GREY, **look)[0].set_label(f"the first {len(runs)} replicates")
    axes.set_ylabel(many._period.label(quantity([name], {name: highest}, many.model), [name]))


def _draw_sizes(axes: Axes, many: Replicates, sizes: np.ndarray) -> None:
    edges, shares = size_classes(sizes, BARS)
    axes.stairs(shares, edges - 0.5, fill=True, color=style.COLOURS[1], linestyle="-")
    axes.set(xlabel="final size (new cases)", ylabel="share of replicates")
    if found := many.extinction:
        low, high = found["interval"]
        axes.set_title(f"early extinction: {found['chance']:.3g} ({low:.3g} to {high:.3g})")
        if found["most_cases"] is not None and edges[0] <= found["most_cases"] < edges[-1]:
            label = f"early: up to {found['most_cases']:,} cases"
            axes.axvline(found["most_cases"] + 0.5, color=style.GREY, linestyle=":", label=label)
            axes.legend(fontsize="small")
