"""A few numbers for each run, in place of its whole course."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kermack.model.model import Model
from kermack.simulation.diagnostics.peaks import still_rising
from kermack.simulation.engine.batch import Batch, BatchRequest
from kermack.simulation.plan import Plan
from kermack.support.errors import InputError, suggestion

KINDS = ("peak", "peak-time", "final", "total")  # the first three in the order of a batch's summary


@dataclass(frozen=True)
class SummaryPlan:
    """Called as `Plan.solve_batch` is, it gives a batch with one time, and a row for each of `names`."""

    names: tuple[str, ...]
    places: tuple[tuple[int, int], ...]  # in a batch's summary

    def __call__(self, plan: Plan, request: BatchRequest) -> Batch:
        kinds, rows = (list(column) for column in zip(*self.places, strict=True))
        if min(kinds) == 2 and plan.is_direct:  # looking for peaks costs as much as solving
            batch = plan.solve_batch(request._replace(times=np.array([request.until]), hold=True))
            found = batch.saved[0, rows]
        else:
            batch = plan.solve_batch(request, summary=True)
            found = batch.summary[kinds, rows]
            batch = replace(
                batch, rising=still_rising(plan, batch, [row for kind, row in self.places if kind < 2])
            )
        return replace(batch, request=request, saved=found[None], summary=np.empty((3, 0, request.runs)))


def summarised(plan: Plan, summary: str | Sequence[str]) -> tuple[Plan, SummaryPlan, list[str]]:
    """The plan that has the outputs which `summary` needs, the way to the summary, and any warning."""
    kinds, model = _kinds(summary), plan.model
    flows = _named_flows(model) if "total" in kinds else []
    warnings = []
    if "total" in kinds and not flows:
        warnings.append(
            "'total' is of named flows, and the model has none; name one, as in 'flow infection: ...'"
        )
        if kinds == ["total"]:
            raise InputError(warnings[0])
    outputs = [] if kinds == ["total"] else plan.names
    wider = plan.with_outputs([*(plan.outputs if outputs else ()), *(f"total({flow})" for flow in flows)])
    places: dict[str, tuple[int, int]] = {}
    for kind in kinds:
        rows = enumerate(flows, len(outputs)) if kind == "total" else enumerate(outputs)
        places |= {f"{kind.replace('-', ' ')} {name}": (min(KINDS.index(kind), 2), row) for row, name in rows}
    return wider, SummaryPlan(tuple(places), tuple(places.values())), warnings


def _kinds(summary: str | Sequence[str]) -> list[str]:
    words = summary.split(",") if isinstance(summary, str) else summary
    if not isinstance(words, list | tuple) or not words:
        raise InputError("summary takes one or more words, as in 'peak,final,total'")
    kinds = [str(word).strip().lower().replace("_", "-").replace(" ", "-") for word in words]
    for word, kind in zip(words, kinds, strict=True):
        if kind not in KINDS:
            raise InputError(f"there is no summary '{word}'; {suggestion(kind, KINDS)}")
    return list(dict.fromkeys(kinds))


def _named_flows(model: Model) -> list[str]:
    return [flow.name for flow in (model.written or model).flow_parts if "->" not in flow.name]
