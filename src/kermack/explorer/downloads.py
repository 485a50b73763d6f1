"""The table or the report of what is on screen."""

from collections.abc import Callable
from typing import Any

from kermack.explorer import analyses, fitting, runs
from kermack.explorer.form import Form
from kermack.explorer.workspace import Answer, Workspace
from kermack.support.errors import InputError
from kermack.support.threads import IMPORTING

VIEWS: dict[str, Callable[[Workspace, Form], Answer[Any]]] = {
    "curves": runs.solved,
    "map": runs.solved,
    "plane": analyses.traced,
    "flows": analyses.analysed,
    "data": fitting.series_of,
    "fit": fitting.fitted,
}
REPORTED = ("run", "fit")


def download(workspace: Workspace, form: Form) -> dict[str, str]:
    if (view := VIEWS.get(form.text("view"))) is None:
        raise InputError("there is nothing to download yet")
    result, words = view(workspace, form)
    if form.get("report", bool) and words[0] in REPORTED:
        with IMPORTING:
            from kermack.reports.report import page

        name = f"{words[0]}.html"
        return {"name": name, "content": page([result], [*words, "--report", name])}
    with IMPORTING:
        from kermack.surveillance.export import table_bytes

    return {"name": f"{words[0]}.csv", "content": table_bytes(result.to_pandas(), ".csv").decode()}
