"""Why a random run could not go on. It is solved again by itself, which notes the details."""

from __future__ import annotations

import numpy as np

from kermack.expressions.printing import to_text
from kermack.model.model import Flow
from kermack.model.queries import element_name, elements
from kermack.simulation.engine.batch import Batch
from kermack.simulation.engine.stochastic import StochasticEngine, max_attempts
from kermack.simulation.plan import Plan
from kermack.solvers.abi import Note, Status
from kermack.solvers.stochastic.reactions import MAX_COUNT

JUMP_FAILURES = (Status.BAD_COUNT, Status.BAD_RATE, Status.TOO_MANY_STEPS)


def jump_failure(plan: Plan, batch: Batch, run: int, when: str) -> str:
    settings = plan.settings
    if batch.outcomes[run] == Status.TOO_MANY_STEPS:
        what, remedy = (
            ("leaps", "give a longer --step")
            if settings.method.leaps
            else ("events", "use --method tau-leap, which suits large numbers")
        )
        return (
            f"too many {what}: the limit of {max_attempts(settings):,} in one run was reached at {when}; "
            f"end the run sooner, or {remedy}"
        )
    scene = _Scene(plan, batch, run)
    if batch.outcomes[run] == Status.BAD_COUNT:
        return scene.bad_count(when, at_start=not batch.evaluations[run])
    return scene.bad_rate(when)


class _Scene:
    """A failed run's last counts and rates."""

    def __init__(self, plan: Plan, batch: Batch, run: int) -> None:
        model, summary = plan.model, bool(batch.summary.size)
        engine = plan.recorder.engine(summary)
        if batch.detail is None:
            batch = plan.solve_batch(batch.request.part(np.array([run])), summary=summary)
        assert isinstance(engine, StochasticEngine)
        assert batch.detail is not None
        program, self.sources = engine.program, engine.process.ends[:, 0]
        self.model = model
        self.names = [
            element_name(model, unknown.name, at)
            for unknown in program.unknowns
            if unknown.compartment
            for at in np.ndindex(unknown.slot.shape)
        ]
        self.flows: list[tuple[Flow, tuple[int, ...]]] = [
            (flow, at) for flow in model.flow_parts for at in elements(model, flow.axes)
        ]
        self.counts = batch.detail[Note.STATE :][: len(self.names)]
        self.rates = batch.detail[Note.STATE + program.size :]

    def _flow(self, index: int) -> str:
        flow, at = self.flows[index]
        return f"flow '{element_name(self.model, flow.name, at)}'"

    def bad_count(self, when: str, *, at_start: bool) -> str:
        counts = self.counts
        index = int(np.argmin((counts >= 0) & (counts < MAX_COUNT) & (counts == np.rint(counts))))
        name, count = self.names[index], counts[index]
        lead = f"{name} starts at {count:.12g}" if at_start else f"{name} becomes {count:.12g} at {when}"
        if not abs(count) < MAX_COUNT:
            return (
                f"{lead}, but a stochastic run counts only up to {MAX_COUNT:.3g}; use a deterministic method"
            )
        if count < 0:
            remedy = "start it at 0 or more" if at_start else "limit what the event takes with min()"
            return f"{lead}, but a compartment cannot be negative; {remedy}"
        remedy = (
            "give numbers of people and not fractions, and round with floor()"
            if at_start
            else "round what the event sets with floor()"
        )
        return f"{lead}, but a stochastic run counts whole individuals; {remedy}"

    def bad_rate(self, when: str) -> str:
        rates, taking = self.rates, (self.sources >= 0) & (self.rates > 0)
        if not np.isfinite(rates).all() or not np.isfinite(rates.sum()):
            index = int(np.argmax(np.where(np.isnan(rates), np.inf, np.abs(rates))))
            return (
                f"the rate of {self._flow(index)} is {rates[index]:g} at {when}; look for a root of a "
                "negative number, or a division by zero: where a population can die out, divide by max(N, 1)"
            )
        overdrawn, empty = (taking & test(self.counts[self.sources], 0) for test in (np.less, np.equal))
        if not overdrawn.any() and (not empty.any() or rates.min() < -1e-12 * np.abs(rates).max()):
            index = int(rates.argmin())
            return (
                f"the rate of {self._flow(index)} is negative ({rates[index]:.4g}) at {when}, but in a "
                "stochastic run a rate is a chance per unit time; write one flow for each direction, or use "
                "max(RATE, 0)"
            )
        index = int(np.argmax(rates * (overdrawn if overdrawn.any() else empty)))
        return (
            f"{self._flow(index)} takes from {self.names[self.sources[index]]} at {when}, when it is empty; "
            f"write 'up to {to_text(self.flows[index][0].rate)}' to stop at zero"
        )
