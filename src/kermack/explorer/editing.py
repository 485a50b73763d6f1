"""For the editor: the models to choose from, and what a text holds or has wrong."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from kermack import api
from kermack.explorer.form import Form
from kermack.explorer.measures import observables, single_states
from kermack.explorer.sliders import sliders
from kermack.explorer.workspace import SAVED, Workspace
from kermack.expressions.diagnostics import ModelError
from kermack.forecasting.options import with_defaults
from kermack.model.dates import dated, first_date, start_date
from kermack.model.model import Model
from kermack.model.queries import random_statements
from kermack.simulation.settings import METHODS

NO_FOLDER = "to read files, download the model, put it beside them, and start 'kermack explore FILE'"


def start(workspace: Workspace, _: Form) -> dict[str, Any]:
    workspace.reopen()
    rows = [row for row in api.models().rows if row["name"] != workspace.name or workspace.builtin]
    own = (
        []
        if workspace.builtin
        else [{"name": workspace.name, "title": "", "text": workspace.text, "own": True}]
    )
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
    is_saved = (
        workspace.saved and form.text("name") == workspace.name and form.get("text", str) == workspace.text
    )
    timed = dated(model, start_date(model) or first_date(model))
    return {
        **names,
        "problems": [],
        "title": model.title,
        **sliders(model, timed),
        "states": single_states(model, sums=not model.space),
        "observables": observables(model),
        "fitting": _how_to_fit(model),
        "fit": SAVED if is_saved else None,
        "space": bool(model.space),
    }


def _how_to_fit(model: Model) -> dict[str, Any]:
    """The model's `observe` lines, and the options that `forecast` would choose for a model that has them."""
    return {
        **(with_defaults(model, {}, (), grouped=False) if model.observations else {}),
        "observed": [line.text for line in model.observations],
        "priors": any(part.prior for part in model.parameter_parts),
        "chance": bool(random_statements(model)),
    }
