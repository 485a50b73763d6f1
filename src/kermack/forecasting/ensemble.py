"""Several models' quantile forecasts as one, level by level (Ray and others, 2023)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from kermack.forecasting.hubverse import (
    END,
    LEVEL,
    VALUE,
    Quantiles,
    by_task,
    describe,
    keys,
    names_author,
    open_forecasts,
    plain_columns,
    read_forecasts,
    records,
)
from kermack.forecasting.wis import SHOWN_LEVELS
from kermack.support.errors import InputError, listing, suggestion
from kermack.support.result import Result, Table
from kermack.support.threads import with_pandas

METHODS = ("median", "mean")
MEMBER = "member of the ensemble"  # a header cannot have spaces


@dataclass(frozen=True, eq=False, repr=False)
class CombinedForecast(Result):
    """What `kermack.ensemble` made. `to_pandas()` gives the hubverse rows.

    Attributes
    ----------
    members : list of str
        The files, or the models within them, that were combined.
    method : str
        "median" or "mean".
    warnings : list of str
        Which forecasts were left out, or rest on only some of the members.

    Examples
    --------
    >>> one = {"target_end_date": ["2024-01-13"], "output_type_id": [0.5], "value": [10]}
    >>> km.ensemble(one, {**one, "value": [20]}).members
    ['forecast 1', 'forecast 2']
    """

    members: list[str]
    method: str
    warnings: list[str]
    _rows: pd.DataFrame

    def to_pandas(self) -> pd.DataFrame:
        return self._rows.copy()

    @with_pandas
    def _fields(self) -> dict[str, Any]:
        return {"rows": records(self._rows), "members": self.members, "method": self.method}

    @with_pandas
    def _quantiles(self) -> Quantiles:
        return by_task(self._rows.drop(columns="output_type"), "the ensemble")

    @with_pandas
    def _sections(self) -> list[Table | str]:
        found = self._quantiles()
        shown = {name: found.at(level) for name, level in SHOWN_LEVELS.items()}
        title = (
            f"The {self.method} of each quantile over {len(self.members)} members: {listing(self.members, 4)}"
        )
        return [Table({**plain_columns(found.tasks), **shown}, title)]


@with_pandas
def ensemble(*forecasts: Any, method: str = "median") -> CombinedForecast:
    """Combine several models' quantile forecasts into one, level by level, as forecast hubs do.

    Parameters
    ----------
    *forecasts : str, path, DataFrame or Forecast
        Hubverse files, tables in that layout or results of `kermack.forecast`; or one list of them. Each
        model in a column ``model_id`` is a member of its own.
    method : {"median", "mean"}, default "median"
        How the members' values of one quantile are combined.

    Returns
    -------
    CombinedForecast
        The quantiles of each thing that any member forecasts.

    Examples
    --------
    >>> one = {"target_end_date": ["2024-01-13"], "output_type_id": [0.5], "value": [10]}
    >>> km.ensemble(one, {**one, "value": [20]}, {**one, "value": [90]}).to_pandas()["value"].tolist()
    [20.0]
    """
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(
            f"there is no --method '{method}' for an ensemble; {suggestion(str(method), METHODS)}"
        )
    if len(forecasts) == 1 and isinstance(forecasts[0], list | tuple):
        forecasts = tuple(forecasts[0])
    warnings: list[str] = []
    members = list(_members(forecasts, warnings))
    if len(members) < 2:
        raise InputError("an ensemble needs two forecasts or more; give a file for each model")
    names, rows = [name for name, _ in members], _stacked(members)
    naming = [name for name in rows if name not in (LEVEL, VALUE, MEMBER)]
    rows = _comparable(by_task(rows[[*naming, MEMBER, LEVEL, VALUE]], "a member"), names, warnings)
    found = rows.groupby([*naming, LEVEL], dropna=False)[VALUE].agg(method).reset_index()
    found.insert(len(naming), "output_type", "quantile")
    if "horizon" in found:
        found["horizon"] = found["horizon"].astype("Int64")
    return CombinedForecast(names, method, list(dict.fromkeys(warnings)), found)


def _members(sources: Sequence[Any], warnings: list[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    for number, source in enumerate(sources, 1):
        table = open_forecasts(source, {}, f"forecast {number}")
        rows = read_forecasts(table, {}, warnings)
        by_task(rows, table.name)  # raises for a quantile that is given twice
        if not (authors := [name for name in rows if names_author(name)]):
            yield table.name, rows
            continue
        for author, own in rows.groupby(authors, dropna=False):
            yield f"{table.name} ({listing(author)})", own.drop(columns=authors)


def _stacked(members: list[tuple[str, pd.DataFrame]]) -> pd.DataFrame:
    """In one table, where labels that are the same have one spelling: the longest, as 01 for 1."""
    first, columns = members[0][0], members[0][1].dtypes
    for name, rows in members[1:]:
        if odd := sorted(set(columns.index) ^ set(rows)):
            raise InputError(
                f"only one of {first} and {name} has the column '{odd[0]}'; give every member the same "
                "columns"
            )
        for time in {END, "reference_date"} & set(rows):
            if (rows[time].dtype.kind == "M") != (columns[time].kind == "M"):
                raise InputError(f"'{time}' holds dates in only one of {first} and {name}; make them alike")
    rows = pd.concat([rows.assign(**{MEMBER: number}) for number, (_, rows) in enumerate(members)])
    for name in (name for name in rows if rows[name].dtype.kind == "O"):
        texts = rows[name].dropna().drop_duplicates()
        same = dict(zip(texts, keys("", texts), strict=True))
        longest = {same[text]: text for text in sorted(texts, key=len)}
        rows[name] = rows[name].map({text: longest[each] for text, each in same.items()}).astype(object)
    return rows


def _usual_levels(levels: list[tuple[float, ...]]) -> tuple[float, ...]:
    """The largest of the members' sets of levels that most of them have; failing that, the commonest."""
    votes = Counter(levels)

    def rank(candidate: tuple[float, ...]) -> tuple[float, int]:
        having = sum(count for other, count in votes.items() if set(candidate) <= set(other))
        return min(having, len(levels) // 2 + 1), len(candidate)

    return max(votes, key=rank)


def _comparable(found: Quantiles, names: list[str], warnings: list[str]) -> pd.DataFrame:
    """The rows of the members' forecasts that have all the levels that are usual for their task.

    Were a member counted at only some levels, the ensemble's quantiles could cross.
    """
    tasks, members = found.tasks.drop(columns=MEMBER), found.tasks[MEMBER].to_numpy()
    edges, kept, counts = found.edges, np.zeros(len(found.levels), bool), {}
    left_out = []

    def example(forecast: int) -> str:
        return f"that of {names[members[forecast]]} for {describe(tasks.iloc[forecast])}"

    same_task = tasks.groupby(list(tasks), dropna=False).ngroup()
    for own in same_task.groupby(same_task).indices.values():
        levels = [tuple(found.levels[edges[each] : edges[each + 1]]) for each in own]
        usual = _usual_levels(levels)
        whole = [each for each, has in zip(own, levels, strict=True) if set(usual) <= set(has)]
        for each in whole:
            kept[edges[each] : edges[each + 1]] = np.isin(found.levels[edges[each] : edges[each + 1]], usual)
        left_out += sorted(set(own) - set(whole))
        counts[own[0]] = len(whole)
    if left_out:
        warnings.append(
            f"{len(left_out):,} of the members' forecasts lack some of the others' quantiles and are left "
            f"out, such as {example(left_out[0])}"
        )
    if max(counts.values()) < 2:
        raise InputError(
            f"no two members forecast the same thing: there is no match for {example(0)}; check their "
            "dates, targets, locations and quantile levels"
        )
    if fewer := [first for first, count in counts.items() if count < len(names)]:
        warnings.append(
            f"{len(fewer):,} of the {len(counts):,} forecasts rest on only some of the members, such as "
            f"{describe(tasks.iloc[fewer[0]])}, on {counts[fewer[0]]} of {len(names)}"
        )
    if len(crossed := found.crossed()):
        warnings.append(
            f"quantiles fall as their level rises in {len(crossed):,} of the members' forecasts, such as "
            f"{example(crossed[0])}; they are combined as they stand"
        )
    return found.rows()[kept]
