"""A model at a glance: its diagram, R0, peak and final size, quickly enough to follow a slider."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from kermack.analysis.context import SIGNED, AnalysisContext
from kermack.analysis.errors import Undefined
from kermack.analysis.flow_diagram import diagram
from kermack.analysis.reproduction.number import reproduction_of
from kermack.analysis.reproduction.warnings import OF_THE_START, is_of_the_start, reproduction_warnings
from kermack.analysis.result import Analysis
from kermack.analysis.structure.incidence import Outbreak, outbreak_of
from kermack.analysis.system.parameterized import ParameterizedSystem
from kermack.model.evaluate import starting_values
from kermack.model.model import Model
from kermack.model.queries import compartments
from kermack.simulation.diagnostics.explain import checked
from kermack.simulation.outputs.spec import OutputSpec
from kermack.simulation.plan import compile_model
from kermack.simulation.results.run import Run


@dataclass(kw_only=True, frozen=True)
class Headline:
    """The peak is of all the `infected` together, and the final size is the count of `cases` by the `end`.
    A field gives means over its grid. `undefined` says why a number is None."""

    undefined: dict[str, str] = field(default_factory=dict)
    R0: float | None = None
    warnings: list[str] = field(default_factory=list)  # about R0
    infected: str = ""
    peak: float | None = None
    peak_time: float | None = None
    cases: str = ""
    final_size: float | None = None
    first_cases: float | None = None  # those infected at the start, whom the final size leaves out
    end: float | None = None
    population: float | None = None  # in the compartments at the start


def flows_only(model: Model) -> Analysis:
    """An analysis with nothing in it but the flow diagram."""
    instance = infection = None
    with suppress(Undefined):
        context = AnalysisContext(ParameterizedSystem.of(model))
        instance, found = context.instance, context.infection
        infection = found if found and (model.flow_parts or found.susceptible) else None
    return Analysis(model=model, _diagram=partial(diagram, model, instance, infection))


def headline(model: Model, params: Mapping[str, Any] | None, run: Run) -> Headline:
    """The numbers of `run`, which is of `model` with `params`, whatever outputs it shows."""
    undefined: dict[str, str] = {}
    number, warnings = None, list[str]()
    try:
        number, warnings = basic_number(model, params)
    except Undefined as reason:
        undefined["R0"] = str(reason)
    try:
        if number is None and not model.flow_parts:  # predators and prey have an epidemic's structure too
            raise Undefined("plain equations are taken for an epidemic only if they have an R0")
        course = _follow(_outbreak(model, params, run._record.plan.settings.method.stochastic), params, run)
    except Undefined as reason:
        undefined |= dict.fromkeys(("peak", "final_size"), str(reason))
        course = Headline()
    if course is None:
        return Headline(undefined=dict.fromkeys(("R0", "peak", "final_size"), SIGNED))
    return replace(course, R0=number, warnings=warnings, undefined=undefined)


def basic_number(model: Model, params: Mapping[str, Any] | None = None) -> tuple[float, list[str]]:
    """R0 and any warnings about it. The structure is found once for a model. Raises `Undefined`."""
    reproduction = reproduction_of(model)
    instance = ParameterizedSystem.of(model, params, reproduction.instance.model.origin)
    number = float(reproduction.at(instance).number[0])
    next_generation = reproduction.next_generation(instance.symbols)
    label = [OF_THE_START] if is_of_the_start(instance, next_generation) else []
    return number, label + reproduction_warnings(instance, next_generation, number)


def _outbreak(model: Model, params: Mapping[str, Any] | None, stochastic: bool) -> Outbreak:
    """Found once for each pattern of signs, since a rate of 0 can take a state out of the infection."""
    instance, known = ParameterizedSystem.of(model, params), _outbreaks(model)
    key = instance.system.terms.signs(instance.symbols[:, None]).tobytes(), stochastic
    if key not in known:
        known[key] = outbreak_of(model, params, stochastic=stochastic)
    return known[key]


@lru_cache(maxsize=8)
def _outbreaks(_: Model) -> dict[tuple[bytes, bool], Outbreak]:
    return {}


def _follow(outbreak: Outbreak, params: Mapping[str, Any] | None, run: Run) -> Headline | None:
    """All but R0. None for plain equations, such as Lorenz's, that only look like an epidemic."""
    outputs = [OutputSpec.of(let.name, let.value) for let in (outbreak.infected, outbreak.cases)]
    plan = compile_model(
        outbreak.model,
        outputs,
        params=params,
        origin=run.origin,
        settings=run._record.plan.settings,
        seed=run.seed,
    )
    request = run._record.batch.request  # the same times, on which a leaping run depends
    batch = checked(plan, plan.solve({}, request.times, until=request.until, hold=True, summary=True))
    infected = batch.values[0, :, 0]
    if (
        not run.model.flow_parts
        and outbreak.susceptible in (None, np.inf)
        and infected.min() < -1e-6 * infected.max()
    ):
        return None
    start = starting_values(plan.model, plan.values.given)
    people = sum(start[name].sum() for name in compartments(run.model))
    return Headline(
        infected=outbreak.infected.description,
        peak=float(batch.peak[0, 0]),
        peak_time=float(batch.peak_time[0, 0]),
        cases=outbreak.cases.description,
        final_size=float(batch.final[1, 0]),
        first_cases=float(infected[0]),
        end=float(batch.ended[0]),
        population=float(people) / math.prod(plan.grid.shape) or None,
    )
