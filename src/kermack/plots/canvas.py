"""The figure itself: it shows in a notebook, and saves whole or not at all."""

import io
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure, FigureBase, SubFigure

from kermack.plots.axes import StyledAxes, settle_texts, with_defaults
from kermack.support.errors import InputError, listing
from kermack.support.files import replacing
from kermack.support.threads import IMPORTING, shared_lock

FORMATS = ("png", "svg", "pdf")
DOTS_PER_INCH = 150

# Matplotlib is not safe for threads: its figures share fonts, a parser of mathematics and pyplot's list.
DRAWING = shared_lock()


class _Styled:
    """What a figure and its parts have in common."""

    legend = with_defaults(FigureBase.legend, frameon=False)

    def add_subplot(self: Any, *arguments: Any, **options: Any) -> Any:
        if options.keys().isdisjoint({"axes_class", "projection", "polar"}):
            options["axes_class"] = StyledAxes
        return FigureBase.add_subplot(self, *arguments, **options)

    def add_subfigure(self: Any, subplotspec: Any, **options: Any) -> SubFigure:
        part = _StyledPart(self, subplotspec, **options)
        self.subfigs.append(part)
        return part


class _StyledPart(_Styled, SubFigure):
    pass


class NotebookFigure(_Styled, Figure):
    def draw(self, renderer: Any) -> None:
        with DRAWING:
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with DRAWING:
            super().savefig(*arguments, **options)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, bytes]:
        pyplot = sys.modules.get("matplotlib.pyplot")
        if pyplot and "inline" in pyplot.get_backend():
            pyplot.close(self)  # or the end of the cell would show it a second time
        return {"image/png": figure_bytes(self, "png", dpi=100)}


@contextmanager
def new_figure(*, pyplot: bool = False) -> Iterator[Figure]:
    """An empty figure in our style, to be drawn inside the block. Only the main thread's can be pyplot's,
    whose windows and current figure belong to that thread."""
    options: dict[str, Any] = {"figsize": (8, 4.8), "layout": "constrained"}
    with DRAWING, ExitStack() as on_failure:
        if pyplot and threading.current_thread() is threading.main_thread():
            with IMPORTING:
                from matplotlib import pyplot as plt

            figure = plt.figure(FigureClass=NotebookFigure, **options)
            on_failure.callback(plt.close, figure)
        else:
            figure = NotebookFigure(**options)
        yield figure
        settle_texts(figure)
        on_failure.pop_all()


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
