"""Why a method could not go on: a NaN, a blow-up, or too many steps."""

from collections.abc import Callable

import numpy as np

from kermack.simulation.engine.batch import Batch
from kermack.simulation.settings import Settings
from kermack.solvers.abi import Status
from kermack.solvers.ode.methods.tableaux import Taylor

HUGE = 1e100


def stepping_failure(
    batch: Batch,
    rows: np.ndarray,
    name: Callable[[int], str],
    when: str,
    settings: Settings,
    constrained: bool,
) -> str:
    """`batch` has one run; `rows` are its last state, the rates there, and the rates a little further on."""
    (y, rates, beyond), status, t = rows, Status(batch.outcomes[0]), batch.ended[0]
    with np.errstate(all="ignore"):
        speeds = np.nan_to_num(np.abs(rates / y), nan=0.0, posinf=0.0)
    fastest, largest = int(speeds.argmax()), int(np.abs(y).argmax())

    def state(index: int) -> str:
        return f"{name(index)} = {y[index]:.4g}"

    if status == Status.TOO_MANY_STEPS:
        remedy = "" if settings.method.stiff else "if the model is stiff, use --method auto; or "
        return (
            f"too many steps: {batch.request.max_steps:,} got only as far as {when}, where {name(fastest)} "
            f"changes fastest ({state(fastest)}); {remedy}end the run sooner, loosen --rtol, or give --atol "
            "for states that hover at zero"
        )
    sudden = (
        speeds[fastest] * max(abs(t), abs(batch.request.until) * 1e-6) > 1e5
        and y[fastest] * rates[fastest] > 0
    )
    if not abs(y[largest]) < HUGE or (sudden and np.isfinite(rates).all() and abs(y[fastest]) > 1):
        index = largest if not abs(y[largest]) < HUGE else fastest
        remedy = "use a shorter --step, or " if settings.fixed else ""
        return (
            f"{name(index)} blows up at {when}, where {state(index)}; {remedy}check the signs and sizes of "
            "its rates, or end the run before then"
        )
    for values in (rates, beyond):
        if not np.isfinite(values).all():
            index = int(np.argmin(np.isfinite(values)))
            return (
                f"the rate of {name(index)} becomes {'NaN' if np.isnan(values[index]) else 'infinite'} at "
                f"{when}, where {state(index)}; look for a division by zero, or a root or a logarithm of a "
                "negative number"
            )
    if settings.fixed:
        return (
            f"the step from {when}, where {state(fastest)}, gives no finite result; "
            "use a shorter --step or more --steps"
        )
    cause = "its rate may be infinite or undefined there"
    if constrained:
        cause = "the constraints may have no solution past there"
    elif isinstance(settings.method, Taylor):
        cause += ", or only its series may be, so use --method auto"
    return f"no step can get past {when}, where {name(fastest)} changes fastest ({state(fastest)}); {cause}"
