"""The phase plane, and the flow diagram with the analysis."""

from typing import Any

import numpy as np

from kermack import api
from kermack.analysis.phase import Phase
from kermack.analysis.result import Analysis
from kermack.explorer.form import Form, given, option_words
from kermack.explorer.runs import thinned
from kermack.explorer.workspace import Answer, Recent, Workspace, sections
from kermack.language.user_expressions import target
from kermack.model.model import Model
from kermack.reports.pictures import picture
from kermack.support.errors import InputError
from kermack.support.threads import IMPORTING

ARROWS = (19, 13)
GRID = 81  # on which the nullclines are found

_diagrams = Recent(8)


def traced(workspace: Workspace, form: Form) -> Answer[Phase]:
    """The model's own trajectory, and one from each point that was clicked."""
    model, axes = workspace.model(form), (form.text("x"), form.text("y"))
    options = form.solver_options() | given(until=form.text("until"))
    if not _why_no_starts(model, axes):
        own = api.phase(model, *axes, starts=[{}], **options)
        first = own.trajectories[0]["values"]
        starts = [{name: float(first[name][0]) for name in axes}]
        starts += [_start(own, point) for point in form.forms("points")]
        options["starts"] = [",".join(f"{name}={value:.15g}" for name, value in s.items()) for s in starts]
    words = ["phase", model.source, *axes, *option_words(options)]
    return workspace.answer(words, model, lambda: api.phase(model, *axes, **options))


def _why_no_starts(model: Model, axes: tuple[str, str]) -> str | None:
    if model.space:
        return "These are means over the grid, and a mean does not say how a field starts."
    free = {state.name for state in model.state_parts} - {each.state.name for each in model.constraints}
    for text in axes:
        try:
            name, _ = target(model, text)
        except InputError:
            name = ""
        if name not in free:
            return f"To start a trajectory, each axis must be one state that can be set, and {text} is not."
    return None


def _start(own: Phase, point: Form) -> dict[str, float]:
    """Where the plane's field rests on a total, as in SIRS, the other states make that total up."""
    x, y = point.number("x"), point.number("y")
    if x is None or y is None:
        raise InputError(f"a start needs a value for {own.x} and one for {own.y}")
    start, plane = {own.x: x, own.y: y}, own._plane
    if plane is None:
        return start
    plain, lifted = plane.instance.start.copy(), plane.lift(np.array(x), np.array(y))[:, 0]
    plain[plane.pair] = x, y
    if plane.holds_for(plain) or (lifted.min() < 0 and not own._signed):
        return start
    return start | {plane.instance.system.names[row]: float(lifted[row]) for row in plane.determined[2:]}


def plane(workspace: Workspace, form: Form) -> dict[str, Any]:
    with IMPORTING:
        from kermack.plots.analysis.phase import axis_range

    answer = traced(workspace, form)
    result, axes = answer.result, (answer.result.x, answer.result.y)
    ranges = [axis_range(result, name, None, "", log=False) for name in axes]
    paths = [[each["values"][name] for name in axes] for each in result.trajectories]
    return {
        **answer.common(),
        "axes": axes,
        "ranges": ranges,
        "trajectories": [np.array(path)[:, thinned(path)] for path in paths],
        "equilibria": [
            {
                "at": [each["state"][name] for name in axes],
                "stable": each["stable"],
                "dimension": each["dimension"],
            }
            for each in result.equilibria
        ],
        **(_directions(result, ranges) if result.closed else {"arrows": None, "nullclines": []}),
        "signed": result._signed,
        "no_starts": _why_no_starts(workspace.model(form), axes),
    }


def _directions(result: Phase, ranges: list[tuple[float, float]]) -> dict[str, Any]:
    with IMPORTING:
        from contourpy import contour_generator

    lines = (np.linspace(*ends, 2 * count + 1)[1::2] for ends, count in zip(ranges, ARROWS, strict=True))
    x, y = np.meshgrid(*lines)
    arrows = np.array([x, y, *result._rates(x, y)]).reshape(4, -1)
    x, y = np.meshgrid(*(np.linspace(*ends, GRID) for ends in ranges))
    nullclines = []
    for rate in result._rates(x, y, margin=0.015):
        changes_sign = (rate > 0).any() and (rate < 0).any()
        pieces: Any = contour_generator(x, y, rate, line_type="Separate").lines(0) if changes_sign else []
        points = [point for piece in pieces for point in (*piece, (np.nan, np.nan))]
        nullclines.append(np.reshape(points, (-1, 2)).T)
    return {"arrows": arrows[:, np.isfinite(arrows).all(axis=0)], "nullclines": nullclines}


def analysed(workspace: Workspace, form: Form) -> Answer[Analysis]:
    model, options = workspace.model(form), form.solver_options() | given(until=form.text("until"))
    words = ["analyze", model.source, *option_words(options)]
    return workspace.answer(words, model, lambda: api.analyze(model, **options))


def flows(workspace: Workspace, form: Form) -> dict[str, Any]:
    answer = analysed(workspace, form)
    result = answer.result
    assert result._diagram
    shown = {**answer.common(), "sections": sections(result), "picture": None}
    try:  # a slider seldom changes the diagram, and drawing it is the slow part
        shown["picture"] = _diagrams.made(
            (result.model.title, repr(result._diagram())), lambda: picture(result)
        )
    except InputError as error:
        shown["warnings"] = [str(error), *result.warnings]
    return shown
