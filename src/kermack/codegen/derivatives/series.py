"""The Taylor series of the rates in time, term by term (Jorba and Zou 2005, section 2).

Term n of a sum is the sum of the terms. That of a product, a quotient or a function is a convolution of
earlier terms, so their operands are kept, in a table with a row for each order. The routine 'first term'
fills row 0. Then 'next term' fills row n from the states' terms up to n, and integrates the rates' into their
next.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import reduce

from kermack.codegen.derivatives.degrees import is_low_degree
from kermack.codegen.program import (
    EARLIER,
    LAST_ROW,
    ORDER,
    REST,
    SHARE,
    SO_FAR,
    TERM_OF_TIME,
    WEIGHT,
    Place,
    Slot,
    Statement,
)
from kermack.codegen.program_builder import ProgramBuilder, Stage, reindexed
from kermack.expressions.derivative import chain_rule
from kermack.expressions.simplify import add, choose, div, mul, neg, sub
from kermack.expressions.tree import ONE, TIME, ZERO, Call, Expr, Name, Number, call, is_call, walk
from kermack.support.errors import InputError

HIGHEST_POWER = 16
# The slope of each is made of these too. One of the states could hide a steep edge between a step's ends.
FUNCTIONS_OF_TIME = frozenset({"exp", "log", "log10", "sin", "cos", "tan", "tanh", "sinh", "cosh", "atan"})
_ARITHMETIC = frozenset({"+", "-", "neg", "*", "/", "if", "finite or"})
_HUGE = 1e150
_NOTHING = Number(-0.0)  # adding to it costs nothing

Combination = dict[Expr, Expr]
"""A sum of parts, each with a weight that is steady over a step."""


@dataclass(frozen=True)
class Series:
    """A lowering pass. With `most_nodes` it leaves alone the rates that are longer, or that have no series.
    Without, it refuses the latter."""

    most_nodes: int | None = None

    def __call__(self, builder: ProgramBuilder) -> None:
        roots = [statement.value for statement in builder.routines["rates"]]
        if self.most_nodes and sum(1 for _ in builder.nodes(*roots)) > self.most_nodes:
            return
        if not (obstacle := _obstacle(builder, roots)):
            if "resolved" in builder.routines and "excess" not in builder.routines:
                builder.low_degree = is_low_degree(builder, roots)
            _Expansion(builder).write()
        elif not self.most_nodes:
            raise InputError(f"taylor cannot expand a model with {obstacle}; use auto or dop853")


def _obstacle(builder: ProgramBuilder, roots: list[Expr]) -> str | None:
    if builder.grid:
        return "'space'"
    if builder.lags:
        return "a delay"
    if any(unknown.algebraic for unknown in builder.unknowns):
        return "a constraint"

    def is_read(node: Expr) -> bool:
        return builder.stage(node) >= Stage.TIMED and not is_call(node, "finite or")

    pending = roots + [s.value for name in builder.needed(roots) for s in builder.rules[name]]
    while pending:
        for node in walk(pending.pop(), descend=is_read):
            if not isinstance(node, Call) or (stage := builder.stage(node)) < Stage.TIMED:
                continue
            if node.function == "finite or":  # only its locked side holds at a step's start
                pending.append(node.arguments[0])
            elif node.function == "if" and builder.stage(node.arguments[0]) >= Stage.TIMED:
                return "a condition that is not located in time"
            elif node.function in ("^", "sqrt"):
                if _whole_power(node) is None:
                    return f"a root, or a power that is not a whole number up to {HIGHEST_POWER}"
            elif node.function not in _ARITHMETIC and stage == Stage.MOVING:
                return f"{node.function}() of a state"
            elif node.function not in _ARITHMETIC | FUNCTIONS_OF_TIME:
                return f"{node.function}() of time"
    return None


def _whole_power(node: Call) -> int | None:
    exponent = node.arguments[-1]
    if node.function == "^" and isinstance(exponent, Number) and exponent.value.is_integer():
        return int(exponent.value) if abs(exponent.value) <= HIGHEST_POWER else None
    return None


def _term_name(name: str) -> str:
    return f"term of {name}"


def _in_row(row: str | int, name: Name) -> Name:
    return Name(name.name, (row, *name.indices))


def _product(factors: list[Expr]) -> Expr:
    return reduce(mul, factors) if factors else ONE


def _power(base: Expr, exponent: int) -> Expr:
    return base if exponent == 1 else call("^", base, exponent)


def _scaled(terms: Combination, factor: Expr) -> Combination:
    return {part: mul(factor, weight) for part, weight in terms.items()}


def _added(*combinations: Combination) -> Combination:
    total: Combination = {}
    for terms in combinations:
        for part, weight in terms.items():
            total[part] = add(total.get(part, ZERO), weight)
    return total


class _Expansion:
    def __init__(self, builder: ProgramBuilder) -> None:
        self.builder, self._row_size = builder, builder.results["rates"]
        self._states = {unknown.name for unknown in builder.unknowns}
        self._first: list[Statement] = []
        self._next: list[Statement] = []
        self._terms: dict[Expr, Combination] = {}
        self._multiples: dict[str, tuple[tuple[str, ...], Combination]] = {}  # rules of at most one part
        self._series: dict[Expr, Name] = {}
        self._convolutions: dict[Expr, Name] = {}
        builder.stages[TERM_OF_TIME.name] = Stage.TIMED
        builder.stages |= dict.fromkeys((ORDER.name, WEIGHT.name, SHARE.name), Stage.MOVING)
        for unknown in builder.unknowns:
            self._place(_term_name(unknown.name), unknown.slot.offset, unknown.slot.shape)

    def write(self) -> None:
        builder, rates = self.builder, defaultdict[str, list[Statement]](list)
        for statement in builder.routines["rates"]:
            rates[statement.target.name].append(statement)
        for name in builder.needed(statement.value for statement in builder.routines["rates"]):
            if builder.stage(Name(name)) >= Stage.TIMED:
                self._write_rule(name, builder.rules[name])
        for name, statements in rates.items():
            self._write_rule(name, statements)
        for name, statements in rates.items():
            slot, variables = builder.slots[name], statements[0].variables
            self._place(following := f"integral of {name}", self._row_size + slot.offset, slot.shape)
            term = mul(SHARE, Name(_term_name(name), variables))
            self._next.append(Statement(Name(following, variables), variables, term))
        builder.routines["first term"], builder.routines["next term"] = self._first, self._next
        builder.results["series"] = self._row_size

    def _write_rule(self, name: str, statements: list[Statement]) -> None:
        """Statements that add to the same elements become one, in which like parts are gathered."""
        merged: list[tuple[Statement, Combination]] = []
        for s in statements:
            terms = self._term(s.value) if s.summed else self._gathered(self._term(s.value))
            before = merged[-1][0] if merged and not s.summed else None
            if before and (before.target, before.variables, before.summed) == (s.target, s.variables, None):
                earlier = merged.pop()[1]
                merged.append((before, _added(earlier, terms)) if s.combine else (s, terms))
            else:
                merged.append((s, terms))
        if len(merged) == 1 and len(merged[0][1]) <= 1:
            self._multiples[_term_name(name)] = statements[0].variables, merged[0][1]
        self.builder.rules[_term_name(name)] = [
            replace(s, target=Name(_term_name(name), s.target.indices), value=self._written(terms))
            for s, terms in merged
        ]

    def _gathered(self, terms: Combination) -> Combination:
        """With each rule that is only a multiple of something written in."""
        parts = []
        for part, weight in terms.items():
            inner: Combination = {part: ONE}
            if isinstance(part, Name) and part.name in self._multiples:
                variables, inner = self._multiples[part.name]
                indices = dict(zip(variables, part.indices, strict=True))
                inner = {reindexed(key, indices): reindexed(value, indices) for key, value in inner.items()}
            parts.append(_scaled(inner, weight))
        return _added(*parts)

    def _written(self, terms: Combination) -> Expr:
        total: Expr = ZERO
        for part, weight in reversed(terms.items()):
            if total == ZERO or weight == ONE:
                total = add(total, mul(self._hoisted(weight), part))
            else:
                total = call("multiply and add", self._hoisted(weight), part, total)
        return total

    def _hoisted(self, weight: Expr) -> Expr:
        """Computed once for a run, unless that would take a larger array than any that it reads."""
        builder, variables = self.builder, self.builder.free(weight)
        if not weight.children or builder.stage(weight) != Stage.CONSTANT:
            return weight
        leaves = [builder.free(node) for node in walk(weight) if not node.children]
        widest = max(leaves, key=len)
        return builder.define(weight, widest) if len(widest) == len(variables) else weight

    def _term(self, node: Expr) -> Combination:
        """Term n of the node's series, for n from 1."""
        if self.builder.stage(node) < Stage.TIMED:
            return {}
        if isinstance(node, Name):
            return {TERM_OF_TIME if node == TIME else Name(_term_name(node.name), node.indices): ONE}
        assert isinstance(node, Call)
        if node not in self._terms:
            self._terms[node] = self._term_of_call(node)
        return self._terms[node]

    def _term_of_call(self, node: Call) -> Combination:
        first, last = node.arguments[0], node.arguments[-1]
        match node.function:
            case "+":
                return _added(self._term(first), self._term(last))
            case "-":
                return _added(self._term(first), _scaled(self._term(last), Number(-1.0)))
            case "if":
                return {choose(first, *(self._written(self._term(side)) for side in node.arguments[1:])): ONE}
            case "finite or":
                return self._term(first)
            case "*" | "/" | "neg":
                factor, varying = self._split(node)
                return _scaled(self._term_of_product(varying), factor)
            case "^":
                return self._term_of_power(first, _whole_power(node) or 0)
        return {self._kept(node): ONE}

    def _split(self, node: Expr) -> tuple[Expr, Expr]:
        """A factor that is steady over a step, and the rest in a set order. So flows that differ only in
        their parameters share one convolution."""
        builder, sign = self.builder, 1
        steady: tuple[list[Expr], list[Expr]] = [], []
        varying: tuple[list[Expr], list[Expr]] = [], []
        pending = [(node, False)]
        while pending:
            part, divides = pending.pop()
            if builder.stage(part) < Stage.TIMED:
                steady[divides].append(part)
            elif is_call(part, "*", "/"):
                pending += [(part.children[1], divides != is_call(part, "/")), (part.children[0], divides)]
            elif is_call(part, "neg"):
                sign = -sign
                pending.append((part.children[0], divides))
            else:
                varying[divides].append(part)
        for side in varying:
            side.sort(key=lambda part: (-builder.stage(part), repr(part) if isinstance(part, Name) else ""))
        factor = div(*map(_product, steady))
        return factor if sign > 0 else neg(factor), div(*map(_product, varying))

    def _term_of_product(self, node: Expr) -> Combination:
        """Of what `_split` leaves."""
        if is_call(node, "/"):
            return {self._kept(node): ONE}
        if is_call(node, "*"):
            return {self._convolved(self._kept(node.children[0]), self._kept(node.children[1]), SO_FAR): ONE}
        return self._term(node)

    def _term_of_power(self, base: Expr, exponent: int) -> Combination:
        if exponent < 0:
            return self._term(div(ONE, _power(base, -exponent)))
        if exponent <= 1:
            return self._term(base) if exponent else {}
        halves = [self._kept(_power(base, part)) for part in (exponent // 2, exponent - exponent // 2)]
        return {self._convolved(halves[0], halves[1], SO_FAR): ONE}

    def _kept(self, node: Expr) -> Name:
        """The name under which the table holds all of the node's terms."""
        builder = self.builder
        if isinstance(node, Name) and node.name in self._states:
            return Name(_term_name(node.name), node.indices)
        if node in self._series:
            return self._series[node]
        variables = builder.free(node)
        name = self._series[node] = Name(builder.fresh("series"), variables)
        self._row_size = self._place(name.name, self._row_size, builder.shape(variables)).end
        self._first.append(Statement(name, variables, node))
        if isinstance(node, Call) and node.function in FUNCTIONS_OF_TIME:
            self._keep_function(name, node)
            return name
        if is_call(node, "/") and self._split(node) == (ONE, node):
            above, below = self._written(self._term(node.children[0])), self._kept(node.children[1])
            term = mul(sub(above, self._convolved(name, below, EARLIER)), div(ONE, _in_row(0, below)))
            if builder.stage(node.children[1]) == Stage.TIMED:  # as in the tail of a steep logistic curve
                overflows = call(">", call("abs", _in_row(0, below)), _HUGE)
                term = choose(overflows, call("finite or", term, ZERO), term)
        else:
            term = self._written(self._gathered(self._term(node)))
        self._next.append(Statement(name, variables, term))
        return name

    def _keep_function(self, name: Name, node: Call) -> None:
        """From w' = g u', where the slope g may read w itself, and so comes after it."""
        builder, (inner,) = self.builder, node.arguments
        argument, position = self._kept(inner), len(self._next)
        factor, rest = self._split(chain_rule(node, [ONE]))
        slope = self._kept(rest)
        if self._gathered(self._term(inner)).keys() <= {
            TERM_OF_TIME
        }:  # u is linear in time, so it has no later terms
            term = mul(mul(mul(factor, _in_row(1, argument)), div(ONE, ORDER)), _in_row(LAST_ROW, slope))
        else:
            term = mul(factor, self._convolved(slope, argument, EARLIER, WEIGHT))
        self._next.insert(position, Statement(name, builder.free(node), term))

    def _convolved(self, first: Name, second: Name, rows: str, weight: Expr = ONE) -> Name:
        """The sum over j in `rows` of the first's term j times the second's term n - j."""
        builder = self.builder
        term = call("*", _in_row(rows, first), mul(weight, _in_row(REST, second)))
        if term not in self._convolutions:
            widest = sorted((first, second), key=lambda name: -len(builder.free(name)))
            variables = builder.free(call("*", *widest))
            total = self._convolutions[term] = Name(builder.fresh("convolution"), variables)
            adding = Statement(total, (*variables[:-1], rows, *variables[-1:]), term, "+", rows)
            builder.rules[total.name] = [Statement(total, variables, _NOTHING), adding]
        return self._convolutions[term]

    def _place(self, name: str, offset: int, shape: tuple[int, ...]) -> Slot:
        slot = self.builder.slots[name] = Slot(Place.SERIES, offset, shape)
        self.builder.stages[name] = Stage.MOVING
        return slot
