"""A model's parameters, states and flows as its user sees them: values and text, with nothing hidden."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np

from kermack.expressions.tree import Date
from kermack.model.dates import dated, first_date, start_date
from kermack.model.evaluate import constant_value, parameter_values, starting_values
from kermack.model.parts import ModelParts, Part
from kermack.model.queries import labels, own_parameters, remembered

Labels = Mapping[str, tuple[str, ...]]


class ParameterSummary(NamedTuple):
    value: float | date | np.ndarray
    bounds: tuple[float | date, float | date] | None
    description: str
    dimensions: Labels


class StateSummary(NamedTuple):
    value: float | np.ndarray
    description: str
    dimensions: Labels


class FlowSummary(NamedTuple):
    source: str | None
    target: str | None
    text: str
    description: str
    dimensions: Labels


@remembered
def parameter_summaries(model: ModelParts) -> Mapping[str, ParameterSummary]:
    timed = _timed(model)
    values, found = parameter_values(timed), {}
    for part, in_times in zip(own_parameters(model), own_parameters(timed), strict=True):
        ends = [
            end.value if isinstance(end, Date) else constant_value(timed, number, values)
            for end, number in zip(part.bounds or (), in_times.bounds or (), strict=True)
        ]
        found[part.name] = ParameterSummary(
            part.value.value if isinstance(part.value, Date) else _read_only(values[part.name]),
            (ends[0], ends[1]) if ends else None,
            part.description,
            _dimensions(model, part),
        )
    return found


@remembered
def state_summaries(model: ModelParts) -> Mapping[str, StateSummary]:
    written = model.written or model
    values = starting_values(_timed(written))
    return {
        part.name: StateSummary(_read_only(values[part.name]), part.description, _dimensions(model, part))
        for part in written.state_parts
    }


def flow_summaries(model: ModelParts) -> Mapping[str, FlowSummary]:
    return {
        part.name: FlowSummary(
            part.source.name if part.source else None,
            part.target.name if part.target else None,
            part.text,
            part.description,
            _dimensions(model, part),
        )
        for part in (model.written or model).flow_parts
    }


def _timed(model: ModelParts) -> ModelParts:
    return dated(model, start_date(model) or first_date(model))


def _dimensions(model: ModelParts, part: Part) -> Labels:
    return {axis.dimension: labels(model)[axis.dimension] for axis in part.axes}


def _read_only(values: np.ndarray) -> float | np.ndarray:
    if not values.ndim:
        return float(values)
    copy = np.array(values)
    copy.setflags(write=False)
    return copy
