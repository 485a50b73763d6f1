"""`--as-of`: of the versions of a row that an agency has published, the one that counts."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from kermack.support.errors import InputError
from kermack.surveillance.options import ReadOptions
from kermack.surveillance.records.records import is_measure
from kermack.surveillance.series import counted
from kermack.surveillance.table.cells import kind
from kermack.surveillance.table.header import SURVEYED_COLUMNS
from kermack.surveillance.table.raw_table import RawTable
from kermack.surveillance.text.header_words import is_version
from kermack.surveillance.time.detect_column import time_cells
from kermack.surveillance.time.parse_column import parse_times
from kermack.surveillance.time.periods import as_days, shown


def version_column(table: RawTable) -> int | None:
    return next((position for position, name in enumerate(table.names) if is_version(name)), None)


def latest_versions(
    table: RawTable, rows: np.ndarray, time: Collection[int], values: Collection[int], options: ReadOptions
) -> np.ndarray:
    """The rows that count. `time` and `values` are the columns that are known to be such."""
    column = version_column(table)
    if column is None:
        if options.as_of and not options.as_of_optional:
            raise InputError("--as-of needs a column 'as_of' that dates each row's version; leave it out")
        return rows
    codes = table.coded(column)[0][rows]
    if (options.as_of is None or options.as_of_optional) and (column in time or not np.ptp(codes)):
        return rows
    days = published(table, column, rows, options)
    keys = _identities(table, rows, codes, time, {column, *time, *values})
    latest = np.full(keys.max() + 1, -np.inf)
    known = days <= (as_days(options.as_of) + 0.99999 if options.as_of else np.inf)
    if not known.any():
        raise InputError(
            f"--as-of {options.as_of} is before the first version, of {shown(days.min(), True)}; "
            "give a later date"
        )
    np.maximum.at(latest, keys[known], days[known])
    by = f" by {options.as_of}" if options.as_of else ""
    table.notes.append(
        f"each row's latest version{by}, of {len(np.unique(days)):,} in '{table.names[column]}'"
    )
    return rows[days == latest[keys]]


def published(table: RawTable, column: int, rows: np.ndarray, options: ReadOptions) -> np.ndarray:
    """The day of each row's version. One that has none is older than any."""
    plain = replace(options, time_unit=None, time=table.names[column])
    parsed = parse_times(replace(table, warnings=[]), time_cells(table, {"time": column}), rows, plain)
    if options.as_of and not parsed.dated:
        raise InputError(f"--as-of needs dates in '{parsed.name}'; choose a version with --where instead")
    blank = np.flatnonzero(np.isnan(parsed.times))
    for at in blank.tolist():
        if (problem := parsed.problems(at)) and any(kind(c[rows[at]]) == "date" for c in table.columns):
            raise InputError(f"{table.place(rows[at], column)}: {problem}")
    if len(blank) and options.as_of:
        table.warnings.append(
            f"'{parsed.name}' has no date in {counted(len(blank), 'row')} (first row "
            f"{table.rows[rows[blank[0]]]}); each is taken to be older than any other version"
        )
    return np.nan_to_num(parsed.times, nan=-1e9)


def _identities(
    table: RawTable, rows: np.ndarray, versions: np.ndarray, time: Collection[int], no_labels: set[int]
) -> np.ndarray:
    """A number for each row that its other versions share: one for each time and stratum.

    A stratum's label is a column that tells apart the rows of one time in one version. A remark such as
    `provisional`, which changes from version to version, tells apart none that the labels have not.
    """
    keys = np.zeros(len(rows), int)
    for column in time:
        keys = joint(keys, table.coded(column)[0][rows])
    groups = joint(keys, versions)
    most = np.bincount(groups).max()
    others = [c for c in range(min(len(table.names), SURVEYED_COLUMNS)) if c not in no_labels]
    others = others[table.has_row_names and 0 in others :]
    numeric = {column: is_measure(table, column, rows) for column in others}
    others = [column for column in others if most > 1 or not numeric[column]]
    own = {column: joint(table.coded(column)[0][rows]) for column in others}
    splits = {column: joint(groups, own[column]).max() for column in others}
    for column in sorted(others, key=lambda c: (numeric[c], own[c].max() if numeric[c] else -splits[c])):
        if numeric[column] and own[column].max() >= 2 * most:
            continue
        finer = joint(groups, own[column])
        # Where each stratum has its own date of publication, no version holds two of them.
        apart = not numeric[column] and joint(versions, own[column]).max() == joint(versions).max()
        if finer.max() > groups.max() or (apart and kind(table.columns[column][rows[0]]) != "date"):
            keys, groups = joint(keys, own[column]), finer
    return keys


def joint(*codes: np.ndarray) -> np.ndarray:
    """Numbers from 0 for the different combinations of some codes."""
    result = np.zeros(len(codes[0]), np.int64)
    for each in codes:
        result = np.unique(result * (int(each.max()) + 1) + each, return_inverse=True)[1]
    return result
