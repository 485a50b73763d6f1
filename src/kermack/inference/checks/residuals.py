"""What the reader of a fit should be told about the data, and about how well the model follows them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kermack.expressions.tree import Call, Name, walk
from kermack.inference.likelihoods import INVERSE_K, TINY
from kermack.inference.objective import Objective, Prediction
from kermack.language.user_expressions import output
from kermack.support.errors import InputError
from kermack.support.threads import IMPORTING
from kermack.surveillance.series import counted

UNLIKE_SIZES = 10.0


def data_warnings(objective: Objective) -> Iterator[str]:
    spec = objective.spec
    periodic = any("new" in _functions(objective, text) for text in spec.observe.values())
    yield from (warning for warning in spec.series.warnings if periodic or "--period" not in warning)
    for observed in spec.observed:
        column, text = observed.column, observed.expression
        values = spec.series[column]
        if spec.series._looks_cumulative(column) and _is_incidence(objective, text):
            name = column if column.isidentifier() else f"`{column}`"
            yield (
                f"'{column}' hardly ever falls, as a cumulative count would, but '{text}' is the number in "
                f"each period; if it is cumulative, observe diff({name}), or compare it with total(...)"
            )
        if observed.family.counts:
            if negative := int((values < 0).sum()):
                yield (
                    f"'{column}' is negative in {counted(negative, 'row')}, which no count can be; the fit "
                    "leaves those out"
                )
            if (np.abs(values - np.round(values)) > 1e-6).any():
                yield (
                    f"'{column}' is not in whole numbers, and --loss {observed.family.name} is for counts; "
                    "if it is a rate or a percentage, the intervals are wrong: fit the counts, or use "
                    "--loss squares"
                )
    if objective.estimated and len(objective.data.y) <= objective.estimated:
        yield (
            f"the fit estimates {counted(objective.estimated, 'value')} from "
            f"{counted(len(objective.data.y), 'observation')}, so the data can neither test the model nor "
            "give sound intervals; free fewer values, or add data"
        )


def fit_warnings(objective: Objective, point: np.ndarray) -> Iterator[str]:
    """Raises if the model cannot have given the data."""
    prediction = objective.predict(point[None])
    _check_possible(objective, prediction.mean[:, 0])
    yield from _run_warnings(objective, point)
    yield from _residual_warnings(objective, prediction)


def _check_possible(objective: Objective, mean: np.ndarray) -> None:
    data, observed = objective.data, objective.spec.observed
    counts = np.array([each.family.counts for each in observed])[data.series]
    if (impossible := counts & (mean <= TINY) & (data.y > 0)).any():
        first = int(impossible.argmax())
        series = observed[data.series[first]]
        raise InputError(
            f"'{series.column}' is {data.y[first]:g} at {objective.when(first)}, where the model's "
            f"'{series.expression}' is {mean[first]:g}, so the data are impossible under --loss "
            f"{series.family.name}; start the model earlier, leave such rows out with --between, or add a "
            "small background rate to the expression"
        )


def _run_warnings(objective: Objective, point: np.ndarray) -> Iterator[str]:
    """The solver's own, and those of data that lie outside the run."""
    data, forward = objective.data, objective.forward
    batch = forward.solve(point[None])
    yield from forward.warnings(batch)
    after = data.since[data.rows] > batch.ended[0]
    if batch.stopped[0] and (late := len(set(data.rows[after & (data.y != 0)]))):
        yield (
            f"the data have {counted(late, 'row')} after 'stop when' ends the run at t = {batch.ended[0]:.6g}"
            ", where the model keeps its last values; remove that line, or leave them out with --between"
        )
    start, t = forward.start_of(batch), data.t[data.rows]
    periodic = np.array(["new" in _functions(objective, each.expression) for each in objective.spec.observed])
    before = (t < start) | ((t == start) & periodic[data.series])
    if early := len(set(data.rows[before & (data.y != 0)])):
        yield (
            f"the data have {counted(early, 'row')} before the model starts at t = {start:.6g}, where it "
            "stays at its starting values; check --time-unit and --origin, or leave them out with --between"
        )


def _residual_warnings(objective: Objective, prediction: Prediction) -> Iterator[str]:
    spec, y, mean = objective.spec, objective.data.y, prediction.mean[:, 0]
    spreads = {}
    for index, observed in enumerate(spec.observed):
        column, family, own = observed.column, observed.family, objective.data.series == index
        residuals, freedom = y[own] - mean[own], own.sum() - objective.estimated / len(spec.observed)
        spreads[column] = float(np.sqrt(np.mean(residuals**2)))
        if spec.free and family.pooled_variance and spreads[column] > 1.5 * y[own].std() > 0:
            yield (
                f"even at its best the model is further from '{column}' than a flat line is; look at the "
                "figure (--plot)"
            )
        if (
            spec.free
            and "total" in _functions(objective, observed.expression)
            and _persist(residuals, y[own])
        ):
            yield (
                f"the errors of '{column}' carry over from row to row, as those of a running total do, so "
                "the intervals are too narrow; compare its diff(...) with new(...) instead"
            )
        if family.counts and not family.nuisances and freedom >= 1:
            yield from _overdispersion(
                column, float((residuals**2 / np.maximum(mean[own], 1)).sum()), freedom
            )
        k_is_estimated = INVERSE_K in observed.estimated and not spec.posterior
        if k_is_estimated and not prediction.nuisance[INVERSE_K.name][own].any():
            yield (
                f"'{column}' is no more scattered than Poisson counts, so its k is infinite; --loss poisson "
                "is enough"
            )
    most, least = max(spreads, key=spreads.__getitem__), min(spreads, key=spreads.__getitem__)
    if (
        spec.family.pooled_variance
        and objective.estimated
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
    """Pearson's chi-square test of dispersion (McCullagh and Nelder, 1989, 6.2)."""
    if pearson <= 1.5 * freedom:
        return
    with IMPORTING:
        from scipy.special import chdtrc

    if chdtrc(freedom, pearson) < 0.005:
        yield (
            f"'{column}' is overdispersed: its variance about the model is {pearson / freedom:.3g} times "
            "what Poisson counts have, so the intervals are too narrow; use --loss negbin"
        )


def _is_incidence(objective: Objective, text: str) -> bool:
    expression = output(objective.spec.model, text)[0][1]
    flows = {flow.name for flow in objective.spec.model.flows}
    functions = _functions(objective, text)
    rates = any(isinstance(node, Name) and node.name in flows for node in walk(expression))
    return "total" not in functions and ("new" in functions or rates)


def _functions(objective: Objective, text: str) -> set[str]:
    return {
        node.function for node in walk(output(objective.spec.model, text)[0][1]) if isinstance(node, Call)
    }
