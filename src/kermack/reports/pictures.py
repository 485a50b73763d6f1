"""Figures as `data:` addresses, for a page to hold."""

import base64
from typing import Any

from kermack.plots.canvas import figure_bytes
from kermack.plots.figures import draw
from kermack.support.result import Result

LARGEST_SVG = 1_500_000  # bytes; a busier figure is smaller, and quicker to show, as pixels


def picture(result: Result, *, inches: tuple[float, float] | None = None, **options: Any) -> str:
    """A result's figure. In an `img`, nothing in an SVG can run or fetch. One that is a single graph
    is drawn at the size `inches`, without the model's title, for which there may then be no room."""
    figure = draw(result, **options)
    if inches and len(figure.axes) == 1:
        figure.set_size_inches(inches)
        figure.suptitle("")
    kind, content = "svg+xml", figure_bytes(figure, "svg")
    if len(content) > LARGEST_SVG:
        kind, content = "png", figure_bytes(figure, "png")
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
