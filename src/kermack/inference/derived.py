"""Quantities that keep one value through a run, such as R0: which they are, and their values."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np

from kermack.expressions.tree import Call, walk
from kermack.inference.forward import ForwardModel
from kermack.inference.spec import FitSpec
from kermack.language.user_expressions import output, target
from kermack.model.queries import own_parameters, prerequisites

MAX_DERIVED = 30


class DerivedQuantities:
    """Some constants, as functions of a fit's free parameters."""

    def __init__(self, forward: ForwardModel, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self._forward, self._values = (
            forward,
            forward.constants([output(forward.model, name)[0][1] for name in names]),
        )

    def defined_at(self, point: np.ndarray) -> DerivedQuantities:
        """Without those that have no value at a point, or no one value, as they read a random start."""
        values = self._values(np.tile(point, (1 if self._forward.plan.seed is None else 4, 1)))
        defined = np.isfinite(values[:, 0]) & np.isclose(values, values[:, :1], rtol=1e-12, atol=0).all(
            axis=1
        )
        if defined.all():
            return self
        return DerivedQuantities(self._forward, list(compress(self.names, defined)))

    def quantities(self, x: np.ndarray) -> np.ndarray:
        """A row for each free parameter, then a row for each derived quantity; a column for each point."""
        return np.concatenate([x.T, self._values(x)])


def derived_names(spec: FitSpec, fitted: Iterable[str]) -> list[str]:
    """R0, and the dependent parameters and constant lets that the fitted names change."""
    model = spec.model
    changed = {target(model, text)[0] for text in fitted}
    given = changed | {target(model, text)[0] for text in spec.params}
    parts = [*own_parameters(model), *model.lets]
    delayed = {
        part.name
        for part in model.lets
        if any(isinstance(node, Call) and node.function == "lag" for node in walk(part.value))
    }
    constant = {part.name for part in (*model.parameter_parts, *model.lets)} - delayed
    reassigned = {assignment.target.name for event in model.events for assignment in event.assignments}
    found = ["R0"] if any(part.name == "R0" for part in model.offered) else []
    for part in parts:
        read = prerequisites(model, [part.name], stop_at=given)
        if part.name not in given and read & changed and read <= constant and not read & reassigned:
            elements = [name for name, _ in output(model, part.name)]
            if len(found) + len(elements) <= MAX_DERIVED:
                found += elements
    return found
