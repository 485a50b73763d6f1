"""What `analyze` and `phase` both learn of a model, each part found when it is first asked for."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from kermack.analysis.dynamics.conservation import linear_invariants
from kermack.analysis.dynamics.equilibria import Equilibrium, find_equilibria
from kermack.analysis.dynamics.planar_system import PlanarSystem
from kermack.analysis.errors import Undefined
from kermack.analysis.reproduction.next_generation import NextGenerationMatrix
from kermack.analysis.reproduction.number import Reproduction
from kermack.analysis.structure.new_infections import Infection
from kermack.analysis.system.parameterized import ParameterizedSystem
from kermack.analysis.system.stoichiometry import BoundTape
from kermack.expressions.tree import Name
from kermack.model.queries import with_stages_added, written_names
from kermack.support.errors import listing
from kermack.support.threads import cached_property

SIGNED = "the model is not an epidemic: its states take negative values"
SHAPES = {1: "a line", 2: "a plane"}


class AnalysisContext:
    def __init__(self, instance: ParameterizedSystem, infected: Sequence[int] | None = None) -> None:
        self.instance, self.system, self._infected = instance, instance.system, infected
        self.visited = instance.start[:, None]

    def visit(self, visited: np.ndarray) -> None:
        """Learn the states of a run, by (row, time)."""
        self.visited = visited

    @cached_property
    def reproduction(self) -> Reproduction:
        return Reproduction(self.instance, self._infected)

    @cached_property
    def next_generation(self) -> NextGenerationMatrix:
        return self.reproduction.next_generation(self.instance.symbols)

    @cached_property
    def _structure(self) -> Infection | None:
        try:
            return self.next_generation.infection
        except Undefined:
            return None

    @property
    def infection(self) -> Infection | None:
        """Lorenz's equations have the structure of an epidemic; that their states turn negative tells."""
        found, visited = self._structure, self.visited
        if found is None or self.system.model.flow_parts or found.susceptible:
            return found
        return found if visited.min() >= -1e-6 * visited.max() else None

    @property
    def signed(self) -> bool:
        """Whether negative states have a meaning."""
        infectious = self.infection and (self.infection.susceptible or self._is_epidemic)
        return not (self.system.model.flow_parts or infectious)

    @cached_property
    def invariants(self) -> np.ndarray:
        return linear_invariants(self.instance)

    @cached_property
    def disease_free(self) -> np.ndarray | None:
        if not self.infection:
            return None
        state, reasons = self.next_generation.disease_free(
            self.instance.symbols[:, None], self.instance.start[:, None]
        )
        return None if reasons[0] else self.next_generation.at_rest(self.instance, state)[:, 0]

    @cached_property
    def epidemic_plane(self) -> PlanarSystem | None:
        """The susceptible and the infected, if there is one state of each and they are a closed system."""
        if self.infection and len(self.infection.susceptible) == len(self.infection.infected) == 1:
            with suppress(Undefined):
                pair = self.infection.susceptible[0], int(self.infection.infected[0])
                return PlanarSystem(self.instance, self.invariants, *pair)
        return None

    @cached_property
    def threshold(self) -> float | None:
        return self.epidemic_plane.threshold() if self.epidemic_plane else None

    @cached_property
    def _is_epidemic(self) -> bool:
        """Predators and their prey have an epidemic's structure too, but neither flows nor an R0."""
        with suppress(Undefined):
            return bool(
                self.infection and (self.system.model.flow_parts or self.reproduction.at(self.instance))
            )
        return False

    def named(self, state: np.ndarray) -> dict[str, float]:
        """A state by name, with its algebraic states."""
        system, values = self.system, dict(zip(self.system.names, (state + 0.0).tolist(), strict=True))
        if algebraic := [part for part in system.model.state_parts if part not in system.states]:
            elements = system.elements_of(algebraic)
            tape = system.tape([(system.inline(element), ()) for element in elements])
            solved = BoundTape(tape, self.instance.symbols[:, None])(state[:, None])[:, 0]
            solved[np.abs(solved) < 1e-13 * np.abs(state).max(initial=0.0)] = 0.0
            values |= dict(zip(map(system.name_of, elements), solved.tolist(), strict=True))
            order: list[Name] = system.elements_of(system.model.state_parts)
            values = {name: values[name] for name in map(system.name_of, order)}
        return with_stages_added(system.model, values)

    def equilibria(self) -> list[dict[str, Any]]:
        if self.system.obstacle:
            raise Undefined(self.system.obstacle)
        if self.instance.varies_with_time(self.instance.active):
            raise Undefined("the rates vary with time")
        known = [state for state in (self.disease_free, self.visited[:, -1]) if state is not None]
        found = find_equilibria(self.instance, self.invariants, known, self.infection, self.signed)
        return [self.described(each) for each in found]

    def described(self, found: Equilibrium) -> dict[str, Any]:
        free = written_names(self.system.model, (self.system.names[row] for row in found.free))
        role = ""
        if self.infection and self._is_epidemic:
            role = "endemic" if found.state[self.infection.infected].any() else "disease-free"
        stability = {True: "stable", False: "unstable", None: "neither grows nor decays to first order"}[
            found.stable
        ]
        if free:
            shape = SHAPES.get(found.dimension, f"a set of {found.dimension} dimensions")
            where = ""
            if role == "disease-free" and self.threshold and self.infection:
                susceptible = self.system.names[self.infection.susceptible[0]]
                where = f", stable where {susceptible} < {self.threshold:.7g}" if susceptible in free else ""
            text = f"{shape} of equilibria, along which {listing(free, 6)} can vary{where}"
            text += f"; at this point: {stability}"
        elif found.stable is None:
            text = f"{found.kind}: {stability}"
        else:
            text = f"{stability} {found.kind}".rstrip()
        return {
            "state": self.named(found.state),
            "stable": found.stable,
            "period": found.period,
            "dimension": found.dimension,
            "free": free,
            "description": f"{role}: {text}" if role else text,
        }
