"""Scenarios: a curve for each in a panel for each output, then the cases so far and the cases averted."""

from __future__ import annotations

from itertools import cycle, product
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kermack.plots import style
from kermack.plots.simulation.runs import quantity
from kermack.support.errors import warn

if TYPE_CHECKING:
    from kermack.studies.compare.result import Comparison

MAX_OUTPUTS = 10
Looks = dict[str, tuple[str, str]]  # each scenario's dashes and colour


def draw_comparison(figure: Figure, comparison: Comparison) -> list[Axes]:
    first, model = comparison._first, comparison.model
    if len(first.outputs) > MAX_OUTPUTS:
        message = f"the figure has the first {MAX_OUTPUTS} of {len(first.outputs)} outputs; show fewer"
        warn(message, stacklevel=2)
    labels = {
        row: comparison._period.label(quantity([name], {name: first.curves[row]}, model), [name])
        for row, name in enumerate(first.outputs[:MAX_OUTPUTS])
    }
    if comparison._shows_infected:
        labels[0] = "infected"
    counted = all(outcome.counted for outcome in comparison._outcomes.values())
    if counted:
        labels[len(first.outputs)] = "cases so far"
    graphs = style.panels(figure, len(labels) + counted)
    others = cycle(product(style.DASHES, style.COLOURS[:-1]))
    looks = {
        name: ("-", "black") if name == comparison.baseline else next(others) for name in comparison.values
    }
    for axes, (row, label) in zip(graphs, labels.items(), strict=False):
        _draw_curves(axes, comparison, row, looks)
        axes.set_ylabel(label)
    if counted:
        _draw_averted(graphs[-1], comparison, looks)
    box = figure.legend(
        graphs[0].lines, ["name"] * len(looks), loc="outside lower center", ncols=min(len(looks), 5)
    )
    for text, name in zip(box.get_texts(), looks, strict=True):  # a name may start with an underscore
        text.set_text(style.short(name, 28))
    style.title(
        figure, (model.title or "Scenarios") + ("" if first.bands is None else " (with 95% intervals)")
    )
    return graphs[: len(labels)]


def _draw_curves(axes: Axes, comparison: Comparison, row: int, looks: Looks) -> None:
    x = style.time_axis(axes, comparison.t, comparison.model.unit, comparison.origin)
    for name, outcome in comparison._outcomes.items():
        dashes, colour = looks[name]
        axes.plot(x, outcome.curves[row], linestyle=dashes, color=colour, marker="o" if len(x) <= 12 else "")
        if outcome.bands is not None:
            axes.fill_between(x, *outcome.bands[:, row], color=colour, alpha=0.15, linewidth=0)


def _draw_averted(axes: Axes, comparison: Comparison, looks: Looks) -> None:
    rows = comparison.rows[:: len(comparison._first.outputs)][1:]
    places, names = np.arange(len(rows)), [row["scenario"] for row in rows]
    axes.barh(places, [row["cases_averted"] for row in rows], 0.6, color=[looks[name][1] for name in names])
    if "intervals" in rows[0]:
        axes.hlines(places, *np.transpose([row["intervals"]["cases_averted"] for row in rows]), color="black")
    axes.axvline(0, color="black", linewidth=0.8, linestyle="-")
    axes.set_yticks(places, [style.short(name, 20) for name in names])
    axes.set(xlabel="cases averted", ylim=(max(len(rows), 2) - 0.5, -0.5 - (len(rows) == 1)))
    axes.locator_params(axis="x", nbins=3)
    axes.grid(False, axis="y")
