"""What the reader of a fit should be told about the data, and about how well the model follows them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kermack.expressions.tree import Call, Name, walk
from kermack.inference.likelihoods import TINY
from kermack.inference.objective import Objective
from kermack.language.user_expressions import output
from kermack.support.errors import InputError
from kermack.surveillance.series import counted

UNLIKE_SIZES = 10.0


def about_data(problem: Objective) -> Iterator[str]:
    job = problem.job
    periodic = any("new" in _functions(problem, text) for text in job.observe.values())
    yield from (warning for warning in job.series.warnings if periodic or "--period" not in warning)
    for column, text in job.observe.items():
        values = job.series[column]
        if job.series._looks_cumulative(column) and _is_incidence(problem, text):
            name = column if column.isidentifier() else f"`{column}`"
            yield (
                f"'{column}' hardly ever falls, as a cumulative count would, but '{text}' is the number in "
                f"each period; if it is cumulative, observe diff({name}), or compare it with total(...)"
            )
        if job.loss != "squares":
            if negative := int((values < 0).sum()):
                yield (
                    f"'{column}' is negative in {counted(negative, 'row')}, which no count can be; the fit "
                    "leaves those out"
                )
            if (np.abs(values - np.round(values)) > 1e-6).any():
                yield (
                    f"'{column}' is not in whole numbers, and --loss {job.loss} is for counts; if it is a "
                    "rate or a percentage, the intervals are wrong: fit the counts, or use --loss squares"
                )
    if problem.estimated and len(problem.y) <= problem.estimated:
        yield (
            f"the fit estimates {counted(problem.estimated, 'value')} from "
            f"{counted(len(problem.y), 'observation')}, so the data can neither test the model nor give "
            "sound intervals; free fewer values, or add data"
        )


def about_fit(problem: Objective, point: np.ndarray) -> Iterator[str]:
    """Raises if the model cannot have given the data."""
    job, y = problem.job, problem.y
    mean, alpha, _ = problem.predict(point[None])
    mean = mean[:, 0]
    if job.loss != "squares" and (impossible := (mean <= TINY) & (y > 0)).any():
        first = int(impossible.argmax())
        column = problem.columns[problem.series[first]]
        raise InputError(
            f"'{column}' is {y[first]:g} at {problem.when(first)}, where the model's "
            f"'{job.observe[column]}' is {mean[first]:g}, so the data are impossible under --loss "
            f"{job.loss}; start the model earlier, leave such rows out with --between, or add a small "
            "background rate to the expression"
        )
    batch = problem.solve(point[None])
    yield from problem.simulator.warnings(batch)
    if batch.stopped[0] and (
        late := len(set(problem.rows[(problem.since[problem.rows] > batch.ended[0]) & (y != 0)]))
    ):
        yield (
            f"the data have {counted(late, 'row')} after 'stop when' ends the run at t = {batch.ended[0]:.6g}"
            ", where the model keeps its last values; remove that line, or leave them out with --between"
        )
    start = problem.start_time(point)
    t, periodic = (
        problem.t[problem.rows],
        ["new" in _functions(problem, text) for text in job.observe.values()],
    )
    before = (t < start) | ((t == start) & np.array(periodic)[problem.series])
    if early := len(set(problem.rows[before & (y != 0)])):
        yield (
            f"the data have {counted(early, 'row')} before the model starts at t = {start:.6g}, where it "
            "stays at its starting values; check --time-unit and --origin, or leave them out with --between"
        )
    spreads = {}
    for index, column in enumerate(problem.columns):
        own = problem.series == index
        residuals, freedom = y[own] - mean[own], own.sum() - problem.estimated / len(problem.columns)
        spreads[column] = float(np.sqrt(np.mean(residuals**2)))
        if job.free and job.loss == "squares" and spreads[column] > 1.5 * y[own].std() > 0:
            yield (
                f"even at its best the model is further from '{column}' than a flat line is; look at the "
                "figure (--plot)"
            )
        if job.free and "total" in _functions(problem, job.observe[column]) and _persist(residuals, y[own]):
            yield (
                f"the errors of '{column}' carry over from row to row, as those of a running total do, so "
                "the intervals are too narrow; compare its diff(...) with new(...) instead"
            )
        if job.loss == "poisson" and freedom >= 1:
            yield from _overdispersion(
                column, float((residuals**2 / np.maximum(mean[own], 1)).sum()), freedom
            )
        if alpha is not None and not job.dispersion and not job.posterior and not alpha[own].any():
            yield (
                f"'{column}' is no more scattered than Poisson counts, so its k is infinite; --loss poisson "
                "is enough"
            )
    most, least = max(spreads, key=spreads.__getitem__), min(spreads, key=spreads.__getitem__)
    if (
        job.loss == "squares"
        and problem.estimated
        and spreads[most] > UNLIKE_SIZES * max(spreads[least], 1e-6 * y.std())
    ):
        yield (
            f"the errors of '{most}' are far larger than those of '{least}', which least squares therefore "
            "all but ignores; for counts use --loss negbin, or else scale both sides of --observe"
        )


def _persist(residuals: np.ndarray, y: np.ndarray) -> bool:
    """Whether they are more than rounding, and each is much like the one before."""
    size = float(residuals @ residuals)
    least = max(0.6, 2.5 / len(y) ** 0.5)
    return size > 1e-5 * float(y @ y) and float(residuals[1:] @ residuals[:-1]) > least * size


def _overdispersion(column: str, pearson: float, freedom: float) -> Iterator[str]:
    if pearson <= 1.5 * freedom:
        return
    from scipy.special import chdtrc

    if chdtrc(freedom, pearson) < 0.005:
        yield (
            f"'{column}' is overdispersed: its variance about the model is {pearson / freedom:.3g} times "
            "what Poisson counts have, so the intervals are too narrow; use --loss negbin"
        )


def _is_incidence(problem: Objective, text: str) -> bool:
    expression = output(problem.job.model, text)[0][1]
    flows = {flow.name for flow in problem.model.flows}
    functions = _functions(problem, text)
    rates = any(isinstance(node, Name) and node.name in flows for node in walk(expression))
    return "total" not in functions and ("new" in functions or rates)


def _functions(problem: Objective, text: str) -> set[str]:
    return {node.function for node in walk(output(problem.job.model, text)[0][1]) if isinstance(node, Call)}
