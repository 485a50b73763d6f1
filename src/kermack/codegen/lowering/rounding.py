"""How far an expression may be off, to first order, if each number in it is (Higham 2002, section 3.3)."""

from collections.abc import Sequence
from functools import reduce

from kermack.codegen.program import NUDGE
from kermack.codegen.program_builder import ProgramBuilder
from kermack.expressions.functions import FUNCTIONS
from kermack.expressions.simplify import add, choose, mul
from kermack.expressions.tree import TIME, ZERO, Call, Expr, Name, Number, Sum, call, fold, is_call, walk

ROUNDING = Number(1e-14)  # of one number: some tens of roundings


class ErrorBounds:
    """Bounds in units of each number's relative error. Time is known to within a nudge."""

    def __init__(self, builder: ProgramBuilder) -> None:
        self.builder = builder
        whole = (s for s in builder.routines["constants"] if s.target.indices == s.variables)
        self._formulas = {s.target.name: s for s in whole if is_call(s.value, "given or")}

    def __call__(self, expr: Expr) -> Expr:
        for name in self.builder.needed([expr]):
            self._of_name(Name(name))  # in this order, none waits on a long chain of others
        return fold(expr, self._of_node)

    def may_cancel(self, roots: Sequence[Expr]) -> bool:
        """Whether rounding could take one of these below zero."""
        nodes = list(self.builder.nodes(*roots))
        if any(isinstance(node, Name) and node.name in self._formulas for node in nodes):
            nodes += walk(*(statement.value for statement in self._formulas.values()))
        return any(
            is_call(node, "-", "sin", "cos", "log")
            or (is_call(node, "+") and any(map(_is_negated, node.children)))
            for node in nodes
        )

    def _of_name(self, node: Name) -> Expr:
        builder, name = self.builder, f"error of {node.name}"
        if node == TIME:
            return add(call("abs", TIME), mul(NUDGE, Number(2 / ROUNDING.value)))
        statements = builder.rules.get(node.name, [self._formulas.get(node.name)])
        if len(statements) > 1 or statements[0] is None:
            return call("abs", node)
        if name not in builder.rules:
            builder.rule(name, statements[0].variables, fold(statements[0].value, self._of_node))
        return Name(name, node.indices)

    def _of_node(self, node: Expr, errors: Sequence[Expr]) -> Expr:
        if isinstance(node, Name):
            return self._of_name(node)
        if isinstance(node, Number):
            return Number(abs(node.value))
        if isinstance(node, Sum):
            return Sum(errors[0], node.axes)
        assert isinstance(node, Call)
        match node.function:
            case "+" | "-" | "neg":
                return reduce(add, errors)
            case "if":
                return choose(node.arguments[0], *errors[1:])
            case "finite or":
                return errors[0]
            case "given or":
                return choose(call("finite", node.arguments[0]), errors[0], errors[1])
        total: Expr = call("abs", node)
        if rule := node.function in FUNCTIONS and FUNCTIONS[node.function].derivative:
            for place, error in enumerate(errors):
                if not isinstance(node.arguments[place], Number):
                    alone = [error if other == place else ZERO for other in range(len(errors))]
                    total = add(total, call("finite or", call("abs", rule(node, alone)), 0))
        return total


def _is_negated(node: Expr) -> bool:
    return is_call(node, "neg") or (isinstance(node, Number) and node.value < 0)
