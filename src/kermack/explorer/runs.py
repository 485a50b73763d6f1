"""What the page shows of a run: its curves, its headline numbers, and a field's map."""

import math
import re
from dataclasses import asdict, replace
from functools import lru_cache
from typing import Any

import numpy as np

from kermack import api
from kermack.analysis.headline import headline
from kermack.analysis.reproduction.outputs import with_outputs
from kermack.explorer.form import Form, given, option_words
from kermack.explorer.sliders import slider_values
from kermack.explorer.workspace import Answer, Workspace, sections
from kermack.model.model import Model
from kermack.model.queries import random_statements
from kermack.simulation.periods import counted, days
from kermack.simulation.plan import compile_model, is_random
from kermack.simulation.results.run import Run
from kermack.simulation.times import output_times
from kermack.studies.fitted import at_estimates
from kermack.support.errors import InputError, listing
from kermack.support.units import DAYS

USUAL_SPAN = 100  # for a model that gives no end
MAX_CURVES = 60
MAX_POINTS = 2_000  # on a curve
MAX_CELLS = 200  # along a side of a map
BY_CHANCE = "one random run need not follow the data; Scenarios goes on from the fit"


def solved(workspace: Workspace, form: Form) -> Answer[Run]:
    model = workspace.model(form)
    options = form.solver_options(stochastic=True, draws=bool(random_statements(model)))
    options |= given(until=end_of(workspace, form), show=form.texts("show"))
    needed = frozenset(re.findall(r"\bR[0t]\b", " ".join(options.get("show", []))))
    options |= given(at=_daily(_offering(model, needed), options))
    words = ["run", model.source, *option_words(options)]
    return workspace.answer(words, model, lambda: api.run(_offering(model, needed), **options))


@lru_cache(maxsize=8)
def _offering(model: Model, needed: frozenset[str]) -> Model:
    """Kept, since each offer of Rt makes a new model, which would be compiled again."""
    return with_outputs(model, wanted=needed)


def _daily(model: Model, options: dict[str, Any]) -> str | None:
    """The list of times at which each `new` that is shown counts a day, if one is."""
    if "show" not in options:
        return None
    plan = compile_model(model, options["show"], params=options.get("params"), origin=options.get("origin"))
    if not counted(plan):
        return None
    times = days(plan, plan.start, output_times(plan, options.get("until"), None)[1]).tolist()
    start, first, end = times[0], times[1], times[-1]
    step = max(1, round((end - times[-2]) * DAYS[model.unit])) / DAYS[model.unit]
    if math.isclose(first - start, step, rel_tol=1e-9):
        return f"{start:.15g}:{step:.17g}:{end:.15g}"
    return f"{start:.15g},{first:.15g}:{step:.17g}:{end:.15g}"


def end_of(workspace: Workspace, form: Form) -> str | None:
    """The `--until` to give, if any. A model with no end of its own goes at least as far as a fit's data."""
    model, options = workspace.model(form), form.solver_options()
    if form.text("until") or model.end is not None:
        return form.text("until") or None
    plan = compile_model(model, params=options.get("params"), origin=options.get("origin"))
    usual = plan.start + USUAL_SPAN
    if form.text("fit"):
        usual = max(usual, at_estimates(workspace.fit(form).result, {}, ["until"]).get("until", usual))
    ends = [float(each.times[-1]) for each in plan.model.inputs if not each.hold]  # type: ignore[arg-type]
    return f"{min(ends, default=usual):.15g}"


def curves(workspace: Workspace, form: Form) -> dict[str, Any]:
    answer = solved(workspace, form)
    run, common = answer.result, answer.common()
    names = list(run.values)
    if len(names) > MAX_CURVES:
        left_out = f"only the first {MAX_CURVES} of {len(names):,} outputs are drawn; choose with --show"
        common["warnings"] = [*run.warnings, left_out]
    rows = [run.values[name] for name in names[:MAX_CURVES]]
    kept = thinned(rows)
    return {
        **common,
        "t": _on_axis(run, run.t[kept]),
        "unit": run.model.unit,
        "dated": bool(run.origin),
        "values": [[name, row[kept]] for name, row in zip(names, rows, strict=False)],
        "sections": sections(run)[1:],  # the first is the curves themselves
        "period": run._period.label("", names),
        "means": bool(run._record.plan.fields),
        "parameters": slider_values(workspace.model(form), run.model, run._record.plan.values.parameters),
        "end": run._record.batch.request.until,
    }


def thinned(rows: list[np.ndarray]) -> np.ndarray:
    """The positions to draw of long curves: evenly spread, with the last and each one's extremes."""
    count = len(rows[0])
    extremes = [find(np.nan_to_num(row)) for row in rows for find in (np.argmin, np.argmax)]
    spread = np.arange(0, count, -(-count // MAX_POINTS))
    return np.union1d(spread, [count - 1, *extremes])


def _on_axis(run: Run, t: np.ndarray) -> np.ndarray:
    """With an origin, as milliseconds since 1970, which is how Plotly takes dates."""
    if run.origin is None:
        return t
    return (np.datetime64(run.origin, "D").astype(float) + t * DAYS[run.model.unit]) * 86_400_000


def numbers(workspace: Workspace, form: Form) -> dict[str, Any]:
    run = solved(workspace, form).result
    found = headline(workspace.model(form), form.solver_options().get("params"), run)
    if form.get("at_fit", bool) and workspace.fit(form).result.states:
        undefined = found.undefined | dict.fromkeys(("peak", "final_size"), BY_CHANCE)
        found = replace(found, peak=None, peak_time=None, final_size=None, undefined=undefined)
    timed = run.origin and found.peak_time is not None and np.isfinite(found.peak_time)
    day = run._dates([found.peak_time])[0] if timed else None
    shown = asdict(found)
    shown["doubts"] = shown.pop("warnings")  # the page's name for the warnings about R0
    return {
        **shown,
        "peak_date": day,
        "unit": run.model.unit,
        "space": bool(run.model.space),
        "random": is_random(run.model, run._record.plan.settings),
    }


def field_map(workspace: Workspace, form: Form) -> dict[str, Any]:
    """One field at the time nearest to `moment`, with the range of values for its colours."""
    run, words = solved(workspace, form)
    fields = [name for each in run._record.plan.fields for name in each.names]
    if not fields:
        raise InputError(f"none of {listing(run.values)} varies in space; change --show")
    name = form.text("field") if form.text("field") in fields else fields[min(1, len(fields) - 1)]
    field = run.field(name)
    frame = int(np.abs(run.t - (form.number("moment") or 0.0)).argmin())
    cells = np.unique(np.linspace(0, field.shape[1] - 1, MAX_CELLS).round().astype(int))
    scaled = field[frame] if form.get("own_scale", bool) else field
    finite = scaled[np.isfinite(scaled)]
    return {
        **Answer(run, [*words, "--maps", f"{run.t[frame]:.15g}", "--plot", "map.png"]).common(),
        "field": name,
        "fields": fields[:MAX_CURVES],
        "times": run.t[np.union1d(thinned([run.t]), [frame])],
        "t": run.t[frame],
        "unit": run.model.unit,
        "axes": [[axis, points[cells]] for axis, points in run.coordinates.items()],
        "values": field[frame][np.ix_(*[cells] * (field.ndim - 1))],
        "range": [finite.min(), finite.max()] if finite.size else [0, 1],
    }
