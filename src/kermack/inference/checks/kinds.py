"""What kind of thing an observed series is: a number for each period, a rate, or a running total."""

from __future__ import annotations

import math

import numpy as np

from kermack.expressions.tree import Number, walk
from kermack.inference.data.observed import Observed
from kermack.inference.objective import Objective
from kermack.model.model import Model
from kermack.model.queries import all_read, owners
from kermack.support.errors import InputError

FAR = 20.0  # × the data's span: how far a curve is followed, to see whether it only ever rises
LOOKS = 400


def is_periodic(model: Model, observed: Observed) -> bool:
    return "new()" in all_read(model, *observed.arguments)


def reads_total(model: Model, observed: Observed) -> bool:
    return "total()" in all_read(model, *observed.arguments)


def is_incidence(model: Model, observed: Observed) -> bool:
    return not reads_total(model, observed) and (
        is_periodic(model, observed) or bool(_flows(model, observed))
    )


def is_rate(model: Model, observed: Observed, period: float) -> str | None:
    """A flow that the series is compared with as a rate, though its periods are no unit of time long."""
    flows = _flows(model, observed)
    if (
        not flows
        or math.isclose(period, 1, rel_tol=0.12)
        or {"new()", "total()"} & all_read(model, *observed.arguments)
    ):
        return None
    numbers = (node.value for node in walk(*observed.arguments) if isinstance(node, Number))
    allowed_for = any(
        math.isclose(each, period, rel_tol=0.05) or math.isclose(each * period, 1, rel_tol=0.05)
        for each in numbers
    )
    return None if allowed_for else flows[0]


def _flows(model: Model, observed: Observed) -> list[str]:
    named = {owners(model).get(flow.name, flow.name) for flow in model.flow_parts}
    return sorted(name for name in named & all_read(model, *observed.arguments) if name.isidentifier())


def is_running_total(objective: Objective, series: int, point: np.ndarray) -> bool:
    """Whether the data hardly ever fall, and the model's curve rises to a level and never falls at all.

    The number who are ill rises too, early on; so the curve is followed far past the data.
    """
    spec, observed = objective.spec, objective.spec.observed[series]
    if (
        not spec.series._looks_cumulative(observed.name)
        or observed.covariates
        or is_incidence(spec.model, observed)
    ):
        return False
    rows = objective.data.present(series)
    t = rows.t[0] + (rows.t[-1] - rows.t[0]) * FAR * np.linspace(0, 1, LOOKS) ** 2
    if total := reads_total(spec.model, observed):
        t = rows.t
    try:
        with np.errstate(all="ignore"):
            prediction = objective.predict_at(
                point[None], [objective.data.present(each).at(t) for each in range(len(spec.observed))]
            )
            curve = objective.means(prediction)[series][:, 0]
    except InputError:  # an input ends too soon to tell
        return False
    rise = curve[-1] - curve[0]
    return bool(
        np.diff(curve).min() >= -1e-4 * rise and (total or curve[-1] - curve[LOOKS * 9 // 10] < 0.01 * rise)
    )
