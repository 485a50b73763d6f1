"""One scenario of a comparison, compiled with its outputs and its count of cases, and solved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kermack.analysis.errors import Undefined
from kermack.analysis.structure.incidence import Outbreak, outbreak_of
from kermack.codegen.probe import Probe
from kermack.language.user_expressions import output
from kermack.simulation.diagnostics import explain
from kermack.simulation.diagnostics.explain import checked
from kermack.simulation.diagnostics.peaks import rising_warnings
from kermack.simulation.engine.batch import Batch
from kermack.simulation.outputs.spec import OutputSpec
from kermack.simulation.plan import Plan, compile_model
from kermack.simulation.settings import Settings
from kermack.simulation.times import check_size
from kermack.simulation.values import moment
from kermack.studies.compare.result import Outcome
from kermack.studies.compare.scenarios import (
    Scenario,
)
from kermack.support.errors import InputError, SolveError

UNFINISHED = 0.01  # of its peak: with more infected than this at the end, an epidemic is not over
Show = Sequence[str] | str | None


@dataclass(frozen=True)
class Arm:
    """The plan shows the outputs and then the cases, and tracks the infected besides."""

    scenario: Scenario
    plan: Plan
    outbreak: Outbreak | None
    counted: str | None  # what the cases are
    outputs: list[str]

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        show: Show,
        cases: str | None,
        settings: Settings,
        seed: int | None,
        first: Arm | None,
    ) -> Arm:
        outbreak = _outbreak(scenario, first, needed=show is None)
        model = outbreak.model if outbreak else scenario.model
        plan = compile_model(model, show, params=scenario.params, settings=settings, seed=seed)
        outputs = list(plan.outputs)
        if outbreak and show is None:
            outputs = [OutputSpec.of("infected", outbreak.infected.value)]
        names, what = [name for each in outputs for name in each.names], cases
        if cases is not None:
            (_, expr), *strata = output(plan.model, cases)
            if strata:
                raise InputError(f"--cases '{cases}' has strata; add them, as in sum({cases})")
            outputs.append(OutputSpec.of(cases, expr))
        elif outbreak:
            outputs.append(OutputSpec.of("cases", outbreak.cases.value))
            what = outbreak.cases.description
        plan = plan.with_outputs(outputs, (Probe(outbreak.infected.value),) if outbreak else ())
        if first and names != first.outputs:
            raise InputError("its strata are not those of the first model; show sums, as in --show 'sum(I)'")
        return cls(scenario, plan, outbreak, what, names)

    @property
    def best(self) -> dict[str, np.ndarray]:
        return {name: values[:1] for name, values in self.scenario.varied.items()}

    def solve(
        self, times: np.ndarray, end: float, period: float | None, now: float | None
    ) -> tuple[Outcome, list[str]]:
        """`now` is the time of the last row of a fit's data."""
        plan, varied = self.plan, self.scenario.varied
        runs = max(map(len, varied.values()), default=1)
        check_size(runs * len(times) * len(plan.names), "choose fewer times with --at, or fewer outputs")
        since = None if period is None else times - period
        solve = partial(plan.solve, times=times, since=since, until=end, hold=True, summary=True)
        batch = checked(plan, solve(self.best))
        warnings = explain.warnings(plan, batch)
        if self.outbreak and self.counted == self.outbreak.cases.description:
            warnings += self.outbreak.warnings
        warnings += rising_warnings(plan, batch, range(len(self.outputs)))
        if batch.stopped[0]:
            warnings.append(
                f"the run stops at {moment(plan.model, batch.ended[0])}, and keeps its last values"
            )
        unfinished = bool(
            self.outbreak and not batch.stopped[0] and batch.final[-1, 0] > UNFINISHED * batch.peak[-1, 0]
        )
        if runs > 1:
            batch = solve(varied)
            warnings += self._lost(batch)
        infected = self.outbreak.infected.description if self.outbreak else None
        outcome = Outcome.of(
            plan.model, batch, self.outputs, self.counted, infected, unfinished, plan.seed is not None
        )
        if now is not None and now > plan.start and self.counted:
            at = np.array([now])
            past = solve(varied, times=at, since=None if period is None else at - period, until=now)
            outcome = replace(outcome, past=past.summary[2, len(self.outputs)])
        return outcome, warnings

    def _lost(self, batch: Batch) -> list[str]:
        if not batch.failed.any():
            return []
        lost, reason = int(batch.failed.sum()), explain.failure(self.plan, batch, int(batch.failed.argmax()))
        lead = f"{lost:,} of {batch.request.runs - 1:,} plausible parameter sets could not be solved"
        if 2 * lost >= batch.request.runs:
            raise SolveError(f"{lead}: {reason}")
        return [f"{lead}, and are left out of the intervals: {reason}"]


def _outbreak(scenario: Scenario, first: Arm | None, *, needed: bool) -> Outbreak | None:
    """Found for each scenario, since a change may open a way of infection that the baseline lacks."""
    try:
        return outbreak_of(scenario.model, scenario.best)
    except Undefined as reason:
        if first and first.outbreak and first.scenario.model.text == scenario.model.text:
            return first.outbreak.of(scenario.model)
        if needed:
            raise InputError(
                f"the infected cannot be told, because {str(reason).partition(' (if that')[0]}; say what to "
                "compare with --show, and what counts as a case with --cases"
            ) from None
        return None
