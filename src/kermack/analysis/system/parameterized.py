"""An instance of a system: one choice of its parameters and starting values."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date
from functools import lru_cache

import numpy as np
from scipy import sparse

from kermack.analysis.system.stoichiometry import BoundTape, StoichiometricSystem
from kermack.analysis.system.transitions import Transitions, arbitrary_state
from kermack.expressions.tree import TIME, Date, Expr, Name
from kermack.model.dates import dated, first_date, start_date, to_time
from kermack.model.evaluate import constant_value, input_at, parameter_values, starting_values
from kermack.model.model import Model
from kermack.model.queries import dependents
from kermack.simulation.parameters import Params, overrides
from kermack.support.threads import cached_property


@lru_cache(maxsize=8)
def system_of(model: Model) -> StoichiometricSystem:
    return StoichiometricSystem(model)


class ParameterizedSystem:
    """`given` maps a name to an array of its shape, with NaN where the model's own value holds."""

    def __init__(self, system: StoichiometricSystem, given: Mapping[str, np.ndarray], model: Model) -> None:
        self.system, self.given, self.model = system, given, model
        self.parameters = parameter_values(model, given)
        self.time = constant_value(model, model.start, self.parameters)
        signals = [self._signal(signal) for signal in system.layout.signals]
        self.symbols = np.concatenate(
            [*(np.ravel(self.parameters[p.name]) for p in model.parameter_parts), signals]
        )
        self.start = (
            np.ones(system.size) if model.space else system.state_vector(starting_values(model, given))
        )

    @classmethod
    def of(
        cls, model: Model, params: Params | None = None, origin: date | None = None
    ) -> ParameterizedSystem:
        """Without an origin the model's first date serves: what does not vary with time ignores it."""
        numeric = dated(model, origin or model.origin or start_date(model) or first_date(model))
        return cls(system_of(model), overrides(numeric, params or {}), numeric)

    def _signal(self, signal: Expr) -> float:
        if isinstance(signal, Date):
            assert self.model.origin
            return to_time(signal.value, self.model.origin, self.model.unit)
        for series in self.model.inputs:
            if isinstance(signal, Name) and signal.name == series.name:
                return float(input_at(self.model, series, self.time)[tuple(map(int, signal.indices))])
        return self.time if signal == TIME else 1.0

    def scaled(self, name: str, factor: float) -> ParameterizedSystem:
        """With one parameter multiplied by `factor`, and all that depends on it following."""
        return ParameterizedSystem(
            self.system, {**self.given, name: self.parameters[name] * factor}, self.model
        )

    def rates(self, rows: np.ndarray) -> BoundTape:
        return BoundTape(self.system.terms, self.symbols[:, None], self.system.stoichiometry[rows])

    @cached_property
    def transitions(self) -> Transitions:
        return Transitions(self.system, self.symbols, self.start)

    @cached_property
    def dependence(self) -> sparse.csr_array:
        """Nonzero at (i, j) if the rate of state i can depend on state j."""
        terms = BoundTape(self.system.scrambled, self.symbols[:, None])
        return abs(self.system.stoichiometry) @ abs(terms.sparse_jacobian(arbitrary_state(self.start)))

    @cached_property
    def active(self) -> np.ndarray:
        """All states but those that only record the others, such as a count of deaths."""
        active = np.ones(self.system.size, bool)
        while not np.array_equal(fewer := active & (active @ self.dependence != 0), active):
            active = fewer
        return np.flatnonzero(active)

    @property
    def counters(self) -> set[str]:
        """The names of the states that are not `active`."""
        return set(self.system.names) - {self.system.names[row] for row in self.active}

    def is_at_rest(self, state: np.ndarray) -> bool:
        rates, column = self.rates(self.active), state[:, None]
        return bool((np.abs(rates(column)) <= 1e-10 * rates.gross(column)).all())

    def varies_with_time(self, rows: np.ndarray) -> bool:
        return bool(self.system.varying(self.symbols[:, None], arbitrary_state(self.start), rows).any())

    @cached_property
    def changed_by_events(self) -> list[int]:
        """The rows of the parameters that an event sets, and of those that follow them."""
        changed = {each.target.name for event in self.model.events for each in event.assignments}
        changed = dependents(self.model, changed)
        tables = self.system.layout.parameters
        return [int(row) for name, rows in tables.items() if name in changed for row in rows.flat]
