"""Data beside a run that was not fitted to them, on the run's clock."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kermack.expressions.tree import Call, walk
from kermack.inference.data.observed import Observe, observations
from kermack.language.user_expressions import output
from kermack.support.errors import InputError, SolveError
from kermack.surveillance.series import Series

if TYPE_CHECKING:
    from kermack.simulation.diagnostics import explain
from kermack.simulation.results.run import Run


class Overlay(NamedTuple):
    column: str
    t: np.ndarray
    observed: np.ndarray
    expression: str
    label: str
    modelled: np.ndarray  # at the run's times


def overlay(run: Run, data: Series | None, observe: Observe | None) -> list[Overlay]:
    """Each observed column with its modelled curve, in which `new()` spans the data's reporting period."""
    if not isinstance(data, Series):
        raise InputError("to draw data over a run, read them first, as in data=kermack.data('cases.csv')")
    t, since = data._in_model_time(run.model.unit, run.origin)
    period = float(np.median(t - since))
    overlays = []
    for column, text in observations(observe).items():
        (_, expression), *others = output(run.model, text)
        if others:
            raise InputError(
                f"'{text}' has strata; observe one, as in {others[0][0]}, or add them with sum()"
            )
        counts = any(isinstance(node, Call) and node.function == "new" for node in walk(expression))
        modelled = run[text] if text in run.values and not counts else _curve(run, text, period)
        label = (
            f"{text} in {period:.4g} {run.model.unit.removesuffix('s' * (period == 1))}" if counts else text
        )
        overlays.append(Overlay(column, t, data[column], text, label, modelled))
    return overlays


def _curve(run: Run, text: str, period: float) -> np.ndarray:
    plan = run._record.plan_showing([text])
    batch = plan.solve({}, run.t, since=run.t - period, hold=True)
    if batch.failed[0]:
        raise SolveError(explain.failure(plan, batch, 0))
    return batch.values[0, :, 0]
