"""Expressions with every let, flow name and algebraic state written out, and their strata kept."""

from __future__ import annotations

from collections.abc import Mapping

from kermack.expressions.tree import Axis, Expr, Name, Sum, rewrite, with_children
from kermack.model.model import Model

Bindings = Mapping[str, str | int]


class Inliner:
    """Each `sum` gets variables of its own, so that a definition can be put under any other."""

    def __init__(self, model: Model) -> None:
        self.definitions: dict[str, tuple[tuple[Axis, ...], Expr]] = {
            **{flow.name: (flow.axes, flow.rate) for flow in model.flows},
            **{let.name: (let.axes, let.value) for let in model.lets},
        }
        self._references: dict[Name, Expr] = {}
        self._sums: dict[Sum, int] = {}

    def __call__(self, root: Expr, bindings: Bindings | None = None) -> Expr:
        bound = bindings or {}
        done: dict[int, Expr] = {}

        def visit(node: Expr) -> Expr:
            if id(node) not in done:
                if isinstance(node, Name):
                    done[id(node)] = self._reference(rebound(node, bound))
                elif isinstance(node, Sum):
                    done[id(node)] = self._sum(node, bound)
                else:
                    done[id(node)] = with_children(node, tuple(map(visit, node.children)))
            return done[id(node)]

        return visit(root)

    def _reference(self, name: Name) -> Expr:
        if name.name not in self.definitions:
            return name
        if name not in self._references:
            axes, value = self.definitions[name.name]
            variables = [axis.variable for axis in axes]
            self._references[name] = self(value, dict(zip(variables, name.indices, strict=True)))
        return self._references[name]

    def _sum(self, node: Sum, bound: Bindings) -> Sum:
        mark = "#" + str(self._sums.setdefault(node, len(self._sums)))
        own = {axis.variable: axis.variable + mark for axis in node.axes}
        axes = tuple(Axis(own[axis.variable], axis.dimension) for axis in node.axes)
        return Sum(self(node.body, {**bound, **own}), axes)


def rebound(name: Name, bindings: Bindings) -> Name:
    return Name(name.name, tuple(bindings.get(i, i) if isinstance(i, str) else i for i in name.indices))


def at_element(expr: Expr, bindings: Bindings) -> Expr:
    """An inlined expression with positions for its free variables."""
    return rewrite(expr, lambda node: rebound(node, bindings) if isinstance(node, Name) else node)
