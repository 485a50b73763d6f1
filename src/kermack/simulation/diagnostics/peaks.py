"""Peaks that a run ends too soon to reach."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kermack.model.evaluate import starting_values
from kermack.model.queries import compartments
from kermack.simulation.engine.batch import Batch, BatchRequest
from kermack.simulation.parameters import ParameterColumn
from kermack.simulation.plan import Plan
from kermack.simulation.settings import Settings
from kermack.simulation.values import moment
from kermack.support.errors import listing

LAST, RISE = 0.01, 1e-4  # an output is still rising if in that share of the run it gains this share of itself
TRIALS, FURTHER, TRIAL_STEPS = 12, 4.0, 50_000


def still_rising(plan: Plan, batch: Batch, rows: Sequence[int]) -> np.ndarray:
    """By [output][run], whether one of `rows` has its peak at the end and would go higher. An output that
    can only rise, such as a total, has no peak to reach. The batch must have a summary."""
    request, count = batch.request, len(plan.names)
    lately = request.until - LAST * (request.until - plan.start)
    if plan.settings.method.stochastic:
        rising = batch.peak_time[:count] > lately
    else:
        rising = batch.final[:count] >= batch.peak[:count] - 1e-9 * np.abs(batch.peak[:count])
        rising &= batch.peak_time[:count] > plan.start
    rising &= np.isin(np.arange(count), rows)[:, None] & ~(batch.stopped | batch.failed)
    if rising.any():
        rising &= _can_fall(plan, request, np.flatnonzero(rising.any(axis=0)))[:, None]
    if plan.settings.method.stochastic or not rising.any():
        return rising
    runs, earlier = np.flatnonzero(rising.any(axis=0)), np.flatnonzero(request.times <= lately)
    if plan.is_direct:
        again = request.part(runs)._replace(times=np.array([lately]), wide=request.runs > TRIALS)
        before = plan.solve_batch(again, summary=True).saved[0, :count]
    elif len(earlier):
        before = batch.saved[earlier[-1], :count][:, runs]
    else:
        return rising
    final = batch.final[:count, runs]
    rising[:, runs] &= final - before > RISE * np.abs(final)
    return rising


def _can_fall(plan: Plan, request: BatchRequest, runs: np.ndarray) -> np.ndarray:
    """Whether each output ever falls, if some of those runs start with their people shared at random."""
    if plan.settings.method.stochastic:
        plan = plan.with_settings(Settings())
    trials = request.part(runs[np.linspace(0, len(runs) - 1, TRIALS).astype(int)])
    further = FURTHER if plan.is_direct and not plan.model.inputs else 1.0
    trials = trials._replace(
        until=plan.start + further * (request.until - plan.start),
        times=request.times[:0] if plan.is_direct else request.times,
        columns=trials.columns + _shared_out(plan),
        max_steps=TRIAL_STEPS,
        wide=request.runs > TRIALS,
    )
    # One at a time, they need no kernel but the one that a single run has made.
    parts = [trials] if trials.wide else [trials.part(np.array([each])) for each in range(TRIALS)]
    batches = [plan.solve_batch(part, summary=True) for part in parts]
    sound = np.concatenate([~(batch.failed | batch.negative) for batch in batches])
    peak, _, final = np.concatenate([batch.summary for batch in batches], axis=2)[:, : len(plan.names), sound]
    error = max(RISE, 100 * plan.settings.rtol) * np.abs(peak).max(axis=1, initial=0.0, keepdims=True)
    return (peak - final > error).any(axis=1) | ~sound.any()


def _shared_out(plan: Plan) -> tuple[ParameterColumn, ...]:
    """Starting values with the same total, over several orders of magnitude."""
    model = plan.model
    moving = compartments(model) or tuple(dict.fromkeys(each.state.name for each in model.equations))
    start = starting_values(model, plan.values.given)
    total = sum(np.abs(start[name]).sum() for name in moving)
    shares = 10 ** np.random.default_rng(0).uniform(-3, 0, (len(moving), TRIALS))
    return tuple(
        ParameterColumn(name, None, total * share / start[name].size)
        for name, share in zip(moving, shares / shares.sum(axis=0), strict=True)
    )


def rising_warning(plan: Plan, rows: Sequence[int], end: float, among: str = "") -> str:
    return (
        f"{listing(repr(plan.names[row]) for row in rows)} {'is' if len(rows) == 1 else 'are'} still rising "
        f"at {moment(plan.model, end)}{among}, so the peak given is only the last value; give a later --until"
    )


def rising_warnings(plan: Plan, batch: Batch, rows: Sequence[int]) -> list[str]:
    """For a batch of one run."""
    found = np.flatnonzero(still_rising(plan, batch, rows)[:, 0]).tolist()
    return [rising_warning(plan, found, batch.request.until)] if found else []
