"""The state vector, and the routines that give it its starting values and its rates."""

import math
from dataclasses import replace
from graphlib import TopologicalSorter
from itertools import product

from kermack.codegen.lowering.draws import with_draws
from kermack.codegen.lowering.limited_flows import LimitedFlows
from kermack.codegen.lowering.translate import Translator, total_name, variables_of
from kermack.codegen.program import Place, Slot, StateBlock, Statement, given_name
from kermack.codegen.program_builder import ProgramBuilder, Stage, reindexed
from kermack.expressions.simplify import choose, neg
from kermack.expressions.tree import ZERO, Call, Expr, Name, Number, call, names
from kermack.model.model import Definition, Model
from kermack.model.populations import populations

_NOTHING = Number(-0.0)  # adding to it changes no bit, so LLVM leaves the addition out


def rate_name(state: str) -> str:
    return f"rate of {state}"


def set_parameters(model: Model, builder: ProgramBuilder, translate: Translator) -> None:
    for parameter in model.parameter_parts:
        builder.keep(parameter.name, builder.shape(variables_of(parameter.axes)), Stage.CONSTANT)
    builder.routines["constants"] = []
    for part in _in_order(model, model.parameter_parts):
        _assign(builder, translate, "constants", part, ())


def set_starting_values(model: Model, builder: ProgramBuilder, translate: Translator) -> None:
    for state in _in_order(model, model.state_parts):
        _assign(builder, translate, "begin", state, builder.grid)


def _in_order(model: Model, parts: tuple[Definition, ...]) -> list[Definition]:
    """`parts`, each after those of them that it reads, directly or through lets and flows."""
    wanted = {part.name: part for part in parts}
    graph: dict[str, list[str]] = {flow.name: sorted(names(flow.rate)) for flow in model.flow_parts}
    for part in (*parts, *model.lets):
        values = part.value if isinstance(part.value, tuple) else (part.value,)
        graph[part.name] = sorted(names(*values))
    return [wanted[name] for name in TopologicalSorter(graph).static_order() if name in wanted]


def _assign(
    builder: ProgramBuilder, translate: Translator, routine: str, part: Definition, grid: tuple[str, ...]
) -> None:
    """Plain numbers are not compiled: they stand in the given values until the user sets others."""
    variables = variables_of(part.axes)
    given = Name(given_name(part.name), variables)
    slot = builder.slots[given.name] = Slot(Place.GIVEN, len(builder.defaults), builder.shape(variables))
    builder.stages[given.name] = Stage.CONSTANT
    values = [
        translate(v, part.axes) for v in (part.value if isinstance(part.value, tuple) else [part.value])
    ]
    numbers = [value.value if isinstance(value, Number) else math.nan for value in values]
    builder.defaults += numbers * (slot.size // len(numbers))
    if isinstance(part.value, tuple) or isinstance(values[0], Number):
        builder.add(routine, Name(part.name, variables + grid), variables + grid, given)
        for positions, value in zip(product(*map(range, slot.shape)), values, strict=False):
            if not isinstance(value, Number):
                element = reindexed(
                    call("given or", given, value), dict(zip(variables, positions, strict=True))
                )
                builder.add(routine, Name(part.name, positions + grid), grid, element)
    else:
        target = Name(part.name, variables + grid)
        value = with_draws(builder, routine, target, variables + grid, values[0])
        builder.add(routine, target, variables + grid, call("given or", given, value))


def set_rates(model: Model, builder: ProgramBuilder, translate: Translator) -> None:
    """Rules for the flows, and the routine that adds them up."""
    whole = {state.name: variables_of(state.axes) + builder.grid for state in model.state_parts}
    limited = {flow.source.name for flow in model.flow_parts if flow.limited and flow.source}
    for name, variables in whole.items():
        builder.add("rates", Name(rate_name(name), variables), variables, _NOTHING)
    rations = LimitedFlows(model, builder, {name: whole[name] for name in whole if name in limited})
    for flow in model.flow_parts:
        variables = variables_of(flow.axes) + builder.grid
        ends = [translate(end, flow.axes) if end else None for end in (flow.source, flow.target)]
        moved = builder.rule(flow.name, variables, translate(flow.rate, flow.axes))
        for end, amount in zip(ends, (neg(moved), moved), strict=True):
            if isinstance(end, Name) and end.name not in limited:
                builder.add("rates", Name(rate_name(end.name), end.indices), variables, amount, "+")
        rations.add(flow, *ends)
    for state, rate in rations.rates():
        builder.add("rates", Name(rate_name(state.name), state.indices), whole[state.name], rate)
    written = [(part.state, part.axes, part.rate) for part in model.equations]
    for state, axes, value in written + [
        (part.state, part.axes, part.residual) for part in model.constraints
    ]:
        target = translate(state, axes)
        assert isinstance(target, Name)
        variables = variables_of(axes) + builder.grid
        builder.add("rates", Name(rate_name(target.name), target.indices), variables, translate(value, axes))


def lay_out_states(model: Model, builder: ProgramBuilder, translate: Translator) -> None:
    """Compartments first, then other states and the totals that something reads, and the algebraic last."""
    compartments = {end.name for flow in model.flow_parts for end in (flow.source, flow.target) if end}
    algebraic = {constraint.state.name for constraint in model.constraints}
    moving = compartments | algebraic | {equation.state.name for equation in model.equations}
    whole = {state.name: variables_of(state.axes) + builder.grid for state in model.state_parts}
    for flow in model.flow_parts:
        if flow.name in translate.totalled:
            name, variables = total_name(flow.name), variables_of(flow.axes) + builder.grid
            whole[name] = variables
            moving.add(name)
            builder.add("rates", Name(rate_name(name), variables), variables, Name(flow.name, variables))
            builder.routines["begin"].insert(0, Statement(Name(name, variables), variables, ZERO))
    read = {
        node.name
        for node in builder.nodes(*(s.value for s in builder.routines["rates"]))
        if isinstance(node, Name)
    }
    counts, offset = populations(model), 0
    for name in sorted(
        whole, key=lambda name: (name not in compartments, name not in counts, name in algebraic)
    ):
        slot = builder.slots[name] = Slot(Place.STATE, offset, builder.shape(whole[name]))
        builder.slots[rate_name(name)] = replace(slot, place=Place.OUT)
        builder.stages[name] = Stage.MOVING if name in moving else Stage.STEPWISE
        passive = name not in read and name not in compartments
        builder.unknowns.append(
            StateBlock(name, slot, name in compartments, name in algebraic, passive, name in counts)
        )
        offset = slot.end
    builder.results["rates"] = builder.results["tangent"] = offset


def guard_roots(builder: ProgramBuilder) -> None:
    """A root of a compartment reads max(X, 0): the solver may look a little past zero."""
    if not builder.calls(("sqrt", "^")):
        return
    compartments = {unknown.name for unknown in builder.unknowns if unknown.compartment}

    def clamp(node: Expr, _: Expr) -> Expr:
        return call("max", node, 0) if isinstance(node, Name) and node.name in compartments else node

    def guard(node: Expr, _: Expr) -> Expr:
        if not isinstance(node, Call) or node.function not in ("sqrt", "^"):
            return node
        radicand, *exponent = node.arguments
        if exponent and isinstance(exponent[0], Number) and exponent[0].value.is_integer():
            return node
        safe = builder.variant(radicand, "not negative", clamp)
        if exponent and not isinstance(exponent[0], Number):
            safe = choose(call("whole", exponent[0]), radicand, safe)
        return call(node.function, safe, *exponent)

    for routine in builder.routines:
        builder.vary_routine(routine, lambda expr: builder.variant(expr, "guarded", guard))
