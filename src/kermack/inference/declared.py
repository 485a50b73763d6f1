"""The unknowns of a job, from its options and from what the model declares about them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from kermack.expressions.tree import TIME, Call, Date, Name, names, walk
from kermack.inference import priors
from kermack.inference.derived import DerivedQuantities, reads
from kermack.inference.free_parameters import FreeParameter, FreeParameters
from kermack.inference.spec import FitSpec
from kermack.language.user_expressions import output, target
from kermack.model.evaluate import constant_value
from kermack.model.model import Model, Parameter
from kermack.model.queries import compartments, definition, element_name, elements, expressions
from kermack.simulation.simulator import Simulator
from kermack.simulation.values import as_number, as_times
from kermack.support.errors import InputError

MAX_FREE = 100
STARTING_ALPHA = 0.3
LARGEST_ALPHA = 1e4
_ANY_SIGN = frozenset({"exp", "sin", "cos", "tan", "tanh"})


def unknowns_of(job: FitSpec, simulator: Simulator, t: np.ndarray) -> FreeParameters:
    """Gridded names, then free ones, then 1/k for each series where that is estimated."""
    model = simulator.model
    free = [(element, given) for text, given in job.free.items() for element in _elements(model, text)]
    if len(free) > MAX_FREE:
        raise InputError(
            f"{len(free)} values are free, and the limit is {MAX_FREE}; tie some to a common parameter"
        )
    fitted = [element for text in job.grid for element in _elements(model, text)] + [name for name, _ in free]
    if twice := [name for name in fitted if fitted.count(name) > 1]:
        raise InputError(f"'{twice[0]}' is named twice among --free and --grid; keep one")
    times, signed = _times(job.model), _signed(job)
    reach = 2 * max(t[-1] - t[0], abs(t[-1] - simulator.start), 1e-9)
    box = float(t[0] - reach), float(t[-1])
    items = []
    for text, values in job.grid.items():
        item = _gridded(model, text, values)
        items.append(replace(item, box=box if target(model, text)[0] in times else None))
    states = [element for element, _ in free if target(model, element)[0] not in simulator.parameters]
    starts = dict(zip(states, DerivedQuantities(simulator, states).of({})[:, 0], strict=True))
    for element, given in free:
        name, positions = target(model, element)
        start = starts[element] if element in starts else simulator.parameters[name][positions or ()]
        item = _free(model, element, given, float(start), any_sign=name in signed | times)
        items.append(replace(item, box=box if name in times else None))
    if job.loss == "negbin" and not job.dispersion:
        items += [
            FreeParameter(
                name=f"1/k of {column}",
                start=STARTING_ALPHA,
                low=0,
                high=LARGEST_ALPHA,
                prior=priors.DISPERSION,
                hidden=True,
            )
            for column in job.observe
        ]
    return FreeParameters(items)


def _elements(model: Model, text: str) -> Iterator[str]:
    name, positions = target(model, text)
    for each in [positions] if positions is not None else elements(model, definition(model, name).axes):
        yield element_name(model, name, each)


def _gridded(model: Model, text: str, given: Any) -> FreeParameter:
    if given is None:
        raise InputError(f"--grid {text} needs values, as in --grid {text}=1:0.1:2 or --grid {text}=1,2,5")
    name, positions = target(model, text)
    grid = np.unique(as_times(model, given))
    label = name if positions is None else element_name(model, name, positions)
    return FreeParameter(name=label, start=grid[len(grid) // 2], low=grid[0], high=grid[-1], grid=grid)


def _free(
    model: Model, element: str, given: tuple[Any, Any] | None, start: float, *, any_sign: bool
) -> FreeParameter:
    name = target(model, element)[0]
    part = definition(model, name)
    prior = part.prior if isinstance(part, Parameter) else None
    low, high, assumed = -math.inf, math.inf, False
    if given is not None:
        low, high = (
            limit if end is None else as_number(model, end)
            for end, limit in zip(given, (low, high), strict=True)
        )
    elif isinstance(part, Parameter) and part.bounds:
        low, high = (constant_value(model, end, {}) for end in part.bounds)
    elif isinstance(part, Parameter) and not prior and not any_sign and model.flows and start >= 0:
        low, assumed = 0.0, True
    if name in compartments(model):
        low = max(low, 0.0)
    if not low < high:
        raise InputError(
            f"'{element}' is free from {low:g} to {high:g}, which leaves no room; give the lower end first"
        )
    if prior:
        least, most = priors.support(prior)
        if not max(low, least) < min(high, most):
            raise InputError(
                f"'{element}' is free from {low:g} to {high:g}, but its {prior.family} prior allows only "
                f"{least:g} to {most:g}; change one of the two"
            )
        low, high = max(low, least), min(high, most)
    start = float(np.clip(np.nan_to_num(start), low, high))
    return FreeParameter(name=element, start=start, low=low, high=high, prior=prior, assumed=assumed)


def _times(model: Model) -> set[str]:
    """The parameters that are moments: the start, any written as a date, and any compared with `t`."""
    found = {model.start.name} if isinstance(model.start, Name) else set()
    found |= {part.name for part in model.parameters if isinstance(part.value, Date)}
    for node in walk(*expressions(model)):
        if (
            isinstance(node, Call)
            and TIME in node.arguments
            and node.function in ("-", "<", "<=", ">", ">=", "==")
        ):
            found |= {side.name for side in node.arguments if isinstance(side, Name)}
    return found


def _signed(job: FitSpec) -> set[str]:
    """The names for which a negative value may be meant: those in the start, an exponent or a phase."""
    model = job.model
    observed = [expr for text in job.observe.values() for _, expr in output(model, text)]
    calls = (node for node in walk(*expressions(model), *observed) if isinstance(node, Call))
    return reads(model, names(model.start, *(node for node in calls if node.function in _ANY_SIGN)))
