"""A user's own axes, standing in for the figure that a result is drawn on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Text

from kermack.plots.canvas import DRAWING
from kermack.support.errors import InputError


class OneGraph:
    """It has what the drawings ask of a figure, and changes nothing outside its axes."""

    def __init__(self, axes: Axes) -> None:
        self._axes = axes

    def subplots(self, rows: int = 1, columns: int = 1, *, squeeze: bool = True, **_: Any) -> Any:
        if rows * columns > 1:
            self.subfigures()
        return self._axes if squeeze else np.array([[self._axes]], dtype=object)

    def add_subplot(self, *_: Any, **properties: Any) -> Axes:
        self._axes.set(**properties)
        return self._axes

    def subfigures(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError("this figure has several graphs, and ax is one; leave out ax, or show one output")

    def suptitle(self, text: str) -> None:
        self._axes.set_title(text)

    def legend(self, *arguments: Any, **options: Any) -> Any:
        return self._axes.legend(*arguments, **{**options, "loc": "best"})

    def colorbar(self, *arguments: Any, **options: Any) -> Any:
        return self._axes.figure.colorbar(*arguments, **options)

    def get_figwidth(self) -> float:
        return float(self._axes.bbox.width / self._axes.figure.dpi)

    def get_figheight(self) -> float:
        return float(self._axes.bbox.height / self._axes.figure.dpi)

    def set_size_inches(self, *_: Any) -> None:
        """The user has chosen the size."""

    set_figheight = set_size_inches


@contextmanager
def on_axes(axes: Any) -> Iterator[Any]:
    """The names in a model are never read as TeX, and what the user wrote on the axes is left as it is."""
    if not isinstance(axes, Axes):
        raise InputError("ax takes one of Matplotlib's Axes, as from fig, ax = plt.subplots()")
    with DRAWING:
        before = {text: text.get_text() for text in axes.findobj(Text)}
        yield OneGraph(axes)
        for text in axes.findobj(Text):
            if (
                "$" in text.get_text()
                and "\\mathdefault" not in text.get_text()
                and before.get(text) != text.get_text()
            ):
                text.set(parse_math=False, usetex=False)
