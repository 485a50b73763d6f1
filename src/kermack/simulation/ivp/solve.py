"""`solve`: any Python function as the right-hand side, through the same kernels as a model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from kermack.codegen.probe import Probe
from kermack.expressions.tree import ZERO, Axis, Name
from kermack.model.model import Constraint, Dimension, Equation, Model, Parameter, State
from kermack.simulation.diagnostics.ode import stepping_failure
from kermack.simulation.engine.batch import Batch, BatchRequest
from kermack.simulation.engine.ode import OdeEngine
from kermack.simulation.ivp.python_rhs import PythonFunction, real_array
from kermack.simulation.settings import Settings, StepOptions, read_settings
from kermack.simulation.times import every_step
from kermack.solvers.abi import Note, Status
from kermack.support.errors import InputError, SolveError
from kermack.support.result import Result, Table
from kermack.support.threads import IMPORTING

if TYPE_CHECKING:
    import pandas as pd


class Solution(Result):
    """What `solve` gives. It unpacks as `t, y`.

    Attributes
    ----------
    t : ndarray
        The times.
    y : ndarray
        A row for each time; or one number for each, if `y0` was one number.
    method : str
        The method that gave the result.
    stats : dict
        The counts of `steps`, `rejected` steps and `evaluations` of the function.
    warnings : list of str
        What may be wrong with the result.

    Examples
    --------
    >>> t, y = km.solve(lambda t, y: -y, [0, 1, 2], 1.0)
    >>> y.round(3).tolist()
    [1.0, 0.368, 0.135]
    """

    def __init__(self, t: np.ndarray, y: np.ndarray, stats: dict[str, int | None], method: str) -> None:
        self.t, self.y, self.stats, self.method, self.warnings = t, y, stats, method, []

    def __iter__(self) -> Iterator[np.ndarray]:
        """For `t, y = solve(...)`, as in MATLAB."""
        return iter((self.t, self.y))

    def _columns(self) -> dict[str, np.ndarray]:
        states = (
            {"y": self.y} if self.y.ndim == 1 else {f"y[{i}]": column for i, column in enumerate(self.y.T)}
        )
        return {"t": self.t, **states}

    def _sections(self) -> list[Table | str]:
        return [Table(self._columns(), most=12), f"Solved by {self.method} in {self.stats['steps']:,} steps."]

    def _fields(self) -> dict[str, Any]:
        return {"t": self.t, "y": self.y, "stats": self.stats, "method": self.method}

    def to_pandas(self) -> pd.DataFrame:
        """A row for each time."""
        with IMPORTING:
            import pandas as pd

        return pd.DataFrame(self._columns())


def solve(
    f: Callable[[float, Any], ArrayLike],
    tspan: ArrayLike,
    y0: ArrayLike,
    *,
    mass: ArrayLike | None = None,
    **solver: Unpack[StepOptions],
) -> Solution:
    """Solve y' = f(t, y) for a Python function, as MATLAB's ode45 and its kin do.

    Parameters
    ----------
    f : callable
        `f(t, y)` gives the rates, in the shape of `y0`.
    tspan : array_like
        With two times, the result holds every step between them, and for the higher-order adaptive methods
        three points within each. With more, it holds those times. They may run backwards.
    y0 : float or array_like
        The state at the first time.
    mass : array_like
        A constant matrix M, to solve M y' = f(t, y). It may be singular.

    Returns
    -------
    Solution
        The times `t` and the states `y`. A failure raises `SolveError`.

    Examples
    --------
    >>> t, y = km.solve(lambda t, y: -y, (0, 1), 1.0)
    >>> round(float(y[-1]), 4)
    0.3679
    """
    settings, times = read_settings(**solver), real_array(tspan, "tspan")
    if settings.method.stochastic:
        raise InputError(f"{settings.method} needs a model's flows; write the model, and use run")
    gaps = np.diff(times) if times.ndim == 1 else np.empty(0)
    if not gaps.size or not ((gaps > 0).all() or (gaps < 0).all()):
        raise InputError("tspan must hold two or more times that all rise or all fall, such as (0, 10)")
    start = real_array(y0, "y0")
    function = PythonFunction(f, times[0], start, mass, backwards=bool(gaps[0] < 0))
    asked = times * function.sign
    if len(asked) == 2 and settings.fixed:
        asked = every_step(settings, *asked)
    function.records = len(asked) == 2 and not settings.fixed
    batch = _solved(function, asked, settings)
    t, rows = function.recorded(batch.saved[0, :, 0]) if function.records else (asked, batch.saved[:, :, 0])
    steps, rejected, _ = batch.counts[:, 0].tolist()
    stats = {"steps": steps, "rejected": rejected, "evaluations": function.evaluations}
    y = function.users_states(rows)
    return Solution(t * function.sign + 0.0, y[:, 0] if start.ndim == 0 else y, stats, batch.methods[-1])


def _solved(function: PythonFunction, times: np.ndarray, settings: Settings) -> Batch:
    model, probes = _skeleton(function.differential, function.size - function.differential)
    given = {"the first time": np.array(times[0])}
    given |= {
        state.name: part for state, part in zip(model.state_parts, function.starting_parts(), strict=True)
    }
    engine = OdeEngine(model, probes, (), settings, python=function)
    batch = engine.solve(BatchRequest(runs=1, until=times[-1], times=times), given)
    if not batch.failed[0]:
        return batch
    when, status = f"t = {batch.ended[0] * function.sign + 0.0:.6g}", batch.outcomes[0]
    if status == Status.SINGULAR:
        raise InputError(
            f"at {when} the equations without a derivative do not determine the remaining states: the index "
            "is above 1, or the system is singular; differentiate those equations, or give another y0"
        )
    if status == Status.INCONSISTENT:
        raise SolveError(
            f"at {when} no state near y0 satisfies the equations without a derivative; give a closer y0"
        )
    assert batch.detail is not None
    rows = batch.detail[Note.STATE :].reshape(3, -1)
    raise SolveError(stepping_failure(batch, rows, function.name, when, settings, bool(model.constraints)))


@lru_cache(64)
def _skeleton(differential: int, algebraic: int) -> tuple[Model, tuple[Probe, ...]]:
    """A model that has the states and no more: the kernel asks Python for the rates."""
    sizes = {name: size for name, size in (("y", differential), ("z", algebraic)) if size}
    parts = {name: (Name(name, ("i",)), (Axis("i", f"{name}s"),)) for name in sizes}
    model = Model(
        text="",
        dimensions=tuple(Dimension(f"{name}s", tuple(map(str, range(size)))) for name, size in sizes.items()),
        parameter_parts=(Parameter(name="the first time", value=ZERO),),
        start=Name("the first time"),
        state_parts=tuple(State(name=name, axes=axes, value=ZERO) for name, (_, axes) in parts.items()),
        equations=tuple(
            Equation(state=y, axes=axes, rate=y) for name, (y, axes) in parts.items() if name == "y"
        ),
        constraints=tuple(
            Constraint(state=z, axes=axes, residual=z) for name, (z, axes) in parts.items() if name == "z"
        ),
    )
    return model, tuple(Probe(*part) for part in parts.values())
