"""The flow diagram: a box for each compartment and an arrow for each flow."""

from __future__ import annotations

import textwrap
from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch, Patch

from kermack.plots.style import COLOURS, short, title
from kermack.support.errors import InputError

if TYPE_CHECKING:
    from kermack.analysis.flow_diagram import Arrow, Diagram
    from kermack.analysis.result import Analysis

MAX_BOXES = 100
SPACING = np.array([2.5, -2.0])  # inches from one column, and one row, to the next
INK, INFECTION = "#333333", COLOURS[1]
FILLS = {False: ("#e3f0f8", COLOURS[0]), True: ("#fbe6d9", INFECTION)}
STUB = 0.85  # the length of an arrow to or from nowhere


def draw_analysis(figure: Figure, result: Analysis) -> list[Axes]:
    assert result._diagram
    draw_diagram(figure, result._diagram())
    title(figure, result.model.title)
    return []


def draw_diagram(figure: Figure, diagram: Diagram) -> None:
    if len(diagram.boxes) > MAX_BOXES:
        raise InputError(f"a diagram holds {MAX_BOXES} compartments; write alike ones as strata, with 'dim'")
    axes = figure.subplots()
    axes.set_axis_off()
    axes.set_aspect("equal")
    places, boxes = {}, {}
    for box in diagram.boxes:
        label, (fill, edge) = "\n".join(textwrap.wrap(short(box.label, 26), 13)), FILLS[box.infected]
        place = places[box.name] = SPACING * (box.column, box.row)
        size = np.array([max(0.5, 0.09 * min(len(box.label), 13)), 0.36])
        boxes[box.name] = FancyBboxPatch(
            place - size / 2, size[0], size[1], "round,pad=0.08", fc=fill, ec=edge, lw=1.5
        )
        axes.add_patch(boxes[box.name])
        axes.text(
            place[0], place[1], label, ha="center", va="center", fontsize=13 if len(box.label) < 5 else 10
        )
        axes.text(place[0], place[1] - 0.33, short(box.note, 30), ha="center", va="top", fontsize=8)
    drawn: Counter[tuple[str | None, ...]] = Counter()
    reach = [place + corner for place in places.values() for corner in ((-0.9, -0.6), (0.9, 0.6))]
    for arrow in _merged(diagram.arrows):
        reach += _arrow(axes, arrow, places, boxes, drawn[arrow.source, arrow.target])
        drawn[arrow.source, arrow.target] += 1
    low, high = np.min(reach, axis=0), np.max(reach, axis=0)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    width, height = (high - low) * min(1.0, 60 / (high - low).max())
    figure.set_size_inches(max(width + 0.2, 6.5), height + 1.0)
    _key(figure, diagram)


def _merged(arrows: list[Arrow]) -> list[Arrow]:
    """Arrows of one kind between the same two ends become one, with both labels."""
    labels: dict[Arrow, list[str]] = {}
    for arrow in arrows:
        lines = [part for line in arrow.label.split("\n") for part in textwrap.wrap(short(line, 66), 24)]
        labels.setdefault(replace(arrow, label=""), []).extend(lines)
    return [
        replace(arrow, label="\n".join(lines if len(lines) <= 5 else [*lines[:4], "…"]))
        for arrow, lines in labels.items()
    ]


def _arrow(
    axes: Axes, arrow: Arrow, places: dict[str, np.ndarray], boxes: dict[str, FancyBboxPatch], earlier: int
) -> list[np.ndarray]:
    """Draw one arrow, and return the corners of the room that it takes."""
    bend, across, up = 0.0, "center", "center"
    if arrow.source is None:
        end = places[str(arrow.target)]
        start = label = end + np.array([-0.35 + 1.2 * earlier, STUB])
        up = "bottom"
    elif arrow.target is None:
        start = places[arrow.source]
        end = label = start + np.array([0.35 - 1.2 * earlier, -STUB])
        up = "top"
    elif arrow.source == arrow.target:  # between strata
        start, end = (places[arrow.source] + (side, 0.28) for side in (0.05, 0.4))
        bend, label, across, up = -2.2, start + np.array([0.3, 0.42]), "left", "bottom"
    else:
        start, end = places[arrow.source], places[arrow.target]
        bend = _bend(start, end, list(places.values())) + 0.3 * earlier
        label = (start + end) / 2 + bend / 2 * np.array([end[1] - start[1], start[0] - end[0]])
        if start[1] == end[1] and not bend:
            label, up = label + np.array([0, 0.07]), "bottom"
    colour, loop = INFECTION if arrow.infects else INK, arrow.source == arrow.target
    axes.add_patch(
        FancyArrowPatch(
            tuple(start),
            tuple(end),
            patchA=None if loop else boxes.get(arrow.source or ""),
            patchB=None if loop else boxes.get(arrow.target or ""),
            connectionstyle=f"arc3,rad={bend}",
            arrowstyle="-|>",
            mutation_scale=15,
            color=colour,
            linewidth=2.2 if arrow.infects else 1.2,
            linestyle="--" if arrow.influence else "-",
        )
    )
    backing = {"fc": "white", "ec": "none", "pad": 1, "alpha": 0.9}
    axes.text(label[0], label[1], arrow.label, ha=across, va=up, fontsize=8, color=colour, bbox=backing)
    room = np.array([0.85, 0.1 + 0.14 * (arrow.label.count("\n") + 1)])
    return [label - room, label + room * (2 if loop else 1, 1)]


def _bend(start: np.ndarray, end: np.ndarray, places: list[np.ndarray]) -> float:
    """An arrow that goes back, or would cross a box, arches: over the row going back, under it going on."""
    line = start + np.linspace(0.2, 0.8, 25)[:, None] * (end - start)
    others = [place for place in places if place is not start and place is not end]
    crosses = any((np.abs(line - place) < (0.6, 0.4)).all(axis=1).any() for place in others)
    length = float(np.hypot(*(end - start)))
    if not crosses and end[0] < start[0] and start[1] < end[1]:  # an arch over it would cut the row above
        return -0.45
    return min(0.6, (2.0 + 0.15 * length) / length) if crosses or end[0] < start[0] else 0.0


def _key(figure: Figure, diagram: Diagram) -> None:
    handles: list[Patch | Line2D] = []
    if any(box.infected for box in diagram.boxes):
        handles += [Patch(fc=FILLS[True][0], ec=INFECTION, label="infected")]
        handles += [Line2D([], [], color=INFECTION, linewidth=2.2, label="new infections")]
    if any(arrow.influence for arrow in diagram.arrows):
        handles += [Line2D([], [], color=INK, linewidth=1.2, linestyle="--", label="adds, and takes nothing")]
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=3, fontsize="small")
