"""Reading a dropped file: its columns, the labels that tell its series apart, and the series in view."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from kermack import api
from kermack.explorer.form import Form, given, option_words
from kermack.explorer.runs import thinned
from kermack.explorer.workspace import Answer, Recent, Workspace
from kermack.inference.data.observed import observed_series
from kermack.inference.data.streams import read_streams
from kermack.support.errors import InputError
from kermack.surveillance.read import open_source
from kermack.surveillance.series import Series
from kermack.surveillance.table.cells import kind, text_of
from kermack.surveillance.table.filter import select
from kermack.surveillance.table.raw_table import RawTable
from kermack.surveillance.text.header_words import roles

WORDS = ("time", "time_unit", "weeks", "origin", "dated", "decimal", "sheet", "encoding", "as_of")
SWITCHES = ("weekly", "sum", "count", "dayfirst", "monthfirst")
MAX_COLUMNS = 500
MAX_LABELS = 5_000  # in one list
MAX_LISTS = 12
_CODE = re.compile(r"0\d+")  # such as a state's, 06

_tables = Recent(1)


def reading_options(form: Form) -> dict[str, Any]:
    between = form.text("first"), form.text("last")
    if any(between) and not all(between):
        raise InputError("--between needs both the first time and the last")
    return given(
        **{key: form.text(key) for key in WORDS},
        **{key: form.get(key, bool) for key in SWITCHES},
        period=form.number("period"),
        where=[*_picked(form).values(), *form.texts("where")],
        between=between if all(between) else None,
    )


def _picked(form: Form) -> dict[str, str]:
    """By column, the condition of each label that was picked from a list."""
    pairs = [(pick.get("column", str), pick.get("label", str)) for pick in form.forms("picks")]
    return {column: f"{column}={label}" for column, label in pairs}


def series_of(workspace: Workspace, form: Form, *, every_column: bool = False) -> Answer[Series]:
    """The columns that the page's rows name, and those of the model's `observe` lines."""
    upload, options = workspace.upload(form), reading_options(form)
    if not every_column:
        lines = workspace.model(form).observations if form.text("text") else ()
        if any(line.axes for line in lines):
            return _by_stratum(workspace, form)
        columns = [*(line.column for line in lines), *(row.text("column") for row in form.forms("observe"))]
        options |= given(column=list(dict.fromkeys(filter(None, columns))))
    words = ["data", upload.name, *option_words(options)]
    return workspace.answer(words, form.text("upload"), lambda: api.data(upload, **options))


def _by_stratum(workspace: Workspace, form: Form) -> Answer[Series]:
    """Only a fit parts a long file by the model's strata, so the command is that of one with nothing free."""
    model, upload, options = workspace.model(form), workspace.upload(form), reading_options(form)
    streams = read_streams(model, upload, observed_series(model, None, "squares", None), options)
    return Answer(streams.series, ["fit", model.source, upload.name, *option_words(options)])


def read(workspace: Workspace, form: Form) -> dict[str, Any]:
    """The columns and labels to choose from are given even if the reader needs an option to go on."""
    upload = workspace.upload(form)
    choices: dict[str, Any] = {"header": [], "labels": [], "columns": None}
    with suppress(InputError):
        sheet, encoding = form.text("sheet") or None, form.text("encoding") or None
        table = _tables.made(
            (form.text("upload"), sheet, encoding),
            lambda: open_source(upload, sheet=sheet, encoding=encoding).table,
        )
        choices |= {"header": table.names[:MAX_COLUMNS], "labels": _lists(table, _picked(form))}
        choices["columns"] = list(series_of(workspace, form, every_column=True).result.values)[:MAX_COLUMNS]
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


def _lists(table: RawTable, picked: dict[str, str]) -> list[dict[str, Any]]:
    """For each column of labels, those in the rows that the other picks leave. One with a single label left
    offers no choice, so a country's code goes once its name is picked."""
    found = []
    for position, name in enumerate(table.names[:MAX_COLUMNS]):
        if not _holds_labels(table, position):
            continue
        others = [condition for column, condition in picked.items() if column != name]
        rows = np.arange(len(table.rows))
        with suppress(InputError):  # as when the picks are of another sheet
            rows = select(table, others)[0]
        codes, cells = table.coded(position)
        labels = list(dict.fromkeys(text_of(cells[code]) for code in np.unique(codes[rows])))
        if name in picked or 1 < len(labels) <= MAX_LABELS:
            found.append({"column": name, "labels": labels[:MAX_LABELS]})
    return found[:MAX_LISTS]


def _holds_labels(table: RawTable, column: int) -> bool:
    """Whether it is mostly words, or has codes. A column that is nearly empty is judged by all its cells."""
    cells = [cell for cell in table.sample(column) if kind(cell)] or table.coded(column)[1][:MAX_LABELS]
    kinds = [kind(cell) for cell in cells]
    words = kinds.count("text") > kinds.count("number") + kinds.count("date")
    return (words or any(_CODE.fullmatch(text_of(cell)) for cell in cells)) and not roles(table.names[column])
