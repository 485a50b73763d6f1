"""An expression of parameters for each run of a batch, where it is needed before solving."""

from collections.abc import Mapping, Sequence

import numpy as np

from kermack.expressions.tree import Expr
from kermack.model.evaluate import values_over_runs
from kermack.model.model import Model
from kermack.simulation.engine.batch import ParameterColumn


def over_runs(
    model: Model, expr: Expr, given: Mapping[str, np.ndarray], columns: Sequence[ParameterColumn]
) -> np.ndarray:
    return values_over_runs(model, [expr], columns, given)[0]
