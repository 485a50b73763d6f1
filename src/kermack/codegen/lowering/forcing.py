"""A test of whether a span of time is short enough for a solver to see all that the rates do in it.

A method samples the rates, so a pulse between its samples leaves no trace in its error estimate. But any
pulse is built from functions such as exp, tanh, a power or a reciprocal, one of which must be steep where
the pulse is. Interval arithmetic bounds the slope of each over the whole span. The span is *resolved* if
none can be much steeper anywhere than the line between its two ends: then its ends show what lies between.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

from kermack.codegen.lowering.equations import rate_name
from kermack.codegen.lowering.interval_arithmetic import enclosure
from kermack.codegen.program import ANSWER, LATER
from kermack.codegen.program_builder import ProgramBuilder, Stage, reindexed
from kermack.expressions.derivative import derivative
from kermack.expressions.functions import FUNCTIONS
from kermack.expressions.simplify import add, div, mul, sub
from kermack.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Call,
    Expr,
    Name,
    Number,
    Sum,
    call,
    fold,
    names,
    rewrite,
)

STEEPER = 8.0  # than the line between the ends
RIPPLE = 1e-3  # of a function's own size: the most that it may move unseen, which lets a span hold a crest
# A term that moves by less than this share of itself, or by less than this at all, holds no pulse.
FLAT, NEGLIGIBLE = 1e-12, 1e-30
GENTLE_ORDER = 4  # a product of so many functions of time is no steeper than they are, to speak of
MAX_CONTEXTS = 4  # a function that is used in more places is tested whether or not it matters there
_ADDITIVE = ("+", "-", "neg", "abs", "min", "max", "mod")


class _Use(NamedTuple):
    """A function of time at one place in a rate."""

    node: Expr
    weight: Expr = ONE  # the constant that multiplies it
    excuse: Expr = ZERO  # true where nothing that it does can matter
    is_term: bool = True  # it is added to its surroundings, so it matters only if it moves by itself


def resolve_forcing(builder: ProgramBuilder) -> None:
    """Adds the routine 'resolved', if the rates or a condition on the states bend with time. The switches
    must be locked. States count as frozen, but for those that are clocks."""
    roots = [s.value for routine in ("rates", "excess") for s in builder.routines.get(routine, ())]
    clocks = _clocks(builder)
    if any(node in clocks for node in builder.nodes(*roots) if isinstance(node, Name)):
        for test in dict.fromkeys(_Tests(builder).of(_written_out(builder, roots, clocks))):
            builder.add("resolved", ANSWER, builder.free(test), test, "min")


def _clocks(builder: ProgramBuilder) -> dict[Expr, Expr]:
    """Time, and each state that moves at a constant rate, as functions of time from now on."""
    rates: dict[str, list[Expr]] = {}
    for statement in builder.routines["rates"]:
        rates.setdefault(statement.target.name, []).append(statement.value)
    found: dict[Expr, Expr] = {TIME: TIME}
    for unknown in builder.unknowns:
        terms = rates.get(rate_name(unknown.name), [ZERO])
        steady = all(builder.stage(term) <= Stage.STEPWISE and not builder.free(term) for term in terms)
        if steady and not (unknown.slot.shape or unknown.algebraic) and (rate := reduce(add, terms)) != ZERO:
            now = builder.rule("the present", (), TIME)
            found[Name(unknown.name)] = add(Name(unknown.name), mul(rate, sub(TIME, now)))
    return found


def _written_out(builder: ProgramBuilder, roots: Sequence[Expr], clocks: dict[Expr, Expr]) -> list[Expr]:
    """The roots with each rule that reads a clock written in. What a rule adds up in parts is a root too."""
    written: dict[str, Expr] = {}
    parts: list[Expr] = []

    def expand(node: Expr) -> Expr:
        if not isinstance(node, Name):
            return node
        if node.name not in written:
            return clocks.get(node, node)
        indices = dict(zip(builder.rules[node.name][0].variables, node.indices, strict=True))
        same = all(old == new for old, new in indices.items())
        return written[node.name] if same else reindexed(written[node.name], indices)

    for name in builder.needed(roots):
        statements = builder.rules[name]
        values = [rewrite(statement.value, expand) for statement in statements]
        if len(values) > 1:
            parts += values
        elif values[0] is not statements[0].value or TIME.name in names(statements[0].value):
            written[name] = values[0]
    return [*(rewrite(root, expand) for root in roots), *parts]


class _Tests:
    def __init__(self, builder: ProgramBuilder) -> None:
        self.builder, self._states = builder, {unknown.name for unknown in builder.unknowns}
        self._orders: dict[int, int] = {}
        self._reading: dict[int, bool] = {}
        self._kept: list[Expr] = []  # both caches are keyed by identity

    def of(self, roots: Sequence[Expr]) -> Iterator[Expr]:
        """Conditions that all hold if the span from t to LATER is resolved."""
        pending, seen, uses = [_Use(root) for root in reversed(roots)], set[_Use](), Counter[Expr]()
        while pending:
            use = pending.pop()
            if not self._order(use.node) or not use.node.children or use in seen:
                continue
            seen.add(use)
            uses[use.node] += 1
            if uses[use.node] > MAX_CONTEXTS and use != _Use(use.node):
                pending.append(_Use(use.node))
            elif (inner := self._passed_on(use)) is not None:
                pending += inner
            else:
                excuse = _either(use.excuse, _is_flat(use)) if use.is_term else use.excuse
                if steep := self._steep_part(use.node):
                    yield _either(excuse, _is_resolved(steep))
                moving = self._reads_state(use.node)  # so it may be flat now, and not for long
                pending += [_Use(c, ONE, use.excuse if moving else excuse, moving) for c in use.node.children]

    def _passed_on(self, use: _Use) -> list[_Use] | None:
        """The parts of a node that only adds, scales or chooses among them. None for any other node."""
        node = use.node
        if isinstance(node, Sum) or (isinstance(node, Call) and node.function in _ADDITIVE):
            return [use._replace(node=child, is_term=True) for child in node.children]
        assert isinstance(node, Call)
        first, last = node.arguments[0], node.arguments[-1]
        if node.function == "finite or":
            return [use._replace(node=first)]
        if node.function == "if":
            locked = not self._order(first) and self.builder.stage(first) <= Stage.STEPWISE
            excuses = (ZERO, call("not", first), first) if locked else (ZERO, ZERO, ZERO)
            return [
                use._replace(node=child, excuse=_either(use.excuse, excuse))
                for child, excuse in zip(node.arguments, excuses, strict=True)
            ]
        if node.function == "*" and not self._order(first):
            return [self._scaled(use, last, first, "*")]
        if node.function in ("*", "/") and not self._order(last):
            return [self._scaled(use, first, last, node.function)]
        return None

    def _scaled(self, use: _Use, child: Expr, factor: Expr, how: str) -> _Use:
        free = self.builder.free
        if self._reads_state(factor) or (free(factor) and not set(free(factor)) <= set(free(child))):
            return use._replace(node=child)
        return use._replace(node=child, weight=(mul if how == "*" else div)(use.weight, factor))

    def _steep_part(self, node: Expr) -> Expr | None:
        assert isinstance(node, Call)
        if node.function == "/":
            return call("/", 1, node.arguments[1])
        if node.function == "*" or _whole_power(node):
            return node if self._order(node) > GENTLE_ORDER else None
        return node if node.function in FUNCTIONS and FUNCTIONS[node.function].derivative else None

    def _order(self, expr: Expr) -> int:
        """How many functions of time are multiplied together; 0 if it does not vary with time."""

        def order(node: Expr, parts: Sequence[int]) -> int:
            most = max(parts, default=int(node == TIME))
            if not most or not isinstance(node, Call) or node.function in (*_ADDITIVE, "if", "finite or"):
                return most
            if node.function in ("*", "/"):
                return sum(parts)
            return most * (_whole_power(node) or 1) if node.function == "^" else 1

        self._kept.append(expr)
        return fold(expr, order, done=self._orders)

    def _reads_state(self, expr: Expr) -> bool:
        def reads(node: Expr, parts: Sequence[bool]) -> bool:
            if not isinstance(node, Name):
                return any(parts)
            return self.builder.stage(node) == Stage.MOVING or any(
                isinstance(each, Name) and each.name in self._states for each in self.builder.nodes(node)
            )

        self._kept.append(expr)
        return fold(expr, reads, done=self._reading)


def _whole_power(node: Call) -> int:
    exponent = node.arguments[-1]
    if node.function == "^" and isinstance(exponent, Number) and exponent.value.is_integer():
        return max(int(exponent.value), 0)
    return 0


def _either(first: Expr, second: Expr) -> Expr:
    if ZERO in (first, second):
        return second if first == ZERO else first
    return call("or", first, second)


def _is_flat(use: _Use) -> Expr:
    low, high = enclosure(use.node)
    change = sub(high, low)
    still = call("<=", change, mul(Number(FLAT), call("min", call("abs", low), call("abs", high))))
    slight = call("<=", call("abs", mul(use.weight, change)), NEGLIGIBLE)
    return _either(_either(still, slight), ZERO if use.weight == ONE else call("==", use.weight, 0))


def _is_resolved(node: Expr) -> Expr:
    last = rewrite(node, lambda part: LATER if part == TIME else part)
    size = call("max", call("abs", node), call("abs", last))
    unseen = add(mul(Number(RIPPLE), size), Number(1e-300))
    allowed = add(mul(Number(STEEPER), call("abs", sub(last, node))), unseen)
    slopes = enclosure(derivative(node, lambda name: ONE if name == TIME else ZERO))
    within = [call("<=", mul(call("abs", slope), sub(LATER, TIME)), allowed) for slope in slopes]
    gentle = call("and", call("and", *within), call("finite", allowed))
    # Where exp overflows, as in the tail of a logistic curve, a slope has no bound but a value has.
    low, high = enclosure(node)
    level = call("and", call("<=", sub(high, low), unseen), call("finite", unseen))
    undefined = call("and", call("!=", node, node), call("!=", last, last))
    return _either(_either(gentle, level), _either(call(">", low, 1e300), undefined))
