"""The report: a result with its model, equations, figures, warnings, versions and command."""

import os
import platform
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from importlib import metadata
from pathlib import PurePath
from typing import Any, NamedTuple

import jinja2

from kermack.analysis.headline import flows_only
from kermack.inference.result import Fit
from kermack.model.model import Model
from kermack.model.printing import LIMITED, equations, let_formulas
from kermack.model.queries import element_name, elements, own_parameters
from kermack.reports.commands import command_line
from kermack.reports.mathml import mathml
from kermack.reports.pictures import picture
from kermack.simulation.plan import compile_model
from kermack.simulation.results.trajectories import Trajectories
from kermack.studies.compare.result import Comparison
from kermack.support.errors import KermackError
from kermack.support.files import replacing
from kermack.support.result import Result, Table
from kermack.support.version import __version__

MAX_EQUATIONS = 200
MAX_VALUES = 30  # of one parameter; more are given as their range
LIBRARIES = ("numpy", "scipy", "llvmlite", "scikit-sundae", "pandas", "matplotlib")
FIT_VIEWS = {
    "fit": "The model and the data",
    "residuals": "Residuals",
    "profiles": "Profile likelihoods",
    "states": "The hidden states",
    "priors": "Priors and posteriors",
    "pairs": "Pairs of estimates",
}


class Picture(NamedTuple):
    caption: str
    address: str = ""
    problem: str = ""


def write_report(result: Result, path: str | os.PathLike[str], words: Sequence[str], **figure: Any) -> None:
    content = report(result, words, **figure)
    with replacing(path) as draft:
        draft.write_text(content, encoding="utf-8", errors="backslashreplace")


def report(result: Result, words: Sequence[str], **figure: Any) -> str:
    """`result` has a `model`; `words` are the command that gave it; `figure` shapes its main figure."""
    models = _models(result)
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("kermack.reports", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    return templates.get_template("report.html").render(
        title=_title(models[0]),
        models=[_described(model) for model in models],
        kind=words[0],
        warnings=[*result.warnings, *getattr(figure.get("data"), "warnings", ())],
        pictures=list(_pictures(result, figure)),
        sections=result._sections(),
        parameters=_parameters(result),
        command=command_line(words),
        versions=_versions(),
        made=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %z"),
    )


def _models(result: Result) -> list[Model]:
    if isinstance(result, Comparison):
        return list({each.model.text: each.model for each in result._outcomes.values()}.values())
    return [result.model]  # type: ignore[attr-defined]


def _title(model: Model) -> str:
    return model.title or PurePath(model.source).name


def _described(model: Model) -> dict[str, Any]:
    formulas = [*equations(model), *let_formulas(model)]
    return {
        "title": _title(model),
        "text": model.text,
        "files": [name for name, _ in model.files],
        "equations": [mathml(formula) for formula in formulas[:MAX_EQUATIONS]],
        "more_equations": len(formulas) - MAX_EQUATIONS,
        "limited": LIMITED if any(flow.limited for flow in model.flows) else "",
        "events": [event.text for event in model.events],
        "diagram": _picture("The compartments and their flows", flows_only(model), {}),
    }


def _pictures(result: Result, options: Mapping[str, Any]) -> Iterator[Picture]:
    if not isinstance(result, Fit):
        yield _picture("The outputs over time", result, options)
        return
    asked = options.get("view", "fit")
    useful = {
        "fit": True,
        "residuals": True,
        "profiles": bool(result._record.profiles),
        "states": bool(result.states),
    }
    useful["pairs"] = useful["priors"] = result._record.chains is not None
    for view, caption in FIT_VIEWS.items():
        if useful[view] or view == asked:
            yield _picture(caption, result, {**(options if view == asked else {}), "view": view})


def _picture(caption: str, result: Result, options: Mapping[str, Any]) -> Picture:
    """A figure that cannot be drawn does not cost the reader the rest."""
    try:
        return Picture(caption, picture(result, **options))
    except KermackError as error:
        return Picture(caption, problem=str(error))


def _parameters(result: Result) -> Table | None:
    """The values in force at the start, which `--set` or a fit may have made other than the text's."""
    if isinstance(result, Fit):
        params = {**result._record.spec.params, **result.estimates}
        plan = compile_model(result.model, params=params, origin=result.origin)
    elif isinstance(result, Trajectories):
        plan = result._plan
    else:
        return None
    model = plan.model
    rows: list[tuple[str, Any, str]] = []
    for part in own_parameters(model):
        values = plan.values.parameters[part.name]
        if values.size > MAX_VALUES:
            span = f"{values.size:,} values, {values.min():.7g} to {values.max():.7g}"
            rows.append((part.name, span, part.description))
            continue
        rows += [
            (element_name(model, part.name, at), values[at], "" if any(at) else part.description)
            for at in elements(model, part.axes)
        ]
    columns = dict(zip(("parameter", "value", "meaning"), zip(*rows, strict=True), strict=False))
    return Table(columns, "The values used", most=400) if rows else None


def _versions() -> str:
    found = [f"Kermack {__version__}", f"Python {platform.python_version()}"]
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found.append(f"{name} {metadata.version(name)}")
    return f"{', '.join(found)}; on {platform.system()} ({platform.machine()})"
