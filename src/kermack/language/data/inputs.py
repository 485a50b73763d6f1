"""`input`: a measured series, through the reader of surveillance data."""

from __future__ import annotations

from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.expressions.diagnostics import Mistake
from kermack.expressions.syntax import base_of
from kermack.expressions.tree import Axis
from kermack.language.data.files import FileCall, Files, file_call, is_file_call
from kermack.language.data.strata import Strata, rows_of_strata
from kermack.language.parser import FORMS, ParsedStatement
from kermack.model.model import Input
from kermack.support.errors import InputError, listing, suggestion
from kermack.support.threads import IMPORTING

if TYPE_CHECKING:
    from kermack.surveillance.series import Series

_WORDS = ("linear", "stepwise", "hold")
_FLAGS = ("weekly", "sum", "count", "dayfirst", "monthfirst")
_VALUED: dict[str, tuple[Any, str]] = {
    **dict.fromkeys(
        ["time", "time_unit", "weeks", "dated", "decimal", "sheet", "encoding"], (str, '"text in quotes"')
    ),
    "as_of": ((date, str), "2025-01-11"),
    "where": (list, '"COLUMN=VALUE"'),
    "period": (float, "7"),
    "between": (list, "[FIRST, LAST]"),
}


def read_input(
    statement: ParsedStatement, files: Files, unit: str, axes: tuple[Axis, ...], strata: Strata
) -> Input:
    """With `strata`, each has its own rows of a long file. All are put on the times that any of them has."""
    with IMPORTING:
        from kermack.surveillance.read import open_source

    words = _words(statement)
    if not is_file_call(statement.values[0]):
        hint = f"the form is: {FORMS['input']}; for a formula, use 'let'"
        raise Mistake(statement.values[0].span, "an input comes from a file", hint)
    call = file_call(statement.values[0], [*_VALUED, *_FLAGS])
    _check_options(call)
    with call.reading():
        source = open_source(files.upload(call), **call.options)
        curves = [
            _curve(source.series(call.column, where=where), call, files, unit, hold="hold" in words)
            for where in rows_of_strata(source, strata)
        ]
        times = _common_times([times for times, _ in curves], hold="hold" in words)
    values = [_on_times(times, *curve, stepwise="stepwise" in words) for curve in curves]
    return Input(
        name=base_of(statement.head).name,
        axes=axes,
        times=tuple(times.tolist()),
        values=tuple(np.ravel(values).tolist()),
        stepwise="stepwise" in words,
        hold="hold" in words,
        span=statement.span,
        text=statement.text,
        description=statement.description,
    )


def _curve(
    series: Series, call: FileCall, files: Files, unit: str, *, hold: bool
) -> tuple[np.ndarray, np.ndarray]:
    if len(series.values) != 1:
        hint = f'name it, as in file("{call.name}", "column"); the choices are: {listing(series.values)}'
        raise InputError(f"it is not clear which column to read\n{hint}")
    (values,) = series.values.values()
    known = np.isfinite(values)
    if known.sum() < (1 if hold else 2):
        raise InputError("the series has too few values\nit needs two, or one and the word 'hold'")
    # Unlike a count of cases, an input such as a change in mobility may well be negative.
    # And it is a value at each time, however long the periods between them.
    files.warn(
        call, (each for each in series.warnings if "negative count" not in each and "--period" not in each)
    )
    if not known.all():
        files.warn(
            call, [f"rows without a value ({(~known).sum()} of {len(known)}) are left out of the input"]
        )
    times = series.time if series.dated else series._in_model_time(unit)[0].astype(float)
    return times[known], values[known]


def _common_times(each: list[np.ndarray], *, hold: bool) -> np.ndarray:
    times = np.unique(np.concatenate(each))
    if not hold:
        times = times[(times >= max(own[0] for own in each)) & (times <= min(own[-1] for own in each))]
    if len(times) < (1 if hold else 2):
        raise InputError("the strata's series do not overlap in time\nwrite 'hold' after the input")
    return times


def _on_times(wanted: np.ndarray, times: np.ndarray, values: np.ndarray, *, stepwise: bool) -> np.ndarray:
    if stepwise:
        return values[np.maximum(np.searchsorted(times, wanted, side="right") - 1, 0)]
    return np.interp(wanted.astype(float), times.astype(float), values)


def _words(statement: ParsedStatement) -> set[str]:
    for word in statement.words:
        if word.name not in _WORDS:
            raise Mistake(word.span, f"an input cannot be '{word.name}'", suggestion(word.name, _WORDS))
    words = {word.name for word in statement.words}
    if {"linear", "stepwise"} <= words:
        raise Mistake(statement.words[-1].span, "an input is linear or stepwise, not both", "remove one")
    return words


def _check_options(call: FileCall) -> None:
    for option, value in call.options.items():
        kind, example = _VALUED.get(option, (bool, ""))
        is_pair = isinstance(value, list) and [isinstance(item, list) for item in value] == [False, False]
        if not isinstance(value, kind) or (option == "between" and not is_pair):
            hint = f"write {option} = {example}" if example else f"write {option} alone"
            raise Mistake(call.span, f"the option '{option}' has the wrong kind of value", hint)
