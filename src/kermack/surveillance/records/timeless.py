"""Rows that have no time: notes, totals, cases of unknown date, and mistakes."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from kermack.support.errors import InputError, listing
from kermack.surveillance.options import ReadOptions
from kermack.surveillance.records.records import is_measure
from kermack.surveillance.series import counted
from kermack.surveillance.table.cells import TOTAL, kind, quoted, text_of
from kermack.surveillance.table.filter import excluding
from kermack.surveillance.table.header import SURVEYED_COLUMNS, TYPED
from kermack.surveillance.table.numbers import column_numbers
from kermack.surveillance.table.raw_table import RawTable
from kermack.surveillance.text.date_formats import DateFields
from kermack.surveillance.time.disambiguate import SPANS
from kermack.surveillance.time.parse_column import ParsedTimes
from kermack.surveillance.time.periods import MONTH
from kermack.surveillance.time.time_index import bounds

EXAMINED = 1000  # with more rows than this, those with an empty time are not looked at one by one
ADDED_COLUMNS = 8  # enough to tell a total from a coincidence
FEW_LABELS = 3
FEW_ROWS = 0.05  # of all


def account_for_timeless(
    table: RawTable, rows: np.ndarray, parsed: ParsedTimes, columns: list[int], options: ReadOptions
) -> None:
    """Note or warn of each row that is left out, and refuse a mistaken time among the rows asked for."""
    timeless = np.isnan(parsed.times)
    if not timeless.any():
        return
    found = _sorted_out(table, rows, parsed, columns, options)
    labels = {_label(table, rows[at], columns) for at in found["worded"]}
    many = len(labels) > FEW_LABELS and len(found["worded"]) > FEW_ROWS * len(rows)
    if many or len(found["worded"]) > np.count_nonzero(~timeless):
        found["mistaken"] += found.pop("worded")
    mistaken = np.array(sorted(found["mistaken"]), int)
    outside, sure = lie_outside(parsed, mistaken, options)
    for at in mistaken[~outside][:1]:
        remedy = "" if timeless.all() else f", or leave it out with {excluding(table, columns, rows[at])}"
        raise InputError(f"row {table.rows[rows[at]]}, column '{parsed.name}': {parsed.problems(at)}{remedy}")
    if timeless.all():
        raise InputError(f"no row has a time in '{parsed.name}'; name another column with --time")
    numbers = table.rows[rows]
    for what, skipped in (
        ("totals or notes", found["notes"]),
        ("bad times outside --between", mistaken[sure]),
    ):
        if len(skipped):
            table.notes.append(
                f"skipped as {what}: row{'s' * (len(skipped) > 1)} {listing(numbers[skipped], 8)}"
            )
    if left := sorted([*found["blank"], *found["worded"], *mistaken[~sure]]):
        said = [
            text
            for at in left[:EXAMINED]
            if parsed.problems(at) and (text := _label(table, rows[at], columns))
        ]
        cells = f": {listing(map(quoted, dict.fromkeys(said)), 3)}" if said else ""
        table.warnings.append(
            f"left out {counted(len(left), 'row')} with no time in '{parsed.name}' "
            f"(row {listing(numbers[left], 5)}{cells})"
        )


def _sorted_out(
    table: RawTable, rows: np.ndarray, parsed: ParsedTimes, columns: list[int], options: ReadOptions
) -> dict[str, list[int]]:
    """The positions of the rows without a time: `notes`, `blank`, `worded` and `mistaken`."""
    timeless = np.isnan(parsed.times)
    few = np.count_nonzero(timeless) <= EXAMINED
    totals = np.zeros(len(rows), bool) if options.count else _totals(table, rows, timeless, columns)
    timed = rows[~timeless]
    shapes = {_shape(_label(table, row, columns)) for row in timed[:: max(len(timed) // 200, 1)]}
    found = defaultdict(list)
    for at in np.flatnonzero(timeless).tolist():
        problem = parsed.problems(at)
        label = _label(table, rows[at], columns) if problem else ""
        worded = not parsed.fields(at) and _is_worded(label, shapes)
        total = totals[at] and (worded or not problem)
        if total or ((problem or few) and _is_note(table, rows[at], columns, bool(problem), options.count)):
            found["notes"].append(at)
        elif not problem:
            found["blank"].append(at)
        else:
            found["worded" if worded else "mistaken"].append(at)
    return found


def _label(table: RawTable, row: int, columns: Sequence[int]) -> str:
    return " ".join(filter(None, (text_of(table.columns[column][row]) for column in columns)))


def _shape(label: str) -> str:
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d_]+", "a", label))


def _is_worded(label: str, shapes: set[str]) -> bool:
    """Whether it is words, such as `Not stated` or `Before 2020`, rather than a time that was mistyped."""
    if not re.search(r"\d", label) or label[0] in "<>≤≥":
        return bool(label)
    return bool(re.search(r"[^\W\d_]{3}|[\u3040-\ud7a3]{2}", label)) and _shape(label) not in shapes


def _is_note(table: RawTable, row: int, columns: list[int], labelled: bool, counting: bool) -> bool:
    texts = [text for column in table.columns if (text := text_of(column[row]))]
    if any(TOTAL.fullmatch(text) for text in [*texts[:2], *(_label(table, row, [c]) for c in columns)]):
        return True
    words_only = len(table.names) > 1 and not any(kind(text) in TYPED or text[0].isdigit() for text in texts)
    return words_only and (len(texts) < 2 or not labelled) and not counting


def _totals(table: RawTable, rows: np.ndarray, timeless: np.ndarray, columns: list[int]) -> np.ndarray:
    """The rows that, in most columns of counts, equal the sum of all the timed rows, or of the block of
    them just above or below. A rate does not add up, so a column with fractions can only speak in favour."""
    places = np.flatnonzero(timeless)
    quiet = replace(table, warnings=[])
    agree, differ = np.zeros((2, 3, len(places)), int)
    others = (c for c in range(min(len(table.names), SURVEYED_COLUMNS)) if c not in columns)
    for column in islice((c for c in others if is_measure(table, c, rows)), ADDED_COLUMNS):
        with suppress(InputError):
            values = column_numbers(quiet, column, rows, lenient=True)
            own, parts = values[places], np.where(timeless, 0, np.nan_to_num(values))
            sums, terms = (_blocks(each, places) for each in (parts, parts != 0))
            # A total may also take in the cases that have no date.
            undated = np.nansum(own) - own
            equal = np.isclose(sums, own, rtol=1e-9)
            equal[0] |= np.isclose(sums[0] + undated, own, rtol=1e-9)
            agree += equal & (terms > 1) & (own != 0)
            # Nor does a column that never changes, such as a population.
            counts = not (parts % 1).any() and len(np.unique(parts[~timeless])) > 1
            differ += ~equal & ~np.isnan(own) & counts
    totals = np.zeros(len(rows), bool)
    totals[places] = (agree > differ).any(axis=0)
    return totals


def _blocks(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """For each place, the sum of all values, of those since the place before, and of those to the next."""
    running = np.cumsum(values, dtype=float)
    between = np.diff(running[places], prepend=0, append=running[-1])
    return np.array([np.full(len(places), running[-1]), between[:-1], between[1:]])


def lie_outside(parsed: ParsedTimes, bad: np.ndarray, options: ReadOptions) -> tuple[np.ndarray, np.ndarray]:
    """Which of some bad times seem to lie outside `--between`, and which surely do.

    A week 53 or a 30 February is known to within days. Any other lies between its neighbours in the file.
    """
    timed = np.flatnonzero(~np.isnan(parsed.times))
    if options.between is None or not len(timed) or not len(bad):
        return np.zeros(len(bad), bool), np.zeros(len(bad), bool)
    first, last = bounds(parsed, options)
    times = parsed.times[timed]
    way = 1 if np.sign(np.diff(times)).sum() >= 0 else -1
    padded = np.concatenate([[-way * np.inf], times, [way * np.inf]])
    low, high = np.sort(padded[np.searchsorted(timed, bad) + np.array([[0], [1]])], axis=0)
    # Where a time has one row, a bad one lies strictly between its neighbours.
    margin = 0 if options.sum or options.count else 1e-9 * np.abs(times).max() + 1e-12
    outside = (high - margin < first) | (low + margin > last)
    form = parsed.convention.form if parsed.convention else ""
    rough = np.array([_roughly(parsed.fields(at), form) for at in bad]).reshape(-1, 2)
    known = ~np.isnan(rough[:, 0])
    sure = (rough[:, 1] < first) | (rough[:, 0] > last)
    return np.where(known, sure, outside), sure


def _roughly(fields: DateFields | None, form: str) -> tuple[float, float]:
    """The earliest and the latest day on which a time that no calendar has could end."""
    if fields is None or fields.short or not 1000 < fields.year < 3000:
        return np.nan, np.nan
    new_year = float(np.datetime64(f"{fields.year}-01-01").astype(int))
    if form == "week" and fields.form in ("week", "pair") and fields.first in (0, 53, 54):
        middle = new_year + SPANS["week"] * fields.first
        return middle - 10, middle + (0 if fields.first else 3)
    if form == "day" and fields.form == "day" and 1 <= fields.first <= 12:
        return new_year + MONTH * (fields.first - 1) - 3, new_year + MONTH * fields.first + 2
    return np.nan, np.nan
