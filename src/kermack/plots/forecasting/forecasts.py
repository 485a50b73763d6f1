"""A forecast's fan chart, after its data; or a small one for each group."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kermack.forecasting.horizons import Projection, forecast_series
from kermack.inference.groups.split import WHOLE
from kermack.plots.forecasting.fans import Panel, draw_fan, draw_panels, draw_past
from kermack.plots.inference.fits import MAX_SERIES, data_axis, draw_data
from kermack.plots.style import GREY, legend, panels, short, title
from kermack.support.errors import listing

if TYPE_CHECKING:
    from kermack.forecasting.result import Forecast, GroupedForecast
    from kermack.inference.result import Fit

RECENT_ROWS = 20  # of the data, in a small graph


def draw_forecast(figure: Figure, forecast: Forecast) -> list[Axes]:
    fit, projection = forecast.fit, forecast._outlooks[WHOLE].projection
    names = forecast_series(fit._record.spec)[:MAX_SERIES]
    graphs = panels(figure, len(names))
    t, _ = fit._record.spec.series._in_model_time(fit.model.unit, fit.origin)
    label = "predicted from the rows before" if fit.states else "fitted model"
    for index, (axes, column) in enumerate(zip(graphs, names, strict=True)):
        draw_data(axes, fit, column)
        axes.set_ylabel(short(forecast._layout.targets[index]))
        axes.plot(data_axis(axes, fit, t), fit.fitted[column], color=GREY, linewidth=1.2, label=label)
        draw_fan(axes, _ends(axes, fit, projection), partial(projection.at, index))
        past = (each.projection for each in forecast._refits)
        draw_past(axes, [(_ends(axes, fit, each), each.at(index, 0.5)) for each in past])
        legend(axes, fontsize="small")
    title(figure, fit.model.title)
    return graphs


def _ends(axes: Axes, fit: Fit, projection: Projection) -> np.ndarray:
    future = replace(fit._record.spec.series, time=projection.ends, since=projection.ends)
    return data_axis(axes, fit, future._in_model_time(fit.model.unit, fit.origin)[0])


def draw_grouped_forecast(figure: Figure, forecast: GroupedForecast) -> list[Axes]:
    targets, found = forecast._layout.targets, []
    for label, outlook in forecast._outlooks.items():
        spec, projection = forecast._layout.specs[label], outlook.projection
        past = [each.projection for each in forecast._refits if each.label == label]
        rows = slice(-max(RECENT_ROWS, 3 * len(projection.ends), len(past) + 4), None)
        for index, column in enumerate(forecast_series(spec)):
            name = f"{label}: {targets[index]}" if len(targets) > 1 else label
            data = spec.series.time[rows], spec.series[column][rows]
            medians = [(each.ends, each.at(index, 0.5)) for each in past]
            found.append(Panel(name, projection.ends, partial(projection.at, index), data, medians))
    reference = forecast._layout.calendar(label, projection)[0]
    return draw_panels(figure, found, f"Forecast of {listing(targets, 3)} by {forecast.by}, from {reference}")
