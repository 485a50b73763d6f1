"""The figure itself: it shows in a notebook, and saves whole or not at all."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import ticker
from matplotlib.category import StrCategoryFormatter
from matplotlib.figure import Figure

from kermack.plots.style import STYLE
from kermack.support.errors import InputError, listing
from kermack.support.files import replacing
from kermack.support.threads import IMPORTING

FORMATS = ("png", "svg", "pdf")
DOTS_PER_INCH = 150


class NotebookFigure(Figure):
    def _repr_mimebundle_(self, **_: Any) -> dict[str, bytes]:
        pyplot = sys.modules.get("matplotlib.pyplot")
        if pyplot and "inline" in pyplot.get_backend():
            pyplot.close(self)  # or the end of the cell would show it a second time
        return {"image/png": figure_bytes(self, "png", dpi=100)}


@contextmanager
def new_figure(*, pyplot: bool = False) -> Iterator[Figure]:
    """An empty figure, to be drawn inside the block, where our style holds."""
    options: dict[str, Any] = {"figsize": (8, 4.8), "layout": "constrained"}
    if pyplot:
        with IMPORTING:
            from matplotlib import pyplot as plt

        figure = plt.figure(FigureClass=NotebookFigure, **options)
    else:
        figure = NotebookFigure(**options)
    try:
        with matplotlib.rc_context(STYLE):  # type: ignore[arg-type]
            yield figure
            _settle_tick_labels(figure)
    except BaseException:
        if pyplot:
            plt.close(figure)
        raise


def _settle_tick_labels(figure: Figure) -> None:
    """Numbers on an axis may be set as mathematics (10³); words on an axis stay as they are."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            words = isinstance(
                axis.get_major_formatter(),
                StrCategoryFormatter | ticker.FixedFormatter | ticker.FuncFormatter,
            )
            for tick in axis.get_major_ticks() if words else [*axis.majorTicks, *axis.minorTicks]:
                tick.label1.set_parse_math(not words)
                tick.label2.set_parse_math(not words)
            axis.offsetText.set_parse_math(True)


def figure_bytes(figure: Figure, kind: str, dpi: int = DOTS_PER_INCH) -> bytes:
    """The figure as a png, svg or pdf file's content."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi, facecolor="white")
    return buffer.getvalue()


def write_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in FORMATS:
        raise InputError(
            f"cannot save this figure as '{path}': the name must end in one of {listing(FORMATS)}"
        )
    content = figure_bytes(figure, kind)
    with replacing(path) as draft:
        draft.write_bytes(content)
