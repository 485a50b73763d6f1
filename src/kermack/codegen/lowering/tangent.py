"""The derivative of the rates along a direction, for the methods that need a Jacobian."""

from dataclasses import replace

from kermack.codegen.lowering.delays import slope_name
from kermack.codegen.program import Place, Slot
from kermack.codegen.program_builder import ProgramBuilder, Stage
from kermack.expressions.derivative import derivative
from kermack.expressions.simplify import mul
from kermack.expressions.tree import TIME, ZERO, Expr, Name


def differentiate_rates(builder: ProgramBuilder) -> None:
    """Forward mode: one more statement for each, so a stratified model's Jacobian is made of loops too."""
    size = builder.results["rates"]
    tick = Name("change of t")
    builder.slots[tick.name], builder.stages[tick.name] = Slot(Place.DIRECTION, size), Stage.MOVING
    for unknown in builder.unknowns:
        name = f"change of {unknown.name}"
        builder.slots[name], builder.stages[name] = replace(unknown.slot, place=Place.DIRECTION), Stage.MOVING

    def change(node: Name) -> Expr:
        if node == TIME:
            return tick
        if slope_name(node.name) in builder.slots:
            return mul(Name(slope_name(node.name), node.indices), tick)
        name = f"change of {node.name}"
        return Name(name, node.indices) if name in builder.slots or name in builder.rules else ZERO

    rates = builder.routines["rates"]
    for name in builder.needed(statement.value for statement in rates):
        if builder.stage(Name(name)) >= Stage.TIMED:
            builder.rules[f"change of {name}"] = [
                replace(
                    s,
                    target=Name(f"change of {name}", s.target.indices),
                    value=derivative(s.value, change, past_overflow=True),
                )
                for s in builder.rules[name]
            ]
            builder.stages[f"change of {name}"] = Stage.MOVING
    builder.routines["tangent"] = [
        replace(s, value=derivative(s.value, change, past_overflow=True)) for s in rates
    ]
