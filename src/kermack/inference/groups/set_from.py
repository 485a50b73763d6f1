"""`--set-from`: a table with a row of parameter values for each group."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from kermack.language.user_expressions import target
from kermack.model.model import Model
from kermack.support.errors import InputError, listing
from kermack.surveillance.options import DataOptions
from kermack.surveillance.plain import PlainTable, read_table
from kermack.surveillance.read import naming
from kermack.surveillance.table.cells import folded, label_key, quoted

Values = dict[str, Any]


def values_by_group(
    model: Model, source: Any, by: str, labels: Sequence[str], params: Mapping[str, Any], options: DataOptions
) -> tuple[dict[str, Values | InputError], list[str]]:
    """For each group its values, or why it has none; and the warnings. Other columns are passed over."""
    table = _opened(source, options)
    with naming(table.name, table.table):
        joined = table.table.find(by, "--set-from")
    columns = _parameter_columns(model, table, joined)
    already = {target(model, text) for text in params}
    if twice := [name for name in columns if target(model, name) in already]:
        raise InputError(f"both --set and {table.name} give '{twice[0]}'; keep one")
    exact: dict[str, list[int]] = {}
    alike: dict[str, list[int]] = {}
    for row, text in enumerate(table.texts(joined)):
        exact.setdefault(text, []).append(row)
        alike.setdefault(label_key(text), []).append(row)
    cells = {name: _cells(table, column) for name, column in columns.items()}
    found: dict[str, Values | InputError] = {}
    for label in labels:
        rows = exact.get(label) or alike.get(label_key(label), [])
        values = {name: cells[name][rows[0]] for name in columns if rows}
        if not rows:
            found[label] = InputError(f"{table.name} has no row whose '{by}' is {quoted(label)}; add one")
        elif other := [row for row in rows if any(cells[name][row] != values[name] for name in columns)]:
            found[label] = table.error(
                other[0], joined, ": {} has an earlier row with other values; keep one"
            )
        elif lacking := [name for name in columns if values[name] is None]:
            found[label] = table.error(rows[0], columns[lacking[0]], " is {}; give a number or a date")
        else:
            found[label] = values
    return found, [f"{table.name}: {warning}" for warning in table.warnings]


def _opened(source: Any, options: DataOptions) -> PlainTable:
    """The data's encoding and decimal mark serve this table too."""
    return read_table(
        source,
        called="the table of --set-from",
        encoding=options.get("encoding"),
        decimal=options.get("decimal"),
    )


def _parameter_columns(model: Model, table: PlainTable, joined: int) -> dict[str, int]:
    """By what each sets. Letter case matters only in a short name, where N and n may be different things."""
    settable = [part.name for part in (*model.parameter_parts, *model.state_parts) if " " not in part.name]
    long_names = {folded(name): name for name in settable if len(name) > 2 and name not in table.names}
    columns = {}
    for position, header in enumerate(table.names):
        name = header if header in settable else long_names.get(folded(header), header)
        if position != joined and name.partition("[")[0] in settable:
            with naming(table.name):
                target(model, name)
            columns[name] = position
    if not columns:
        raise InputError(
            f"no column of {table.name} ({listing(table.names)}) is named after a parameter or a state of "
            f"the model ({listing(settable)}); rename the ones to set"
        )
    return columns


def _cells(table: PlainTable, column: int) -> list[Any]:
    """Numbers or dates; None for a cell that holds neither."""
    if table.holds_dates(column):
        with suppress(InputError):
            days = table.times(column).times
            return [None if np.isnan(day) else np.datetime64(int(day), "D").item() for day in days]
    return [value if np.isfinite(value) else None for value in table.numbers(column, lenient=True).tolist()]
