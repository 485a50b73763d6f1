"""The product of a model's priors, as a function of a fit's free parameters.

Besides the free parameters' own, a prior is a factor wherever its parameter or its arguments follow them.
None is renormalised for bounds.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kermack.distributions.family import Family
from kermack.expressions.distribution import family_of
from kermack.expressions.tree import Call, Expr, Name, Number
from kermack.inference.forward import ForwardModel
from kermack.inference.free_parameters import FreeParameters
from kermack.inference.quadratic import Slopes, slopes_of, stencil
from kermack.language.user_expressions import target
from kermack.model.model import Model, Parameter
from kermack.model.queries import definition, element_name, elements, formulas, placed

STEP = 1e-6  # of a difference, relative to the value. A prior has no solver's noise in it.


class Factor(NamedTuple):
    name: str
    family: Family
    terms: tuple[Expr, ...]  # the value, and then the arguments


def prior_of(model: Model, name: str, positions: tuple[int, ...]) -> Call | None:
    part = definition(model, name)
    if not isinstance(part, Parameter) or part.prior is None:
        return None
    found = placed(part.prior, dict(zip((axis.variable for axis in part.axes), positions, strict=True)))
    assert isinstance(found, Call)
    return found


class Priors:
    """With `nuisances`, the dispersions that the model does not have get their default priors too."""

    def __init__(
        self, parameters: FreeParameters, forward: ForwardModel, *, own: bool, nuisances: bool
    ) -> None:
        self._parameters = parameters
        self.fixed = [
            (index, item.prior)
            for index, item in enumerate(parameters)
            if item.prior and item.prior.is_fixed and (nuisances if item.nuisance else own)
        ]
        settled = {parameters[index].name for index, _ in self.fixed}
        self.others = [factor for factor in _factors(forward) if factor.name not in settled] if own else []
        exprs = list(dict.fromkeys(term for factor in self.others for term in factor.terms))
        self._values, rows = forward.constants(exprs), {expr: row for row, expr in enumerate(exprs)}
        self._by_family: dict[Family, list[list[int]]] = {}
        for factor in self.others:
            self._by_family.setdefault(factor.family, []).append([rows[term] for term in factor.terms])

    def __bool__(self) -> bool:
        return bool(self.fixed or self.others)

    def penalty(self, x: np.ndarray) -> np.ndarray:
        """The negative log density at each point."""
        total = np.zeros(len(x))
        for family, value, arguments in self._terms(x):
            total -= family.checked_log_density(value, *arguments).sum(axis=0)
        return total

    def slopes(self, x: np.ndarray) -> Slopes:
        parameters = self._parameters
        spacing = STEP * np.maximum(np.minimum(np.abs(x), parameters.width), 1e-3 * parameters.width)
        points = stencil(x, spacing, parameters.low, parameters.high)
        total = Slopes(np.zeros(x.shape), np.zeros((*x.shape, x.shape[1])), np.zeros(len(x)))
        for family, value, arguments in self._terms(points.reshape(-1, x.shape[1])):
            shape = (-1, *points.shape[:2])
            on_stencil = [each.reshape(shape) if np.ndim(each) else each for each in arguments]
            found = slopes_of(family, value.reshape(shape), on_stencil, points)
            if found.gradient.any():  # a flat prior must not hold a search back
                total = total.plus(found)
        return total

    def _terms(self, x: np.ndarray) -> Iterator[tuple[Family, np.ndarray, list[np.ndarray]]]:
        """Values as (factors, points), with their arguments."""
        for index, prior in self.fixed:
            yield prior.family, x[None, :, index], list(map(np.float64, prior.arguments))  # type: ignore[arg-type]
        values = self._values(x) if self.others else None
        for family, rows in self._by_family.items():
            assert values is not None
            value, *arguments = values[np.transpose(rows)]
            yield family, value, arguments


def _factors(forward: ForwardModel) -> Iterator[Factor]:
    model, given = forward.model, forward.plan.values.given
    fitted = {target(model, text) for text in forward.vary}
    for part in (part for part in model.parameter_parts if part.prior):
        follows = any(not isinstance(each, Number) and forward.varies(each) for each in formulas(part))
        for at in elements(model, part.axes):
            prior = prior_of(model, part.name, at)
            assert prior
            is_set = part.name in given and not np.isnan(given[part.name][at])
            moves = not fitted.isdisjoint({(part.name, None), (part.name, at)}) or (follows and not is_set)
            if moves or any(map(forward.varies, prior.arguments)):
                yield Factor(
                    element_name(model, part.name, at),
                    family_of(prior),
                    (Name(part.name, at), *prior.arguments),
                )
