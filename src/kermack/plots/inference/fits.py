"""A fit's figures: the model over the data, a grid's loss, residuals, profiles and pairs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kermack.distributions.family import Continuous
from kermack.inference.free_parameters import FreeParameter
from kermack.inference.optimize.profile_likelihood import Z
from kermack.plots.inference.curves import bands, residuals_of
from kermack.plots.style import COLOURS, DATA_POINTS, legend, panels, short, time_axis, title
from kermack.support.errors import InputError, suggestion
from kermack.support.threads import IMPORTING

if TYPE_CHECKING:
    from kermack.inference.result import Fit

SMALL_POINTS: dict[str, Any] = {**DATA_POINTS, "markersize": 2.5}
FEW_ROWS = 3
MAX_SERIES = 16
MAX_PAIRED = 8
MAX_PROFILES = 24


def draw_fit(figure: Figure, fit: Fit, *, view: str = "fit") -> list[Axes]:
    views = {
        "fit": _fit,
        "residuals": _residuals,
        "profiles": _profiles,
        "pairs": _pairs,
        "priors": _priors,
        "states": _states,
    }
    if view not in views:
        raise InputError(f"a fit has no view '{view}'; {suggestion(str(view), views)}")
    graphs = views[view](figure, fit)
    title(figure, fit.model.title)
    return graphs


def data_axis(axes: Axes, fit: Fit, t: np.ndarray) -> np.ndarray:
    """Model times as dates, or else in the model's own unit, which is that of the estimates."""
    return time_axis(axes, t, fit.model.unit, fit.origin)


def draw_data(axes: Axes, fit: Fit, column: str) -> None:
    series = fit._record.spec.series
    t, _ = series._in_model_time(fit.model.unit, fit.origin)
    style = SMALL_POINTS if len(t) > 120 else DATA_POINTS
    axes.plot(data_axis(axes, fit, t), series[column], label="data", **style)
    axes.set_ylabel(short(column))


def _fit(figure: Figure, fit: Fit) -> list[Axes]:
    curves, columns = bands(fit), list(fit.fitted)[:MAX_SERIES]
    varied = [name for name, values in fit._record.grid.items() if len(values) > 1]
    graphs = panels(figure, len(columns) + bool(varied))
    if len(graphs) == 2:
        figure.set_size_inches(11, 5)
    elif len(graphs) > 2:
        figure.set_figheight(1.25 * figure.get_figheight())
    for axes, observed, band in zip(graphs, fit._record.spec.observed[:MAX_SERIES], curves, strict=False):
        draw_data(axes, fit, observed.name)
        x = data_axis(axes, fit, band.t)
        label = f"model: {observed.expression}" if observed.by_loss else "model"
        label = "predicted from the rows before" if fit.states else label
        axes.plot(x, band.curve, color=COLOURS[0], label=label + (", rescaled" if fit.scale else ""))
        shade: dict[str, Any] = {"color": COLOURS[0], "linewidth": 0}
        if band.mean is not None:
            axes.fill_between(x, *band.mean.T, alpha=0.35, label="95% for the mean", **shade)
        if band.observed is not None:
            rows, label = data_axis(axes, fit, band.rows), "95% for new observations"
            if len(rows) > FEW_ROWS:
                axes.fill_between(rows, *band.observed.T, alpha=0.14, label=label, **shade)
            else:
                axes.vlines(rows, *band.observed.T, color=COLOURS[0], alpha=0.25, linewidth=8, label=label)
        if len(graphs) == 1:
            legend(axes, fontsize="small")
        elif observed.by_loss or axes is graphs[len(columns) - 1]:  # a small graph has no room for it
            legend(axes, fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2)
    if len(fit.estimates) <= 4:
        graphs[0].set_title(
            ", ".join(f"{short(name, 16)} = {value:.5g}" for name, value in fit.estimates.items())
        )
    if varied:
        _grid(figure, graphs[-1], fit, varied[:2])
    return graphs[: len(columns)]


def _states(figure: Figure, fit: Fit) -> list[Axes]:
    if not fit.states:
        raise InputError("only a fit with chance has hidden states; for this one, give --show and --until")
    names = list(fit.states["smoothed"])[:MAX_SERIES]
    graphs = panels(figure, len(names))
    for axes, name in zip(graphs, names, strict=True):
        x, levels = data_axis(axes, fit, fit.states["t"]), fit.states["smoothed"][name]
        axes.plot(x, levels[2], color=COLOURS[0], label="given all the rows")
        for low, label, alpha in ((1, "50%", 0.35), (0, "95%", 0.14)):
            axes.fill_between(
                x, levels[low], levels[-1 - low], color=COLOURS[0], alpha=alpha, linewidth=0, label=label
            )
        axes.plot(
            x, fit.states["filtered"][name][2], color=COLOURS[1], linewidth=0.9, label="given the rows so far"
        )
        if name == "Rt":
            axes.axhline(1, color="grey", linewidth=0.8)
        axes.set_ylabel(short(name))
    note = "The bands leave out the estimates' own uncertainty" if fit.estimates else None
    figure.legend(*graphs[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, title=note)
    return graphs


def _grid(figure: Figure, axes: Axes, fit: Fit, names: list[str]) -> None:
    assert fit._record.grid_loss is not None
    others = tuple(axis for axis, name in enumerate(fit._record.grid) if name not in names)
    loss = np.fmin.reduce(fit._record.grid_loss, axis=others)
    label = fit._record.spec.loss_label
    wide = np.nanmax(loss) > 20 * np.nanmin(loss) > 0
    best: dict[str, Any] = {
        "marker": "*",
        "markersize": 13,
        "linestyle": "none",
        "color": COLOURS[1],
        "label": "best",
        "clip_on": False,
    }
    axes.set_xlabel(short(names[0]))
    if len(names) == 1:
        axes.plot(fit._record.grid[names[0]], loss, marker="." if len(loss) < 60 else "", label=label)
        axes.plot(fit.estimates[names[0]], np.nanmin(loss), **best)
        axes.set(ylabel=label, yscale="log" if wide else "linear")
    else:
        mesh = axes.pcolormesh(
            *(fit._record.grid[name] for name in names),
            loss.T,
            norm=LogNorm() if wide else None,
            rasterized=True,
        )
        figure.colorbar(mesh, ax=axes, label=label, format="{x:g}" if wide else None)
        axes.plot(*(fit.estimates[name] for name in names), markeredgecolor="white", **best)
        axes.set_ylabel(short(names[1]))
        axes.grid(False)
    if loss.size < fit._record.grid_loss.size:
        axes.set_title("the least over the other gridded names")
    legend(axes, frameon=True)


def _residuals(figure: Figure, fit: Fit) -> list[Axes]:
    t, _ = fit._record.spec.series._in_model_time(fit.model.unit, fit.origin)
    residuals = residuals_of(fit)
    graphs = panels(figure, min(len(residuals), MAX_SERIES))
    for axes, observed in zip(graphs, fit._record.spec.observed, strict=False):
        column, standardised = observed.name, observed.family is not None
        axes.plot(data_axis(axes, fit, t), residuals[column], label=short(column), **DATA_POINTS)
        axes.axhline(0, color=COLOURS[0], label="model")
        if standardised:
            axes.axhspan(-2, 2, color=COLOURS[0], alpha=0.12, linewidth=0, label="where about 95% should lie")
        axes.set_ylabel("data less model (standard deviations)" if standardised else "data less model")
        legend(axes, fontsize="small")
    return graphs


def _profiles(figure: Figure, fit: Fit) -> list[Axes]:
    with IMPORTING:
        from scipy.interpolate import PchipInterpolator

    if not fit._record.profiles:
        raise InputError("this fit has no profiles: they need --free, without --posterior or --no-intervals")
    shown = list(fit._record.profiles.items())[:MAX_PROFILES]
    graphs = panels(figure, len(shown))
    for axes, (name, (values, rises)) in zip(graphs, shown, strict=True):
        if len(values) > 1:  # the signed root is nearly straight, so that is what is interpolated
            roots = np.sign(values - values[rises.argmin()]) * np.sqrt(rises)
            x = np.union1d(np.linspace(values[0], values[-1], 200), values)
            axes.plot(x, PchipInterpolator(values, roots)(x) ** 2, label="profile")
        axes.plot(values, rises, label="computed", **SMALL_POINTS)
        axes.axhline(Z**2 / 2, color=COLOURS[1], linestyle="--", linewidth=1.2, label="95% limit")
        axes.set(xlabel=short(name), ylabel="fall in log-likelihood", ylim=(-0.1, 3.5))
        axes.xaxis.set_major_locator(MaxNLocator(4))
    legend(graphs[0], fontsize="small", loc="upper center")
    return graphs


def _priors(figure: Figure, fit: Fit) -> list[Axes]:
    record = fit._record
    if record.chains is None:
        raise InputError("this fit has no posterior to draw against its priors; fit with --posterior")
    shown = [item for item in record.objective.parameters if not item.nuisance][:MAX_PROFILES]
    graphs = panels(figure, len(shown))
    for axes, item, draws in zip(graphs, shown, np.moveaxis(record.chains, -1, 0), strict=False):
        low, high = np.quantile(draws, [0.001, 0.995])
        axes.hist(
            draws.ravel(), 40, range=(low, high), density=True, color=COLOURS[0], alpha=0.7, label="posterior"
        )
        top = axes.get_ylim()[1]
        if prior := _prior_curve(item, low, high):
            axes.plot(*prior, color=COLOURS[1], linestyle="-", label="prior")
        else:
            axes.set_title(
                "its prior follows other parameters" if item.prior else "flat prior", fontsize="small"
            )
        axes.set(xlabel=short(item.name), yticks=[], ylim=(0, min(axes.get_ylim()[1], 1.5 * top)))
        axes.xaxis.set_major_locator(MaxNLocator(4))
    handles = {
        label: line for axes in graphs for line, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=2)
    return graphs


def _prior_curve(item: FreeParameter, low: float, high: float) -> tuple[np.ndarray, np.ndarray] | None:
    """Its density within the bounds: over its own bulk, but not so far that the posterior shrinks to a
    line."""
    if not (item.prior and item.prior.is_fixed and isinstance(family := item.prior.family, Continuous)):
        return None
    arguments, reach = item.prior.arguments, 6 * (high - low)
    with np.errstate(all="ignore"):
        below, above = family.cdf(np.array([item.low, item.high]), *arguments)
        first, last = family.quantile(below + (above - below) * np.array([0.005, 0.98]), *arguments)
        x = np.linspace(max(min(first, low), low - reach), min(max(last, high), high + reach), 300)
        return x, np.exp(family.checked_log_density(x, *arguments)) / (above - below)


def _pairs(figure: Figure, fit: Fit) -> list[Axes]:
    if not fit.estimates:
        raise InputError("this fit has no estimates to pair; name some with --free")
    draws = dict(list(fit._record.draws().items())[:MAX_PAIRED])
    size = len(draws)
    figure.set_size_inches(max(6.5, 2.1 * size + 1), max(5.5, 2 * size + 0.8))
    grid = figure.subplots(size, size, squeeze=False, sharex="col")
    kind = "posterior draws" if fit._record.chains is not None else "draws by likelihood"
    for row, (upward, y) in enumerate(draws.items()):
        for place, (across, x) in enumerate(draws.items()):
            axes = grid[row, place]
            if place > row:
                axes.remove()
                continue
            if place == row:
                axes.hist(x, bins=30, color=COLOURS[0], alpha=0.7, label=kind)
                axes.axvline(fit.estimates[across], color=COLOURS[1], label="estimate")
                axes.set_ylabel("draws")
            else:
                axes.plot(x, y, linestyle="none", marker=".", markersize=3, alpha=0.35, color=COLOURS[0])
                axes.plot(fit.estimates[across], fit.estimates[upward], marker="o", color=COLOURS[1])
                axes.set_ylabel(short(upward, 20) if place == 0 else "")
            axes.xaxis.set_major_locator(MaxNLocator(3))
            if row == size - 1:
                axes.set_xlabel(short(across, 20))
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="upper right", bbox_to_anchor=(0.98, 0.9))
    return []
