"""The scores of forecasts: their parts by horizon or by location, and the intervals' coverage."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from kermack.forecasting.wis import PARTS
from kermack.plots.style import COLOURS, GREY, SHADES, legend, short
from kermack.support.errors import InputError, suggestion
from kermack.support.threads import with_pandas

if TYPE_CHECKING:
    from kermack.forecasting.scoring.score import Scores

VIEWS = ("horizons", "locations", "coverage")
MAX_BARS = 60
MAX_CURVES = 8


@with_pandas
def draw_scores(figure: Figure, scores: Scores, *, view: str = "horizons") -> list[Axes]:
    if view not in VIEWS:
        raise InputError(f"scores have no view '{view}'; {suggestion(str(view), VIEWS)}")
    axes = figure.subplots()
    if view == "coverage":
        figure.set_size_inches(6, 5.6)
        _coverage(axes, scores)
    else:
        _bars(figure, axes, scores, view.removesuffix("s"))
    return [axes]


def _bars(figure: Figure, axes: Axes, scores: Scores, by: str) -> None:
    summary = scores._summary(by)
    if by == "location":
        summary = summary.sort_values("wis", ascending=False)
    if len(summary) > MAX_BARS:
        axes.set_title(f"the first {MAX_BARS} of {len(summary):,}")
    summary = summary.head(MAX_BARS)
    naming = list(summary.columns[: summary.columns.get_loc("forecasts")])
    labels = [short(", ".join(map(str, row)), 30) for row in summary[naming].itertuples(index=False)]
    x, base = np.arange(len(summary)), np.zeros(len(summary))
    parts = PARTS if summary[PARTS[0]].notna().all() else ("wis",)
    for part, colour in zip(parts, COLOURS, strict=False):
        axes.bar(x, summary[part], bottom=base, color=colour, width=0.7, label=part)
        base = base + summary[part].to_numpy()
    if "baseline_wis" in summary:
        label = scores._rival.removeprefix("the ")
        axes.plot(
            x, summary["baseline_wis"], color="black", marker="D", markersize=4, linestyle="none", label=label
        )
    axes.set_ylim(0, 1.05 * summary.filter(["wis", "baseline_wis"]).max().max() or 1)
    figure.set_figwidth(max(8, 0.19 * len(summary) + 1))
    axes.set_xticks(x, labels, rotation=0 if sum(len(each) + 2 for each in labels) < 80 else 90)
    axes.set(xlabel=", ".join(naming), ylabel=f"mean {scores._measure}", xlim=(-0.7, len(x) - 0.3))
    axes.grid(False, axis="x")
    legend(axes)


def _coverage(axes: Axes, scores: Scores) -> None:
    """A curve that lies under the diagonal is that of intervals that are too narrow."""
    curves = list(scores._coverage.groupby("horizon", dropna=False))
    if not curves:
        raise InputError("these forecasts have no central interval, so there is no coverage to draw")
    axes.plot([0, 1], [0, 1], color=GREY, linewidth=1, linestyle="--", label="as promised")
    shown = np.unique(np.linspace(0, len(curves) - 1, MAX_CURVES).round().astype(int))
    for shade, number in zip(np.linspace(0, 1, len(shown)), shown, strict=True):
        horizon, rows = curves[number]
        label = "observed" if np.isnan(horizon) else f"horizon {horizon:g}"
        axes.plot(rows["nominal"], rows["held"], color=SHADES(shade), linestyle="-", marker=".", label=label)
    axes.set(xlabel="central interval", ylabel="observed values that it held", xlim=(0, 1), ylim=(0, 1.01))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    legend(axes)
