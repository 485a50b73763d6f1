"""Any result's figure.

A kind of result has one drawing function, `draw(figure, result, *, its own options)`. It returns the
graphs to which `log`, `xlim` and `ylim` apply, and gets any of those three that it names itself.
"""

import inspect
import os
from collections.abc import Callable, Sequence
from datetime import date
from importlib import import_module
from pathlib import Path
from typing import Any

from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kermack.options.ranges import End, Limits, axis_limits
from kermack.plots.canvas import new_figure, write_figure
from kermack.plots.one_graph import on_axes
from kermack.plots.style import time_axis
from kermack.support.errors import InputError, suggestion
from kermack.support.keywords import check_keywords
from kermack.support.result import Result
from kermack.support.threads import IMPORTING

# A result's class, by name so that none has to be imported, and its drawing function in this package.
DRAWINGS = {
    "Analysis": "analysis.flow_diagram:draw_analysis",
    "CombinedForecast": "forecasting.fans:draw_ensemble",
    "Comparison": "studies.comparisons:draw_comparison",
    "Convergence": "studies.convergence:draw_convergence",
    "Fit": "inference.fits:draw_fit",
    "Forecast": "forecasting.forecasts:draw_forecast",
    "GroupedFit": "inference.groups:draw_grouped_fit",
    "GroupedForecast": "forecasting.forecasts:draw_grouped_forecast",
    "MethodRuns": "simulation.several:draw_methods",
    "ObservedRun": "simulation.runs:draw_observed",
    "Optimum": "studies.control:draw_optimum",
    "Phase": "analysis.phase:draw_phase",
    "Replicates": "simulation.replicates:draw_replicates",
    "RtEstimates": "inference.rt:draw_rt",
    "Run": "simulation.runs:draw_run",
    "Scores": "forecasting.scores:draw_scores",
    "Sensitivity": "studies.sensitivity:draw_sensitivity",
    "Series": "series:draw_series",
    "Solution": "simulation.runs:draw_solution",
    "Summary": "simulation.sweeps:draw_summary",
    "Sweep": "simulation.sweeps:draw_sweep",
    "list": "simulation.several:draw_several",
    "tuple": "simulation.several:draw_several",
}


def plot(
    result: Result | Sequence[Result],
    *,
    log: bool = False,
    xlim: Limits = None,
    ylim: Limits = None,
    ax: Axes | None = None,
    title: str | None = None,
    **options: Any,
) -> Figure:
    """Draw any result.

    Parameters
    ----------
    result : Result, or list of them
        What another function returned, such as a run, a fit or a series. A list of runs, solutions and
        series is drawn on one graph, with ``labels=[...]`` to name them.
    log : bool, default False
        Draw values on a logarithmic scale.
    xlim, ylim : pair or str, optional
        An axis's range, as two numbers or dates, or as text such as ``"0..100"``. An end may be left out.
    ax : matplotlib.axes.Axes, optional
        Draw on these axes, and return their figure. The result's figure must be one graph.
    title : str, optional
        In place of the model's title; "" for none.
    **options
        Those of this kind of result. A run takes ``panels=True`` (a graph for each output),
        ``against="S"`` (the other outputs against that one), `data` (from `kermack.data`) with
        ``observe="cases = new(infection)"``, and, in space, `maps` (the times to draw maps of).
        A solution from `solve` takes `panels`, `against`, and `names` for its components.
        Replicates take `panels`, and a fit and scores take `view`.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it by itself. In a script, call its ``savefig("name.png")``, or
        ``matplotlib.pyplot.show()``. One that is drawn outside the main thread is unknown to pyplot.

    Examples
    --------
    >>> import kermack as km
    >>> figure = km.plot(km.run("sir"), xlim="0..100")
    >>> figure.savefig("sir.png")
    """
    if "labels" in options and isinstance(result, Result):
        result = [result]
    with new_figure(pyplot=True) if ax is None else on_axes(ax) as figure:
        _fill(figure, result, {"log": log, "xlim": xlim, "ylim": ylim, **options})
        if title is not None:
            figure.suptitle(str(title))
    return figure if ax is None else ax.figure.figure  # that of a subfigure too


def draw(result: Result, **options: Any) -> Figure:
    """As `plot`, but unknown to pyplot: for commands, reports and servers."""
    with new_figure() as figure:
        _fill(figure, result, options)
    return figure


def save(result: Result, path: str | os.PathLike[str], **options: Any) -> None:
    if Path(path).suffix.lower() != ".gif":
        return write_figure(draw(result, **options), path)
    with IMPORTING:
        from kermack.plots.simulation.fields import write_animation

    if type(result).__name__ != "Run":
        raise InputError("a gif animates a run in space; save this figure as png, svg or pdf")
    check_keywords("an animation", inspect.signature(write_animation), options)
    write_animation(result, path, **options)  # type: ignore[arg-type]


def _drawing_for(result: object) -> Callable[..., Sequence[Axes]]:
    for kind in type(result).__mro__:
        if kind.__name__ in DRAWINGS:
            module, function = DRAWINGS[kind.__name__].split(":")
            with IMPORTING:
                return getattr(import_module(f"kermack.plots.{module}"), function)
    raise InputError(
        f"there is no figure for a {type(result).__name__}; plot a result, as in plot(run(model))"
    )


def _fill(figure: Figure, result: Any, options: dict[str, Any]) -> None:
    drawing = _drawing_for(result)
    own = list(inspect.signature(drawing).parameters)[2:]
    shared = ["log", "xlim", "ylim"]
    for name in options:
        if name not in own + shared:
            kind = type(result).__name__
            raise InputError(
                f"the figure of a {kind} has no option '{name}'; {suggestion(name, own + shared)}"
            )
    left = {name: value for name, value in options.items() if name not in own}
    xlim, ylim = axis_limits(left.get("xlim"), "xlim"), axis_limits(left.get("ylim"), "ylim")
    for axes in drawing(figure, result, **{name: options[name] for name in own if name in options}):
        if left.get("log"):
            axes.set_yscale("log", nonpositive="mask")
        if xlim != (None, None):
            axes.set_xlim(*(_position(axes, "x", end, result) for end in xlim))
        if ylim != (None, None):
            axes.set_ylim(*(_position(axes, "y", end, result) for end in ylim))


def _position(axes: Axes, which: str, end: End, result: Result) -> Any:
    """Where one end of a range lies on an axis. On an axis of dates, a number is a model time."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    dated = isinstance(axis.get_major_locator(), dates.DateLocator)
    if end is None:
        return None
    if isinstance(end, date):
        if not dated:
            raise InputError(f"{which}lim has the date {end}, but that axis shows numbers; give numbers")
        return dates.date2num(end)
    if dated:
        origin, model = getattr(result, "origin", None), getattr(result, "model", None)
        position = time_axis(axes, end, model.unit, origin) if origin and model else None
        if position is None or position.dtype.kind != "M":
            raise InputError(
                f"{which}lim has the number {end:g}, but that axis shows dates; give dates, as 2020-03-01"
            )
        return dates.date2num(position)
    if end <= 0 and axis.get_scale() == "log":
        raise InputError(
            f"{which}lim has {end:g}, which a logarithmic axis cannot show; give numbers above 0"
        )
    return end
