"""A run in space: maps at chosen times, and an animation."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from PIL import Image

from kermack.language.user_expressions import output
from kermack.model.queries import is_field
from kermack.options.ranges import Limits, axis_limits
from kermack.plots import style
from kermack.plots.canvas import new_figure
from kermack.simulation.values import as_times
from kermack.support.errors import InputError, warn
from kermack.support.files import replacing
from kermack.support.progress import task

if TYPE_CHECKING:
    from kermack.simulation.results.run import Run

MAX_FIELDS = 6
DEFAULT_MAPS, MAX_MAPS = 4, 8
MAX_FRAMES = 60
FRAME_MILLISECONDS = 120
LOG_DECADES = 8


def draw_maps(figure: Figure, run: Run, maps: Any, log: bool) -> list[Axes]:
    """Draw the maps, a row for each output, and return the empty graph above them that is for the means."""
    fields = _fields(run, needed=maps is not None)
    if not fields:
        return [figure.subplots()]
    frames = _telling_frames(fields) if maps is None else _nearest_frames(run, maps)
    moments = [style.moment(run.t[frame], run.model.unit, run.origin) for frame in frames]
    plane = len(run.coordinates) == 2
    rows = len(fields) if plane else -(-len(fields) // 3)
    figure.set_size_inches(max(9, 2.1 * len(frames) + 1.2), 3.4 + 2.1 * rows)
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=[3, 2.1 * rows + 0.4]).flat
    if plane:
        grid = below.subplots(rows, len(frames), squeeze=False, sharex=True, sharey=True)
        for row, (name, field) in zip(grid, fields.items(), strict=True):
            scale = _scale(field[frames], log=log)
            for axes, frame in zip(row, frames, strict=True):
                image = _map(axes, run, field[frame], scale)
                axes.label_outer()
            below.colorbar(image, ax=row, label=style.short(name, 24), aspect=12, pad=0.02)
        for axes, moment in zip(grid[0], moments, strict=True):
            axes.set_title(moment)
    else:
        ((coordinate, x),) = run.coordinates.items()
        for index, (name, field) in enumerate(fields.items()):
            axes = below.add_subplot(
                rows, min(3, len(fields)), index + 1, xlabel=coordinate, ylabel=style.short(name, 24)
            )
            lines = axes.plot(x, field[frames].T)
            axes.set_yscale("log" if log else "linear")
        below.legend(lines, moments, loc="outside lower center", ncols=4, fontsize="small")
    return [above.subplots()]


def write_animation(
    run: Run,
    path: str | os.PathLike[str],
    *,
    log: bool = False,
    xlim: Limits = None,
    ylim: Limits = None,
    maps: Any = None,
) -> None:
    """A gif of every field shown, on fixed scales. `maps` chooses the frames' times."""
    fields = _fields(run, needed=True)
    if maps is None:
        frames = np.unique(np.linspace(0, len(run.t) - 1, MAX_FRAMES).round().astype(int))
    else:
        frames = _nearest_frames(run, maps, most=10 * MAX_FRAMES)
    with new_figure() as figure:
        graphs = style.panels(figure, len(fields), columns=min(len(fields), 2 if len(fields) == 4 else 3))
        figure.set_figheight(3.3 * -(-len(fields) // 3) + 0.5)
        updates = [
            _moving(figure, axes, run, *item, log) for axes, item in zip(graphs, fields.items(), strict=True)
        ]
        for axes in graphs:
            axes.set(xlim=axis_limits(xlim, "xlim"), ylim=axis_limits(ylim, "ylim"))
        heading = figure.suptitle("time")
    figure.set_dpi(80)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    figure.set_layout_engine("none")  # laid out once: quicker, and nothing shakes
    pictures = []
    with task("drawing frames", len(frames)) as progress:
        for frame in frames:
            for update, field in zip(updates, fields.values(), strict=True):
                update(field[frame])
            heading.set_text(style.moment(run.t[frame], run.model.unit, run.origin))
            canvas.draw()
            pictures.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB").quantize())
            progress.advance()
    with replacing(path) as draft:
        pictures[0].save(
            draft, "GIF", save_all=True, append_images=pictures[1:], duration=FRAME_MILLISECONDS, loop=0
        )


def _moving(figure: Figure, axes: Axes, run: Run, name: str, field: np.ndarray, log: bool) -> Any:
    """Draw a field's first frame, and return the function that puts another in its place."""
    scale = _scale(field, log=log)
    if len(run.coordinates) == 2:
        image = _map(axes, run, field[0], scale)
        axes.set_title(style.short(name, 24))
        figure.colorbar(image, ax=axes, shrink=0.85)
        return image.set_data
    ((coordinate, x),) = run.coordinates.items()
    (line,) = axes.plot(x, field[0])
    axes.set(xlabel=coordinate, ylabel=style.short(name, 24), yscale="log" if log else "linear")
    axes.update_datalim(np.array([(x[0], scale.vmin), (x[0], scale.vmax)]))
    axes.autoscale_view()
    return line.set_ydata


def _fields(run: Run, *, needed: bool) -> dict[str, np.ndarray]:
    names = [
        name for name in run.values if run.model.space and is_field(run.model, output(run.model, name)[0][1])
    ]
    if needed and not names:
        raise InputError(
            "maps and gif animations need a model with 'space', and an output that varies over it"
        )
    if len(names) > MAX_FIELDS:
        message = f"the maps are of the first {MAX_FIELDS} of {len(names)} outputs; show fewer to choose them"
        warn(message, stacklevel=2)
    return {name: run.field(name) for name in names[:MAX_FIELDS]}


def _telling_frames(fields: dict[str, np.ndarray]) -> np.ndarray:
    """Frames that divide the change of the fields' patterns evenly. A field that is the same everywhere, as
    before an epidemic spreads and after it has, makes a blank map."""
    count = len(next(iter(fields.values())))
    if count <= DEFAULT_MAPS:
        return np.arange(count)
    change = np.zeros(count)
    for field in fields.values():
        change[1:] += [np.std(field[i] - field[i - 1]) for i in range(1, count)]
    so_far = np.cumsum(np.nan_to_num(change, posinf=0))
    frames = np.searchsorted(so_far, so_far[-1] * np.linspace(0.1, 0.85, DEFAULT_MAPS))
    apart = np.maximum.accumulate(frames - np.arange(DEFAULT_MAPS)) + np.arange(DEFAULT_MAPS)
    return np.unique(np.minimum(apart, count - 1))


def _nearest_frames(run: Run, maps: Any, most: int = MAX_MAPS) -> np.ndarray:
    times = as_times(run.model, maps if isinstance(maps, str) or np.ndim(maps) else [maps])
    if len(times) > most:
        raise InputError(f"{len(times)} maps are too many for one figure; give at most {most} times")
    frames = np.array([np.abs(run.t - time).argmin() for time in times])
    for time, kept in zip(times, run.t[frames], strict=True):
        if not np.isclose(time, kept, rtol=1e-9, atol=0):
            message = (
                f"the run has no output at t = {time:g}, so that map is of t = {kept:g}; add the time to 'at'"
            )
            warn(message, stacklevel=2)
    return np.unique(frames)


def _scale(field: np.ndarray, *, log: bool) -> colors.Normalize:
    finite = np.isfinite(field)
    low, high = field.min(where=finite, initial=np.inf), field.max(where=finite, initial=-np.inf)
    if log and high > 0:
        return colors.LogNorm(max(low, high / 10**LOG_DECADES), high, clip=True)
    return colors.Normalize(low, high) if finite.any() else colors.Normalize(0, 1)


def _map(axes: Axes, run: Run, values: np.ndarray, scale: colors.Normalize) -> AxesImage:
    (across, x), (up, y) = run.coordinates.items()
    dx, dy = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
    squarish = 1 / 3 < abs(dx / dy) < 3
    axes.set(xlabel=across, ylabel=up)
    axes.grid(False)
    extent = (x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy)
    return axes.imshow(
        values, norm=scale, origin="lower", extent=extent, aspect="equal" if squarish else "auto"
    )
