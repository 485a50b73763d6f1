"""Adams and BDF by SUNDIALS (Hindmarsh and others, 2005): CVODE, and IDA where there are constraints."""

import builtins
import threading
from functools import cache
from typing import Any

import numpy as np

from kermack.solvers.runtime.problem import KRYLOV_DIMENSION, Problem
from kermack.support.threads import IMPORTING

_stepping = threading.local()  # its `now` is true while this thread is inside a step of ours


@cache
def library() -> Any:
    """scikit-sundae, or None where it is not installed or does not load.

    It prints SUNDIALS' complaints, with the `print` that it found when it was imported, and has no option
    against that. Redirecting `sys.stdout` would silence other threads. So it is shown a `print` that does
    what the real one does, except inside our own steps.
    """

    def print_unless_stepping(*values: object, **options: Any) -> None:
        if not getattr(_stepping, "now", False):
            real(*values, **options)

    with IMPORTING:
        real, builtins.print = builtins.print, print_unless_stepping
        try:
            import sksundae
        except ImportError:
            return None
        finally:
            builtins.print = real
    return sksundae


class Sundials:
    """An `Integrator`."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        options: dict[str, Any] = {
            "rtol": problem.rtol,
            "atol": problem.atol,
            "first_step": problem.first_step,
        }
        if problem.krylov:
            options |= {"linsolver": "gmres", "krylov_dim": KRYLOV_DIMENSION}
        if problem.algebraic:
            self._solver = library().ida.IDA(self._residuals, jacfn=self._iteration_matrix, **options)
            self._solver.init_step(0.0, problem.y, problem.first_slopes())
        else:
            self._solver = library().cvode.CVODE(problem.rates, method=problem.family, **options)
            self._solver.init_step(0.0, problem.y)

    def step(self, end: float) -> tuple[float, np.ndarray] | None:
        _stepping.now = True
        try:
            result = self._solver.step(end, method="onestep", tstop=end)
        finally:
            _stepping.now = False
        return (float(result.t), result.y) if result.success else None

    def at(self, times: list[float]) -> np.ndarray:
        return np.array([self._solver.step(time).y for time in times])

    def _residuals(self, time: float, y: np.ndarray, slopes: np.ndarray, out: np.ndarray) -> None:
        self._problem.rates(time, y, out)
        differential = self._problem.differential
        out[:differential] -= slopes[:differential]

    def _iteration_matrix(
        self, time: float, y: np.ndarray, _: Any, __: Any, shift: float, out: np.ndarray
    ) -> None:
        differential = np.arange(self._problem.differential)
        out[:, :] = self._problem.jacobian(time, y)
        out[differential, differential] -= shift
