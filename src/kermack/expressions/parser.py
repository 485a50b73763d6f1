"""Tokens to a tree, by an LALR parser. Nothing here recurses on the user's nesting."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import lark

from kermack.expressions.diagnostics import Mistake, Report
from kermack.expressions.syntax import Comprehension, Indexed, Items, Subscript, Text
from kermack.expressions.syntax_hints import explain
from kermack.expressions.tokens import CLOSING, MAX_BRACKETS, OPENING, Token, tokenize
from kermack.expressions.tree import Call, Date, Expr, Name, Number, Span, rewrite

MAX_DEPTH = 150  # of the tree, which later stages walk by recursion
MAX_CHARACTERS = 2_000_000
LONGEST_RUN = 12  # a longer chain such as a + b + ... is split in halves, which keeps the tree shallow

_INVERSE = {"+": "-", "-": "+", "*": "/", "/": "*"}


def parse_expression(text: str) -> Expr:
    """The tree of one expression, with no name or function checked. A `backticked name` is a Name."""
    report = Report(text)
    with report.catching():
        tree = _expression_parser().read_expression(text)
    report.raise_if_any()

    def tidy(node: Expr) -> Expr:
        if isinstance(node, Call) and node.function == "=":
            return replace(node, function="==")
        if isinstance(node, Name) and node.span and text[slice(*node.span)] == "pi":
            return Number(math.pi, span=node.span)
        return node

    for node, _ in _levels(tree):
        if not isinstance(node, Name | Number | Date | Call):
            report.add(
                node.span,
                "only names, numbers and functions can be used here",
                "put an odd name in `backticks`",
            )
    report.raise_if_any()
    return rewrite(tree, tidy)


class Parser:
    """The expression grammar, and any further rules that `builder` has methods for."""

    def __init__(self, builder: TreeBuilder, rules: str = "", starts: Sequence[str] = ()) -> None:
        grammar = Path(__file__).with_name("expression.lark").read_text(encoding="utf-8") + rules
        self._lark = lark.Lark(
            grammar,
            parser="lalr",
            lexer="basic",
            start=["expression", *starts],
            transformer=builder,
            keep_all_tokens=True,
        )
        self._terminals = {terminal.pattern.value: terminal.name for terminal in self._lark.terminals}
        self._kinds = {name: kind for kind, name in self._terminals.items()}

    def read_expression(self, text: str) -> Expr:
        if len(text) > MAX_CHARACTERS:
            raise Mistake(None, f"an expression may have at most {MAX_CHARACTERS:,} characters")
        tokens = [token for token in tokenize(text) if token.kind not in ("NEWLINE", "COMMENT")]
        if not tokens:
            raise Mistake(None, "the expression is empty", "write a name, a number or a formula")
        return shallow(self.read(tokens, "expression"))

    def read(self, tokens: Sequence[Token], start: str) -> Any:
        state = self._lark.parse_interactive("", start=start)
        done = depth = 0
        try:
            for token in tokens:
                depth += (token.kind in OPENING) - (token.kind in CLOSING)
                if depth > MAX_BRACKETS:
                    raise _too_deep(token.span)
                state.feed_token(self._terminal(token))
                done += 1
            return state.feed_token(lark.Token("$END", ""))
        except lark.UnexpectedToken:
            raise explain(tokens, done, self._expected_after(tokens[:done], start)) from None

    def _terminal(self, token: Token) -> lark.Token:
        kind, text, span = token
        return lark.Token(self._terminals.get(kind, kind), text, span.start, end_pos=span.end)

    def _expected_after(self, tokens: Sequence[Token], start: str) -> set[str]:
        """Found afresh, since LALR may reduce on a wrong token before it notices."""
        state = self._lark.parse_interactive("", start=start)
        for token in tokens:
            state.feed_token(self._terminal(token))
        return {self._kinds.get(name, name) for name in state.accepts()}


@cache
def _expression_parser() -> Parser:
    return Parser(TreeBuilder())


def shallow(root: Expr) -> Expr:
    """`root`, if it is within the limit on nesting."""
    for node, depth in _levels(root):
        if depth > MAX_DEPTH:
            raise _too_deep(node.span)
    return root


def _levels(root: Expr) -> list[tuple[Expr, int]]:
    found = [(root, 0)]
    for node, depth in found:
        found += [(child, depth + 1) for child in node.children]
    return found


def _too_deep(span: Span | None) -> Mistake:
    return Mistake(
        span,
        f"this is nested too deeply: the limits are {MAX_BRACKETS} brackets and {MAX_DEPTH} operations",
        "name some of its parts with 'let'",
    )


def extent(first: Any, last: Any = None) -> Span:
    """From the start of one token or node to the end of another."""
    last = first if last is None else last
    start = first.span.start if hasattr(first, "span") else first.start_pos
    return Span(start, last.span.end if hasattr(last, "span") else last.end_pos)


def nodes(parts: Sequence[Any]) -> tuple[Any, ...]:
    """A rule's parts without its signs and keywords."""
    return tuple(part for part in parts if not isinstance(part, lark.Token))


def _chain(operands: Sequence[Expr], operators: Sequence[str]) -> Expr:
    if len(operands) > LONGEST_RUN:
        half = len(operands) // 2
        joint, later = operators[half - 1], operators[half:]
        if joint in "-/":  # a - b + c is a - (b - c)
            later = [_INVERSE[operator] for operator in later]
        operands = [_chain(operands[:half], operators[: half - 1]), _chain(operands[half:], later)]
        operators = [joint]
    result = operands[0]
    for operator, operand in zip(operators, operands[1:], strict=True):
        result = Call(operator, (result, operand), span=extent(result, operand))
    return result


class TreeBuilder:
    """A method for each rule of the grammar, which makes a node of the rule's parts."""

    def expression(self, parts: list[Any]) -> Expr:
        return _chain(parts[::2], [str(operator) for operator in parts[1::2]])

    conjunction = terms = factors = expression

    def comparison(self, parts: list[Any]) -> Expr:
        if len(parts) > 3:
            hint = "join them with 'and': write a < b and b < c"
            raise Mistake(extent(parts[3]), "comparisons cannot be chained", hint)
        return self.expression(parts)

    def negation(self, parts: list[Any]) -> Expr:
        return Call("not", (parts[1],), span=extent(*parts))

    def signed(self, parts: list[Any]) -> Expr:
        sign, operand = parts
        if sign == "+":
            return operand
        if isinstance(operand, Number):
            return Number(-operand.value, span=extent(*parts))
        return Call("neg", (operand,), span=extent(*parts))

    def power(self, parts: list[Any]) -> Expr:
        return Call("^", nodes(parts), span=extent(parts[0], parts[-1]))

    def number(self, parts: list[Any]) -> Expr:
        if not math.isfinite(value := float(parts[0])):
            raise Mistake(extent(*parts), "this number is too large", "the largest is about 1.8e308")
        return Number(value, span=extent(*parts))

    def date(self, parts: list[Any]) -> Expr:
        try:
            return Date(date.fromisoformat(parts[0]), span=extent(*parts))
        except ValueError:
            hint = "write a date as year-month-day; to subtract, put spaces round the minus signs"
            raise Mistake(extent(*parts), f"there is no such date as {parts[0]}", hint) from None

    def text(self, parts: list[Any]) -> Expr:
        return Text(_unquoted(parts[0]), span=extent(*parts))

    def quoted(self, parts: list[Any]) -> Expr:
        return Name(_unquoted(parts[0]), span=extent(*parts))

    def name(self, parts: list[Any]) -> Expr:
        return Name(str(parts[0]), span=extent(*parts))

    def group(self, parts: list[Any]) -> Expr:
        inner = parts[1]
        is_operation = isinstance(inner, Call) and inner.arguments and not inner.function.isidentifier()
        return replace(inner, span=extent(parts[0], parts[-1])) if is_operation else inner

    def items(self, parts: list[Any]) -> Expr:
        return Items(nodes(parts), span=extent(parts[0], parts[-1]))

    def call(self, parts: list[Any]) -> Expr:
        if parts[0].name == "neg":  # the tree's name for the minus sign
            raise Mistake(parts[0].span, "unknown function 'neg'", "write -x")
        return Call(parts[0].name, nodes(parts[1:]), span=extent(parts[0], parts[-1]))

    def comprehension(self, parts: list[Any]) -> Expr:
        function, body, *binders = nodes(parts)
        return Comprehension(function, body, tuple(binders), span=extent(parts[0], parts[-1]))

    def reference(self, parts: list[Any]) -> Expr:
        return Indexed(parts[0], nodes(parts[1:]), span=extent(parts[0], parts[-1]))

    def subscript(self, parts: list[Any]) -> Subscript:
        return Subscript(*nodes(parts))

    binder = subscript


def _unquoted(token: str) -> str:
    return token.rstrip("\u200b\u200c\u200d\u2060\ufeff\u00ad")[1:-1]
