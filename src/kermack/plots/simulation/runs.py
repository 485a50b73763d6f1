"""A run: its outputs on one graph, in a panel each, or against one of them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kermack.model.queries import compartments
from kermack.plots import style
from kermack.simulation.periods import Period
from kermack.support.errors import InputError, suggestion
from kermack.support.threads import IMPORTING

if TYPE_CHECKING:
    from kermack.model.model import Model
    from kermack.plots.simulation.overlay import Overlay
    from kermack.simulation.ivp.solve import Solution
    from kermack.simulation.observed import ObservedRun
    from kermack.simulation.results.run import Run
    from kermack.surveillance.series import Series

MAX_NAMED_LINES = 28
MAX_PANELS = 24

Curves = Mapping[str, np.ndarray]


def draw_run(
    figure: Figure,
    run: Run,
    *,
    panels: bool = False,
    against: str | None = None,
    data: Series | None = None,
    observe: str | Sequence[str] | None = None,
    maps: Any = None,
    log: bool = False,
) -> list[Axes]:
    style.title(figure, run.model.title)
    overlays: list[Overlay] = []
    if data is not None or observe:
        with IMPORTING:
            from kermack.plots.simulation.overlay import overlay

        overlays = overlay(run, data, observe)
    if maps is not None and (panels or against or overlays):
        raise InputError(
            "maps go with the plain figure of a run in space; leave out panels, against and data"
        )
    t, values = (run.t, run.values) if overlays or getattr(run, "bands", None) else run._finely()
    if against is not None:
        if overlays:
            raise InputError("data are drawn against time; leave out either 'against' or the data")
        return _scaled(_draw_against(figure, values, against, panels, run.model, run._period), log)
    groups: dict[str, Curves]
    if maps is not None or (run.model.space and not panels and not overlays):
        with IMPORTING:
            from kermack.plots.simulation.fields import draw_maps

        graphs, groups = draw_maps(figure, run, maps, log), {"": run.values}
    else:
        replaced = {item.expression for item in overlays if item.label != item.expression}
        curves: Curves = {
            **{name: curve for name, curve in values.items() if name not in replaced},
            **{item.label: item.modelled for item in overlays},
        }
        groups = _groups(curves, panels)
        graphs = style.panels(figure, len(groups))
    period = run._period  # what is drawn with data counts over their periods instead
    period = replace(period, names=period.names - {item.label for item in overlays})
    for axes, (name, curves) in zip(graphs, groups.items(), strict=True):
        x = style.time_axis(axes, t, run.model.unit, run.origin)
        lines = _draw_group(axes, x, name, curves, run.model, period)
        for output, band in getattr(run, "bands", {}).items():
            if output in lines:
                axes.fill_between(x, band["low"], band["high"], color=lines[output], alpha=0.2, linewidth=0)
        for item in overlays:
            if item.label in lines:
                times = style.time_axis(axes, item.t, run.model.unit, run.origin)
                marks = {**style.DATA_POINTS, "markerfacecolor": lines[item.label], "markeredgewidth": 0.7}
                axes.plot(times, item.observed, label=f"data: {item.column}", **marks)
    _legends(figure, graphs)
    return _scaled(graphs, log)


def draw_observed(figure: Figure, run: ObservedRun, *, log: bool = False) -> list[Axes]:
    """Simulated data as points, and any other outputs as lines, with a graph for each."""
    style.title(figure, run.model.title)
    groups, drawn = _groups(run.values, panels=True), {each.column for each in run.model.observations}
    graphs = style.panels(figure, len(groups))
    for axes, (name, curves) in zip(graphs, groups.items(), strict=True):
        x = style.time_axis(axes, run.t, run.model.unit, run.origin)
        _draw_group(axes, x, name, curves, None, Period())
        for line in axes.lines if name in drawn or _stem(name) in drawn else ():
            line.set(linestyle="none", marker="o", markersize=4)
    _legends(figure, graphs)
    return _scaled(graphs, log)


def _scaled(graphs: list[Axes], log: bool) -> list[Axes]:
    for axes in graphs if log else ():
        axes.set_yscale("log", nonpositive="mask")
    return graphs


def draw_solution(
    figure: Figure,
    solution: Solution,
    *,
    panels: bool = False,
    against: str | None = None,
    names: Sequence[str] | None = None,
) -> list[Axes]:
    columns = solution.y.reshape(len(solution.t), -1).T
    if names is None:
        names = ["y"] if len(columns) == 1 else [f"y[{index}]" for index in range(len(columns))]
    if not len(set(names)) == len(names) == len(columns):
        raise InputError(
            f"the solution has {len(columns)} components; give 'names' a different name for each"
        )
    curves: Curves = dict(zip(names, columns, strict=True))
    if against is not None:
        return _draw_against(figure, curves, against, panels, None, Period())
    groups = _groups(curves, panels)
    graphs = style.panels(figure, len(groups))
    for axes, (name, curves) in zip(graphs, groups.items(), strict=True):
        _draw_group(axes, solution.t, name, curves, None, Period())
        axes.set_xlabel("t")
    _legends(figure, graphs)
    return graphs


def _draw_against(
    figure: Figure, values: Curves, against: str, panels: bool, model: Model | None, period: Period
) -> list[Axes]:
    if against not in values:
        raise InputError(
            f"cannot draw against '{against}', which is not an output shown; {suggestion(against, values)}"
        )
    others = {name: curve for name, curve in values.items() if name != against}
    if not others:
        raise InputError(f"'{against}' is the only output; show another to draw against it")
    groups = _groups(others, panels)
    graphs = style.panels(figure, len(groups))
    x = values[against]
    for axes, (name, curves) in zip(graphs, groups.items(), strict=True):
        _draw_group(axes, x, name, curves, model, period)
        starts = [curve[0] for curve in curves.values()]
        axes.plot([x[0]] * len(starts), starts, label="start", **style.DATA_POINTS)
        axes.set_xlabel(period.label(quantity([against], values, model), [against]))
    _legends(figure, graphs)
    return graphs


def _stem(name: str) -> str:
    """S for S[child], and any other name as it is."""
    element = re.fullmatch(r"(\w+)\[[^\]]*\]", name)
    return element[1] if element else name


def _groups(curves: Curves, panels: bool) -> dict[str, Curves]:
    """The curves of each graph. Strata that would crowd one graph get a graph for each state."""
    if panels and len(curves) <= MAX_PANELS:
        return {name: {name: curve} for name, curve in curves.items()}
    stems: dict[str, Any] = {}
    for name, curve in curves.items():
        stems.setdefault(_stem(name), {})[name] = curve
    if len(stems) <= MAX_PANELS and (panels or len(curves) > max(len(stems), len(style.COLOURS))):
        return stems
    if panels:
        raise InputError(f"{len(stems)} panels are too many to read; show at most {MAX_PANELS} outputs")
    return {"": curves}


def _draw_group(
    axes: Axes, x: np.ndarray, stem: str, curves: Curves, model: Model | None, period: Period
) -> dict[str, Any]:
    """Draw the curves of one graph, and return the colour of each."""
    count = len(curves)
    axes.set_ylabel(period.label(quantity([stem] if stem else list(curves), curves, model), curves))
    if count > MAX_NAMED_LINES:
        lines = axes.plot(
            x,
            np.column_stack(list(curves.values())),
            color=style.COLOURS[0],
            linestyle="-",
            linewidth=0.6,
            alpha=0.4,
        )
        lines[0].set_label(f"each of {count} {'strata' if stem else 'outputs'}")
        return dict.fromkeys(curves, style.COLOURS[0])
    strata = bool(stem) and count > 1
    shades = style.SHADES(np.linspace(0, 1, count))
    colours = {}
    for (name, curve), shade in zip(curves.items(), shades, strict=True):
        look: dict[str, Any] = {"marker": "o", "markersize": 4} if len(x) <= 12 else {}
        if strata and count > len(style.COLOURS):
            look |= {"color": shade, "linestyle": "-"}
        (line,) = axes.plot(
            x, curve, label=name[len(stem) + 1 : -1].replace('"', "") if strata else name, **look
        )
        colours[name] = line.get_color()
    return colours


def _legends(figure: Figure, graphs: list[Axes]) -> None:
    """One legend where panels share their strata, and none where the axis's name says it all."""
    labels = [
        [line.get_label() for line in axes.lines if not str(line.get_label()).startswith("_child")]
        for axes in graphs
    ]
    if len(graphs) == 1:
        style.legend(graphs[0], outside=True)
    elif all(each == labels[0] for each in labels):
        handles = [line for line in graphs[0].lines if line.get_label() in labels[0]]
        figure.legend(handles=handles, loc="outside right center", fontsize="small")
    else:
        for axes in graphs:
            if len(axes.lines) > 1:
                style.legend(axes, fontsize="small")


def quantity(names: Sequence[str], values: Curves, model: Model | None) -> str:
    """An axis's name for these outputs, with their unit as far as the model tells it."""
    what = style.short(names[0]) if len(names) == 1 else ""
    if model is None:
        return what or style.short(", ".join(names), 30)
    if model.space and what:
        return what
    if model.space:
        return "mean over space"
    if all(_stem(name) in compartments(model.written or model) for name in names):
        if len(values) > 1 and np.allclose(sum(values.values()), 1, rtol=1e-3):
            return f"{what} (fraction)" if what else "fraction of the population"
        if any(np.nanmax(curve, initial=0) > 1.001 for curve in values.values()):
            return f"{what} (number)" if what else "number in each compartment"
    return what or "value"
