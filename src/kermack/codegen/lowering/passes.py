"""What every lowering does: draft the routines, run a list of passes over them, and schedule their loops."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from kermack.codegen.lowering import equations
from kermack.codegen.lowering.delays import define_histories, read_histories
from kermack.codegen.lowering.discontinuities import Switches
from kermack.codegen.lowering.draws import with_draws
from kermack.codegen.lowering.schedule import schedule
from kermack.codegen.lowering.translate import Translator, truth, variables_of
from kermack.codegen.probe import Probe
from kermack.codegen.program import ANSWER, Program, given_name
from kermack.codegen.program_builder import ProgramBuilder
from kermack.expressions.tree import Expr, Name, Number, call, names
from kermack.model.model import Model
from kermack.model.queries import owners
from kermack.support.errors import InputError

Pass = Callable[[ProgramBuilder], object]


def run_passes(
    model: Model, probes: tuple[Probe, ...], tracked: tuple[Probe, ...], points: int, passes: Iterable[Pass]
) -> Program:
    try:
        builder = _drafted(model, probes, tracked, points)
        for change in passes:
            change(builder)
        return _finished(model, builder)
    except RecursionError:
        raise InputError("time is read through a chain of hundreds of lets; write it more directly") from None


def _drafted(
    model: Model, probes: tuple[Probe, ...], tracked: tuple[Probe, ...], points: int
) -> ProgramBuilder:
    """The model's statements as routines, before any pass has changed them."""
    builder = _blank(model, points)
    translate = Translator(model, builder)
    equations.set_parameters(model, builder, translate)
    builder.add("start", ANSWER, (), translate(model.start))
    equations.set_starting_values(model, builder, translate)
    equations.set_rates(model, builder, translate)
    define_histories(model, builder, translate)
    _set_events(model, builder, translate)
    _set_probes(builder, translate, "probes", probes)
    _set_probes(builder, translate, "tracked", tracked)
    equations.lay_out_states(model, builder, translate)
    read_histories(builder)
    return builder


def _blank(model: Model, points: int) -> ProgramBuilder:
    sizes = {dimension.name: len(dimension.labels) for dimension in model.dimensions}
    axes = (
        [f"grid {coordinate.name}" for coordinate in reversed(model.space.coordinates)] if model.space else []
    )
    return ProgramBuilder(sizes | dict.fromkeys(axes, points), tuple(f"{axis}#0" for axis in axes))


def _set_probes(
    builder: ProgramBuilder, translate: Translator, routine: str, probes: tuple[Probe, ...]
) -> None:
    for probe in probes:
        value, variables = translate(probe.value, probe.axes), variables_of(probe.axes)
        if probe.field:
            builder.add_result(routine, variables + builder.grid, value)
        else:
            builder.add_result(routine, variables, translate.mean(value))


def _set_events(model: Model, builder: ProgramBuilder, translate: Translator) -> None:
    """An event sets a parameter as the user would, so that those which depend on it follow."""
    parameters = {parameter.name for parameter in model.parameter_parts}
    for number, event in enumerate(model.events):
        builder.add("conditions", ANSWER, (), truth(translate(event.condition)))
        for assignment in event.assignments:
            target, variables = translate(assignment.target, assignment.axes), variables_of(assignment.axes)
            value = translate(assignment.value, assignment.axes)
            assert isinstance(target, Name)
            variables += () if target.name in parameters else builder.grid
            whole = Name(owners(model).get(target.name, target.name), target.indices)
            value = with_draws(builder, f"event {number}", whole, variables, value)
            if target.name in parameters:
                target, value = Name(given_name(target.name), target.indices), _not_nan(value)
            builder.add(f"event {number}", target, variables, builder.define(value, variables))


def _not_nan(value: Expr) -> Expr:
    """NaN among the given values means 'not given', so the old value would silently come back."""
    return call("given or", value, math.inf)


def lock_switches(model: Model, builder: ProgramBuilder) -> Switches:
    switches = Switches(builder)
    switches.hold_rates()
    switches.hold_conditions([statement.value for statement in builder.routines.pop("conditions", [])])
    _check_switch_parameters(model, builder)
    return switches


def _check_switch_parameters(model: Model, builder: ProgramBuilder) -> None:
    """A comparison with NaN is just false, so such a parameter is made to spoil the starting time instead."""
    read = names(*builder.nodes(*(statement.value for statement in builder.routines.get("relock", []))))
    for parameter in (p for p in model.parameter_parts if p.name in read and not isinstance(p.value, Number)):
        variables = variables_of(parameter.axes)
        value = Name(parameter.name, variables)
        builder.add("start", ANSWER, variables, call("if", call("==", value, value), 0, value), "+")


def _finished(model: Model, builder: ProgramBuilder) -> Program:
    routines = schedule(builder)
    return Program(
        routines=tuple(routines.items()),
        slots=tuple(builder.slots.items()),
        dimensions=tuple(builder.sizes.items()),
        results=tuple(builder.results.items()),
        unknowns=tuple(builder.unknowns),
        store_size=builder.store_size,
        given_size=len(builder.defaults),
        stops=tuple(event.stops for event in model.events),
        failures=frozenset(number for number, event in enumerate(model.events) if event.fails),
        tabled=frozenset(number for number, event in enumerate(model.events) if event.tabled),
        lags=tuple(builder.lags),
        draws=tuple(builder.draws.values()),
        grid=builder.shape(builder.grid),
        low_degree=builder.low_degree,
        defaults=np.array(builder.defaults, dtype=float),
        tables=np.array(builder.tables, dtype=float),
    )
