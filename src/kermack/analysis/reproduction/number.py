"""A model's reproduction numbers, for any values of its parameters."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import filterfalse

import numpy as np

from kermack.analysis.errors import Undefined
from kermack.analysis.reproduction.next_generation import Linearised, NextGenerationMatrix, leading
from kermack.analysis.structure.new_infections import find_infection
from kermack.analysis.system.parameterized import ParameterizedSystem
from kermack.analysis.system.stoichiometry import BoundTape
from kermack.analysis.system.transitions import Transitions
from kermack.model.model import Model
from kermack.model.queries import is_hidden
from kermack.support.progress import task

BATCH = 2_000_000  # matrix entries in one batch of runs
MAX_STRUCTURES = 256
NUDGE = 1e-5  # the relative change in a parameter that measures an elasticity


class Reproduction:
    """The structure is found once for each pattern of signs among the coefficients, since a parameter
    at 0 can take a compartment out of the chain of infection."""

    def __init__(self, instance: ParameterizedSystem, infected: Sequence[int] | None = None) -> None:
        if instance.system.obstacle:
            raise Undefined(instance.system.obstacle)
        self.instance, self.system, self._infected = instance, instance.system, infected
        self._structures: dict[bytes, NextGenerationMatrix | str] = {}

    def next_generation(self, symbols: np.ndarray) -> NextGenerationMatrix:
        key = self.system.terms.signs(symbols[:, None]).tobytes()
        if (found := self._structures.get(key)) is None:
            usual, signals = symbols.copy(), list(self.system.layout.signals.values())
            usual[signals] = self.instance.symbols[signals]
            same = np.array_equal(usual, self.instance.symbols)
            try:
                transitions = (
                    self.instance.transitions
                    if same
                    else Transitions(self.system, usual, self.instance.start)
                )
                found = NextGenerationMatrix(self.system, find_infection(transitions, self._infected), usual)
            except Undefined as reason:
                found = str(reason)
            if len(self._structures) < MAX_STRUCTURES:
                self._structures[key] = found
        if isinstance(found, str):
            raise Undefined(found)
        return found

    def at(self, instance: ParameterizedSystem, *, effective: bool = False) -> Linearised:
        """R0, or Rt at the start. Raises `Undefined`."""
        next_generation = self.next_generation(instance.symbols)
        method = next_generation.effective if effective else next_generation.basic
        found = method(instance.symbols[:, None], instance.start[:, None])
        if found.reasons[0]:
            raise Undefined(found.reasons[0])
        return found

    def numbers(self, symbols: np.ndarray, states: np.ndarray, *, effective: bool) -> np.ndarray:
        """R0 from each column's starting state, or Rt at each column's state. NaN where it is undefined."""
        numbers = np.full(states.shape[1], np.nan)
        (known,) = np.nonzero(np.isfinite(states).all(axis=0) & np.isfinite(symbols).all(axis=0))
        if not len(known):
            return numbers
        signs = self.system.terms.signs(symbols[:, known])
        signs = signs[(signs != signs[:, :1]).any(axis=1)]
        groups = np.unique(signs, axis=1, return_inverse=True)[1] if len(signs) else np.zeros(len(known), int)
        size = max(1, BATCH // (self.system.size * max(self.system.size, len(self.system.source))))
        with task("Rt" if effective else "R0", len(known)) as progress:
            for group in range(groups.max() + 1):
                members = known[groups == group]
                try:
                    next_generation = self.next_generation(symbols[:, members[0]])
                except Undefined:
                    continue
                method = next_generation.effective if effective else next_generation.basic
                for runs in np.split(members, range(size, len(members), size)):
                    numbers[runs] = method(symbols[:, runs], states[:, runs]).number
                    progress.advance(len(runs))
        return numbers


@lru_cache(maxsize=8)
def reproduction_of(model: Model) -> Reproduction:
    return Reproduction(ParameterizedSystem.of(model))


def elasticities(
    instance: ParameterizedSystem, next_generation: NextGenerationMatrix, found: Linearised
) -> dict[str, float]:
    """The relative change in R0 for a relative change in each parameter, or in all of a stratified one.

    R0 is wFu / wVu for the eigenvectors w and u, and to first order stays so when F and V change.
    So no parameter needs a matrix of its own (Caswell 2001, chapter 9).
    """
    F, V, entries, number = found.F[0], found.V[0], next_generation.entries, found.number[0]
    V = V + np.diag(1e-12 * (np.diag(V) + np.diag(V).max()))  # some who infect nobody may never leave
    entering = np.zeros(len(V))
    entering[entries] = leading(found.K[0])[1]
    u = np.zeros((instance.system.size, 1))
    u[next_generation.infected, 0] = np.linalg.solve(V, entering)
    w = np.linalg.solve(V.T, leading(found.K[0].T)[1] @ F[entries])
    if not w @ V @ u[next_generation.infected, 0] > 1e-9 * np.abs(w).max() or number == 0:
        return {}

    def quotient(changed: ParameterizedSystem) -> float:
        symbols = changed.symbols[:, None]
        state, reasons = next_generation.disease_free(symbols, changed.start[:, None])
        terms = BoundTape(instance.system.terms, symbols).along(next_generation.seeded(state), u)[:, 0]
        new = w @ (next_generation.arrivals @ terms)
        return np.nan if reasons[0] else float(new / (new - w @ (next_generation.changes @ terms)))

    result = {}
    for name in filterfalse(is_hidden, instance.parameters):
        up, down = (quotient(instance.scaled(name, 1 + sign * NUDGE)) for sign in (1, -1))
        result[name] = round(float((up - down) / (2 * NUDGE * number)), 8) + 0.0
    return result
