"""Which runs a sweep has. A grid is kept as its lists, and spelled out only for the runs in hand."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from kermack.language.user_expressions import target
from kermack.model.model import Model
from kermack.simulation.parameters import ParameterColumn, check_distinct
from kermack.simulation.values import as_times
from kermack.support.errors import InputError

MAX_RUNS = 10_000_000_000
Runs = range | np.ndarray  # counted from 0


@dataclass(frozen=True)
class Design:
    """In a `grid` the last name changes fastest; otherwise the lists are a table's columns.

    Each set of values is run `replicates` times in a row.
    """

    lists: dict[str, ParameterColumn]  # by the name as typed
    grid: bool
    replicates: int = 1

    def __len__(self) -> int:
        return self.count

    @property
    def count(self) -> int:
        sizes = [len(column.values) for column in self.lists.values()]
        return (prod(sizes) if self.grid else sizes[0]) * self.replicates

    def columns(self, runs: Runs) -> tuple[ParameterColumn, ...]:
        stride, columns = self.replicates, []
        for column in reversed(self.lists.values()):
            columns.append(column._replace(values=_cycled(column.values, stride, runs)))
            stride *= len(column.values) if self.grid else 1
        return tuple(reversed(columns))

    def values(self, runs: Runs) -> dict[str, np.ndarray]:
        return {name: column.values for name, column in zip(self.lists, self.columns(runs), strict=True)}


def _cycled(values: np.ndarray, stride: int, runs: Runs) -> np.ndarray:
    """Part of the endless sequence in which each value comes `stride` times in its turn."""
    if not isinstance(runs, range):
        return values[runs // stride % len(values)]
    first, last = runs.start // stride, (runs.stop - 1) // stride
    if last - first >= len(values) - (start := first % len(values)):
        count = last - first + 1
        turns = np.concatenate([values[start:], np.resize(values[:count], count - len(values) + start)])
    else:
        turns = values[start : start + last - first + 1]
    if stride == 1:
        return turns
    edges = np.clip(np.arange(first, last + 2) * stride, runs.start, runs.stop)
    return np.repeat(turns, np.diff(edges))


def design_of(model: Model, vary: Any, replicates: int = 1) -> Design:
    """From a dict of lists, or a table with a row for each run."""
    by_row = hasattr(vary, "columns")
    if not (by_row or isinstance(vary, Mapping)) or not len(vary) or not len(list(vary)):
        raise InputError(
            "say what to vary: a dict such as {'beta': [0.2, 0.3]}, or a table with a row for each run"
        )
    lists: dict[str, ParameterColumn] = {}
    check_distinct(model, list(vary))
    for name in vary:
        try:
            values = as_times(model, vary[name]).copy()  # the result must not change when the caller's does
        except InputError as error:
            raise InputError(f"cannot vary {name}: {error}") from None
        lists[name] = ParameterColumn(*target(model, name), values)
    design = Design(lists, not by_row, replicates)
    if design.count > MAX_RUNS:
        raise InputError(
            f"that is {design.count:,} runs, and the limit is {MAX_RUNS:,}; vary over fewer values, "
            "or sample them with 'sensitivity'"
        )
    return design
