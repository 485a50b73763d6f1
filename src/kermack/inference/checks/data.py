"""What the reader of a fit should be told about the data, and about how they were joined to the model."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kermack.distributions.counts import Rounded
from kermack.distributions.family import TINY
from kermack.inference.checks.kinds import is_incidence, is_periodic, is_rate
from kermack.inference.data.observed import Observed
from kermack.inference.objective import Objective, Prediction
from kermack.simulation.diagnostics.cut_off import cut_off_r0
from kermack.support.errors import InputError
from kermack.surveillance.series import counted

UNLIKE_SIZES = 10.0


def data_warnings(objective: Objective) -> Iterator[str]:
    spec, model = objective.spec, objective.spec.model
    periodic = any(is_periodic(model, each) for each in spec.observed)
    measured = (
        each.name for each in spec.observed if not each.counts and (spec.series[each.name] % 1 > 0).any()
    )
    signed = tuple(f"'{name}' is negative" for name in measured)
    for warning in spec.series.warnings:
        if (periodic or "--period" not in warning) and not warning.startswith(signed):
            yield warning
    if stale := cut_off_r0(objective.forward.plan, objective.parameters.named):
        yield stale
    for index, observed in enumerate(spec.observed):
        name, values = observed.name, spec.series[observed.name]
        if spec.series._looks_cumulative(name) and is_incidence(model, observed):
            column = observed.column if observed.column.isidentifier() else f"`{observed.column}`"
            yield (
                f"'{name}' hardly ever falls, as a cumulative count would, but '{observed.expression}' is "
                f"the number in each period; if it is cumulative, observe diff({column}), or compare it "
                "with total(...)"
            )
        if observed.counts:
            yield from _count_warnings(observed, values)
        if lacking := int((np.isfinite(values) & ~(observed.counts & (values < 0))).sum()) - len(
            objective.data.y[index]
        ):
            yield (
                f"'{name}' has {counted(lacking, 'value')} in rows where a column that it reads has none; "
                "the fit leaves those out"
            )
        rows, y = objective.data.present(index), objective.data.y[index]
        length = float(np.median(rows.t - rows.since))
        if (flow := is_rate(model, observed, length)) and (y == np.round(y)).all():
            yield (
                f"'{flow}' is a rate per {model.unit.removesuffix('s')}, but each value of '{name}' looks "
                f"like a count over {length:.4g} {model.unit}; for the number in each period, write "
                f"new({flow})"
            )
    if (
        objective.estimated
        and objective.data.size <= objective.estimated
        and not (spec.map or spec.posterior)
    ):
        yield (
            f"the fit estimates {counted(objective.estimated, 'value')} from "
            f"{counted(objective.data.size, 'observation')}, so the data can neither test the model nor "
            "give sound intervals; free fewer values, or add data"
        )


def _count_warnings(observed: Observed, values: np.ndarray) -> Iterator[str]:
    if negative := int((values < 0).sum()):
        yield (
            f"'{observed.name}' is negative in {counted(negative, 'row')}, which no count can be; the fit "
            "leaves those out"
        )
    if (np.abs(values - np.round(values)) > 1e-6).any():
        yield (
            f"'{observed.name}' is not in whole numbers, and {observed.family_option} is for counts; if it "
            "is a rate or a percentage, the intervals are wrong: fit the counts, or use "
            + ("--loss squares" if observed.by_loss else "a continuous family such as lognormal")
        )


def fit_warnings(objective: Objective, point: np.ndarray) -> Iterator[str]:
    """Raises if the model cannot have given the data."""
    prediction = objective.predict(point[None])
    means = [mean[:, 0] for mean in objective.means(prediction)]
    _check_possible(objective, means)
    yield from _run_warnings(objective, point)
    yield from _dispersion_warnings(objective, prediction)
    yield from _unlike_sizes(objective, means)


def _check_possible(objective: Objective, means: list[np.ndarray]) -> None:
    for index, (observed, y, mean) in enumerate(
        zip(objective.spec.observed, objective.data.y, means, strict=True)
    ):
        by_mean = observed.counts and not isinstance(observed.family, Rounded)
        if by_mean and (impossible := (mean <= TINY) & (y > 0)).any():
            first = int(impossible.argmax())
            raise InputError(
                f"'{observed.name}' is {y[first]:g} at {objective.when(index, first)}, where the model's "
                f"'{observed.expression}' is {mean[first]:g}, so the data are impossible under "
                f"{observed.family_option}; start the model earlier, leave such rows out with --between, or "
                "add a small background rate to the expression"
            )


def _run_warnings(objective: Objective, point: np.ndarray) -> Iterator[str]:
    """The solver's own, and those of data that lie outside the run."""
    data, forward = objective.data, objective.forward
    batch = forward.solve(point[None])
    yield from forward.warnings(batch)
    start, late, early = forward.start_of(batch), set(), set()
    for index, observed in enumerate(objective.spec.observed):
        (t, since, _), rows = data.present(index), data.rows[index]
        before = t <= start if is_periodic(objective.spec.model, observed) else t < start
        late |= set(rows[(since > batch.ended[0]) & (data.y[index] != 0)])
        early |= set(rows[before & (data.y[index] != 0)])
    if batch.stopped[0] and late:
        yield (
            f"the data have {counted(len(late), 'row')} after 'stop when' ends the run at t = "
            f"{batch.ended[0]:.6g}, where the model keeps its last values; remove that line, or leave them "
            "out with --between"
        )
    if early:
        yield (
            f"the data have {counted(len(early), 'row')} before the model starts at t = {start:.6g}, where "
            "it stays at its starting values; check --time-unit and --origin, or leave them out with "
            "--between"
        )


def _dispersion_warnings(objective: Objective, prediction: Prediction) -> Iterator[str]:
    for observed, arguments in zip(objective.spec.observed, prediction, strict=True):
        if observed.estimates_k and not objective.spec.posterior and np.isinf(arguments[1]).all():
            yield (
                f"'{observed.name}' is no more scattered than Poisson counts, so its k is infinite; "
                "--loss poisson is enough"
            )


def _unlike_sizes(objective: Objective, means: list[np.ndarray]) -> Iterator[str]:
    triples = zip(objective.spec.observed, objective.data.y, means, strict=True)
    spreads = {
        each.name: float(np.sqrt(np.mean((y - mean) ** 2))) for each, y, mean in triples if not each.family
    }
    if len(spreads) < 2 or not objective.estimated:
        return
    most, least = max(spreads, key=spreads.__getitem__), min(spreads, key=spreads.__getitem__)
    if spreads[most] > UNLIKE_SIZES * max(spreads[least], 1e-6 * np.concatenate(objective.data.y).std()):
        yield (
            f"the errors of '{most}' are far larger than those of '{least}', which least squares therefore "
            "all but ignores; for counts use --loss negbin, or else scale both sides of --observe"
        )
