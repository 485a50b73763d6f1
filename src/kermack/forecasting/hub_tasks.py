"""`--hub`: a hub's tasks.json (https://hubverse.io), and a forecast's rows as that hub accepts them."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kermack.forecasting.hubverse import END, FORECAST_NAMES, LEVEL, VALUE, Quantiles, key, label
from kermack.support.errors import InputError, listing, suggestion
from kermack.support.files import input_path
from kermack.support.threads import with_pandas
from kermack.surveillance.table.cells import quoted
from kermack.surveillance.time.periods import describe_period

LARGEST_FILE = 50_000_000
STEPS = {"day": (1, 1), "week": (7, 7), "month": (28, 31)}  # the days in a hub's unit of time
# Our name for each task variable that hubs know by another.
OUR_NAMES = {other: ours for ours, *others in FORECAST_NAMES[:2] for other in others}
_DAMAGE = (KeyError, IndexError, TypeError, ValueError, AttributeError, RecursionError)


class Choices(NamedTuple):
    required: list[Any]
    allowed: list[Any]  # the required ones too

    @classmethod
    def of(cls, entry: Mapping[str, Any] | None) -> Choices:
        required, optional = ([*((entry or {}).get(name) or [])] for name in ("required", "optional"))
        return cls(required, list(dict.fromkeys(required + optional)))


class Target(NamedTuple):
    """One that a round takes quantiles of, some periods ahead."""

    name: str
    variables: dict[str, Choices]  # the task variables, with the values that go with this target
    levels: np.ndarray
    limits: tuple[float, float]
    whole: bool
    unit: str | None
    also_needs: list[str]  # other types of output


class Round(NamedTuple):
    days: list[str]
    columns: dict[str, str]  # each task variable, and our name for it
    targets: list[Target]
    required: list[str]  # the targets that every submission must have
    text_levels: bool  # whether output_type_id is text, as it is where any type of output has text there


class Wanted(NamedTuple):
    """One series of a forecast."""

    name: str
    target: str | None  # that the user named
    counts: bool
    largest: float


def read_hub(source: Any) -> list[Round]:
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else "the hub's tasks"
    try:
        content = source if isinstance(source, Mapping) else json.loads(_content(source))
        tasks = [task for each in content["rounds"] for task in each["model_tasks"]]
        kind = content.get("output_type_id_datatype", "auto")
        text_levels = kind == "character" or (kind == "auto" and any(map(_has_text_ids, tasks)))
        return [_round(each, text_levels) for each in content["rounds"]]
    except InputError:
        raise
    except _DAMAGE as error:
        detail = f"it has no {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"--hub: {name} cannot be read ({detail}); give the hub's hub-config/tasks.json"
        ) from None


def _content(path: Any) -> bytes:
    try:
        with open(input_path(path), "rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(
            f"cannot read '{path}': {error.strerror}; give the hub's hub-config/tasks.json"
        ) from None
    if len(content) > LARGEST_FILE:
        raise ValueError(f"it is larger than {LARGEST_FILE // 10**6} MB")
    return content


def _has_text_ids(task: Mapping[str, Any]) -> bool:
    return any(
        output.get("output_type_id_params", {}).get("type") == "character"
        or any(
            isinstance(each, str) and each != "NA"
            for each in Choices.of(output.get("output_type_id")).allowed
        )
        for output in task["output_type"].values()
    )


def _round(entry: Mapping[str, Any], text_levels: bool) -> Round:
    tasks, round_id = entry["model_tasks"], str(entry["round_id"])
    columns = {name: OUR_NAMES.get(name, name) for task in tasks for name in task["task_ids"]}
    if entry["round_id_from_variable"]:
        columns[round_id] = "reference_date"
    dated = [name for name, ours in columns.items() if ours == "reference_date"]
    days = [
        str(day) for task in tasks for name in dated for day in Choices.of(task["task_ids"].get(name)).allowed
    ]
    required = [
        str(metadata["target_id"])
        for task in tasks
        for metadata in task["target_metadata"]
        for name, value in (metadata.get("target_keys") or {}).items()
        if value in Choices.of(task["task_ids"][name]).required
    ]
    targets = [target for task in tasks for target in _targets(task)]
    return Round(days or [round_id], columns, targets, required, text_levels)


def _targets(task: Mapping[str, Any]) -> Iterator[Target]:
    outputs = dict(task["output_type"])
    if (quantile := outputs.pop("quantile", None)) is None:
        return
    others = [
        kind
        for kind, output in outputs.items()
        if output.get("is_required", output.get("output_type_id_params", {}).get("is_required"))
        or ("is_required" not in output and Choices.of(output.get("output_type_id")).required)
    ]
    levels, value = (
        np.unique(np.array(Choices.of(quantile["output_type_id"]).allowed, float)),
        quantile["value"],
    )
    if not len(levels) or not ((levels >= 0) & (levels <= 1)).all():
        raise ValueError("its quantile levels do not lie between 0 and 1")
    for metadata in (each for each in task["target_metadata"] if each["is_step_ahead"]):
        variables = {name: Choices.of(entry) for name, entry in task["task_ids"].items()}
        variables |= {name: Choices([], [each]) for name, each in (metadata.get("target_keys") or {}).items()}
        if not all(isinstance(each, int) for each in variables.get("horizon", Choices([], [])).allowed):
            raise ValueError("its horizons are not whole numbers")
        whole = value.get("type") == "integer" or metadata.get("target_units") == "count"
        limits = float(value.get("minimum", -math.inf)), float(value.get("maximum", math.inf))
        yield Target(
            str(metadata["target_id"]), variables, levels, limits, whole, metadata.get("time_unit"), others
        )


@dataclass(frozen=True)
class Submission:
    """What one round asks of a forecast."""

    round: Round
    day: date
    targets: list[Target]  # for each series

    @classmethod
    def of(cls, rounds: Sequence[Round], day: Any, series: Sequence[Wanted], period: float) -> Submission:
        """`day` is the reference date, and `period` is in days."""
        if not isinstance(day, np.datetime64):
            raise InputError(
                "--hub needs dates, and the data's times are numbers; give --origin, the date of t = 0"
            )
        days = sorted({each for own in rounds for each in own.days})
        if (found := next((own for own in rounds if str(day) in own.days), None)) is None:
            place = int(np.searchsorted(days, str(day)))
            raise InputError(
                f"the hub has no round on {day}; give a --reference-date that it has, such as "
                + " or ".join(days[max(place - 1, 0) : place + 1])
            )
        targets = [_chosen(found, each) for each in series]
        names = [each.name for each in targets]
        if len(set(names)) < len(names):
            raise InputError(
                f"several series suit the hub's '{names[0]}'; give --target for each, in their order"
            )
        if lacking := [name for name in found.required if name not in names]:
            raise InputError(
                f"the hub requires the target '{lacking[0]}' too, so these rows alone would be refused"
            )
        for target in targets:
            _check(target, period)
        return cls(found, day.item(), targets)

    @property
    def levels(self) -> np.ndarray:
        return np.unique(np.concatenate([each.levels for each in self.targets]))

    @property
    def horizon(self) -> int | None:
        """The last that the hub takes."""
        allowed = [each.variables.get("horizon", Choices([], [])).allowed for each in self.targets]
        return max((horizon for own in allowed for horizon in own), default=None)

    @with_pandas
    def rows(self, forecasts: Quantiles, by: str | None, *, strict: bool) -> tuple[pd.DataFrame, list[str]]:
        """The rows, and warnings of what was left out. If `strict`, a required task that is lacking
        raises."""
        rows, parts = forecasts.rows(), []
        warnings: list[str] = []
        if by and by not in self.round.columns.values():
            if rows["location"].notna().any() and by != "location":
                raise InputError(
                    f"the hub has no column '{by}'; split by one of {listing(self.round.columns)}"
                )
            rows["location"] = rows[by]
        for target in self.targets:
            own = rows[(rows["target"] == target.name) & rows[LEVEL].isin(target.levels)]
            table, kept = {}, np.ones(len(own), bool)
            for name, ours in sorted(self.round.columns.items(), key=lambda pair: pair[1] == END):
                choices = target.variables.get(name, Choices([], []))
                table[name], kept = _variable(name, own.get(ours), choices, kept, warnings)
                if lacking := [
                    each
                    for each in choices.required
                    if each not in table[name][kept] and ours != "reference_date"
                ]:
                    problem = f"the hub requires {name} {listing(lacking)}, of which there is no forecast"
                    if strict:
                        raise InputError(f"{problem}; check the data, --by and --horizon")
                    warnings.append(f"{problem}, so it will refuse these rows")
            values = np.clip(own[VALUE].to_numpy(), *target.limits)
            levels = own[LEVEL].map("{:.10g}".format) if self.round.text_levels else own[LEVEL]
            outputs = {
                "output_type": "quantile",
                LEVEL: levels.to_numpy(),
                VALUE: values.round() if target.whole else values,
            }
            parts.append(pd.DataFrame({name: table[name] for name in self.round.columns} | outputs)[kept])
        found = self._typed(pd.concat(parts, ignore_index=True))
        if found.duplicated([*self.round.columns, LEVEL]).any():
            raise InputError(
                f"the hub's columns ({listing(self.round.columns)}) cannot tell these forecasts apart; keep "
                "one group with --where, or lower --horizon"
            )
        return found, list(dict.fromkeys(warnings))

    def _typed(self, rows: pd.DataFrame) -> pd.DataFrame:
        """As the hub's schema for Parquet has them."""
        types: dict[str, Any] = {}
        for name, ours in self.round.columns.items():
            if ours in ("reference_date", END) and rows[name].notna().all():
                types[name] = "datetime64[s]"
            elif all(isinstance(each, int) for each in rows[name].unique()):
                types[name] = "int32"
        return rows.astype(types)


def _chosen(found: Round, series: Wanted) -> Target:
    names = [each.name for each in found.targets]
    if not names:
        raise InputError(
            "this round of the hub takes no quantiles of coming periods, which are what a forecast gives"
        )
    if series.target is not None:
        if same := [each for each in found.targets if key(each.name) == key(series.target)]:
            return same[0]
        raise InputError(
            f"the hub takes no quantiles of coming periods for '{series.target}'; "
            f"{suggestion(series.target, names)}"
        )
    possible = [each for each in found.targets if series.largest <= each.limits[1]]
    suited = [each for each in possible if key(each.name) == key(series.name)]
    suited = suited or [each for each in possible if each.whole == series.counts]
    if len(suited) != 1:
        raise InputError(
            f"say with --target which of the hub's targets '{series.name}' is: {listing(map(quoted, names))}"
        )
    return suited[0]


def _check(target: Target, period: float) -> None:
    if target.also_needs:
        raise InputError(
            f"for '{target.name}' the hub requires output of type {listing(target.also_needs)} too, and a "
            "forecast gives only quantiles"
        )
    shortest, longest = STEPS.get(target.unit or "", (period, period))
    if not shortest <= period <= longest:
        remedy = "give --weekly" if (period, target.unit) == (1, "week") else "give data of that period"
        raise InputError(
            f"each horizon of '{target.name}' is a {target.unit}, but each row of the data covers "
            f"{describe_period(period, 'days')}; {remedy}"
        )


def _variable(
    name: str, ours: pd.Series | None, choices: Choices, kept: np.ndarray, warnings: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """A task variable's values in the hub's own spelling, and the rows that it allows among those `kept`."""
    is_target = ours is not None and ours.name == "target"
    if ours is None or ours.isna().all() or is_target or not choices.allowed:
        if len(choices.allowed) > 1:
            remedy = (
                "give --location CODE, or --by"
                if name == "location"
                else f"give --by {name}, if the data have it"
            )
            raise InputError(
                f"the hub needs each row's {name}, one of {listing(choices.allowed, 6)}; {remedy}"
            )
        return np.full(len(kept), next(iter(choices.allowed), None), object), kept
    codes, values = pd.factorize(ours.dt.date if ours.dtype.kind == "M" else ours, use_na_sentinel=False)
    spelled = {key(str(each)): each for each in choices.allowed}
    texts = [label(each) or "" for each in values]
    found = np.array([spelled.get(key(text)) for text in texts], object)[codes]
    allowed = pd.notna(found)
    if refused := [quoted(texts[code]) for code in np.unique(codes[kept & ~allowed])]:
        problem = f"the hub takes no {name} {listing(refused, 6)}"
        if not (kept & allowed).any():
            raise InputError(f"{problem}; it takes {listing(choices.allowed, 8)}")
        warnings.append(f"{problem}, so those rows are left out")
    return found, kept & allowed
