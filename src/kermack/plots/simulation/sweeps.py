"""A sweep: a panel for each output, and a curve for each run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colors
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from kermack.plots import style
from kermack.plots.simulation.runs import quantity
from kermack.support.errors import warn

if TYPE_CHECKING:
    from kermack.simulation.ensemble.result import Summary, Sweep

MAX_PANELS = 12
MAX_CURVES = 200
MAX_POINTS = 20_000


def draw_sweep(figure: Figure, sweep: Sweep) -> list[Axes]:
    graphs, sweep, varied = _sample(figure, sweep, MAX_POINTS if len(sweep.t) == 1 else MAX_CURVES)
    curves = dict(list(sweep.values.items())[: len(graphs)])
    for axes, name in zip(graphs, curves, strict=True):
        axes.set_ylabel(sweep._period.label(quantity([name], {name: curves[name]}, sweep.model), [name]))
    if len(sweep.t) > 1:
        _draw_curves(figure, graphs, sweep, curves, varied)
        return graphs
    for axes in graphs:
        axes.set_title(style.moment(sweep.t[0], sweep.model.unit, sweep.origin))
    _draw_responses(figure, graphs, [runs[:, 0] for runs in curves.values()], varied)
    return graphs


def draw_summary(figure: Figure, summary: Summary) -> list[Axes]:
    graphs, some, varied = _sample(figure, summary, MAX_POINTS)
    for axes, name in zip(graphs, some.values, strict=False):
        axes.set_ylabel(
            summary._period.label(style.short(name), [name])
            + f" ({some.model.unit})" * name.startswith("peak time ")
        )
    _draw_responses(figure, graphs, list(some.values.values())[: len(graphs)], varied)
    return graphs


def _sample(figure: Figure, sweep: Sweep, most: int) -> tuple[list[Axes], Sweep, dict[str, np.ndarray]]:
    """The titled figure's panels, as many runs as can be drawn, and what varies among those."""
    outputs, count = len(set(sweep._ensemble.names)), len(sweep._runs)
    if outputs > MAX_PANELS:
        message = f"the figure has the first {MAX_PANELS} of {outputs} outputs; show fewer to choose them"
        warn(message, stacklevel=2)
    graphs, sample = style.panels(figure, min(outputs, MAX_PANELS)), f"{count:,} run" + "s" * (count > 1)
    if count > most:  # every nth run of a grid could have the same value of a parameter, so they are random
        sweep = sweep._some(np.sort(np.random.default_rng(0).choice(count, most, replace=False)))
        sample = f"{most:,} of {sample}"
    style.title(figure, f"{sweep.model.title} ({sample})" if sweep.model.title else sample)
    varied = {name: values for name, values in sweep.params.items() if np.ptp(values) > 0}
    return graphs, sweep, varied or sweep.params


def _draw_curves(
    figure: Figure,
    graphs: list[Axes],
    sweep: Sweep,
    curves: dict[str, np.ndarray],
    varied: dict[str, np.ndarray],
) -> None:
    first, values = next(iter(varied.items()))
    named = len(values) <= len(style.COLOURS) * (1 if len(varied) == 1 else 2)
    scale = None if named else _colour_bar(figure, graphs, first, values)
    for axes, runs in zip(graphs, curves.values(), strict=True):
        lines = axes.plot(style.time_axis(axes, sweep.t, sweep.model.unit, sweep.origin), runs.T)
        for run, line in enumerate(lines):
            if scale:
                line.set(color=scale.to_rgba(values[run]), linestyle="-", linewidth=1)
            else:
                line.set_label(
                    style.short(", ".join(f"{name} = {column[run]:.6g}" for name, column in varied.items()))
                )
    if named:
        _legend(figure, lines)


def _draw_responses(
    figure: Figure, graphs: list[Axes], responses: list[np.ndarray], varied: dict[str, np.ndarray]
) -> None:
    """Each number that a run has is drawn against the first name varied, and coloured by the second."""
    (first, x), *others = varied.items()
    second, z = others[0] if others else ("", np.zeros(len(x)))
    levels = np.unique(z)
    named = len(others) <= 1 and len(levels) <= len(style.COLOURS)
    scale = None if named else _colour_bar(figure, graphs, second, z)
    order = np.argsort(x)
    for axes, y in zip(graphs, responses, strict=True):
        axes.set_xlabel(first)
        if scale:
            axes.scatter(x, y, s=14 if len(x) <= 2000 else 3, color=scale.to_rgba(z), linewidths=0)
        for level in levels if named else ():
            line = order[z[order] == level]
            repeated = not np.diff(x[line]).all()  # replicates, which a line would zigzag through
            look: dict[str, Any] = {"linestyle": "none", "alpha": 0.5} if repeated else {}
            marker = "o" if len(line) <= 50 or repeated else ""
            axes.plot(x[line], y[line], marker=marker, markersize=4, label=f"{second} = {level:.6g}", **look)
    if named and others:
        _legend(figure, graphs[-1].lines)


def _legend(figure: Figure, lines: Sequence[Artist]) -> None:
    figure.legend(
        lines, [str(line.get_label()) for line in lines], loc="outside right center", fontsize="small"
    )


def _colour_bar(figure: Figure, graphs: list[Axes], name: str, values: np.ndarray) -> ScalarMappable:
    low, high = values.min(), values.max()
    decades = low > 0 and high > 100 * low and np.median(values) < high / 5
    scale = ScalarMappable((colors.LogNorm if decades else colors.Normalize)(low, high), style.SHADES)
    figure.colorbar(scale, ax=graphs, label=name, aspect=30)
    return scale
