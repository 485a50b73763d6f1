"""What the reader of a filtered fit should be told about the filter itself."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kermack.inference.filtering.report import Report
from kermack.inference.objective import Objective
from kermack.surveillance.series import counted

COLLAPSED = 5.0  # effective particles
ROUGH = 1.0  # the error of a log-likelihood, past which it is no guide
TRIALS = 256
_MORE_CHANCE = (
    "let the model allow it, with a background rate, a family such as negbin, or more chance in the model"
)


def why_no_likelihood(objective: Objective, point: np.ndarray, report: Report) -> str:
    if report.impossible is None or report.lost == 1:
        return _why_lost(objective, point, report)
    series, number = report.impossible
    name, y = objective.spec.observed[series].name, objective.data.y[series][number]
    runs = "the filter's runs" if objective.spec.filter == "gaussian" else "the particles"
    more = ", or give more --particles" * (objective.spec.filter == "particle")
    return (
        f"{runs} collapsed at {objective.when(series, number)}: none of them can give '{name}' = {y:g}, so "
        f"there is no likelihood; check that row and the starting values, {_MORE_CHANCE}{more}"
    )


def filter_warnings(
    objective: Objective, point: np.ndarray, report: Report, particles: int | None
) -> Iterator[str]:
    if report.lost:
        yield (
            f"up to {report.lost:.2%} of the particles were lost in one row, and count as unable to give the "
            f"data: {_why_lost(objective, point, report)}"
        )
    least = min(COLLAPSED, 1 + 0.02 * (particles or 0))
    thin = [key for key, effective in report.effective.items() if effective < least]
    if thin:
        series, number = worst = min(thin, key=report.effective.__getitem__)
        others = f" and in {counted(len(thin) - 1, 'other row')}" * (len(thin) > 1)
        yield (
            f"the particles collapsed at {objective.when(series, number)}{others}: there, "
            f"'{objective.spec.observed[series].name}' = {objective.data.y[series][number]:g} left "
            f"{report.effective[worst]:.1f} effective particles of {particles:,}, so the likelihood may be "
            f"too low by more than its error says; check that row, give more --particles, or {_MORE_CHANCE}"
        )
    elif report.error > ROUGH:
        yield (
            f"with {particles:,} particles the log-likelihood has an error of {report.error:.2g}, and tends "
            "to be too low; give more --particles or, for large counts, --filter gaussian"
        )


def _why_lost(objective: Objective, point: np.ndarray, report: Report) -> str:
    """A run that paused cannot be solved again alone, so others like it are tried from the start."""
    forward = objective.forward
    batch = forward.solve(np.tile(point, (TRIALS, 1)))
    if batch.failed.any():
        return forward.failure(batch, int(batch.failed.argmax())) or ""
    for (series, number), arguments in report.predicted.items():
        observed = objective.spec.observed[series]
        if observed.family and not np.all(observed.family.valid(*arguments)):
            return f"at {objective.when(series, number)}, in '{observed.statement}', {observed.family.rule}"
    return "some runs fail, or give a family an argument that it cannot have; 'run --observed' may show why"
