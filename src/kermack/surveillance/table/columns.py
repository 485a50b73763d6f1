"""A COLUMN: a header's text, or else an expression of columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kermack.expressions.tree import Call, Date, Expr, Name, Sum, rewrite, walk
from kermack.support.errors import InputError, listing, suggestion
from kermack.support.threads import IMPORTING
from kermack.surveillance.table.cells import quoted
from kermack.surveillance.table.raw_table import lookup

FUNCTIONS = {
    **dict.fromkeys(["diff", "abs", "exp", "log", "sqrt", "floor", "sin", "cos", "tan", "tanh"], 1),
    **dict.fromkeys(["min", "max", "mod"], 2),
    "if": 3,
}


@dataclass(frozen=True)
class DataColumn:
    text: str
    expr: Expr
    reads: dict[str, int]  # the position of each name in `expr`

    @property
    def lookback(self) -> int:
        """How many earlier periods a value may need."""
        return sum(isinstance(node, Call) and node.function == "diff" for node in walk(self.expr))

    @property
    def is_header(self) -> bool:
        return self.expr == Name(self.text)

    @property
    def is_ratio(self) -> bool:
        divisors = [
            node.arguments[1] for node in walk(self.expr) if isinstance(node, Call) and node.function == "/"
        ]
        return any(isinstance(node, Name) for node in walk(*divisors))

    def values(self, numbers: Callable[[int], np.ndarray], adjoining: np.ndarray) -> np.ndarray:
        """`adjoining`: whether each row's period begins where that of the row before ends."""
        known = {name: numbers(position) for name, position in self.reads.items()}
        if isinstance(self.expr, Name):
            return known[self.expr.name]
        with IMPORTING:
            from kermack.expressions.evaluate import evaluate

        def value(expr: Expr) -> np.ndarray:
            with np.errstate(all="ignore"):
                result = np.array(np.broadcast_to(evaluate(expr, known), adjoining.shape), float)
            # max(x, 0) and x > 0 would otherwise make a number of a missing x.
            for node in walk(expr):
                if isinstance(node, Name):
                    result[np.isnan(known[node.name])] = np.nan
            return np.where(np.isfinite(result), result, np.nan)

        def differenced(node: Expr) -> Expr:
            if not (isinstance(node, Call) and node.function == "diff"):
                return node
            name = f"\0{len(known)}"
            known[name] = np.where(adjoining, np.diff(value(node.arguments[0]), prepend=np.nan), np.nan)
            return Name(name)

        return value(rewrite(self.expr, differenced))


def header_column(text: str, position: int) -> DataColumn:
    return DataColumn(text, Name(text), {text: position})


def read_column(text: str, names: Sequence[str]) -> DataColumn:
    if (position := lookup(names, text)) is not None:
        return header_column(text, position)
    with IMPORTING:
        from kermack.expressions.parser import parse_expression

    unknown = f"there is no column {quoted(text)}; {suggestion(text, names)}"
    try:
        expr = parse_expression(text)
    except InputError:
        hint = "; in an expression, put backticks round odd names: `age 0-4` + `age 5-24`"
        raise InputError(unknown + hint * any(sign in text for sign in "+*/(`")) from None
    reads = {}
    for node in walk(expr):
        if isinstance(node, Date | Sum) or (isinstance(node, Name) and node.indices):
            raise InputError(unknown)
        if (
            isinstance(node, Call)
            and node.function not in ("and", "or", "not", "neg")
            and node.function.isidentifier()
        ):
            _check_call(node, text, names)
        if isinstance(node, Name):
            if (position := lookup(names, node.name)) is None:
                inside = f" in {quoted(text)}" if node is not expr else ""
                raise InputError(
                    f"there is no column {quoted(node.name)}{inside}; {suggestion(node.name, names)}"
                )
            reads[node.name] = position
    if not reads:
        raise InputError(unknown)
    return DataColumn(text, expr, reads)


def _check_call(node: Call, text: str, names: Sequence[str]) -> None:
    if node.function not in FUNCTIONS:
        raise InputError(
            f"{quoted(text)} is no column ({suggestion(text, names)}), and '{node.function}' is no function "
            f"of columns; those are {listing(FUNCTIONS, 20)}"
        )
    if len(node.arguments) != (due := FUNCTIONS[node.function]):
        raise InputError(
            f"in {quoted(text)}, {node.function} takes {due} argument{'s' * (due > 1)}, "
            f"not {len(node.arguments)}"
        )
