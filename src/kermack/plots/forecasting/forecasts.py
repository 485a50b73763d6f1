"""A forecast's fan chart."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kermack.forecasting.horizons import Projection, forecast_series
from kermack.forecasting.wis import LEVELS
from kermack.plots.inference.fits import MAX_SERIES, data_axis, draw_data
from kermack.plots.style import COLOURS, GREY, legend, panels, short, title

if TYPE_CHECKING:
    from kermack.forecasting.forecast import Forecast
    from kermack.inference.result import Fit

FANS = {95: 0.15, 80: 0.2, 50: 0.3}  # each central interval, and its opacity


def draw_forecast(figure: Figure, forecast: Forecast) -> list[Axes]:
    fit = forecast.fit
    names = forecast_series(fit._record.spec)[:MAX_SERIES]
    graphs = panels(figure, len(names))
    t, _ = fit._record.spec.series._in_model_time(fit.model.unit, fit.origin)
    for index, (axes, column) in enumerate(zip(graphs, names, strict=True)):
        draw_data(axes, fit, column)
        axes.set_ylabel(short(forecast._targets[index]))
        axes.plot(
            data_axis(axes, fit, t), fit.fitted[column], color=GREY, linewidth=1.2, label="fitted model"
        )
        x, values = _ends(axes, fit, forecast._projection), forecast._projection.values[index]
        axes.plot(
            x, _level(values, 0.5), color=COLOURS[0], marker=".", linestyle="-", label="forecast median"
        )
        for percent, opacity in FANS.items():
            low, high = (_level(values, 0.5 + sign * percent / 200) for sign in (-1, 1))
            shade: dict[str, Any] = {"color": COLOURS[0], "alpha": opacity, "label": f"{percent}% interval"}
            if len(x) > 1:
                axes.fill_between(x, low, high, linewidth=0, **shade)
            else:
                axes.vlines(x, low, high, linewidth=12, **shade)
        limits = axes.get_ylim()
        for number, past in enumerate(forecast._refits):
            axes.plot(
                _ends(axes, fit, past.projection),
                _level(past.projection.values[index], 0.5),
                color=COLOURS[1], linestyle="-", linewidth=1, marker=".", markersize=3,
                label=None if number else "past forecasts' medians",
            )  # fmt: skip
        axes.set_ylim(limits[0], min(axes.get_ylim()[1], 2 * limits[1]))
        axes.set_autoscaley_on(not forecast._refits)
        legend(axes, fontsize="small")
    title(figure, fit.model.title)
    return graphs


def _level(values: np.ndarray, level: float) -> np.ndarray:
    return values[:, np.isclose(LEVELS, level).argmax()]


def _ends(axes: Axes, fit: Fit, projection: Projection) -> np.ndarray:
    future = replace(fit._record.spec.series, time=projection.ends, since=projection.ends)
    return data_axis(axes, fit, future._in_model_time(fit.model.unit, fit.origin)[0])
