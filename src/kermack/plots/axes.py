"""Graphs in Kermack's style. It is set on each object, since Matplotlib's `rcParams` are every thread's."""

from collections.abc import Callable
from itertools import product
from typing import Any

from matplotlib import cbook, font_manager, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.category import StrCategoryFormatter
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from kermack.plots.style import COLOUR_MAP, COLOURS, DASHES

LINE_WIDTH = 1.8
_LINES = list(product(DASHES, COLOURS))
# Where Matplotlib's own font lacks a letter of a user's text, one of these may have it.
_SPARE_FONTS = {
    "Noto Sans CJK JP",
    "Noto Sans CJK SC",
    "WenQuanYi Zen Hei",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Arial Unicode MS",
}
_FONTS = ["sans-serif", *sorted(_SPARE_FONTS.intersection(font_manager.get_font_names()))]


def with_defaults(method: Callable[..., Any], artist: type[Artist] = Artist, **defaults: Any) -> Any:
    """A method with other defaults. `artist` knows the keywords' short forms, such as `lw`."""

    def styled(self: Any, *arguments: Any, **options: Any) -> Any:
        given = cbook.normalize_kwargs(options, artist) if artist else options
        return method(self, *arguments, **{**defaults, **given})

    styled.__name__, styled.__doc__ = method.__name__, method.__doc__
    return styled


class StyledAxes(Axes):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.set_prop_cycle(linestyle=[dash for dash, _ in _LINES], color=[colour for _, colour in _LINES])
        self.grid(True, color="#e6e6e6")
        self.set_axisbelow(True)
        self.spines[["right", "top"]].set_visible(False)

    plot = with_defaults(Axes.plot, Line2D, linewidth=LINE_WIDTH)
    axhline = with_defaults(Axes.axhline, Line2D, linewidth=LINE_WIDTH)
    axvline = with_defaults(Axes.axvline, Line2D, linewidth=LINE_WIDTH)
    hlines = with_defaults(Axes.hlines, LineCollection, linewidth=LINE_WIDTH)
    vlines = with_defaults(Axes.vlines, LineCollection, linewidth=LINE_WIDTH)
    imshow = with_defaults(Axes.imshow, cmap=COLOUR_MAP)
    pcolormesh = with_defaults(Axes.pcolormesh, cmap=COLOUR_MAP)
    set_title = with_defaults(Axes.set_title, Text, fontsize="medium")
    legend = with_defaults(Axes.legend, frameon=False)


def settle_texts(figure: Figure) -> None:
    """A user's $ is a dollar sign, and never TeX. Only the numbers on an axis may be mathematics (10³)."""
    for text in figure.findobj(Text):
        text.set(parse_math=False, usetex=False, fontfamily=_FONTS)
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            _settle_labels(axis)


def _settle_labels(axis: Axis) -> None:
    formatter = axis.get_major_formatter()
    if isinstance(formatter, ticker.ScalarFormatter):
        formatter.set_powerlimits((-4, 7))
        formatter.set_useOffset(False)
    words = isinstance(formatter, StrCategoryFormatter | ticker.FixedFormatter | ticker.FuncFormatter)
    for tick in axis.get_major_ticks() if words else [*axis.majorTicks, *axis.minorTicks]:
        tick.label1.set_parse_math(not words)
        tick.label2.set_parse_math(not words)
    axis.offsetText.set_parse_math(True)
