"""For the editor: the models to choose from, and what a text holds or has wrong."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from kermack import api
from kermack.explorer.form import Form
from kermack.explorer.sliders import sliders
from kermack.explorer.workspace import Workspace
from kermack.expressions.diagnostics import ModelError
from kermack.model.dates import dated, first_date, start_date
from kermack.model.model import Model
from kermack.model.queries import element_name, elements
from kermack.simulation.settings import METHODS

MAX_CHOICES = 200
NO_FOLDER = "to read files, download the model, put it beside them, and start 'kermack explore FILE'"


def start(workspace: Workspace, _: Form) -> dict[str, Any]:
    workspace.reopen()
    rows = [row for row in api.models().rows if row["name"] != workspace.name or not workspace.folder]
    own = [{"name": workspace.name, "title": "", "text": workspace.text}] if workspace.folder else []
    return {"chosen": workspace.name, "models": own + rows, "methods": [m for m in METHODS if m != "auto"]}


def check(workspace: Workspace, form: Form) -> dict[str, Any]:
    source = workspace.source(form)
    file = Path(source).name + ".epi" * (source in workspace.builtins)
    names = {"file": file, "edited": source != form.text("name")}
    try:
        model = workspace.model(form, afresh=True)
    except ModelError as error:
        problems = [asdict(problem) for problem in error.problems]
        for problem in problems:
            if problem["message"].endswith("was not supplied"):
                problem["hint"] = NO_FOLDER
        return {**names, "problems": problems}
    timed = dated(model, start_date(model) or first_date(model))
    return {
        **names,
        "problems": [],
        "title": model.title,
        **sliders(model, timed),
        "states": _choices(model, sums=not model.space),
        "observables": _observables(model),
        "space": bool(model.space),
    }


def _choices(model: Model, *, sums: bool) -> list[str]:
    """The states, as single numbers."""
    states = (model.written or model).state_parts
    names = [f"sum({state.name})" for state in states if state.axes and sums]
    for state in states:
        positions = zip(elements(model, state.axes), range(MAX_CHOICES), strict=False)
        names += [element_name(model, state.name, at) for at, _ in positions]
    return names[:MAX_CHOICES]


def _observables(model: Model) -> list[str]:
    """What data are likely to measure."""
    flows = [flow.name for flow in (model.written or model).flow_parts if flow.name.isidentifier()][
        :MAX_CHOICES
    ]
    counts = [f"{function}({name})" for function in ("new", "total") for name in flows]
    return [*counts[: len(flows)], *_choices(model, sums=True), *counts[len(flows) :]]
