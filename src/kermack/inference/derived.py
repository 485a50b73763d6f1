"""Quantities that keep one value through a run, such as R0: which they are, and their values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from kermack.expressions.tree import Call, names, walk
from kermack.inference.spec import FitSpec
from kermack.language.user_expressions import output, target
from kermack.model.model import Model
from kermack.model.queries import formulas
from kermack.simulation.engine.batch import BatchRequest
from kermack.simulation.simulator import Simulator

MAX_DERIVED = 30
MAX_PLAIN = 4  # quantities evaluated by NumPy, one at a time
LONG_AGO = np.array([-1e300])  # before its start a run holds its starting values, and takes no step


class DerivedQuantities:
    """The values that some outputs have before the run starts."""

    def __init__(self, simulator: Simulator, show: list[str]) -> None:
        self.names, model = show, simulator.model
        self._formulas = [expr for text in show for _, expr in output(model, text)]
        # What reads only parameters needs no kernel, whose compiling would take longer than a small fit.
        plain = {part.name for part in (*model.parameters, *model.lets)}
        self._plain = (
            reads(model, names(*self._formulas)) <= plain
            and len(show) <= MAX_PLAIN
            and not (show and (model.dimensions or model.space))
        )
        self._simulator = simulator if self._plain else simulator.showing(show)

    def of(self, varied: Mapping[str, np.ndarray]) -> np.ndarray:
        """A row for each name and a column for each run."""
        simulator = self._simulator
        if not self._plain:
            return simulator.solve(varied, LONG_AGO, wide=bool(varied)).values[:, 0]
        order = BatchRequest(
            runs=max(map(len, varied.values()), default=1),
            until=0,
            times=LONG_AGO,
            columns=simulator.columns(varied),
        )
        values = np.empty((len(self.names), order.runs))
        with np.errstate(all="ignore"):
            for row, expr in zip(values, self._formulas, strict=True):
                row[:] = simulator.over_runs(expr, order)
        return values


def reads(model: Model, first: Iterable[str], fixed: Iterable[str] = ()) -> set[str]:
    """Some names, and all that their definitions read. States and `fixed` names are not followed."""
    parts = {part.name: part for part in (*model.parameters, *model.lets) if part.name not in fixed}
    found, pending = set(), list(first)
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += names(*formulas(parts[name])) if name in parts else ()
    return found


def derived_names(job: FitSpec, fitted: Iterable[str]) -> list[str]:
    """R0, and the dependent parameters and constant lets that the fitted names change."""
    model = job.model
    changed = {target(model, text)[0] for text in fitted}
    given = changed | {target(model, text)[0] for text in job.params}
    parts = [*model.parameters, *model.lets]
    delayed = {
        part.name
        for part in model.lets
        if any(isinstance(node, Call) and node.function == "lag" for node in walk(part.value))
    }
    constant = {part.name for part in parts} - delayed
    reassigned = {assignment.target.name for event in model.events for assignment in event.assignments}
    found = ["R0"] if any(part.name == "R0" for part in model.offered) else []
    for part in parts:
        read = reads(model, [part.name], given)
        if part.name not in given and read & changed and read <= constant and not read & reassigned:
            elements = [name for name, _ in output(model, part.name)]
            found += elements if len(found) + len(elements) <= MAX_DERIVED else []
    return found
