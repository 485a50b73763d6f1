"""A model as a jump process: a flow moves one individual at a time, at a probability per unit time.

The passes are those of `ode`, with two differences. The routine 'rates' gives each flow's rate and
not each state's. And the states count as stepwise, since they rest between jumps: so a condition on
them alone needs no locating, and one that reads time too is a switch in time.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kermack.codegen.incremental.graph import Graph, dependency_graphs
from kermack.codegen.lowering.discontinuities import Switches
from kermack.codegen.lowering.events.plain import with_plain_events
from kermack.codegen.lowering.forcing import resolve_forcing
from kermack.codegen.lowering.hoisting import hoist, multiply_by_reciprocals
from kermack.codegen.lowering.interval_arithmetic import enclosure
from kermack.codegen.lowering.passes import Pass, lock_switches, run_passes
from kermack.codegen.lowering.rounding import ROUNDING, ErrorBounds
from kermack.codegen.lowering.translate import total_name, variables_of
from kermack.codegen.probe import Probe
from kermack.codegen.program import Program
from kermack.codegen.program_builder import ProgramBuilder, Stage
from kermack.expressions.indices import bound
from kermack.expressions.simplify import mul
from kermack.expressions.tree import Call, Name, call
from kermack.model.model import Event, Flow, Model
from kermack.support.errors import InputError, listing
from kermack.support.threads import cached_property

NOWHERE = -1
_INSTEAD = "or use a deterministic method such as auto"


@dataclass(frozen=True)
class Process:
    program: Program
    ends: np.ndarray  # [flow][source, target, total]: places in the state vector, or NOWHERE
    entangled: bool  # a switch in time reads the states, so each jump moves it
    rates_rest: bool  # it goes jump by jump, and between them no rate changes
    graphs: tuple[Graph, ...]  # of the routines in which a jump recomputes only what it has changed
    table: np.ndarray  # `ends`, and then what the graphs read

    @cached_property
    def ends_present(self) -> tuple[tuple[bool, bool], ...]:
        """Of a source, a target and a total: whether some flow has one, and whether every flow has."""
        return tuple((bool(column.any()), bool(column.all())) for column in (self.ends != NOWHERE).T)


def lower_jumps(
    model: Model, probes: tuple[Probe, ...], tracked: tuple[Probe, ...], *, leaps: bool
) -> Process:
    _check_meaning(model)
    flows, events = tuple(map(_gated, model.flow_parts)), tuple(map(_in_counts, model.events))
    model = with_plain_events(replace(model, flow_parts=flows, events=events))
    passes: list[Pass] = [
        _check_no_delay,
        partial(_rate_of_each_flow, model),
        multiply_by_reciprocals,
        _rest_between_jumps,
        lambda builder: _bound_rates(builder, lock_switches(model, builder)),
        *([resolve_forcing] if leaps else []),
        _bound_rounding,
        hoist,
    ]
    program = run_passes(model, probes, tracked, 0, passes)
    ends = np.concatenate([_ends(flow, program) for flow in model.flow_parts])
    entangled = program.reads_states("relock")
    rates_rest = not (leaps or entangled or "bounds" in program.routine)
    graphs, table = dependency_graphs(program, ends) if rates_rest else ((), ends)
    return Process(program, ends, entangled, rates_rest, graphs, table)


def _check_meaning(model: Model) -> None:
    lead = "a stochastic run moves whole individuals along flows"
    if model.imported and model.imported.not_jumps:
        raise InputError(f"{lead}, but {model.imported.not_jumps}; write it as such flows, {_INSTEAD}")
    if model.space:
        raise InputError(
            f"{lead}, but 'space' makes each state a density; write the places as strata with 'dim', "
            f"{_INSTEAD}"
        )
    if model.constraints:
        raise InputError(
            f"{lead}, but '{model.constraints[0].text}' is algebraic; write it as a 'let', {_INSTEAD}"
        )
    if model.equations:
        states = listing(dict.fromkeys(equation.state.name for equation in model.equations))
        raise InputError(
            f"{lead}, and a plain equation (for {states}) does not say which events change a state; write "
            f"flows such as 'flow S -> I at beta * S * I / N', {_INSTEAD}"
        )
    if not model.flow_parts:
        raise InputError(f"{lead}, and this model has no flow; add one, {_INSTEAD}")


def _check_no_delay(builder: ProgramBuilder) -> None:
    values = [statement.value for statements in builder.routines.values() for statement in statements]
    if any(isinstance(node, Call) and node.function == "lag" for node in builder.nodes(*values)):
        raise InputError(
            "a rate or an event reads lag(), but in a stochastic run those who were there a delay ago "
            f"may have left; write the delay as a chain of compartments, {_INSTEAD}"
        )


def _gated(flow: Flow) -> Flow:
    """An 'up to' flow waits while its source is empty, and so passes on whoever comes in."""
    if not (flow.limited and flow.source):
        return flow
    return replace(flow, limited=False, rate=call("if", call(">", flow.source, 0), flow.rate, 0))


def _in_counts(event: Event) -> Event:
    assignments = (replace(each, value=each.in_counts or each.value) for each in event.assignments)
    return replace(event, assignments=tuple(assignments))


def _rate_of_each_flow(model: Model, builder: ProgramBuilder) -> None:
    del builder.routines["rates"], builder.results["rates"]
    for flow in model.flow_parts:
        variables = variables_of(flow.axes)
        builder.add_result("rates", variables, Name(flow.name, variables))


def _rest_between_jumps(builder: ProgramBuilder) -> None:
    builder.restage({unknown.name: Stage.STEPWISE for unknown in builder.unknowns})


def _bound_rounding(builder: ProgramBuilder) -> None:
    errors, rates = ErrorBounds(builder), builder.routines["rates"]
    if errors.may_cancel([statement.value for statement in rates]):
        for statement in rates:
            builder.add_result("rounding", statement.variables, mul(ROUNDING, errors(statement.value)))


def _bound_rates(builder: ProgramBuilder, switches: Switches) -> None:
    """Only where some rate still varies with time once the switches are locked."""
    rates = builder.routines["rates"]
    if any(builder.stage(statement.value) == Stage.TIMED for statement in rates):
        bounds = [enclosure(switches.inlined(statement.value)) for statement in rates]
        for side in (0, 1):
            for statement, pair in zip(rates, bounds, strict=True):
                builder.add_result("bounds", statement.variables, pair[side])


def _ends(flow: Flow, program: Program) -> np.ndarray:
    sizes = dict(program.dimensions)
    shape = tuple(sizes[axis.dimension] for axis in flow.axes)
    counters = dict(zip((axis.variable for axis in flow.axes), np.indices(shape), strict=True))
    ends = np.full((*shape, 3), NOWHERE, np.int64)
    for column, end in enumerate((flow.source, flow.target, Name(total_name(flow.name), tuple(counters)))):
        if end and (slot := program.slot.get(end.name)):
            indices = tuple(bound(index, counters) for index in end.indices)
            ends[..., column] = slot.offset + (np.ravel_multi_index(indices, slot.shape) if indices else 0)
    return ends.reshape(-1, 3)
