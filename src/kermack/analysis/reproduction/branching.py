"""The start of a random outbreak, as a branching process with a type for each infected state.

Extinction's chance is the least fixed point of its generating function (Allen and van den Driessche 2013).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from kermack.analysis.errors import Undefined
from kermack.analysis.reproduction.next_generation import TRACE, leading
from kermack.analysis.structure.incidence import outbreak_of
from kermack.analysis.structure.new_infections import Infection
from kermack.analysis.system.parameterized import ParameterizedSystem
from kermack.analysis.system.stoichiometry import BoundTape
from kermack.analysis.system.transitions import reached
from kermack.expressions.tree import Number
from kermack.model.model import Let, Model
from kermack.simulation.results.extinction import AT_RISK, BRANCHING, SUSCEPTIBLE
from kermack.support.errors import InputError

MAX_TYPES = 500
MAX_ITERATIONS = 2000
UNEVEN = 0.5  # a pool counts whole unless unequal risks make it act as less than this share of itself


def with_outbreak(model: Model, params: Mapping[str, Any] | None) -> Model:
    """The model, offering what tells a replicate's final size and extinction, if it is an epidemic."""
    try:
        found = outbreak_of(model, params, stochastic=True)
        instance = ParameterizedSystem.of(model, params)
    except (Undefined, InputError):  # a mistake in `params` is for the solver to report
        return model
    numbers = {SUSCEPTIBLE: found.susceptible}
    if not instance.system.obstacle and len(found.infection.infected) <= MAX_TYPES:
        process = BranchingProcess(instance, found.infection)
        if (at_risk := process.at_risk()) < UNEVEN * (found.susceptible or 0):
            numbers[AT_RISK] = at_risk
        numbers[BRANCHING] = process.extinction()
    known = (Let(name=name, value=Number(value)) for name, value in numbers.items() if value is not None)
    return _offering(model, (found.infected, found.cases, *known), found.warnings)


@lru_cache(32)
def _offering(model: Model, lets: tuple[Let, ...], warnings: tuple[str, ...]) -> Model:
    """The same object each time, so that it is lowered once."""
    return replace(model, offered=(*model.offered, *lets), warnings=(*model.warnings, *warnings))


class BranchingProcess:
    """An event is a move between two ends. Its rate for each infected head is its slope at the start."""

    def __init__(self, instance: ParameterizedSystem, infection: Infection) -> None:
        self.instance, self.infection, system = instance, infection, instance.system
        types = self._types = infection.infected
        ends, event = np.unique([system.source, system.target], axis=1, return_inverse=True)
        self._sources, self._targets = ends
        grouped = sparse.csr_array((np.ones(len(event)), (event.ravel(), np.arange(len(event)))))
        rates, few = (
            BoundTape(system.terms, instance.symbols[:, None], grouped),
            instance.start[:, None].copy(),
        )
        few[types] = TRACE
        self._entering = np.isin(self._targets, types)
        self._is_linear = not (rates(few)[self._entering | np.isin(self._sources, types)] > TRACE**0.3).any()
        slopes = np.nan_to_num(rates.jacobian(few, types)[0])
        self._rates = np.where(slopes > TRACE**0.5, slopes, 0.0)  # by (event, type)
        self._born, self._leaves = self._targets[:, None] == types, self._sources[:, None] == types

    def at_risk(self) -> float:
        """The size of the even pool that the first cases would use up as fast as they do the susceptibles.
        It is Kish's effective number, with each one's risk as its weight. Infinite if nothing tells."""
        start = self.instance.start
        growth = self._born.T @ self._rates - np.diag((self._leaves * self._rates).sum(axis=0))
        first = start[self._types] if start[self._types].any() else np.ones(len(self._types))
        met = reached(sparse.csr_array(growth.T != 0), np.flatnonzero(first).tolist())
        growth = growth[np.ix_(met, met)]
        if not (self._is_linear and growth.any()):
            return np.inf
        shift = max(leading(growth)[0], 0.0) + 1e-3 * np.abs(growth).max()
        infections = self._rates[:, met] @ np.linalg.solve(shift * np.eye(len(growth)) - growth, first[met])
        pools = [row for row in self.infection.susceptible if start[row] > 0]
        taken = np.array([infections[self._entering & (self._sources == row)].sum() for row in pools])
        return float(taken.sum() ** 2 / (taken**2 / start[pools]).sum()) if taken.any() else np.inf

    def extinction(self) -> float | None:
        """None where the first cases do not decide it alone: with imports, events or rates that change."""
        instance, rates, total = self.instance, self._rates, self._rates.sum(axis=0)
        changing = any(event.assignments for event in instance.model.events)
        if changing or not (self._is_linear and total.all()) or instance.varies_with_time(instance.active):
            return None
        chances = np.zeros(len(self._types))
        for _ in range(MAX_ITERATIONS):
            offspring = np.where(self._entering, self._born @ chances, 1.0)
            # Each type's own chance is solved for, so that a fast way of infecting does not slow the rest.
            ending, staying = offspring @ (rates * self._leaves), offspring @ (rates * ~self._leaves)
            before, chances = chances, np.minimum(ending / np.maximum(total - staying, 1e-300), 1.0)
            if np.abs(chances - before).max() < 1e-10:
                break
        return float(np.prod(chances ** instance.start[self._types]))
