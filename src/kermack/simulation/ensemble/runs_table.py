"""`--runs FILE`: a table with a column for each name and a row for each run."""

from __future__ import annotations

from contextlib import suppress
from typing import Unpack

import numpy as np
import pandas as pd

from kermack.language.symbols import symbols_of
from kermack.language.user_expressions import target
from kermack.model.model import Model
from kermack.simulation.values import as_number
from kermack.support.errors import InputError
from kermack.surveillance.options import DataOptions
from kermack.surveillance.plain import PlainTable, read_table
from kermack.surveillance.read import Source
from kermack.surveillance.table.cells import folded, is_missing, readings
from kermack.surveillance.time.periods import shown

TRIED_CELLS = 20  # of a column whose name the model lacks, to tell remarks from formulas


def read_runs(model: Model, source: Source, **options: Unpack[DataOptions]) -> tuple[pd.DataFrame, list[str]]:
    """The values of each run, and the warnings. A cell is a number, a percentage, a date or a formula."""
    table = read_table(source, called=None, codes=False, **options)
    if "no header" in table.table.notes:
        raise InputError(f"{table.name}: there is no header; name each column, as in beta,gamma")
    values, doubts = {}, []
    for column, header in enumerate(table.names):
        try:
            name = _settable(model, [header, *(row[column] for row in table.table.other_names)])
        except InputError as error:
            if column in table.chosen_by or (column == 0 and table.table.has_row_names):
                continue
            if not _only_describes(model, table, column):
                raise InputError(f"{table.name}: column '{header}': {error}") from None
            doubts.append(f"the column '{header}' is left out: the model has no such parameter or state")
        else:
            if name in values:
                raise InputError(f"{table.name}: two columns give {name}; keep one")
            if len(name) == 1 and name == header.swapcase() != header:
                doubts.append(f"the column '{header}' is taken as the model's '{name}'")
            values[name] = _values(model, table, column)
    if not values:
        raise InputError(
            f"{table.name}: no column is named after a parameter or a state; name one, as in beta"
        )
    table.check_heading(list(values))
    return pd.DataFrame(values), [f"{table.name}: {warning}" for warning in [*table.warnings, *doubts]]


def _settable(model: Model, names: list[str]) -> str:
    """The first of a column's names, one from each row of the header, that the model has; or
    else the one name of the model that differs from it only in letter case."""
    for name in filter(None, names):
        with suppress(InputError):
            target(model, name)
            return name
    settable = symbols_of(model).of_kind("parameter", "state")
    if len(alike := [known for known in settable if folded(known) == folded(names[0])]) == 1:
        return alike[0]
    target(model, names[0])
    return names[0]


def _only_describes(model: Model, table: PlainTable, column: int) -> bool:
    """Whether it holds remarks, or numbers the runs. Other numbers are more likely under a mistyped name."""
    texts = table.texts(column)
    if column == 0 and len(texts) > 1 and texts[0] in ("0", "1"):
        return texts == [str(number + int(texts[0])) for number in range(len(texts))]
    if table.holds_numbers(column) or table.holds_dates(column):
        return False
    given, readable = [text for text in texts if not is_missing(text)][:TRIED_CELLS], 0
    for text in given:
        with suppress(InputError):
            as_number(model, text)
            readable += 1
    return 2 * readable <= len(given)


def _values(model: Model, table: PlainTable, column: int) -> np.ndarray:
    values = table.numbers(column, lenient=True)
    if not len(rest := np.flatnonzero(np.isnan(values))):
        return values
    others = table.only(rest)
    codes, texts = others.coded(column)
    others.require(column, ~np.array([is_missing(text) for text in texts])[codes])
    if len(dates := np.flatnonzero(others.dates(column))):
        # 13/03/2020 is a date, though it would pass for a formula too.
        days = others.only(dates).times(column).times
        for code, day in dict(zip(codes[dates].tolist(), days.tolist(), strict=True)).items():
            texts[code] = shown(day, True)
    values[rest] = np.array([_formula(model, others, column, codes, *each) for each in enumerate(texts)])[
        codes
    ]
    return values


def _formula(model: Model, table: PlainTable, column: int, codes: np.ndarray, code: int, text: str) -> float:
    reason = "its decimal mark is not that of the others"
    if readings(text) == (None, None):
        try:
            return as_number(model, text)
        except InputError as error:
            reason = "" if "#" in text else str(error).partition("\n")[0]
    why = f" ({reason})" if reason else ""
    raise table.error(np.argmax(codes == code), column, f": {{}} is not a number{why}; correct it")
