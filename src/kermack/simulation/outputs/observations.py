"""The series that a model observes, and their distributions' arguments from a run's outputs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kermack.distributions.family import Family
from kermack.expressions.distribution import family_of
from kermack.expressions.evaluate import evaluate
from kermack.expressions.printing import to_text
from kermack.expressions.tree import Expr, Name, Number, Sum, added_up, names, with_children
from kermack.language.neighbours import without_positions
from kermack.model.dates import dated_expression
from kermack.model.model import COLUMN, Model, Observation
from kermack.model.queries import elements, label_text, labels, placed
from kermack.simulation.outputs.spec import OutputSpec


class ObservedElement(NamedTuple):
    name: str  # `cases`, or `cases[child]`
    stratum: tuple[int, ...]  # its positions along the observation's axes
    family: Family
    arguments: tuple[Expr, ...]


def elements_of(model: Model, observation: Observation) -> list[ObservedElement]:
    found, axes = [], observation.axes
    for at in elements(model, axes):
        places = dict(zip((axis.variable for axis in axes), at, strict=True))
        arguments = (
            without_positions(model, placed(each, places)) for each in observation.distribution.arguments
        )
        words = (label_text(labels(model)[axis.dimension][places[axis.variable]]) for axis in axes)
        name = f"{observation.column}[{', '.join(words)}]" if axes else observation.column
        found.append(ObservedElement(name, at, family_of(observation.distribution), tuple(arguments)))
    return found


def columns_read(*exprs: Expr) -> list[str]:
    return sorted(name.removeprefix(COLUMN) for name in names(*exprs) if name.startswith(COLUMN))


class Arguments:
    """Expressions that may read columns of data. The parts of them that read none are a plan's `outputs`."""

    def __init__(self, model: Model, exprs: Sequence[Expr]) -> None:
        """The model must be dated."""
        self._model, self._rows = model, dict[Expr, int]()
        self._formulas = {expr: self._split(expr) for expr in exprs}
        if not self._rows:  # a plan needs something to show
            self._rows[Name("t")] = 0
        dated = (
            dated_expression(expr, model.origin, model.unit) if model.origin else expr for expr in self._rows
        )
        self.outputs = tuple(map(_output, dated))

    def _split(self, expr: Expr) -> Expr:
        if isinstance(expr, Number):
            return expr
        if not columns_read(expr):
            return Name(str(self._rows.setdefault(expr, len(self._rows))))
        if isinstance(expr, Sum):
            variables = [axis.variable for axis in expr.axes]
            terms = (dict(zip(variables, at, strict=True)) for at in elements(self._model, expr.axes))
            return added_up([self._split(placed(expr.body, places)) for places in terms])
        return with_children(expr, [self._split(child) for child in expr.children])

    def formula(self, expr: Expr) -> Expr:
        """In which each output is named by its number."""
        return self._formulas[expr]

    def value(
        self, expr: Expr, outputs: np.ndarray, times: np.ndarray | slice, columns: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        """As [time][run], from `outputs` as [output][time][run]. `columns` have a value for each of
        `times`."""
        if expr in self._rows:
            return outputs[self._rows[expr], times]
        formula = self._formulas[expr]
        known = {name: outputs[int(name), times] for name in names(formula) if name.isdigit()}
        known |= {COLUMN + name: column[:, None] for name, column in columns.items()}
        return np.broadcast_to(evaluate(formula, known), outputs[0, times].shape)


@lru_cache(1024)
def _output(expr: Expr) -> OutputSpec:
    """The same object each time, so that a second fit finds the first one's plan."""
    return OutputSpec.of(to_text(expr), expr)
