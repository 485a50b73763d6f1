"""Several runs on the same graphs: an output keeps its place, and each run has its own line."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kermack.plots import style
from kermack.simulation.ivp.solve import Solution
from kermack.simulation.observed import ObservedRun
from kermack.simulation.results.run import Run
from kermack.support.errors import InputError
from kermack.support.units import DAYS
from kermack.surveillance.series import Series

if TYPE_CHECKING:
    from kermack.simulation.methods import MethodRuns

MAX_LINES, MAX_PANELS = 60, 12


class _Curves(NamedTuple):
    t: np.ndarray  # numbers, or dates
    values: dict[str, np.ndarray]
    points: bool = False


def draw_several(
    figure: Figure, results: Sequence[Any], *, labels: Sequence[str] | None = None, panels: bool = False
) -> list[Axes]:
    labels = _labels(results, labels)
    runs = [each for each in results if isinstance(each, Run | ObservedRun)]
    if len({run.model.unit for run in runs}) > 1:
        raise InputError("these runs count time in different units; write their models in one")
    unit = runs[0].model.unit if runs else ""
    origins = [
        each.origin for each in results if isinstance(each, Run | ObservedRun | Series) and each.origin
    ]
    origin = origins[0] if origins else None
    every = [_curves(each, unit or "days", origin) for each in results]
    outputs = list(dict.fromkeys(name for curves in every for name in curves.values))
    if sum(len(curves.values) for curves in every) > MAX_LINES or (panels and len(outputs) > MAX_PANELS):
        raise InputError("these are too many lines to read; show fewer outputs")
    graphs = style.panels(figure, len(outputs) if panels else 1)
    by_output = len(outputs) > 1 and not panels  # then an output has a colour, and a result a kind of dash
    looks = list(product(style.DASHES, style.COLOURS))
    for number, (label, curves) in enumerate(zip(labels, every, strict=True)):
        for name, values in curves.values.items():
            place = outputs.index(name)
            axes, colour = graphs[place * panels], looks[(place if by_output else number) % len(looks)][1]
            look: dict[str, Any] = {"linestyle": style.DASHES[number % len(style.DASHES)], "color": colour}
            look |= {**style.DATA_POINTS, "color": colour} if curves.points else {}
            text = f"{label}: {name}" if by_output else label
            axes.plot(
                style.time_axis(axes, curves.t, unit or "days" * bool(origin), origin),
                values,
                label=text,
                **look,
            )
            axes.set_ylabel("value" if by_output else style.short(name))
    style.legend(graphs[-1] if len(graphs) < 3 else graphs[0], fontsize="small")
    return graphs


def draw_methods(figure: Figure, found: MethodRuns) -> list[Axes]:
    style.title(figure, found.model.title)
    return draw_several(figure, list(found.runs.values()), labels=list(found.runs), panels=True)


def _labels(results: Sequence[Any], labels: Any) -> list[str]:
    if not results or not all(isinstance(each, Run | ObservedRun | Solution | Series) for each in results):
        raise InputError(
            "there is no figure for a list of these; runs, solutions and data can share one, and any other "
            "result is drawn by itself, or with ax="
        )
    if labels is None:
        methods = [getattr(each, "method", "data") for each in results]
        return (
            methods
            if len(set(methods)) == len(methods)
            else [f"run {number + 1}" for number in range(len(results))]
        )
    if isinstance(labels, str) or not hasattr(labels, "__len__") or len(labels) != len(results):
        raise InputError(f"labels needs a list with a text for each of the {len(results)} results")
    return list(map(str, labels))


def _curves(result: Any, unit: str, origin: Any) -> _Curves:
    """In the model time whose 0 is `origin`."""
    if isinstance(result, Series):
        return _Curves(result._in_model_time(unit, origin)[0], result.values, points=True)
    if isinstance(result, Solution):
        columns = result.y.reshape(len(result.t), -1).T
        return _Curves(
            result.t, {"y" if len(columns) == 1 else f"y[{i}]": each for i, each in enumerate(columns)}
        )
    shift = (result.origin - origin).days / DAYS[unit] if result.origin else 0.0
    return _Curves(result.t + shift, result.values, isinstance(result, ObservedRun))
