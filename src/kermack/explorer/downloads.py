"""The table or the report of what is on screen, and the saved fit."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from kermack.explorer import analyses, fitting, projections, reading, runs
from kermack.explorer.form import Form, option_words
from kermack.explorer.workspace import Answer, Workspace
from kermack.support.errors import InputError
from kermack.support.threads import IMPORTING

VIEWS: dict[str, Callable[[Workspace, Form], Answer[Any]]] = {
    "curves": runs.solved,
    "map": runs.solved,
    "plane": analyses.traced,
    "flows": analyses.analysed,
    "data": reading.series_of,
    "fit": fitting.fitted,
    "forecast": projections.forecasted,
    "scenarios": projections.compared,
}
REPORTED = ("curves", "map", "fit", "forecast", "scenarios")


def download(workspace: Workspace, form: Form) -> dict[str, str]:
    if form.get("save", bool):
        return _saved_fit(workspace, form)
    if (view := VIEWS.get(form.text("view"))) is None:
        raise InputError("there is nothing to download yet")
    answer = view(workspace, form)
    if form.get("report", bool) and form.text("view") in REPORTED:
        return _report(workspace, form, answer)
    with IMPORTING:
        from kermack.surveillance.export import table_bytes

    stem = form.text("view") if form.text("view") in ("data", "fit") else answer.words[0]
    return {"name": f"{stem}.csv", "content": table_bytes(answer.result.to_pandas(), ".csv").decode()}


def _saved_fit(workspace: Workspace, form: Form) -> dict[str, str]:
    name = Path(workspace.fit_file(form)).name
    with TemporaryDirectory() as folder:
        workspace.fit(form).result.save(path := Path(folder, name))
        return {"name": name, "content": path.read_text(encoding="utf-8")}


def _report(workspace: Workspace, form: Form, answer: Answer[Any]) -> dict[str, str]:
    """Of the view, or else of its `parts`: the fit's forecast and scenarios, each of which brings the fit."""
    with IMPORTING:
        from kermack.reports.report import page

    parts = [
        VIEWS[view](workspace, form) for view in ("forecast", "scenarios") if view in form.texts("parts")
    ]
    first, *others = parts or [answer]
    if not others:
        name = f"{first.words[0]}.html"
        words = first.words if first.words[0] == "report" else [*first.words, "--report", name]
        return {"name": name, "content": page([first.result], words)}
    options = projections.forecast_options(form) | projections.scenario_options(form)
    words = ["report", workspace.fit_file(form), *option_words(options), "-o", "report.html"]
    repeats = "show" not in options  # which the command does not take
    return {"name": "report.html", "content": page([each.result for each in parts], words if repeats else ())}
