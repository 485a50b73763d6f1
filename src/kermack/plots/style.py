"""What figures share: colours, sizes, the time axis and the legend."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
from matplotlib import colormaps, dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from kermack.model.dates import to_date
from kermack.support.units import DAYS

# Okabe and Ito's palette for colour-blind readers, less its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", ":", "-.")
GREY = "#666666"
COLOUR_MAP = "viridis"
SHADES = ListedColormap(colormaps[COLOUR_MAP](np.linspace(0, 0.88, 256)))  # for lines: no faint yellow
DATA_POINTS: dict[str, Any] = {
    "linestyle": "none",
    "marker": "o",
    "markersize": 4,
    "color": "black",
    "zorder": 3,
}


def short(text: str, most: int = 48) -> str:
    """A user's text, cut to a length that leaves room for the graph."""
    return text if len(text) <= most else text[: most - 1] + "…"


def title(figure: Figure, text: str) -> None:
    if text:
        figure.suptitle("\n".join(textwrap.wrap(text, int(figure.get_figwidth() * 10), max_lines=2)))


def _grid_columns(count: int) -> int:
    if count < 3:
        return count
    if count == 4:
        return 2
    return 3 if count < 10 else 4


def panels(figure: Figure, count: int, *, columns: int | None = None, **sharing: Any) -> list[Axes]:
    """`count` graphs in a grid, on a figure resized to hold them."""
    columns = columns or _grid_columns(count)
    rows = -(-count // columns)
    if count > 1:
        figure.set_size_inches(max(8, 4 * columns), max(4, 2.8 * rows + 0.5))
    grid = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for spare in grid[count:]:
        spare.remove()
    return grid[:count]


def time_axis(axes: Axes, t: ArrayLike, unit: str, origin: date | None = None) -> np.ndarray:
    """Label the horizontal axis, and return model times as it wants them: dates if there is an origin."""
    times = np.asarray(t, dtype=float)
    if origin is not None:
        days = times * DAYS[unit]
        if np.all((days >= (date.min - origin).days + 366) & (days <= (date.max - origin).days - 366)):
            date_axis(axes)
            return np.datetime64(origin, "s") + np.round(days * 86400).astype("timedelta64[s]")
    axes.set_xlabel(f"time ({unit})" if unit else "time")
    return times


def moment(t: float, unit: str, origin: date | None = None) -> str:
    """One time, as a caption."""
    return f"{to_date(t, origin, unit)} (t = {t:.4g})" if origin else f"t = {t:.4g} {unit}"


def date_axis(axes: Axes) -> None:
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.axis_date()
    axes.xaxis.set_major_locator(locator)
    # By default a tick among days is a bare number, beside the last tick's month.
    formatter = dates.ConciseDateFormatter(locator)
    formatter.formats[2] = formatter.zero_formats[2] = "%d %b"
    formatter.offset_formats[2] = "%Y"
    axes.xaxis.set_major_formatter(formatter)
    axes.set_xlabel("date")


def legend(
    axes: Axes, handles: Sequence[Artist] | None = None, *, outside: bool = False, **options: Any
) -> None:
    """A legend of `handles`, or of all that has a label; beside the graph if it is long or `outside`."""
    if handles is None:  # Matplotlib would leave out a user's name that starts with an underscore
        drawn: list[Any] = [*axes.lines, *axes.collections, *axes.patches, *axes.containers]
        handles = [
            item
            for item in drawn
            if not (item.get_label() or "_child").startswith(("_child", "_nolegend", "_container"))
        ]
    if not handles:
        return
    if outside or len(handles) > 6:
        options = {
            "loc": "upper left",
            "bbox_to_anchor": (1.01, 1),
            "ncols": -(-len(handles) // 18),
            "fontsize": "small",
            **options,
        }
    else:
        options = {"loc": "best", **options}
    box = axes.legend(handles, ["label"] * len(handles), **options)
    for text, handle in zip(box.get_texts(), handles, strict=True):
        text.set_text(short(str(handle.get_label())))
