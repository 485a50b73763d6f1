"""What a column of data may measure in a model, and which of those the data favour."""

from collections.abc import Callable, Collection
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from kermack.inference.result import Fit
from kermack.model.model import Model
from kermack.model.queries import element_name, elements
from kermack.support.errors import InputError, KermackError, listing
from kermack.support.progress import task
from kermack.support.result import Table
from kermack.surveillance.series import often_falls

MAX_CHOICES = 200
MAX_CANDIDATES = 16
TIE = 4.0  # of AIC: a likelihood ratio of 7 between fits with as many unknowns


class Choice(NamedTuple):
    """What a column was taken to measure, and on what evidence."""

    measures: str
    evidence: Table
    warnings: list[str]


def single_states(model: Model, *, sums: bool) -> list[str]:
    """The states, as single numbers."""
    states = (model.written or model).state_parts
    names = [f"sum({state.name})" for state in states if state.axes and sums]
    for state in states:
        positions = zip(elements(model, state.axes), range(MAX_CHOICES), strict=False)
        names += [element_name(model, state.name, at) for at, _ in positions]
    return names[:MAX_CHOICES]


def observables(model: Model) -> list[str]:
    """What data are likely to measure."""
    return [*_counts(model, "new"), *single_states(model, sums=True), *_counts(model, "total")]


def _counts(model: Model, function: str) -> list[str]:
    names = (flow.name for flow in (model.written or model).flow_parts if flow.name.isidentifier())
    return [f"{function}({name})" for name in names][:MAX_CHOICES]


def candidates(model: Model, values: np.ndarray, taken: Collection[str]) -> list[str]:
    """Flows and states by turns, so that the first few hold some of each. A total never falls."""
    states = [
        f"sum({each.name})" if each.axes else each.name for each in (model.written or model).state_parts
    ]
    totals = [] if often_falls(values) else _counts(model, "total")
    mixed = chain.from_iterable(zip_longest(_counts(model, "new"), totals, states))
    return [each for each in mixed if each and each not in taken]


def best_fitting(column: str, among: list[str], fit_as: Callable[[str], Fit]) -> Choice:
    """The candidate whose fit has the lowest AIC (Akaike, 1974). Most published counts are of new cases, so
    the first flow wins a tie."""
    fits = _fits(column, among[:MAX_CANDIDATES], fit_as)
    ranked = sorted(fits, key=lambda measures: fits[measures].aic)
    tied = [measures for measures in ranked if fits[measures].aic <= fits[ranked[0]].aic + TIE]
    chosen = among[0] if among[0] in tied and among[0].startswith("new(") else ranked[0]
    rivals = [measures for measures in tied if not _alike(fits[measures], fits[chosen], column)]
    doubts = []
    if rivals:
        doubts.append(f"{listing(rivals, 4)} would fit about as well")
    if untried := among[MAX_CANDIDATES:]:
        doubts.append(f"{listing(untried, 3)} were not tried")
    if not any(each.startswith("new(") for each in among) and fits[chosen].model.flow_parts:
        doubts.append("new cases were not tried, as no flow has a name")
    evidence: dict[str, list[str | None]] = {
        "measures": [*ranked],
        "AIC": [f"{fits[measures].aic:.1f}" for measures in ranked],
        "R0": [_reproduction_number(fits[measures]) for measures in ranked],
    }
    warning = f"'{column}' was taken to measure {chosen}, but {' and '.join(doubts)}; choose what it measures"
    return Choice(
        chosen, Table(evidence, f"Tried for '{column}'; the lowest AIC fits best"), [warning] * bool(doubts)
    )


def _fits(column: str, among: list[str], fit_as: Callable[[str], Fit]) -> dict[str, Fit]:
    """Without those that cannot have given the data. If none can, the first one's reason is raised."""
    fits, failures = {}, []
    with task(f"trying what '{column}' may measure", len(among)) as progress:
        for measures in among:
            try:
                fits[measures] = fit_as(measures)
            except KermackError as error:
                failures.append(error)
            progress.advance()
    if not fits:
        raise next(iter(failures), InputError(f"choose what '{column}' measures in the model"))
    return fits


def _alike(one: Fit, other: Fit, column: str) -> bool:
    """Whether they measure one thing under two names, as R and total(recovery) do."""
    first, second = ([*fit.estimates.values(), *fit.fitted[column]] for fit in (one, other))
    return np.allclose(first, second, rtol=1e-3, equal_nan=True)


def _reproduction_number(fit: Fit) -> str | None:
    number = fit.estimates.get("R0", fit.derived.get("R0", {}).get("value"))
    return None if number is None else f"{number:.4g}"
