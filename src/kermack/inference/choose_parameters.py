"""A fit's free parameters, from its options and from what the model declares about them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from kermack.expressions.distribution import family_of
from kermack.expressions.tree import TIME, Call, Date, Expr, Name, names, walk
from kermack.inference.forward import ForwardModel
from kermack.inference.free_parameters import FreeParameter, FreeParameters, Prior, inverse_k
from kermack.inference.priors import prior_of
from kermack.inference.spec import FitSpec, Range
from kermack.language.user_expressions import target
from kermack.model.evaluate import constant_value, starting_values
from kermack.model.model import Model, Parameter
from kermack.model.queries import (
    compartments,
    definition,
    elements,
    expressions,
    prerequisites,
    setting_name,
)
from kermack.simulation.plan import Plan
from kermack.simulation.values import as_number, as_times
from kermack.support.errors import InputError

MAX_FREE, MAX_SAMPLED = 100, 5000  # the second with gradients, for a posterior
MAX_GRID_POINTS = 5_000_000
MAX_GRID_SEARCHES = 100_000  # where other parameters are fitted at each point
_ANY_SIGN = frozenset({"exp", "sin", "cos", "tan", "tanh"})


def fitted_names(spec: FitSpec) -> list[str]:
    """The model's values that a fit varies: the gridded names, then each element of the free ones."""
    model = spec.model
    free = [element for text in spec.free for element in _elements(model, text)]
    if len(free) > (most := MAX_SAMPLED if spec.posterior and not spec.filter else MAX_FREE):
        more = "" if spec.posterior or spec.filter else f", or give --posterior, which takes {MAX_SAMPLED:,}"
        raise InputError(
            f"{len(free):,} values are free, and the limit is {most:,}; tie some to a common parameter{more}"
        )
    every = [element for text in spec.grid for element in _elements(model, text)] + free
    if twice := [name for name, count in Counter(every).items() if count > 1]:
        raise InputError(f"'{twice[0]}' is named twice among --free and --grid; keep one")
    return [_label(model, text) for text in spec.grid] + free


def free_parameters(spec: FitSpec, forward: ForwardModel, t: np.ndarray) -> FreeParameters:
    """Those of `fitted_names`, then the nuisance parameters that are estimated. `t` are the data's times."""
    model = forward.model
    times = _times(spec.model)
    signed = times | _signed(spec.model, tuple(expr for each in spec.observed for expr in each.arguments))
    reach = 2 * max(t[-1] - t[0], abs(t[-1] - forward.start), 1e-9)
    boxes = dict.fromkeys(times, (float(t[0] - reach), float(t[-1])))

    items = [
        _gridded(model, text, given, boxes.get(target(model, text)[0])) for text, given in spec.grid.items()
    ]
    ranges = {element: given for text, given in spec.free.items() for element in _elements(model, text)}
    for (element, given), start in zip(ranges.items(), forward.starting_values(list(ranges)), strict=True):
        name = target(model, element)[0]
        prior = _prior(forward, element)
        items.append(_free(model, element, given, start, boxes.get(name), prior, any_sign=name in signed))
    items += [inverse_k(observed.name) for observed in spec.estimated_ks]
    _check_grid_size(items)
    return FreeParameters(items)


def free_values(plan: Plan, ranges: Mapping[str, Range | None], end: float) -> FreeParameters:
    """The same for a search without data, over a run to `end`."""
    model, times, items = plan.model, _times(plan.model), dict[str, FreeParameter]()
    signed = times | _signed(model, ())
    for text, given in ranges.items():
        for element in _elements(model, text):
            name, at = target(model, element)
            values = plan.values.parameters
            start = (values if name in values else starting_values(model, plan.values.given))[name][at or ()]
            box = (plan.start, end) if name in times else None
            items[element] = _free(
                model, element, given, float(np.mean(start)), box, None, any_sign=name in signed
            )
    if len(items) > MAX_FREE:
        raise InputError(
            f"{len(items):,} values are free, and the limit is {MAX_FREE}; tie some to a common parameter"
        )
    return FreeParameters(list(items.values()))


def _check_grid_size(items: list[FreeParameter]) -> None:
    count = math.prod(len(item.grid) for item in items if item.grid is not None)
    most, reason = MAX_GRID_POINTS, ""
    if any(item.grid is None for item in items):
        most, reason = MAX_GRID_SEARCHES, " where other values are fitted at each"
    if count > most:
        raise InputError(
            f"the grid has {count:,} points, and the limit is {most:,}{reason}; use longer steps, or --free"
        )


def _label(model: Model, text: str) -> str:
    name, positions = target(model, text)
    return setting_name(model, name, positions or ())


def _elements(model: Model, text: str) -> Iterator[str]:
    name, positions = target(model, text)
    for each in [positions] if positions is not None else elements(model, definition(model, name).axes):
        yield setting_name(model, name, each)


def _gridded(model: Model, text: str, given: Any, box: tuple[float, float] | None) -> FreeParameter:
    if given is None:
        raise InputError(f"--grid {text} needs values, as in --grid {text}=1:0.1:2 or --grid {text}=1,2,5")
    grid = np.unique(as_times(model, given))
    return FreeParameter(
        name=_label(model, text), start=grid[len(grid) // 2], low=grid[0], high=grid[-1], grid=grid, box=box
    )


def _prior(forward: ForwardModel, element: str) -> Prior | None:
    name, positions = target(forward.model, element)
    if (written := prior_of(forward.model, name, positions or ())) is None:
        return None
    arguments = (math.nan if forward.varies(each) else forward.constant(each) for each in written.arguments)
    return Prior(family_of(written), tuple(arguments))


def _free(
    model: Model,
    element: str,
    given: Range | None,
    start: float,
    box: tuple[float, float] | None,
    prior: Prior | None,
    *,
    any_sign: bool,
) -> FreeParameter:
    name = target(model, element)[0]
    part = definition(model, name)
    low, high, assumed = -math.inf, math.inf, False
    if given is not None:
        low, high = (
            limit if end is None else as_number(model, end)
            for end, limit in zip(given, (low, high), strict=True)
        )
    elif isinstance(part, Parameter) and part.bounds:
        low, high = (constant_value(model, end, {}) for end in part.bounds)
    elif isinstance(part, Parameter) and not prior and not any_sign and _has_rates(model) and start >= 0:
        low, assumed = 0.0, True
    if name in compartments(model):
        low = max(low, 0.0)
    if not low < high:
        raise InputError(
            f"'{element}' is free from {low:g} to {high:g}, which leaves no room; give the lower end first"
        )
    if prior:
        least, most = prior.support
        if not max(low, least) < min(high, most):
            raise InputError(
                f"'{element}' is free from {low:g} to {high:g}, but its {prior.family.name} prior allows "
                f"only {least:g} to {most:g}; change one of the two"
            )
        low, high = max(low, least), min(high, most)
    start = float(np.clip(np.nan_to_num(start), low, high))
    return FreeParameter(name=element, start=start, low=low, high=high, prior=prior, assumed=assumed, box=box)


def _has_rates(model: Model) -> bool:
    """Whether it is of flows or of an epidemic, whose parameters are seldom negative."""
    return bool(model.flow_parts) or any(
        part.name == "R0" for part in (*model.offered, *model.parameter_parts)
    )


@lru_cache(64)
def _times(model: Model) -> set[str]:
    """The parameters that are moments: the start, any written as a date, and any compared with `t`."""
    found = {model.start.name} if isinstance(model.start, Name) else set()
    found |= {part.name for part in model.parameter_parts if isinstance(part.value, Date)}
    for node in walk(*expressions(model)):
        if (
            isinstance(node, Call)
            and TIME in node.arguments
            and node.function in ("-", "<", "<=", ">", ">=", "==")
        ):
            found |= {side.name for side in node.arguments if isinstance(side, Name)}
    return found


@lru_cache(64)
def _signed(model: Model, observed: tuple[Expr, ...]) -> set[str]:
    """The names for which a negative value may be meant: those in the start, an exponent or a phase."""
    calls = (node for node in walk(*expressions(model), *observed) if isinstance(node, Call))
    first = names(model.start, *(node for node in calls if node.function in _ANY_SIGN))
    return prerequisites(
        model,
        first,
        stop_at={state.name for state in model.state_parts} | {flow.name for flow in model.flow_parts},
    )
