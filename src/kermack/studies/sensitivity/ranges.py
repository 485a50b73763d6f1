"""What a sensitivity analysis varies, and between which ends."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from kermack.language.user_expressions import target
from kermack.model.evaluate import constant_value
from kermack.model.model import Model, Parameter
from kermack.model.queries import definition, elements, setting_name
from kermack.options.ranges import range_ends
from kermack.options.splitting import assignment
from kermack.simulation.diagnostics.cut_off import derived_parameters
from kermack.simulation.plan import Plan
from kermack.simulation.values import as_number
from kermack.support.errors import InputError

MAX_PARAMETERS = 200

Varied = tuple[tuple[str, Any], ...]  # each name and its range, still unread; None takes the model's bounds
Ranges = dict[str, tuple[float, float]]


def read_ranges(plan: Plan, vary: Varied | None) -> Ranges:
    """Each element of a stratified name varies by itself."""
    model, ranges = plan.model, {}
    chosen = _bounded(plan) if vary is None else vary
    for text, given in chosen:
        name, positions = target(model, text)
        ends, fixed = _ends(model, text, given), plan.values.given.get(name) if vary is None else None
        for at in elements(model, definition(model, name).axes) if positions is None else [positions]:
            if (element := setting_name(model, name, at)) in ranges:
                raise InputError(f"--vary names '{element}' twice; keep one")
            if fixed is None or np.isnan(fixed[at]):
                ranges[element] = ends
            if len(ranges) > MAX_PARAMETERS:
                raise InputError(f"more than {MAX_PARAMETERS} values would vary; choose some with --vary")
    if not ranges:
        raise InputError(
            "there is nothing to vary; give --vary NAME=LO..HI, or bounds in the model, as in "
            "'param beta = 0.3 in [0.1, 1]'"
        )
    return ranges


def _bounded(plan: Plan) -> Varied:
    """A formula of others that vary, or of one that an event sets, is left to follow them."""
    model, derived = plan.model, derived_parameters(plan.model)
    bounded = [part.name for part in model.parameter_parts if part.bounds]
    moving = {name for name in bounded if np.isnan(plan.values.given.get(name, math.nan)).any()}
    moving |= {each.target.name for event in model.events for each in event.assignments}
    return tuple((name, None) for name in bounded if moving.isdisjoint(derived.get(name, ())))


def parse_vary(vary: Any) -> Varied | None:
    if vary is None:
        return None
    if isinstance(vary, Mapping):
        return tuple(vary.items())
    texts = [vary] if isinstance(vary, str) else vary
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InputError("vary takes names and ranges, as ['beta', 'gamma=0.1..0.3'] or {'beta': (0.2, 0.5)}")
    return tuple(assignment(text) or (text, None) for text in texts)


def _ends(model: Model, text: str, given: Any) -> tuple[float, float]:
    part = definition(model, target(model, text)[0])
    if given is None and isinstance(part, Parameter) and part.bounds:
        low, high = (constant_value(model, end, {}) for end in part.bounds)
    else:
        ends = range_ends(given)
        if ends is None or any(end is None or np.ndim(end) for end in ends):
            raise InputError(f"'{text}' needs a range with both ends, as in --vary {text}=0.1..0.5")
        try:
            low, high = (as_number(model, end) for end in ends)
        except InputError as error:
            raise InputError(f"cannot vary {text}: {error}") from None
    if not 0 < high - low < math.inf:
        raise InputError(
            f"'{text}' would vary from {low:g} to {high:g}; give it a finite range, the lower end first, "
            f"with --vary {text}=LO..HI"
        )
    return low, high
