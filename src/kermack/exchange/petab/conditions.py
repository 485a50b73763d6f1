"""Conditions as strata: one copy of the model for each, with the parameters that they share left whole."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from kermack.exchange.listing import Section, Statement
from kermack.exchange.sbml.network import downstream
from kermack.expressions.tree import Call, Expr, Name, is_call, names, rewrite, walk
from kermack.model.queries import label_text

_BY_CONDITION = "by condition"
_INDEX = "c"  # no statement that binds it has a label as well
_EVENTS = ("when", "stop")


def by_condition(values: Sequence[Expr]) -> Expr:
    """A value for each condition, which may stand in a starting value until `Strata` writes it as a list."""
    return values[0] if len(set(values)) == 1 else Call(_BY_CONDITION, tuple(values))


class Strata:
    def __init__(self, sections: Sequence[Section], dimension: str, labels: Sequence[str]) -> None:
        self._sections, self._dimension, self._labels = sections, dimension, list(map(label_text, labels))
        graph, own = {}, set()
        for each in (each for section in sections for each in section if each.parts):
            if each.keyword == "when":
                own |= names(*each.parts[-2:0:-2])
            elif each.keyword in ("param", "let"):
                graph[_head(each)] = names(*each.parts[1:])
            if each.keyword in ("state", "flow") or _differs(each):
                own.add(_head(each))
        self._stratified = downstream(graph, own) if len(labels) > 1 else set()

    def sections(self) -> list[Section]:
        if len(self._labels) == 1:
            return list(self._sections)
        heading = Statement(f"dim {self._dimension} = {', '.join(self._labels)}")
        return [
            [heading],
            *([new for old in section for new in self._written(old)] for section in self._sections),
        ]

    def in_condition(self, expr: Expr, position: int) -> Expr:
        chosen = rewrite(expr, lambda node: node.children[position] if is_call(node, _BY_CONDITION) else node)
        return self._indexed(chosen, self._labels[position])

    def _indexed(self, expr: Expr, index: str) -> Expr:
        def indexed(node: Expr) -> Expr:
            if isinstance(node, Name) and node.name in self._stratified:
                return Name(node.name, (*node.indices, index))
            return node

        return rewrite(expr, indexed)

    def _written(self, statement: Statement) -> Iterator[Statement]:
        positions = range(len(self._labels))
        if not statement.parts:
            yield statement
        elif statement.keyword in _EVENTS:
            for position in positions:
                yield replace(statement, parts=tuple(self.in_condition(p, position) for p in statement.parts))
        elif _differs(statement):
            head, value = statement.parts
            values = [self.in_condition(value, position) for position in positions]
            form = statement.form.replace("= {}", f"= [{', '.join(['{}'] * len(values))}]")
            yield replace(statement, form=form, parts=(self._indexed(head, self._dimension), *values))
        else:
            head, *rest = statement.parts
            bound = self._indexed(head, f"{_INDEX} in {self._dimension}")
            yield replace(statement, parts=(bound, *(self._indexed(part, _INDEX) for part in rest)))


def _head(statement: Statement) -> str:
    head = statement.parts[0]
    assert isinstance(head, Name)
    return head.name


def _differs(statement: Statement) -> bool:
    return any(is_call(node, _BY_CONDITION) for node in walk(*statement.parts))
