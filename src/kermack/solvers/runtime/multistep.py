"""The Python side of Adams and BDF: an integrator takes a step, and its interpolant is put in our form."""

from collections.abc import Callable

import numpy as np

from kermack.codegen.program import Program
from kermack.solvers.abi import HEADER
from kermack.solvers.common.dense_output import coefficients_from_samples, nodes
from kermack.solvers.common.lanes import TINY
from kermack.solvers.ode.error_norm import EXHAUSTED, NOISE, ROUNDING, TAIL, UNRESOLVED_STEP
from kermack.solvers.ode.methods.tableaux import Multistep
from kermack.solvers.runtime import sundials
from kermack.solvers.runtime.problem import Integrator, Problem
from kermack.support.threads import IMPORTING

DENSE_LIMIT = 400  # more states than this, or a field, get Krylov iterations and no Jacobian
SMALLEST = 1e-140  # SUNDIALS squares the reciprocal of a tolerance


class MultistepServer:
    """Answers a kernel's requests for steps. Its time starts at each restart, to resolve tiny steps."""

    def __init__(
        self, method: Multistep, program: Program, rates: Callable[[float, np.ndarray, np.ndarray], None]
    ) -> None:
        self.method, self.program, self._rates = method, program, rates
        self._evaluations = 0
        self._extremes, self._signed = np.zeros(program.size), np.zeros(program.size, bool)
        self._nodes, self._fit = nodes(method.degree)[1:], coefficients_from_samples(method.degree)

    def step(self, exchange: np.ndarray) -> None:
        """From (t, y) towards t1. Writes the evaluations, the time and state reached, and the interpolant."""
        n = self.program.size
        t, limit, afresh, self._rtol, self._atol, self._unstarted, nudge = exchange[:7]
        y, f = exchange[HEADER : HEADER + 2 * n].reshape(2, n).copy()
        size = np.abs(y)
        if afresh:
            self._extremes, self._signed = size, np.zeros(n, bool)
        self._extremes = np.maximum(self._extremes, size)
        self._signed |= (y < -NOISE * self._extremes) & (np.arange(n) >= self.program.compartments)
        if afresh or self._outgrown(size).any():
            self._begin(t, y, f if afresh else None, 0.0)
        self._risen |= self._loose & (size * self._rtol > 100 * self._floors)
        answer = exchange[HEADER : HEADER + (self.method.degree + 1) * n].reshape(-1, n)
        reached = self._advance(t, limit, y, answer)
        if reached is None or (
            self._steps > 500 and reached < min(limit, t + UNRESOLVED_STEP * nudge) and not self._exhausted
        ):
            self._begin(t, y, None, EXHAUSTED * (size.max() or 1.0), first_step=1e-9 * (limit - t))
            reached = self._advance(t, limit, y, answer)
        if reached is None and self.program.algebraic and sundials.library():
            # IDA can fail at once where a constraint's state starts from zero.
            self._begin(t, y, None, 0.0, portable=True)
            reached = self._advance(t, limit, y, answer)
        if reached is None:
            answer[:] = np.nan
        exchange[:2], self._evaluations = (self._evaluations, limit if reached is None else reached), 0

    def _outgrown(self, size: np.ndarray) -> np.ndarray:
        """A solver's tolerances are fixed, so it is made anew when a state needs another: one that began
        at zero and sinks again, or one that has been negative and dies away."""
        fading = (
            self._signed
            & (size * self._rtol < ROUNDING * self._extremes)
            & (self._floors < 0.1 * ROUNDING * self._extremes)
        )
        return (fading & (self._atol <= TINY)) | (
            self._risen & ~self._signed & (size * self._rtol < 10 * self._floors)
        )

    def _begin(
        self,
        t: float,
        y: np.ndarray,
        f: np.ndarray | None,
        floor: float,
        first_step: float = 0.0,
        portable: bool = False,
    ) -> None:
        program, size = self.program, np.abs(y)
        self._origin, self._time, self._steps, self._exhausted = t, 0.0, 0, floor > 0
        floors = np.full(y.size, max(self._atol, floor, SMALLEST))
        self._loose, self._risen = size == 0, np.zeros(y.size, bool)
        floors[self._loose] += self._unstarted * 1e-3
        floors[self._signed] += ROUNDING * self._extremes[self._signed] * (self._atol <= TINY)
        for unknown in program.unknowns:
            part = slice(unknown.slot.offset, unknown.slot.end)
            if program.grid or unknown.algebraic or unknown.passive:
                floors[part] += (
                    size[part].max() * self._rtol * TAIL if program.grid else size.max() * ROUNDING
                )
                self._loose[part] = False
        self._floors = floors
        if f is None:
            self._slopes(0.0, y, f := np.empty_like(y))
        problem = Problem(
            family=self.method.family,
            rates=self._slopes,
            y=y,
            f=f,
            algebraic=program.algebraic,
            rtol=self._rtol,
            atol=floors,
            first_step=first_step,
            krylov=not program.algebraic and bool(program.grid or y.size > DENSE_LIMIT),
        )
        self._solver = _integrator(problem, portable)

    def _slopes(self, time: float, y: np.ndarray, out: np.ndarray) -> None:
        self._evaluations += 1
        self._rates(self._origin + time, y, out)

    def _advance(self, t: float, limit: float, y: np.ndarray, answer: np.ndarray) -> float | None:
        start, end = self._time, limit - self._origin
        time, state = self._solver.step(end) or (start, y)
        if time <= start or not np.isfinite(state).all():
            return None
        self._time, self._steps = time, self._steps + 1
        # In order, and last at the step's end, or the next call would return that end again.
        times = [*(start + (self._time - start) * self._nodes[:-1]), self._time]
        samples = self._solver.at(times)
        answer[0], answer[1:] = state, self._fit @ (samples - y)
        return limit if self._time >= end else min(limit, self._origin + self._time)


def _integrator(problem: Problem, portable: bool) -> Integrator:
    if not portable and sundials.library():
        return sundials.Sundials(problem)
    with IMPORTING:
        from kermack.solvers.runtime.portable import portable_integrator

    return portable_integrator(problem)
