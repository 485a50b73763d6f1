"""Sensitivity: a row for each outcome, with its Sobol indices on the left and its PRCC on the right."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kermack.plots import style
from kermack.support.errors import InputError, warn

if TYPE_CHECKING:
    from kermack.studies.sensitivity.sensitivity import Sensitivity

MAX_ROWS, MAX_BARS = 6, 12
_BARS = {  # each measure's label, colour, offset and thickness
    "first_order": ("first order: alone", style.COLOURS[5], -0.19, 0.38),
    "total_order": ("total: with interactions", style.COLOURS[0], 0.19, 0.38),
    "prcc": ("PRCC", style.COLOURS[4], 0.0, 0.6),
}


def draw_sensitivity(figure: Figure, found: Sensitivity, *, log: bool = False) -> list[Axes]:
    if log:
        raise InputError(
            "indices and correlations may be zero or negative, so they have no logarithmic scale"
        )
    outputs, bars = found._varying[:MAX_ROWS], min(len(found.ranges), MAX_BARS)
    if len(outputs) < len(found._varying):
        message = (
            f"the figure has the first {MAX_ROWS} of {len(found._varying)} outcomes; show fewer to choose"
        )
        warn(message, stacklevel=2)
    figure.set_size_inches(9, 1.3 + len(outputs) * (0.6 + 0.36 * max(bars, 2)))
    grid = figure.subplots(len(outputs), 2, squeeze=False, sharex="col", sharey="row")
    for (left, right), output in zip(grid, outputs, strict=True):
        names = found._ranked(output)[:bars]
        for measure, (label, colour, offset, thickness) in _BARS.items():
            axes, places = right if measure == "prcc" else left, np.arange(bars) + offset
            values = [getattr(found, measure)[output][name] for name in names]
            axes.barh(places, values, thickness, color=colour, label=label)
            low, high = np.transpose([found.intervals[measure][output][name] for name in names])
            axes.hlines(places, low, high, color="black", linewidth=1.2, label="95% interval")
            axes.grid(False, axis="y")
        left.set_yticks(range(bars), [style.short(name, 28) for name in names])
        left.set_ylim(bars - 0.5, -0.5)
        left.set_title(found._period.label(style.short(output), [output]), loc="left", fontweight="bold")
        right.axvline(0, color=style.GREY, linewidth=0.8)
    grid[-1, 0].set(xlabel="Sobol index (share of the variance)", xlim=(-0.05, 1.05))
    grid[-1, 1].set(xlabel="partial rank correlation", xlim=(-1.05, 1.05), xticks=[-1, -0.5, 0, 0.5, 1])
    handles = [*grid[0, 0].containers, *grid[0, 1].containers, grid[0, 1].collections[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    most = f", the {bars} of {len(found.ranges)} that matter most" if bars < len(found.ranges) else ""
    style.title(figure, f"{found.model.title or 'Sensitivity'} ({found.samples:,} samples{most})")
    return list(grid[:, 0])
