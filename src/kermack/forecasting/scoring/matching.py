"""Which of the truth's rows belong to each forecast: by target, place and any other stratum."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kermack.forecasting.hubverse import END, header, key, keys, target_key
from kermack.support.errors import InputError, listing
from kermack.surveillance.records.records import Records, is_measure
from kermack.surveillance.table.cells import TOTAL, quoted, text_of
from kermack.surveillance.table.header import SURVEYED_COLUMNS
from kermack.surveillance.table.raw_table import RawTable
from kermack.surveillance.text.header_words import is_version, words

TIMING = ("reference_date", "horizon", END)
# The words of a column that tells apart forecasts of one and the same thing.
AUTHORSHIP = frozenset(
    ["model", "team", "method", "scenario", "round", "run", "version", "forecaster", "submission"]
)
TARGET_NAMES = ("target", "target_variable", "target_name")
_COMMON_WORDS = frozenset(["name", "id", "code", "group", "type", "date", "value", "of"])


@dataclass(frozen=True)
class Match:
    columns: dict[str, int]  # the truth's column for each of the forecast's that has one
    forecasts: np.ndarray  # a number for each forecast's stratum; -1 where it is not to be scored
    records: np.ndarray  # the same for each of the truth's records

    def pairs(self, texts: list[str]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The forecasts that share a stratum and a column of values, and that stratum's records."""
        kept = pd.Series(self.records).groupby(self.records).indices
        groups = pd.DataFrame({"stratum": self.forecasts, "text": texts}).groupby(["stratum", "text"])
        for (stratum, text), members in groups.indices.items():
            if stratum >= 0 and text and stratum in kept:
                yield members, kept[stratum]


def match_columns(
    tasks: pd.DataFrame, table: RawTable, records: Records, *, adding: bool, warnings: list[str]
) -> Match:
    """`adding`: the truth's rows are summed or counted, so a forecast may be for all of them together."""
    naming = [n for n in tasks if n not in TIMING and not is_version(n) and tasks[n].notna().any()]
    labels = {name: keys(name, tasks[name]) for name in naming}
    free = [c for c in range(len(table.names)) if c not in records.time_columns]
    columns: dict[str, int] = {}
    for name in naming:
        same = [c for c in free if header(table.names[c]) in (TARGET_NAMES if name == "target" else (name,))]
        whole = adding and name != "target" and len(set(labels[name])) == 1
        if same and not (whole and labels[name][0] not in _truth_keys(name, table, same[0])[1]):
            columns[name] = same[0]
    strata = [name for name in naming if name not in columns and AUTHORSHIP.isdisjoint(words(name))]
    scored = np.ones(len(tasks), bool)
    for name in sorted(strata, key=lambda name: name != "location"):
        if _follows(tasks, name, list(columns)):
            continue
        others = [c for c in free if c not in columns.values()][:SURVEYED_COLUMNS]
        if (column := _by_labels(name, set(labels[name]), table, others, records.rows)) is not None:
            columns[name] = column
        elif name != "target":
            scored &= _without_counterpart(tasks[name], table, others, records.rows, warnings)
    forecasts, given = np.zeros(len(tasks), int), np.zeros(len(records.rows), int)
    for name, column in columns.items():
        codes, theirs = _truth_keys(name, table, column)
        numbers, known = pd.factorize(np.array([*labels[name], *theirs], object))
        own = np.concatenate([numbers[: len(tasks)], numbers[len(tasks) :][codes[records.rows]]])
        both = pd.factorize(np.concatenate([forecasts, given]) * len(known) + own)[0]
        forecasts, given = both[: len(tasks)], both[len(tasks) :]
    return Match(columns, np.where(scored, forecasts, -1), given)


def _truth_keys(name: str, table: RawTable, column: int) -> tuple[np.ndarray, list[str]]:
    codes, cells = table.coded(column)
    return codes, [(target_key if name == "target" else key)(text_of(cell)) for cell in cells]


def _follows(tasks: pd.DataFrame, name: str, matched: list[str]) -> bool:
    """Whether it only says again what a matched column or a time says, as a place's name beside its code."""
    if name in ("target", "location") or tasks[name].nunique() < 2:
        return False
    known = [*matched, *(each for each in TIMING if each in tasks)]
    return len(tasks[known].drop_duplicates()) == len(tasks[[*known, name]].drop_duplicates())


def _by_labels(
    name: str, wanted: set[str], table: RawTable, columns: list[int], rows: np.ndarray
) -> int | None:
    """The truth's column that has the most of these labels, under another name: `age` for `age_group`."""
    shared = {}
    for column in columns:
        if _alike(name, table.names[column]) or not is_measure(table, column, rows):
            shared[column] = len((wanted - {""}).intersection(_truth_keys(name, table, column)[1]))
    best = max(shared, key=shared.__getitem__, default=None)
    return best if best is not None and shared[best] else None


def _alike(name: str, other: str) -> bool:
    return not (set(words(name)) - _COMMON_WORDS).isdisjoint(words(other))


def _without_counterpart(
    cells: pd.Series, table: RawTable, columns: list[int], rows: np.ndarray, warnings: list[str]
) -> np.ndarray:
    """Which forecasts can be scored, though the truth does not say which of these strata it is for."""
    name, texts = str(cells.name), cells.fillna("").astype(str)
    strata = list(texts.unique())
    wholes = [text for text in strata if TOTAL.fullmatch(text)]
    if len(strata) == 1:
        for column in columns:
            if _alike(name, table.names[column]) and not wholes:
                warnings.append(
                    f"the forecast's {name} is {quoted(strata[0])}, which the truth's "
                    f"'{table.names[column]}' ({quoted(table.columns[column][rows[0]])}) does not have; "
                    "they are taken to be the same"
                )
    elif name == "location":
        raise InputError("it has no column 'location', and the forecast is for several; add one")
    elif len(wholes) == 1:
        warnings.append(
            f"the truth has no column '{name}', so it scores only the forecasts for {quoted(wholes[0])}"
        )
        return (texts == wholes[0]).to_numpy()
    else:
        warnings.append(
            f"the truth has no column '{name}', so the same values score each of "
            f"{listing(map(quoted, strata), 6)}; if they differ, add that column"
        )
    return np.ones(len(cells), bool)
