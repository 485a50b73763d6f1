"""Expressions with every let, flow name and algebraic state written out, and their strata kept."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from kermack.expressions.indices import bound
from kermack.expressions.tree import Axis, Expr, Name, Sum, fold, is_call, rewrite, with_children
from kermack.model.model import Model

Bindings = Mapping[str, str | int]


class Inliner:
    """Each `sum` gets variables of its own, so that a definition can be put under any other."""

    def __init__(self, model: Model) -> None:
        self.definitions: dict[str, tuple[tuple[Axis, ...], Expr]] = {
            **{flow.name: (flow.axes, flow.rate) for flow in model.flow_parts},
            **{let.name: (let.axes, let.value) for let in model.lets},
        }
        self._references: dict[Name, Expr] = {}
        self._sums: dict[Sum, int] = {}

    def __call__(self, root: Expr, bindings: Bindings | None = None) -> Expr:
        known = bindings or {}

        def inlined(node: Expr, arguments: Sequence[Expr]) -> Expr:
            if isinstance(node, Name):
                return self._reference(rebound(node, known))
            if isinstance(node, Sum):
                return self._sum(node, known)
            return with_children(node, arguments)

        return fold(root, inlined, descend=is_call)

    def _reference(self, name: Name) -> Expr:
        if name.name not in self.definitions:
            return name
        if name not in self._references:
            axes, value = self.definitions[name.name]
            variables = [axis.variable for axis in axes]
            self._references[name] = self(value, dict(zip(variables, name.indices, strict=True)))
        return self._references[name]

    def _sum(self, node: Sum, known: Bindings) -> Sum:
        mark = "#" + str(self._sums.setdefault(node, len(self._sums)))
        own = {axis.variable: axis.variable + mark for axis in node.axes}
        axes = tuple(Axis(own[axis.variable], axis.dimension) for axis in node.axes)
        return Sum(self(node.body, {**known, **own}), axes)


def rebound(name: Name, bindings: Bindings) -> Name:
    return Name(name.name, tuple(bound(index, bindings) for index in name.indices))


def at_element(expr: Expr, bindings: Bindings) -> Expr:
    """An inlined expression with positions for its free variables."""
    return rewrite(expr, lambda node: rebound(node, bindings) if isinstance(node, Name) else node)
