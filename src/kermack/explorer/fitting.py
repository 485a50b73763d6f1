"""Fitting the model to a dropped file, and showing that fit or a saved one."""

from contextlib import suppress
from typing import Any

from kermack import api
from kermack.explorer.form import Form, given, option_words
from kermack.explorer.measures import Choice, best_fitting, candidates
from kermack.explorer.reading import reading_options
from kermack.explorer.workspace import Answer, Workspace, sections
from kermack.inference.data.observed import observations
from kermack.inference.result import Fit
from kermack.model.queries import random_statements
from kermack.options.dates import is_iso_date
from kermack.options.numbers import is_number
from kermack.reports.pictures import picture
from kermack.studies.fitted import at_estimates
from kermack.support.errors import InputError
from kermack.surveillance.read import open_source

FIGURE_INCHES = (5.2, 3.5)  # of a figure with one graph, which stands beside the estimates


def fitted(workspace: Workspace, form: Form) -> Answer[Fit]:
    """The fit that the form names, or else a new one."""
    return workspace.fit(form) if form.text("fit") else _new_fit(workspace, form)[0]


def _new_fit(workspace: Workspace, form: Form) -> tuple[Answer[Fit], list[Choice]]:
    model, upload = workspace.model(form), workspace.upload(form)
    rows = [(row.text("column"), row.text("measures")) for row in form.forms("observe")]
    if not all(column for column, _ in rows) or not (rows or model.observations):
        raise InputError("choose a column, and what it measures in the model")
    options = given(
        free=form.texts("free"),
        loss=form.text("loss") if rows else None,  # an `observe` line has its own
        rescale=form.get("rescale", bool),
        map=form.get("map", bool),
        filter=form.text("filter"),
    )
    options |= form.solver_options() | reading_options(form)
    observe, choices = _settled(workspace, form, rows, options)
    options = given(observe=observe) | options
    words = ["fit", model.source, upload.name, *option_words(options)]
    inputs = model, form.text("upload")
    return workspace.answer(words, inputs, lambda: api.fit(model, upload, **options)), choices


def _settled(
    workspace: Workspace, form: Form, rows: list[tuple[str, str]], options: dict[str, Any]
) -> tuple[list[str], list[Choice]]:
    """Each row's `--observe`. Those that leave open what their column measures are settled in turn."""
    model, choices = workspace.model(form), list[Choice]()
    known = [(column, measures) for column, measures in rows if measures]
    if unknown := [column for column, measures in rows if not measures]:
        if random_statements(model):
            raise InputError(
                f"choose what '{unknown[0]}' measures: with chance, trying each would be too slow"
            )
        source = open_source(workspace.upload(form), **reading_options(form))
    for column in unknown:

        def fit_as(measures: str, column: str = column) -> Fit:
            observe = [_observation(*row) for row in (*known, (column, measures))]
            return api.fit(model, source, observe=observe, intervals=False, **options)

        among = candidates(model, source.series(column)[column], [measures for _, measures in known])
        choices.append(best_fitting(column, among, fit_as))
        known.append((column, choices[-1].measures))
    return [_observation(*row) for row in known], choices


def _observation(column: str, measures: str) -> str:
    """`COLUMN = EXPR`, with backticks round a header that has an `=` or an open bracket of its own."""
    with suppress(InputError):
        if observations(text := f"{column} = {measures}") == {column: measures}:
            return text
    return f"`{column}` = {measures}"


def fit(workspace: Workspace, form: Form) -> dict[str, Any]:
    answer, choices = (workspace.fit(form), []) if form.text("fit") else _new_fit(workspace, form)
    result = answer.result
    # The first is the data beside the model, which the figure shows; the page lists the warnings by itself.
    parts = [part for part in result._sections()[1:] if not str(part).startswith("Warning: ")]
    solver = result._record.spec.solver
    return {
        **answer.common(),
        "warnings": [*(warning for each in choices for warning in each.warnings), *result.warnings],
        "sections": sections([*parts[-2:], *(each.evidence for each in choices)]),
        "more": sections(parts[:-2]),
        "picture": picture(result, inches=FIGURE_INCHES),
        "estimates": result.estimates,
        "origin": result.origin,
        "statements": list(dict.fromkeys(each.statement for each in result._record.spec.observed)),
        "chosen": [each.measures for each in choices],
        "params": _slider_texts(result),
        "solver": {name: str(solver[name]) for name in ("method", "step") if name in solver},
        "fit": form.text("fit") or workspace.keep_fit(answer),
        "file": workspace.fit_file(form),
    }


def _slider_texts(fit: Fit) -> dict[str, str]:
    """The `--set` that gives the fitted model. A number or a date that the user set stays as it was typed."""
    texts = {}
    for name, value in at_estimates(fit, {}, ["params"])["params"].items():
        typed = fit._record.spec.params.get(name)
        if name in fit.estimates:
            texts[name] = f"{value:.7g}"
        elif isinstance(typed, str) and (is_number(typed) or is_iso_date(typed)):
            texts[name] = typed
        else:
            texts[name] = f"{value:.15g}"
    return texts
