"""The best intervention: each control's steps, beside the outputs with it and without it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kermack.plots import style
from kermack.support.errors import warn

if TYPE_CHECKING:
    from kermack.studies.control.result import Optimum

MAX_OUTPUTS = 11


def draw_optimum(figure: Figure, optimum: Optimum) -> list[Axes]:
    unit, origin, courses = optimum.model.unit, optimum.origin, list(optimum._courses.items())
    if len(courses) > MAX_OUTPUTS:
        warn(f"the figure has the first {MAX_OUTPUTS} of {len(courses)} outputs; show fewer", stacklevel=2)
    first = int(bool(optimum.controls))
    graphs = style.panels(figure, first + len(courses[:MAX_OUTPUTS]))
    for name, steps in optimum.controls.items():
        x = style.time_axis(graphs[0], np.append(steps["t"], optimum._t[-1]), unit, origin)
        graphs[0].plot(x, np.append(steps["value"], steps["value"][-1]), drawstyle="steps-post", label=name)
        graphs[0].set_ylabel(style.short(name) if len(optimum.controls) == 1 else "controls")
    if len(optimum.controls) > 1:
        style.legend(graphs[0])
    key = {}
    for axes, (name, course) in zip(graphs[first:], courses, strict=False):
        x = style.time_axis(axes, optimum._t, unit, origin)
        (key["best"],) = axes.plot(x, course.best, color=style.COLOURS[0], linestyle="-", zorder=3)
        (key["as given"],) = axes.plot(x, course.given, color=style.GREY, linestyle="--")
        for limit in course.limits:
            key["limit"] = axes.axhline(limit, color=style.COLOURS[1], linestyle=":")
        axes.set_ylabel(style.short(name))
    figure.legend(list(key.values()), list(key), loc="outside lower center", ncols=len(key))
    named = [pair for pair in optimum.estimates.items() if pair[1] != optimum.objective]
    chosen = ", ".join(f"{name} = {value:.5g}" for name, value in named[:4])
    outcome = f"{optimum._goal}: {optimum.objective:.5g}" + (f", at {chosen}" if chosen else "")
    style.title(figure, f"{optimum.model.title} ({outcome})" if optimum.model.title else outcome)
    return graphs[first:]
