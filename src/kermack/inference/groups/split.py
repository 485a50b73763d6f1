"""A data file that has been parsed once, split by one of its columns, with a fit's options for each part."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, TypeVar

import numpy as np

from kermack.inference.data.streams import Streams
from kermack.inference.groups.set_from import Values, values_by_group
from kermack.inference.spec import FitSpec, fit_spec, stated_location
from kermack.model.model import Model
from kermack.support.errors import InputError, KermackError, listing
from kermack.support.progress import task
from kermack.surveillance.options import DataOptions
from kermack.surveillance.read import OpenSource, naming, open_source
from kermack.surveillance.series import Series, counted
from kermack.surveillance.table.cells import folded, quoted, text_of

MAX_GROUPS = 10_000
MAX_WARNINGS = 12  # of the groups' own, which each group's result keeps anyway
WHOLE = ""  # the label of the one group of a file that is not split

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Groups:
    model: Model
    source: OpenSource
    by: str | None  # as the file spells it
    rows: dict[str, np.ndarray]  # of each group, in the order in which the file has them
    values: Mapping[str, Values | InputError]  # that `set_from` gives each
    options: Mapping[str, Any]  # those of `fit_spec`
    warnings: list[str]

    @property
    def names_set(self) -> list[str]:
        """By `set_from`."""
        return next((list(each) for each in self.values.values() if isinstance(each, dict)), [])

    def specs(self, as_of: date | None = None) -> dict[str, FitSpec | KermackError]:
        """Each group's, or why it has none. `as_of` takes the place of that option."""
        source = self.source
        if as_of is not None:
            source = replace(source, options=replace(source.options, as_of=as_of, as_of_optional=False))
        found: dict[str, FitSpec | KermackError] = {}
        with task("reading groups", len(self.rows)) as progress:
            for label, rows in self.rows.items():
                try:
                    found[label] = self._spec(label, replace(source, rows=rows))
                except KermackError as error:
                    found[label] = error
                if self.by is not None:
                    progress.advance()
        return found

    def _spec(self, label: str, source: OpenSource) -> FitSpec:
        if isinstance(values := self.values.get(label, {}), InputError):
            raise values
        options = dict(self.options)
        if values:  # first, so that what --set says may read them
            options["params"] = {**values, **(options.get("params") or {})}
        spec = fit_spec(self.model, source, **options)
        if self.by is None:
            return spec
        own = label if folded(self.by) == "location" else stated_location(options.get("where"))
        return replace(spec, location=own)


def open_groups(model: Model, data: Any, by: str | None, set_from: Any, options: Mapping[str, Any]) -> Groups:
    """Without `by`, there is one group, `WHOLE`."""
    if by is None and set_from is not None:
        raise InputError("--set-from has a row for each group; name the column of groups with --by COLUMN")
    if by is not None and not isinstance(by, str):
        raise InputError("--by names one column, as in --by location; keep other rows out with --where")
    if isinstance(data, Series | Streams):
        raise InputError("data that have been read have no groups left; give --by a file or a table instead")
    if not isinstance(params := options.get("params") or {}, Mapping):
        raise InputError("params maps names to values, as in params={'beta': 0.4}")
    reading: Any = {name: value for name, value in options.items() if name in DataOptions.__annotations__}
    source = open_source(data, **reading)
    if by is None:
        return Groups(model, source, None, {WHOLE: source.rows}, {}, options, [])
    with naming(source.name, source.table):
        column = source.table.find(by, "--by")
    by, rows = source.table.names[column], _rows_by_label(source, column)
    warnings = []
    if (blank := rows.pop("", None)) is not None:
        warnings.append(
            f"{source.name}: '{by}' is empty in {counted(len(blank), 'row')} (first row "
            f"{source.table.rows[blank[0]]}), which no group has"
        )
    if not 0 < len(rows) <= MAX_GROUPS:
        raise InputError(
            f"--by: '{by}' has {len(rows):,} different values, and there may be 1 to {MAX_GROUPS:,} groups; "
            "name a column of labels, or keep some with --where"
        )
    values: Mapping[str, Values | InputError] = {}
    if set_from is not None:
        values, more = values_by_group(model, set_from, by, list(rows), params, reading)
        warnings += more
    return Groups(
        model, replace(source, chosen_by={*source.chosen_by, column}), by, rows, values, options, warnings
    )


def _rows_by_label(source: OpenSource, column: int) -> dict[str, np.ndarray]:
    codes, cells = source.table.coded(column)
    numbers: dict[str, int] = {}
    own = np.array([numbers.setdefault(text_of(cell), len(numbers)) for cell in cells])[codes[source.rows]]
    order, texts = np.argsort(own, kind="stable"), list(numbers)
    parts = np.split(order, np.flatnonzero(np.diff(own[order])) + 1)
    return {texts[own[part[0]]]: source.rows[part] for part in sorted(parts, key=lambda part: part[0])}


def parted(results: Mapping[str, T | KermackError], by: str | None) -> tuple[dict[str, T], dict[str, str]]:
    """Those that succeeded, and why each other did not. Raises if none did."""
    errors = {label: each for label, each in results.items() if isinstance(each, KermackError)}
    if len(errors) == len(results):
        label, first = next(iter(errors.items()))
        if by is None or (len(errors) > 1 and len(set(map(str, errors.values()))) == 1):
            raise first
        kind = InputError if isinstance(first, InputError) else type(first)
        raise kind(f"no group has a result; for {by} {quoted(label)}: {first}")
    sound = {label: each for label, each in results.items() if not isinstance(each, KermackError)}
    return sound, {label: str(error) for label, error in errors.items()}


def group_warnings(by: str, failed: Mapping[str, str], warnings: Mapping[str, list[str]]) -> list[str]:
    """Each text once, with the groups of which it is said."""

    def merged(texts: Mapping[str, list[str]], lead: str) -> list[str]:
        labels: dict[str, list[str]] = {}
        for label, own in texts.items():
            for text in own:
                labels.setdefault(text, []).append(label)
        lines = [f"{lead}{by} {listing(map(quoted, own), 6)}: {text}" for text, own in labels.items()]
        if len(lines) <= MAX_WARNINGS:
            return lines
        rest = dict.fromkeys(label for own in list(labels.values())[MAX_WARNINGS:] for label in own)
        return [*lines[:MAX_WARNINGS], f"{lead}{by} {listing(map(quoted, rest), 60)}: --json has the details"]

    return merged({label: [why] for label, why in failed.items()}, "no result for ") + merged(
        warnings, "for "
    )
