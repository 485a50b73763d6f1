"""What the derivatives in both directions share: which names follow what is varied, and derived rules."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable
from dataclasses import replace

from kermack.codegen.derivatives.chain import NoGradient, sloped_names, tangent
from kermack.codegen.program import Statement, given_name
from kermack.codegen.program_builder import ProgramBuilder, Stage
from kermack.expressions.derivative import has_slope
from kermack.expressions.tree import TIME, ZERO, Call, Expr, Name, is_call

SHIFT = Name("the shift")  # the time of the instant that a run is passing through; only its change is used
_ROUTINES = ("constants", "begin", "note", "rates", "probes", "arrive", "leave")


def differentiated_routines(builder: ProgramBuilder) -> list[str]:
    return [name for name in builder.routines if name in _ROUTINES or name.startswith("event ")]


def active_names(builder: ProgramBuilder, vary: Iterable[str], frozen: Container[str]) -> set[str]:
    """The states, and all that has a slope by them or by the varied names, but through nothing `frozen`."""
    statements = [s for name in differentiated_routines(builder) for s in builder.routines[name]]
    statements += [s for name in builder.needed(s.value for s in statements) for s in builder.rules[name]]
    readers: dict[str, list[str]] = defaultdict(list, {SHIFT.name: [TIME.name]})
    for statement in statements:
        for name in sloped_names(statement.value):
            readers[name].append(statement.target.name)
    active: set[str] = set()
    pending = [*map(given_name, vary), *(unknown.name for unknown in builder.unknowns)]
    while pending:
        if (name := pending.pop()) not in active and name not in frozen:
            active.add(name)
            pending += readers[name]
    return active


def derived_rules(
    builder: ProgramBuilder,
    roots: Iterable[Expr],
    prefix: str,
    of: Callable[[Name], Expr],
    frozen: Container[str] = (),
) -> Callable[[Name], Expr]:
    """Defines the change of each rule that `roots` read, where `of` gives that of the other names.
    Gives the change of any name."""

    def change(node: Name) -> Expr:
        if node.name not in builder.rules:
            return of(node)
        return Name(prefix + node.name, node.indices) if prefix + node.name in builder.rules else ZERO

    for name in builder.needed(roots):
        if name not in frozen:
            found = [changed(s, prefix + name, change) for s in builder.rules[name]]
            if any(statement.value != ZERO for statement in found):
                builder.rules[prefix + name] = [s for s in found if s.value != ZERO or not s.combine]
    return change


def changed(statement: Statement, name: str, change: Callable[[Name], Expr]) -> Statement:
    """The statement that sets `name` to the change of what this one sets."""
    return replace(
        statement, target=Name(name, statement.target.indices), value=tangent(statement.value, change)
    )


def check_smooth(builder: ProgramBuilder) -> None:
    """Between the instants at which switches change, the rates must have no jump."""
    if any(name.startswith("draw ") for name in builder.routines):
        raise NoGradient("it draws values at random")
    if builder.lags:
        raise NoGradient("a rate or an event reads lag()")
    if any(unknown.algebraic for unknown in builder.unknowns):
        raise NoGradient("it has a constraint")
    pending, seen = [statement.value for statement in builder.routines["rates"]], set[Expr]()
    while pending:
        if (node := pending.pop()) in seen or builder.stage(node) < Stage.MOVING or is_call(node, "whole"):
            continue
        seen.add(node)
        if isinstance(node, Call) and (node.function == "mod" or not has_slope(node)):
            raise NoGradient("a rate jumps with the states at places that the solver does not locate")
        if isinstance(node, Name):
            pending += [statement.value for statement in builder.rules.get(node.name, ())]
        else:
            pending += node.children[:1] if is_call(node, "finite or") else node.children
