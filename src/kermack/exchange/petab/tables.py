"""A PEtab problem's files: the YAML that lists them, and its tables as rows of text."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kermack.exchange.folder import located, text_of
from kermack.exchange.refusal import untranslatable
from kermack.exchange.sbml.reader import ID
from kermack.support.errors import InputError, listing
from kermack.support.threads import IMPORTING

MAX_LISTING = 20_000  # characters of the YAML file
MAX_ROWS = 200_000  # of one table
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
_EMPTY = frozenset({"", "nan", "NaN", "NA"})
# For each list of files: the columns that its tables need, and those that they may have.
_COLUMNS = {
    "parameter_file": (
        "parameterId estimate",
        "parameterName parameterScale lowerBound upperBound nominalValue objectivePriorType "
        "objectivePriorParameters",
    ),
    "condition_files": ("conditionId", "conditionName"),
    "observable_files": (
        "observableId observableFormula noiseFormula",
        "observableName observableTransformation noiseDistribution",
    ),
    "measurement_files": (
        "observableId simulationConditionId measurement time",
        "preequilibrationConditionId observableParameters noiseParameters",
    ),
}


@dataclass(frozen=True)
class Row:
    place: str  # its file and line
    cells: Mapping[str, str]

    def __getitem__(self, column: str) -> str:
        """Empty if it is missing."""
        text = self.cells.get(column, "")
        return "" if text in _EMPTY and not column.endswith("Id") else text

    def fault(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def identifier(self, column: str) -> str:
        if not ID.fullmatch(text := self[column]):
            raise self.fault(f"{column} is {text[:80]!r}; give an id of letters, digits and _")
        return text

    def number(self, column: str, default: float | None = None, *, finite: bool = True) -> float:
        if not self[column] and default is not None:
            return default
        value = as_number(self[column])
        if value is None or (finite and not math.isfinite(value)):
            raise self.fault(f"{column} is {self[column][:80]!r}; give a finite number, such as 0.25 or 1e-3")
        return value

    def choice(self, column: str, choices: Sequence[str]) -> str:
        """The first is the default."""
        if (text := self[column] or choices[0]) not in choices:
            raise self.fault(f"{column} is {text[:80]!r}; choose from {listing(choices)}")
        return text

    def items(self, column: str) -> list[str]:
        return [item.strip() for item in self[column].split(";")] if self[column] else []


def as_number(text: str) -> float | None:
    return float(text) if _NUMBER.fullmatch(text) else None


def by_id(rows: Sequence[Row], column: str) -> dict[str, Row]:
    found: dict[str, Row] = {}
    for row in rows:
        if (first := found.setdefault(row.identifier(column), row)) is not row:
            raise row.fault(f"'{row[column]}' is at {first.place} too; remove one")
    return found


@dataclass(frozen=True)
class Tables:
    model: Path
    parameters: list[Row]
    conditions: list[Row]
    observables: list[Row]
    measurements: list[Row]


def read_tables(path: Path, text: str) -> Tables:
    listed = _listed(text)

    def paths(key: str) -> list[Path]:
        given = listed.get(key)
        names = [given] if isinstance(given, str) else given
        if not (names and isinstance(names, list) and all(isinstance(name, str) for name in names)):
            raise InputError(f"a PEtab problem needs '{key}', with the names of its files; add it")
        if len(set(found := [located(name, path.parent, path.parent) for name in names])) < len(found):
            raise InputError(f"'{key}' names a file twice; remove one")
        return found

    model, *others = paths("sbml_files")
    if others:
        raise untranslatable("the problem", "several SBML files", "make them submodels of one")
    return Tables(
        model, *([row for each in paths(key) for row in _rows(each, *_COLUMNS[key])] for key in _COLUMNS)
    )


def _listed(text: str) -> dict[str, Any]:
    try:
        with IMPORTING:
            import yaml
    except ImportError:
        raise InputError("reading PEtab needs an extra: pip install 'kermack[sbml]'") from None
    if len(text) > MAX_LISTING:
        raise InputError(f"a PEtab problem's YAML file may have at most {MAX_LISTING:,} characters")
    try:
        content = yaml.load(text, yaml.BaseLoader)  # which makes only strings, lists and dicts
    except yaml.YAMLError as error:
        line = getattr(getattr(error, "problem_mark", None), "line", 0) + 1
        raise InputError(
            f"line {line} is not valid YAML ({getattr(error, 'problem', '')}); correct it"
        ) from None
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, str):
        raise InputError("this is not a PEtab problem, whose YAML file has 'format_version: 1'")
    if version.partition(".")[0] != "1":
        raise untranslatable("the problem", f"version {version[:20]} of PEtab", "write it in version 1")
    problems = content.get("problems")
    if not (isinstance(problems, list) and len(problems) == 1 and isinstance(problems[0], dict)):
        raise InputError("'problems' must list exactly one problem; give each a YAML file of its own")
    if content.get("extensions") or problems[0].get("mapping_files"):
        raise untranslatable("the problem", "an extension of PEtab", "leave it out")
    return {**content, **problems[0]}


def _rows(path: Path, required: str, optional: str) -> Iterator[Row]:
    lines = _lines(path)
    header = next(lines, (0, []))[1]
    known = {_key(name): name for name in f"{required} {optional}".split()}
    columns = [known.get(_key(name), name) for name in header]
    if missing := [name for name in required.split() if name not in columns]:
        raise InputError(
            f"{path.name} has no column '{missing[0]}'; its first row must name the columns, with tabs "
            "between"
        )
    if len(set(named := list(filter(None, columns)))) < len(named):
        raise InputError(f"{path.name} has two columns of one name; remove one")
    for count, (line, cells) in enumerate(lines):
        row = Row(f"{path.name}, line {line}", dict(zip(columns, cells, strict=False)))
        if count >= MAX_ROWS:
            raise row.fault(f"a table may have at most {MAX_ROWS:,} rows")
        if any(cells[len(columns) :]) or row[""]:
            raise row.fault("a value is in a column that has no name; look for a stray tab")
        yield row


def _lines(path: Path) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text_of(path)), delimiter="\t", strict=True)
    try:
        for cells in reader:
            if any(stripped := [cell.strip() for cell in cells]):
                yield reader.line_num, stripped
    except csv.Error as error:
        raise InputError(f"{path.name}, line {reader.line_num}: {error}; look for a stray quote") from None


def _key(column: str) -> str:
    return re.sub(r"[\s_]", "", column).casefold()
