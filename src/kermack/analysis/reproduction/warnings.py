"""Warnings for an R0 that rests on a reading of the model which its author may not share."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kermack.analysis.reproduction.next_generation import NextGenerationMatrix
from kermack.analysis.system.parameterized import ParameterizedSystem
from kermack.support.errors import listing

OF_THE_START = "the rates change during a run, and this is the R0 of its starting conditions"
MATTERS = 1e-4  # the relative change in R0 that is worth a warning
MAX_STATES = 300  # for which an equilibrium is sought only to compare


def reproduction_warnings(
    instance: ParameterizedSystem, next_generation: NextGenerationMatrix, number: float
) -> list[str]:
    checks = _guessed, _not_at_rest, _grows_from_the_start, _ambiguous_hosts
    found = (check(instance, next_generation, number) for check in checks)
    return [warning for warning in found if warning]


def is_of_the_start(instance: ParameterizedSystem, next_generation: NextGenerationMatrix) -> bool:
    """Whether the rates change later, with time or by an event."""
    events = any(event.assignments for event in instance.model.events)
    return events or next_generation.varies_with_time(instance.symbols)


def _guessed(instance: ParameterizedSystem, next_generation: NextGenerationMatrix, _: float) -> str | None:
    if not (guessed := next_generation.infection.guessed):
        return None
    terms = listing(dict.fromkeys(instance.system.describe(each.term) for each in guessed))
    return f"no term draws on susceptibles, so R0 takes these as the new infections: {terms}"


def _number(instance: ParameterizedSystem, next_generation: NextGenerationMatrix, start: np.ndarray) -> float:
    return float(next_generation.basic(instance.symbols[:, None], start[:, None]).number[0])


def _not_at_rest(
    instance: ParameterizedSystem, next_generation: NextGenerationMatrix, number: float
) -> str | None:
    """Births can be written so that they look like waning. A campaign that uses up the susceptibles is no
    such case, so where they are a compartment only a rise in R0 counts."""
    infection = next_generation.infection
    if infection.has_births or instance.system.size > MAX_STATES:
        return None
    if instance.is_at_rest(infection.returns.matrix @ instance.start):
        return None
    settled = _number(
        instance,
        NextGenerationMatrix(instance.system, replace(infection, has_births=True), instance.symbols),
        instance.start,
    )
    if not (settled - number if infection.susceptible else abs(settled - number)) > MATTERS * number:
        return None
    return (
        "no births were found, so R0 is taken at the starting state, which is not an equilibrium; where the "
        f"model settles with nobody infected, R0 is {settled:.7g}"
    )


def _grows_from_the_start(
    instance: ParameterizedSystem, next_generation: NextGenerationMatrix, number: float
) -> str | None:
    """With births, R0 is that of the equilibrium, which vaccination may take decades to bring about."""
    infection = next_generation.infection
    if not infection.has_births or not number < 1:
        return None
    unsettled = NextGenerationMatrix(instance.system, replace(infection, has_births=False), instance.symbols)
    if not (first := _number(instance, unsettled, instance.start)) > 1 + MATTERS:
        return None
    return (
        "R0 is below 1 only where the model settles with nobody infected; from its starting state each case "
        f"causes {first:.4g}, so there can still be an outbreak. '--show Rt' follows that along a run"
    )


def _ambiguous_hosts(
    instance: ParameterizedSystem, next_generation: NextGenerationMatrix, number: float
) -> str | None:
    returns, start = next_generation.infection.returns, instance.start.copy()
    ambiguous = {state: home for state, home in returns.ambiguous.items() if start[state]}
    if not ambiguous:
        return None
    returned = returns.matrix.sum(axis=0)
    for state, home in ambiguous.items():
        start[home] += 0.0 if returned[state] else start[state]
        start[state] = 0.0
    other = _number(instance, next_generation, start)
    if not abs(other - number) > MATTERS * number:
        return None
    names = listing(instance.system.names[state] for state in ambiguous)
    return (
        f"the equations do not show whether the starting {names} counts hosts, to be returned to the "
        f"susceptibles; read the other way, R0 is {other:.7g}. Flows would say which"
    )
