"""Building blocks for formulas that stay shallow however long they are, and the limits on their size."""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce

from kermack.expressions.parser import LONGEST_RUN, MAX_DEPTH
from kermack.expressions.tokens import RESERVED
from kermack.expressions.tree import ONE, ZERO, Call, Expr, Name, Number, call, fold, is_call, rewrite
from kermack.support.errors import InputError

MAX_TERMS = 500_000  # of all a file's formulas together, with their functions written out
INFINITY, UNDEFINED = call("/", 1, 0), call("/", 0, 0)


def chained(operator: str, terms: Sequence[Expr]) -> Expr:
    """For an associative operator."""
    if len(terms) <= LONGEST_RUN:
        return reduce(lambda left, right: call(operator, left, right), terms)
    half = len(terms) // 2
    return call(operator, chained(operator, terms[:half]), chained(operator, terms[half:]))


def first_true(pieces: Sequence[tuple[Expr, Expr]], otherwise: Expr) -> Expr:
    """The value of the first (condition, value) that holds."""
    if len(pieces) <= LONGEST_RUN:
        return reduce(lambda rest, piece: call("if", *piece, rest), reversed(pieces), otherwise)
    *early, last = pieces[: len(pieces) // 2]
    within = chained("or", [condition for condition, _ in (*early, last)])
    return call("if", within, first_true(early, last[1]), first_true(pieces[len(pieces) // 2 :], otherwise))


def substituted(expr: Expr, values: Mapping[str, Expr]) -> Expr:
    return rewrite(expr, lambda node: values.get(node.name, node) if isinstance(node, Name) else node)


def times(left: Expr, right: Expr) -> Expr:
    if is_call(left, "/") and left.children[1] == right:
        return left.children[0]
    if left == ZERO:
        return ZERO
    if ONE in (left, right):
        return right if left == ONE else left
    return call("*", left, right)


def over(expr: Expr, divisor: Expr) -> Expr:
    """`expr / divisor`, cancelled where the divisor is written as a factor."""
    if divisor == ONE or expr == ZERO:
        return expr
    return _cancelled(expr, divisor) or call("/", expr, divisor)


def _cancelled(expr: Expr, factor: Expr) -> Expr | None:
    if expr == factor:
        return ONE
    match expr:
        case Call("*", (left, right)) if rest := _cancelled(left, factor):
            return times(rest, right)
        case Call("*", (left, right)) if rest := _cancelled(right, factor):
            return times(left, rest)
        case Call("/", (left, right)) if rest := _cancelled(left, factor):
            return call("/", rest, right)
    return None


def number(value: float) -> Expr:
    """The language spells only finite numbers."""
    if value - value == 0:
        return Number(float(value))
    return call("/", (value > 0) - (value < 0), 0)


class Budget:
    """Counts terms as they would be written out, which may be far more than a tree holds."""

    def __init__(self) -> None:
        self.terms = 0

    def spend(self, expr: Expr, place: str) -> Expr:
        terms, depth = fold(expr, _measured)
        self.terms += terms
        if depth > MAX_DEPTH:
            raise InputError(
                f"{place} has more than {MAX_DEPTH} operations inside one another, which is the limit; "
                "give a part of it a name, with an assignment rule"
            )
        if self.terms > MAX_TERMS:
            raise InputError(
                f"at {place} the formulas, written out, pass the limit of {MAX_TERMS:,} terms; "
                "give what they repeat a name, with an assignment rule"
            )
        return expr


def _measured(_: Expr, parts: Sequence[tuple[int, int]]) -> tuple[int, int]:
    return 1 + sum(terms for terms, _ in parts), 1 + max((depth for _, depth in parts), default=0)


class FreshNames:
    """Names that nothing else has."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = {*taken, *RESERVED}
        self._tried: dict[str, int] = {}

    def __call__(self, wanted: str) -> str:
        name = wanted
        while name in self._taken:
            self._tried[wanted] = self._tried.get(wanted, 1) + 1
            name = f"{wanted}_{self._tried[wanted]}"
        self._taken.add(name)
        return name
