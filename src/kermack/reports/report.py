"""The report: a result with its model, equations, figures, warnings, versions and command."""

import os
import platform
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from importlib import metadata
from pathlib import PurePath
from typing import Any, NamedTuple

import jinja2
import numpy as np

from kermack.analysis.headline import flows_only
from kermack.inference.checks.misfit import LEAD, MIN_ROWS, misfit_warnings
from kermack.inference.result import Fit, load_fit
from kermack.model.model import Model
from kermack.model.printing import LIMITED, equations, let_formulas
from kermack.model.queries import element_name, elements, own_parameters
from kermack.options.splitting import several
from kermack.plots.figures import DRAWINGS
from kermack.reports.commands import command_line
from kermack.reports.mathml import mathml
from kermack.reports.pictures import picture
from kermack.reports.summary import findings
from kermack.simulation.diagnostics.cut_off import unused_parameters
from kermack.simulation.plan import compile_model
from kermack.simulation.results.trajectories import Trajectories
from kermack.studies.compare.result import Comparison
from kermack.support.errors import InputError, KermackError
from kermack.support.files import replacing
from kermack.support.result import Result, Table
from kermack.support.version import __version__

MAX_EQUATIONS = 200
SHOWN_ROWS = 60
MAX_VALUES = 30  # of one parameter; more are given as their range
LIBRARIES = ("numpy", "scipy", "llvmlite", "pandas", "matplotlib")
HEADINGS = {
    "Analysis": "Analysis",
    "Comparison": "Scenarios",
    "Convergence": "Convergence",
    "Fit": "The fit",
    "Forecast": "Forecast",
    "MethodRuns": "By several methods",
    "Optimum": "The best control",
    "Phase": "Phase plane",
    "Replicates": "Random runs",
    "RtEstimates": "R from the cases",
    "Scores": "Scores",
    "Sensitivity": "Sensitivity",
    "Series": "The data",
    "Sweep": "Sweep",
}
_FOR_THE_TERMINAL = re.compile(r"\n.* in -o FILE and --json\.$", re.MULTILINE)
FIT_VIEWS = {
    "fit": "The model and the data",
    "residuals": "Residuals",
    "profiles": "Profile likelihoods",
    "states": "The hidden states",
    "priors": "Priors and posteriors",
    "pairs": "Pairs of estimates",
}


class Preface(NamedTuple):
    """The user's own words."""

    title: str | None = None
    notes: tuple[str, ...] = ()


NO_PREFACE = Preface()


class Picture(NamedTuple):
    caption: str
    address: str = ""
    problem: str = ""


class Part(NamedTuple):
    """One result."""

    heading: str
    pictures: list[Picture]
    sections: list[Table | str]


def report(
    *results: Result | str | os.PathLike[str],
    path: str | os.PathLike[str] | None = None,
    title: str | None = None,
    note: str | Sequence[str] | None = None,
) -> str | None:
    """Put any results on one web page, with their models, figures and warnings. It needs no other file.

    Parameters
    ----------
    *results : Result, str or path
        What other functions returned, or the files of saved fits. A forecast or a comparison brings the fit
        that it rests on, with the data and the checks.
    path : str or path, optional
        The HTML file to write.
    title : str, optional
        The page's heading. Default: the first model's title.
    note : str or list of str, optional
        Paragraphs of your own, to go under the heading as plain text.

    Returns
    -------
    str or None
        Without `path`, the page itself.

    Examples
    --------
    >>> fit = km.demo()
    >>> km.report(fit, km.forecast(fit, horizon=2), path="flu.html")
    """
    found = [load_fit(each) if isinstance(each, str | os.PathLike) else each for each in results]
    if not found or not all(isinstance(each, Result) for each in found):
        raise InputError("give report one or more results, as in report(fit, forecast, path='report.html')")
    own = Preface(title, tuple(several(note)))
    if not all(isinstance(text, str) for text in (title or "", *own.notes)):
        raise InputError("a report's title and notes are text, as in title='Influenza in Ohio'")
    if path is None:
        return page(found, preface=own)
    if not str(path).lower().endswith((".html", ".htm")):
        raise InputError(f"a report is a web page, so '{path}' should end in .html")
    write_report(found, path, preface=own)
    return None


def write_report(
    results: Sequence[Result],
    path: str | os.PathLike[str],
    words: Sequence[str] = (),
    preface: Preface = NO_PREFACE,
    **figure: Any,
) -> None:
    content = page(results, words, preface, **figure)
    with replacing(path) as draft:
        draft.write_text(content, encoding="utf-8", errors="backslashreplace")


def page(
    results: Sequence[Result], words: Sequence[str] = (), preface: Preface = NO_PREFACE, **figure: Any
) -> str:
    """`words` are the command that gave the results; `figure` shapes the main figure of the last."""
    shown = _with_their_fits(results)
    models: dict[str, Model] = {}
    for model in (model for result in shown for model in _models(result)):
        models.setdefault(model.text, model)  # a scenario has the text of its baseline, and events of its own
    values = {_models(result)[0].text: table for result in reversed(shown) if (table := _parameters(result))}
    warnings = [each.removeprefix("the fit: ") for result in shown for each in result.warnings]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("kermack.reports", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    return templates.get_template("report.html").render(
        title=preface.title or next(map(_title, models.values()), "Results"),
        notes=preface.notes,
        models=[_described(model) | {"parameters": values.get(text)} for text, model in models.items()],
        kind=words[0] if words else "report",
        warnings=list(dict.fromkeys([*warnings, *getattr(figure.get("data"), "warnings", ())])),
        findings=findings(shown),
        parts=[_part(result, figure if result is results[-1] else {}, shown) for result in shown],
        command=command_line(words) if words else "",
        versions=_versions(),
        made=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %z"),
    )


def _with_their_fits(results: Sequence[Result]) -> list[Result]:
    """Each fit once, before what rests on it. Copies of a fit share its estimates."""
    found: dict[int, Result] = {}
    for result in results:
        for each in (_fit_behind(result), result):
            if each is not None:
                found.setdefault(id(each.estimates if isinstance(each, Fit) else each), each)
    return list(found.values())


def _fit_behind(result: Result) -> Fit | None:
    fit = result._fit if isinstance(result, Comparison) else getattr(result, "fit", None)
    return fit if isinstance(fit, Fit) else None


def _part(result: Result, figure: Mapping[str, Any], shown: Sequence[Result]) -> Part:
    heading, sections = HEADINGS.get(type(result).__name__, "Results"), result._sections()
    if (fit := _fit_behind(result)) and not isinstance(result, Comparison):
        sections = sections[len(fit._sections()) - 1 :]  # a forecast prints its fit first
    if isinstance(result, Fit):
        sections = [*sections[1:], _checks(result), sections[0]]
    if len({model.text for each in shown for model in _models(each)[:1]}) > 1 and (models := _models(result)):
        heading += f": {_title(models[0])}"
    return Part(heading, list(_pictures(result, figure)), list(map(_for_the_page, sections)))


def _for_the_page(section: Table | str) -> Table | str:
    if isinstance(section, str):
        return _FOR_THE_TERMINAL.sub("", section)
    return replace(section, most=max(section.most, SHOWN_ROWS))


def _checks(fit: Fit) -> str:
    record = fit._record
    if any(warning.startswith(LEAD) for warning in fit.warnings):
        return "Checks: the data are unlike data simulated from this fit, as the warning above says."
    if not fit.estimates:
        return "Checks: none were made, since nothing was estimated."
    if all(len(y) < MIN_ROWS for y in record.objective.data.y):
        return f"Checks: none were made, since they need a series of {MIN_ROWS} rows."
    # A fit that was saved in format 1 has never been checked.
    if not record.filtered and (misfits := misfit_warnings(record.objective, record.minima[0])):
        return f"Checks: {'. Also, '.join(misfits)}."
    return (
        "Checks: beside data simulated from the fit, the data's level, scatter and independence differ too "
        "little to warn of. That is no proof of the model, and every interval takes its fixed values as "
        "known."
    )


def _models(result: Result) -> list[Model]:
    if isinstance(result, Comparison):
        return [each.model for each in result._outcomes.values()]
    return [model] if isinstance(model := getattr(result, "model", None), Model) else []


def _title(model: Model) -> str:
    return model.title or PurePath(model.source).name


def _described(model: Model) -> dict[str, Any]:
    written = model.written or model
    formulas = [*equations(written), *let_formulas(written)]
    return {
        "title": _title(model),
        "text": model.text,
        "files": [name for name, _ in model.files],
        "equations": [mathml(formula) for formula in formulas[:MAX_EQUATIONS]],
        "more_equations": len(formulas) - MAX_EQUATIONS,
        "limited": LIMITED if any(flow.limited for flow in model.flow_parts) else "",
        "events": [event.text for event in model.events],
        "diagram": _picture("The compartments and their flows", flows_only(model), {}),
    }


def _pictures(result: Result, options: Mapping[str, Any]) -> Iterator[Picture]:
    if not isinstance(result, Fit):
        if any(kind.__name__ in DRAWINGS for kind in type(result).__mro__):
            yield _picture(HEADINGS.get(type(result).__name__, "The outputs over time"), result, options)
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
    unused = unused_parameters(
        model, [name for name, given in plan.values.given.items() if np.isfinite(given).all()]
    )
    for part in (part for part in own_parameters(model) if part.name not in unused):
        values = plan.values.parameters[part.name]
        if values.size > MAX_VALUES:
            span = f"{values.size:,} values, {values.min():.7g} to {values.max():.7g}"
            rows.append((part.name, span, part.description))
            continue
        rows += [
            (element_name(model, part.name, at), values[at], "" if any(at) else part.description)
            for at in elements(model, part.axes)
        ]
    columns: dict[str, Any] = dict(
        zip(("parameter", "value", "meaning"), zip(*rows, strict=True), strict=False)
    )
    if isinstance(result, Fit) and rows:
        fitted = {*result.estimates, *(name.partition("[")[0] for name in result.estimates)}
        source = dict.fromkeys(result.derived, "derived") | dict.fromkeys(fitted, "estimated")
        columns["source"] = [source.get(name, "assumed") for name in columns["parameter"]]
    return Table(columns, "The values used", most=400) if rows else None


def _versions() -> str:
    found = [f"Kermack {__version__}", f"Python {platform.python_version()}"]
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found.append(f"{name} {metadata.version(name)}")
    return f"{', '.join(found)}; on {platform.system()} ({platform.machine()})"
