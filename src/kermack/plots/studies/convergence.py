"""Error against the number of steps. On logarithmic axes, a line's slope is its method's order."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kermack.plots.style import legend, title
from kermack.studies.convergence import Convergence


def draw_convergence(figure: Figure, result: Convergence) -> list[Axes]:
    axes = figure.subplots()
    orders = result._by_method("order")
    for (method, errors), marker in zip(result._by_method("error").items(), cycle("os^Dv")):
        measured = [order for order in orders[method].values() if order is not None]
        label = f"{method}, median order {np.median(measured):.2f}" if measured else method
        axes.plot(list(errors), [error or np.nan for error in errors.values()], marker=marker, label=label)
    axes.set(xscale="log", xlabel="number of steps", ylabel="largest absolute error")
    if any(row["error"] for row in result.rows):
        axes.set_yscale("log")
    if len(counts := sorted({row["steps"] for row in result.rows})) <= 8:
        axes.set_xticks(counts, [str(count) for count in counts])
        axes.set_xticks([], minor=True)
    legend(axes, outside=True)
    title(figure, result.model.title)
    return [axes]
