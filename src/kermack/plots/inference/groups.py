"""The fits of many groups: each estimate, with its interval, from group to group."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kermack.inference.groups.fits import quantities
from kermack.plots.style import COLOURS, short, title
from kermack.support.errors import InputError

if TYPE_CHECKING:
    from kermack.inference.groups.fits import GroupedFit

MAX_GROUPS, MAX_ESTIMATES = 80, 6


def draw_grouped_fit(figure: Figure, fits: GroupedFit) -> list[Axes]:
    labels = list(fits.groups)[:MAX_GROUPS]
    found = [quantities(fits.groups[label]) for label in labels]
    if not (names := list(found[0])[:MAX_ESTIMATES]):
        raise InputError("nothing was free, so the groups have no estimates to draw; give --free")
    figure.set_size_inches(max(8, 2.6 * len(names) + 1), max(3.2, 0.18 * len(labels) + 1.5))
    graphs, y = list(figure.subplots(1, len(names), sharey=True, squeeze=False).flat), np.arange(len(labels))
    for axes, name in zip(graphs, names, strict=True):
        pairs = [each.get(name, (np.nan, None)) for each in found]
        ends = np.array([interval or (np.nan, np.nan) for _, interval in pairs])
        axes.plot(
            [value for value, _ in pairs], y, color=COLOURS[0], marker="o", markersize=4, linestyle="none"
        )
        axes.update_datalim([(end, 0) for end in ends[np.isfinite(ends)]] or [(pairs[0][0], 0)])
        axes.autoscale_view()
        axes.set(xlim=axes.get_xlim(), xlabel=short(name, 24))  # an open end runs to the edge
        axes.hlines(y, *np.clip(ends, *axes.get_xlim()).T, color=COLOURS[0], linewidth=1.2)
    graphs[0].set_yticks(y, [short(label, 24) for label in labels])
    graphs[0].set(ylabel=short(fits.by), ylim=(len(labels) - 0.5, -0.5))
    cut = f" (the first {MAX_GROUPS} of {len(fits.groups):,})" * (len(fits.groups) > MAX_GROUPS)
    title(figure, fits.groups[labels[0]]._title() + cut)
    return []
