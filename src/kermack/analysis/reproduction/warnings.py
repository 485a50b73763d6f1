"""Warnings for an R0 that rests on a reading of the model which its author may not share."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kermack.analysis.reproduction.next_generation import NextGenerationMatrix
from kermack.analysis.system.parameterized import ParameterizedSystem
from kermack.support.errors import listing

MATTERS = 1e-4  # the relative change in R0 that is worth a warning
MAX_STATES = 300  # for which an equilibrium is sought only to compare


def reproduction_warnings(
    case: ParameterizedSystem, generations: NextGenerationMatrix, number: float
) -> list[str]:
    found = (check(case, generations, number) for check in (_guessed, _not_at_rest, _doubtful_hosts))
    return [warning for warning in found if warning]


def _guessed(case: ParameterizedSystem, generations: NextGenerationMatrix, _: float) -> str | None:
    if not (guessed := generations.infection.guessed):
        return None
    terms = listing(dict.fromkeys(case.system.describe(each.term) for each in guessed))
    return f"no term draws on susceptibles, so R0 takes these as the new infections: {terms}"


def _number(case: ParameterizedSystem, generations: NextGenerationMatrix, start: np.ndarray) -> float:
    return float(generations.basic(case.symbols[:, None], start[:, None]).number[0])


def _not_at_rest(case: ParameterizedSystem, generations: NextGenerationMatrix, number: float) -> str | None:
    """Births can be written so that they look like waning. A campaign that uses up the susceptibles is no
    such case, so where they are a compartment only a rise in R0 counts."""
    infection = generations.infection
    if infection.has_births or case.system.size > MAX_STATES:
        return None
    if case.is_at_rest(infection.returns.matrix @ case.start):
        return None
    settled = _number(
        case, NextGenerationMatrix(case.system, replace(infection, has_births=True), case.symbols), case.start
    )
    if not (settled - number if infection.susceptible else abs(settled - number)) > MATTERS * number:
        return None
    return (
        "no births were found, so R0 is taken at the starting state, which is not an equilibrium; where the "
        f"model settles with nobody infected, R0 is {settled:.7g}"
    )


def _doubtful_hosts(
    case: ParameterizedSystem, generations: NextGenerationMatrix, number: float
) -> str | None:
    returns, start = generations.infection.returns, case.start.copy()
    doubtful = {state: home for state, home in returns.doubtful.items() if start[state]}
    if not doubtful:
        return None
    returned = returns.matrix.sum(axis=0)
    for state, home in doubtful.items():
        start[home] += 0.0 if returned[state] else start[state]
        start[state] = 0.0
    other = _number(case, generations, start)
    if not abs(other - number) > MATTERS * number:
        return None
    names = listing(case.system.names[state] for state in doubtful)
    return (
        f"the equations do not show whether the starting {names} counts hosts, to be returned to the "
        f"susceptibles; read the other way, R0 is {other:.7g}. Flows would say which"
    )
