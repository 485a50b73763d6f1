"""What every lowering does: draft the routines, run a list of passes over them, and schedule their loops."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from kermack.codegen.lowering import equations
from kermack.codegen.lowering.delays import define_histories
from kermack.codegen.lowering.discontinuities import Switches
from kermack.codegen.lowering.schedule import schedule
from kermack.codegen.lowering.translate import Translator, truth, variables_of
from kermack.codegen.probe import Probe
from kermack.codegen.program import ANSWER, Program, given_name
from kermack.codegen.program_builder import ProgramBuilder
from kermack.expressions.tree import Expr, Name, Number, call, names
from kermack.model.model import Model
from kermack.support.errors import InputError

Pass = Callable[[ProgramBuilder], object]


def run_passes(
    model: Model, probes: tuple[Probe, ...], tracked: tuple[Probe, ...], points: int, passes: Iterable[Pass]
) -> Program:
    try:
        draft = _drafted(model, probes, tracked, points)
        for change in passes:
            change(draft)
        return _finished(model, draft)
    except RecursionError:
        raise InputError("time is read through a chain of hundreds of lets; write it more directly") from None


def _drafted(
    model: Model, probes: tuple[Probe, ...], tracked: tuple[Probe, ...], points: int
) -> ProgramBuilder:
    """The model's statements as routines, before any pass has changed them."""
    draft = _blank(model, points)
    translate = Translator(model, draft)
    equations.set_parameters(model, draft, translate)
    draft.add("start", ANSWER, (), translate(model.start))
    equations.set_starting_values(model, draft, translate)
    equations.set_rates(model, draft, translate)
    define_histories(model, draft, translate)
    _set_events(model, draft, translate)
    _set_probes(draft, translate, "probes", probes)
    _set_probes(draft, translate, "tracked", tracked)
    equations.lay_out_states(model, draft, translate)
    return draft


def _blank(model: Model, points: int) -> ProgramBuilder:
    sizes = {dimension.name: len(dimension.labels) for dimension in model.dimensions}
    axes = (
        [f"grid {coordinate.name}" for coordinate in reversed(model.space.coordinates)] if model.space else []
    )
    return ProgramBuilder(sizes | dict.fromkeys(axes, points), tuple(f"{axis}#0" for axis in axes))


def _set_probes(
    draft: ProgramBuilder, translate: Translator, routine: str, probes: tuple[Probe, ...]
) -> None:
    for probe in probes:
        value, variables = translate(probe.value, probe.axes), variables_of(probe.axes)
        if probe.field:
            draft.add_result(routine, variables + draft.grid, value)
        else:
            draft.add_result(routine, variables, translate.mean(value))


def _set_events(model: Model, draft: ProgramBuilder, translate: Translator) -> None:
    """An event sets a parameter as the user would, so that those which depend on it follow."""
    parameters = {parameter.name for parameter in model.parameters}
    for number, event in enumerate(model.events):
        draft.add("conditions", ANSWER, (), truth(translate(event.condition)))
        for assignment in event.assignments:
            target, variables = translate(assignment.target, assignment.axes), variables_of(assignment.axes)
            value = translate(assignment.value, assignment.axes)
            assert isinstance(target, Name)
            if target.name in parameters:
                target, value = Name(given_name(target.name), target.indices), _not_nan(value)
            else:
                variables += draft.grid
            draft.add(f"event {number}", target, variables, draft.define(value, variables))


def _not_nan(value: Expr) -> Expr:
    """NaN among the given values means 'not given', so the old value would silently come back."""
    return call("given or", value, math.inf)


def lock_switches(model: Model, draft: ProgramBuilder, *, landmarks: bool) -> Switches:
    switches = Switches(draft, landmarks=landmarks)
    switches.hold_rates()
    switches.hold_conditions([statement.value for statement in draft.routines.pop("conditions", [])])
    _check_switch_parameters(model, draft)
    return switches


def _check_switch_parameters(model: Model, draft: ProgramBuilder) -> None:
    """A comparison with NaN is just false, so such a parameter is made to spoil the starting time instead."""
    read = names(*draft.nodes(*(statement.value for statement in draft.routines.get("relock", []))))
    for parameter in (p for p in model.parameters if p.name in read and not isinstance(p.value, Number)):
        variables = variables_of(parameter.axes)
        value = Name(parameter.name, variables)
        draft.add("start", ANSWER, variables, call("if", call("==", value, value), 0, value), "+")


def _finished(model: Model, draft: ProgramBuilder) -> Program:
    routines = schedule(draft)
    return Program(
        routines=tuple(routines.items()),
        slots=tuple(draft.slots.items()),
        dimensions=tuple(draft.sizes.items()),
        results=tuple(draft.results.items()),
        unknowns=tuple(draft.unknowns),
        store_size=draft.store_size,
        given_size=len(draft.defaults),
        stops=tuple(event.stops for event in model.events),
        lags=tuple(draft.lags),
        grid=draft.shape(draft.grid),
        defaults=np.array(draft.defaults, dtype=float),
        tables=np.array(draft.tables, dtype=float),
    )
