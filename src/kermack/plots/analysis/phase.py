"""The phase plane."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kermack.options.ranges import Limits, axis_limits
from kermack.plots.style import COLOURS, GREY, legend, short, title
from kermack.support.errors import InputError

if TYPE_CHECKING:
    from kermack.analysis.phase import Phase

Range = tuple[float, float]
ARROWS = (22, 15)
GRID = 241
NAMED_TRAJECTORIES = 5
LINE_COLOURS = (COLOURS[0], COLOURS[2], COLOURS[3], COLOURS[5], COLOURS[6])


def draw_phase(
    figure: Figure, result: Phase, *, log: bool = False, xlim: Limits = None, ylim: Limits = None
) -> list[Axes]:
    figure.set_size_inches(9.5, 5.2)
    axes = figure.subplots()
    axes.grid(not result.closed)
    if log:
        axes.set_yscale("log", nonpositive="mask")
    axes.set_xlim(axis_range(result, result.x, xlim, "xlim", log=False))
    axes.set_ylim(axis_range(result, result.y, ylim, "ylim", log=log))
    for number, trajectory in enumerate(result.trajectories):
        _trajectory(axes, result, number, trajectory["values"][result.x], trajectory["values"][result.y])
    if result.closed:
        _field(axes, result)
        _nullclines(axes, result)
        _equilibria(axes, result)
    if result.threshold:
        name, value = result.threshold["name"], result.threshold["value"]
        line = axes.axvline if name == result.x else axes.axhline
        line(value, color="black", linestyle=":", linewidth=1.2, label=f"threshold {name} = {value:.5g}")
    axes.set(xlabel=short(result.x), ylabel=short(result.y))
    title(figure, result.model.title)
    legend(axes, outside=True)
    return [axes]


def axis_range(result: Phase, name: str, given: Limits, option: str, *, log: bool) -> Range:
    values = np.concatenate([each["values"][name] for each in result.trajectories])
    if not result._signed:
        values = np.append(values, [each["state"][name] for each in result.equilibria])
    values = values[np.isfinite(values) & ((values > 0) | (not log))]
    low, high = (values.min(), values.max()) if len(values) else (1.0, 1.0)
    if log:
        low, high = max(low, 1e-8 * high) / 2, 2 * high
    else:
        low = low if result._signed else min(low, 0.0)
        margin = (0.12 if result._signed else 0.04) * (high - low or abs(high) or 1.0)
        low, high = low - margin, high + margin
    first, last = axis_limits(given, option)
    if not all(end is None or (isinstance(end, float) and (end > 0 or not log)) for end in (first, last)):
        raise InputError(f"{option} must be numbers{' above 0' if log else ''}, as in 1..100")
    return low if first is None else first, high if last is None else last  # type: ignore[return-value]


def _at(axes: Axes, across: np.ndarray, up: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values at a grid of fractions of the graph."""
    grid = np.stack(np.meshgrid(across, up), axis=-1)
    points = (
        (axes.transScale + axes.transLimits).inverted().transform(grid.reshape(-1, 2)).reshape(grid.shape)
    )
    return points[..., 0], points[..., 1]


def _trajectory(axes: Axes, result: Phase, number: int, x: np.ndarray, y: np.ndarray) -> None:
    named = len(result.trajectories) <= NAMED_TRAJECTORIES
    colour = LINE_COLOURS[number if named else 0]
    shared_label = "trajectories" if number == 0 else "_nolegend_"
    label = f"from ({x[0]:.6g}, {y[0]:.6g})" if named else shared_label
    axes.plot(
        x, y, color=colour, linestyle="-", marker="o", markevery=[0], markersize=4, label=label, zorder=3
    )
    with np.errstate(all="ignore"):
        shown = (axes.transScale + axes.transLimits).transform(np.column_stack([x, y]))
    inside = np.asarray(((shown >= 0) & (shown <= 1)).all(axis=1))
    length = np.cumsum(np.where(inside[1:] & inside[:-1], np.hypot(*np.diff(shown, axis=0).T), 0.0))
    if len(length) and length[-1] > 0.03:
        style = {"arrowstyle": "-|>", "color": colour, "mutation_scale": 16, "shrinkA": 0, "shrinkB": 0}
        for k in np.searchsorted(length, min(length[-1], 3.0) * np.array([0.15, 0.45, 0.8])):
            axes.annotate("", (x[k + 1], y[k + 1]), (x[k], y[k]), arrowprops=style)


def _field(axes: Axes, result: Phase) -> None:
    x, y = _at(axes, *((np.arange(count) + 0.5) / count for count in ARROWS))
    dx, dy = result._rates(x, y)
    height = np.ptp(axes.get_ylim()) if axes.get_yscale() != "log" else y * np.ptp(np.log(axes.get_ylim()))
    with np.errstate(all="ignore"):
        size = np.hypot(dx / np.ptp(axes.get_xlim()), dy / height) / 0.035
        steps = np.ma.masked_invalid(dx / size), np.ma.masked_invalid(dy / size)
    options: dict[str, Any] = {
        "angles": "xy",
        "scale_units": "xy",
        "scale": 1,
        "pivot": "middle",
        "width": 0.002,
    }
    axes.quiver(x, y, *steps, color="#b5b5b5", headwidth=4, **options)
    axes.plot([], [], color="#b5b5b5", linestyle="none", marker=">", label="direction of change")


def _nullclines(axes: Axes, result: Phase) -> None:
    fractions = np.linspace(-0.011, 1.01, GRID)
    x, y = _at(axes, fractions, fractions)
    window = axes.get_xlim(), axes.get_ylim()
    rates = result._rates(x, y, margin=0.01)
    for name, rate, colour, dash in zip(
        (result.x, result.y), rates, (COLOURS[1], COLOURS[4]), ("--", "-."), strict=True
    ):
        if (rate > 0).any() and (rate < 0).any():
            axes.contour(
                x, y, np.ma.masked_invalid(rate), [0], colors=colour, linestyles=dash, linewidths=1.6
            )
            axes.plot([], [], color=colour, linestyle=dash, label=f"{name}' = 0")
    axes.set(xlim=window[0], ylim=window[1])


def _equilibria(axes: Axes, result: Phase) -> None:
    seen: set[str] = set()

    def draw(x: Any, y: Any, label: str, **style: Any) -> None:
        (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
        if np.max(x) >= left and np.min(x) <= right and np.max(y) >= bottom and np.min(y) <= top:
            axes.plot(x, y, label="_nolegend_" if label in seen else label, **style)
            seen.add(label)

    for each in result.equilibria:
        x, y = each["state"][result.x], each["state"][result.y]
        free = [name in each["free"] for name in (result.x, result.y)]
        if sum(free) == 1:
            ends = np.array(axes.get_xlim() if free[0] else axes.get_ylim())
            ends = ends if result._signed else np.maximum(ends, 0.0)
            line = (ends, [y, y]) if free[0] else ([x, x], ends)
            draw(
                line[0],
                line[1],
                "line of equilibria",
                color=GREY,
                linestyle="-",
                linewidth=6,
                alpha=0.5,
                zorder=1,
            )
        else:
            kind = {True: "stable", False: "unstable", None: "neutral"}[each["stable"]]
            face = {True: "black", False: "white", None: "#aaaaaa"}[each["stable"]]
            label = "one of a set of equilibria" if any(free) else f"{kind} equilibrium"
            draw(x, y, label, linestyle="none", marker="o", markersize=8, color="black", mfc=face, zorder=4)
