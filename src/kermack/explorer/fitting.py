"""Reading a dropped file, and fitting the model to it."""

from contextlib import suppress
from typing import Any

from kermack import api
from kermack.explorer.form import Form, given, option_words
from kermack.explorer.runs import thinned
from kermack.explorer.tables import sections
from kermack.explorer.workspace import Answer, Recent, Workspace
from kermack.inference.observed import observations
from kermack.inference.result import Fit
from kermack.reports.pictures import picture
from kermack.support.errors import InputError
from kermack.surveillance.read import open_source
from kermack.surveillance.series import Series

WORDS = ("time", "time_unit", "weeks", "origin", "dated", "decimal", "sheet", "encoding", "as_of")
SWITCHES = ("weekly", "sum", "count", "dayfirst", "monthfirst")
MAX_COLUMNS = 500

_headers = Recent(4)


def _reading(form: Form) -> dict[str, Any]:
    between = form.text("first"), form.text("last")
    if any(between) and not all(between):
        raise InputError("--between needs both the first time and the last")
    return given(
        **{key: form.text(key) for key in WORDS},
        **{key: form.get(key, bool) for key in SWITCHES},
        period=form.number("period"),
        where=form.texts("where"),
        between=between if all(between) else None,
    )


def series_of(workspace: Workspace, form: Form, *, every_column: bool = False) -> Answer[Series]:
    upload = workspace.upload(form)
    columns = [] if every_column else [row.text("column") for row in form.forms("observe")]
    options = _reading(form) | given(column=list(filter(None, columns)))
    words = ["data", upload.name, *option_words(options)]
    return workspace.answer(words, form.text("upload"), lambda: api.data(upload, **options))


def read(workspace: Workspace, form: Form) -> dict[str, Any]:
    """The columns to choose from, which are given even if the reader needs an option to go on."""
    upload, header, offered = workspace.upload(form), [], None
    with suppress(InputError):
        sheet, encoding = form.text("sheet") or None, form.text("encoding") or None
        header = _headers.made(
            (form.text("upload"), sheet, encoding),
            lambda: open_source(upload, sheet=sheet, encoding=encoding).names[:MAX_COLUMNS],
        )
        offered = list(series_of(workspace, form, every_column=True).result.values)[:MAX_COLUMNS]
    choices = {"header": header, "columns": offered}
    try:
        answer = series_of(workspace, form)
    except InputError as error:
        return {**choices, "problem": str(error)}
    series = answer.result
    values = list(series.values.items())[:8]
    kept = thinned([column for _, column in values])
    return {
        **choices,
        **answer.common(),
        "understood": series._sections()[0],
        "time": series.time[kept],
        "time_name": "date" if series.dated else series.time_name,
        "dated": series.dated,
        "values": [[name, column[kept]] for name, column in values],
    }


def fitted(workspace: Workspace, form: Form) -> Answer[Fit]:
    model, upload = workspace.model(form), workspace.upload(form)
    options = given(
        observe=[_observation(row.text("column"), row.text("measures")) for row in form.forms("observe")],
        free=form.texts("free"),
        loss=form.text("loss"),
        rescale=form.get("rescale", bool),
    )
    options |= form.solver_options() | _reading(form)
    words = ["fit", model.source, upload.name, *option_words(options)]
    return workspace.answer(words, (model, form.text("upload")), lambda: api.fit(model, upload, **options))


def _observation(column: str, measures: str) -> str:
    """`COLUMN = EXPR`, with backticks round a header that has an `=` or an open bracket of its own."""
    if not column or not measures:
        raise InputError("choose a column, and what it measures in the model")
    with suppress(InputError):
        if observations(text := f"{column} = {measures}") == {column: measures}:
            return text
    return f"`{column}` = {measures}"


def fit(workspace: Workspace, form: Form) -> dict[str, Any]:
    answer = fitted(workspace, form)
    result = answer.result
    return {
        **answer.common(),
        "sections": sections(result)[1:],  # the first, the data beside the model, is the figure's
        "picture": picture(result),
        "estimates": result.estimates,
        "origin": result.origin,
    }
