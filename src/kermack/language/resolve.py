"""From an expression as written to a checked one: names, indices, functions and sums."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from datetime import date

from kermack.distributions.family import Continuous
from kermack.expressions.diagnostics import Mistake, Report
from kermack.expressions.distribution import distribution, family_of
from kermack.expressions.functions import NAMED_FUNCTIONS
from kermack.expressions.printing import UNNAMED
from kermack.expressions.syntax import (
    Comprehension,
    Indexed,
    Items,
    Reference,
    Subscript,
    Text,
    base_of,
    subscripts_of,
)
from kermack.expressions.tree import ZERO, Axis, Call, Date, Expr, Name, Number, Span, Sum, is_call
from kermack.language.distributions import names_a_family, read_distribution
from kermack.language.foreign import FOREIGN_FUNCTIONS, FOREIGN_NAMES, FUNCTION_FORMS
from kermack.language.neighbours import WEEKDAY, by_weekday, within_the_labels
from kermack.language.subscripts import PastTheEnd, read_index
from kermack.language.symbols import Symbol, Symbols, a
from kermack.model.model import COLUMN
from kermack.model.queries import label_text
from kermack.support.errors import listing, suggestion
from kermack.support.units import DAYS

MAX_ELEMENTS = 20_000_000  # of one statement
MAX_TERMS = 2_000_000_000  # of its sums, which are never held all at once
MAX_AXES = 16

FAULTY = Name("?")
"""Stands for a part whose mistake has been reported, so that checking can go on."""

Scope = tuple[Axis, ...]

_ARGUMENTS = {
    **{name: function.arity for name, function in NAMED_FUNCTIONS.items()},
    **{"lag": 2, "sum": 1, "total": 1, "new": 1, "laplacian": 1, "mean": 1, "integral": 1, "near": None},
    "year": 1,
}


class Resolver:
    """`output` is for text in an option, where no definition can be added. `observed` allows column()."""

    def __init__(
        self, symbols: Symbols, report: Report, *, output: bool = False, observed: bool = False
    ) -> None:
        self.symbols, self.report, self.output, self.observed = symbols, report, output, observed

    def expression(self, node: Expr, scope: Scope = (), whole: Scope = ()) -> Expr:
        """Inside `sum(S)`, a name without indices runs over the axes `whole`."""
        try:
            match node:
                case Name("pi"):
                    return Number(math.pi, span=node.span)
                case Name() | Indexed():
                    return self._element(node, scope, whole, lambda name: name)
                case Call():
                    return self._call(node, scope, whole)
                case Comprehension():
                    return self._comprehension(node, scope)
                case Text():
                    raise Mistake(
                        node.span, "text is not a number", "quotes are for labels and the names of files"
                    )
                case Items():
                    hint = "group with round brackets; a list is the whole value of a name such as N[age]"
                    raise Mistake(node.span, "a list cannot be used here", hint)
            return node
        except Mistake as mistake:
            self.report.add(mistake.span, mistake.message, mistake.hint)
            return FAULTY

    def symbol(self, name: Name, scope: Scope = ()) -> Symbol:
        if name.name in self.symbols.names:
            return self.symbols.names[name.name]
        if owner := dict(scope).get(name.name) or self.symbols.dimension_of(name.name):
            hint = f"for a number that differs by {owner}, define 'param x[{owner}]' and write x[{name.name}]"
            raise Mistake(name.span, f"'{name.name}' stands for a label of '{owner}', not a number", hint)
        raise Mistake(name.span, f"unknown name '{name.name[:80]}'", self._remedy(name.name))

    def reference(self, node: Reference, scope: Scope, whole: Scope = ()) -> Name:
        """Something that is acted on. An index may be a `Neighbour`, for the caller to guard."""
        dimensions = self._dimensions(node, scope, whole)
        if dimensions is None:
            return FAULTY
        if not (subscripts := subscripts_of(node)):
            return Name(
                base_of(node).name, tuple(axis.variable for axis in whole if dimensions), span=node.span
            )
        places = zip(subscripts, dimensions, strict=True)
        indices = (read_index(*place, scope, self.symbols, self.report) for place in places)
        return Name(base_of(node).name, tuple(indices), span=node.span)

    def distribution(self, node: Expr, scope: Scope, role: str, example: str, whole: Scope = ()) -> Call:
        family, arguments = read_distribution(node, role, example)
        return distribution(family, [self.expression(each, scope, whole) for each in arguments], node.span)

    def _element(self, node: Reference, scope: Scope, whole: Scope, read: Callable[[Name], Expr]) -> Expr:
        """What `read` makes of a reference, on the right weekday; or 0 if it lies past an end."""
        subscripts = subscripts_of(node)
        for position, (place, _) in enumerate(subscripts):
            if is_call(place, WEEKDAY) and (dimensions := self._dimensions(node, scope, whole)):
                labels = self.symbols.dimensions[dimensions[position]].names
                if len(labels) != 7 or len(place.children) != 1:
                    hint = "write w[weekday(t)], where w is over a dimension of seven labels, Monday first"
                    raise Mistake(place.span, f"weekday() cannot index '{dimensions[position]}'", hint)
                days = (
                    (*subscripts[:position], Subscript(Text(label)), *subscripts[position + 1 :])
                    for label in labels
                )
                values = [
                    self._element(Indexed(base_of(node), day, span=node.span), scope, whole, read)
                    for day in days
                ]
                return by_weekday(self.expression(place.children[0], scope), self.symbols.unit, values)
        try:
            name = self.reference(node, scope, whole)
        except PastTheEnd:
            return ZERO
        return within_the_labels(read(name), name.indices, scope)

    def _dimensions(self, node: Reference, scope: Scope, whole: Scope) -> tuple[str, ...] | None:
        """Those of what is referred to, once it is known to have an index for each; None if it is faulty."""
        base, subscripts = base_of(node), subscripts_of(node)
        name = base.name
        kind, dimensions = self.symbol(base, scope)
        if kind == "faulty" or any(self.symbols.names[axis.dimension].kind == "faulty" for axis in scope):
            return None
        if kind == "dimension":
            raise Mistake(
                node.span, f"'{name}' is a dimension, not a number", f"index by it, as in S[a in {name}]"
            )
        if whole and not subscripts and dimensions == tuple(axis.dimension for axis in whole):
            return dimensions
        if subscripts and not dimensions:
            raise Mistake(
                node.span, f"'{name}' has no dimensions", "leave out the index; to multiply, write '*'"
            )
        if len(subscripts) != len(dimensions):
            example = ", ".join(self._example(dimension, scope) for dimension in dimensions)
            hint = f"write {name}[{example}] for one element, or sum({name}) for the total"
            raise Mistake(
                node.span, f"'{name}' needs an index for each of its dimensions: {listing(dimensions)}", hint
            )
        return dimensions

    def bind(self, subscripts: Sequence[Subscript], scope: Scope = (), most: int = MAX_ELEMENTS) -> Scope:
        """`scope` and the axes that `a in age` introduces among the subscripts."""
        for index, dimension in subscripts:
            if dimension is None:
                continue
            if not isinstance(index, Name) or index.name in ("t", "pi"):
                raise Mistake(index.span, "this cannot name an index", f"write a in {dimension.name}")
            if any(axis.variable == index.name for axis in scope):
                raise Mistake(
                    index.span, f"the index '{index.name}' is in use already", "give this one another name"
                )
            self.dimension(dimension)
            scope = self.within_limits((*scope, Axis(index.name, dimension.name)), dimension.span, most)
        return scope

    def dimension(self, name: Name) -> None:
        if self.symbols.names.get(name.name, Symbol("")).kind not in ("dimension", "faulty"):
            known = self.symbols.of_kind("dimension")
            hint = suggestion(name.name, known) if known else f"declare it: dim {name.name} = first, second"
            raise Mistake(name.span, f"unknown dimension '{name.name}'", hint)

    def size(self, scope: Scope) -> int:
        known = self.symbols.dimensions
        return math.prod(len(known[axis.dimension].names) for axis in scope if axis.dimension in known)

    def within_limits(self, scope: Scope, span: Span | None, most: int = MAX_ELEMENTS) -> Scope:
        if len(scope) > MAX_AXES:
            raise Mistake(span, f"at most {MAX_AXES} indices can be in use at once", "use fewer dimensions")
        if self.size(scope) > most:
            message = f"this has {self.size(scope):,} terms, and the limit is {most:,}"
            raise Mistake(
                span, message, "use fewer strata, or add over one dimension at a time, each in a 'let'"
            )
        return scope

    def _remedy(self, name: str) -> str:
        if name in FOREIGN_NAMES:
            return FOREIGN_NAMES[name]
        hint = suggestion(
            name, self.symbols.of_kind("parameter", "state", "let", "flow", "input", "coordinate")
        )
        if factors := self._factors(name):
            return f"to multiply, write {factors[0]} * {factors[1]}"
        if name in _ARGUMENTS and not hint.startswith("did"):
            return f"'{name}' is a function: write {name}(...)"
        if self.output or hint.startswith("did"):
            return hint
        return f"define it, as in 'param {name[:80]} = 1', or with 'state' if it has an equation or a flow"

    def _factors(self, name: str) -> tuple[str, str] | None:
        splits = ((name[:k], name[k:]) for k in range(1, min(len(name), 40)))
        return next(
            (pair for pair in splits if all(p in self.symbols.names and p != "t" for p in pair)), None
        )

    def _example(self, dimension: str, scope: Scope) -> str:
        bound = [
            axis.variable for axis in scope if axis.dimension == dimension and axis.variable[0] != UNNAMED
        ]
        return bound[-1] if bound else label_text(self.symbols.dimensions[dimension].names[0])

    def _comprehension(self, node: Comprehension, scope: Scope) -> Expr:
        if node.function.name != "sum":
            raise Mistake(
                node.function.span, "only sum() can run over a dimension", "write sum(... for a in age)"
            )
        inner = self.bind(node.binders, scope, MAX_TERMS)
        return Sum(self.expression(node.body, inner), inner[len(scope) :], span=node.span)

    def _call(self, node: Call, scope: Scope, whole: Scope) -> Expr:
        function = node.function
        if function == "column" and self.observed:
            return _column(node)
        if function.isidentifier() and function not in ("and", "or", "not", "neg"):
            self._check_function(node)
        if function == "sum":
            return self._sum(node, scope)
        if function in ("total", "new"):
            return self._tally(node, scope, whole)
        if function == "lag" and names_a_family(node.arguments[1]):
            inner = self.expression(node.arguments[0], scope, whole)
            return Call(function, (inner, self._delays(node.arguments[1], scope, whole)), span=node.span)
        arguments = tuple([self.expression(argument, scope, whole) for argument in node.arguments])
        if function == "year":
            return _year(arguments[0], self.symbols.unit, node.span)
        if function in ("min", "max"):
            return _pairwise(node, arguments)
        return Call("==" if function == "=" else function, arguments, span=node.span)

    def _delays(self, node: Expr, scope: Scope, whole: Scope) -> Call:
        example = "gamma(mean = 18, sd = 8)"
        delays = self.distribution(node, scope, "distribution", example, whole)
        family = family_of(delays)
        if not isinstance(family, Continuous) or family.support(*[0.0] * len(family.parameters))[0] < 0:
            message = f"delays are continuous and never negative, and so {family.name}() cannot give them"
            raise Mistake(node.span, message, f"use gamma, lognormal or weibull, as in {example}")
        return delays

    def _check_function(self, node: Call) -> None:
        function, count = node.function, len(node.arguments)
        span = node.span and Span(node.span.start, node.span.start + len(function))
        if function not in _ARGUMENTS:
            if (function in self.symbols.names and not names_a_family(node)) or function == "pi":
                kind = self.symbols.names.get(function, Symbol("number")).kind
                hint = f"write {function} alone for its value, {function} * (...) to multiply"
                hint += (
                    f", or lag({function}, DELAY) for its past" if kind in ("state", "let", "input") else ""
                )
                if self.symbols.names.get(function, Symbol("")).dimensions:
                    hint = f"an index goes in square brackets: {function}[...]"
                raise Mistake(
                    span, f"'{function}' is {a('name' if kind == 'faulty' else kind)}, not a function", hint
                )
            hint = FOREIGN_FUNCTIONS.get(function) or suggestion(function, _ARGUMENTS)
            raise Mistake(span, f"unknown function '{function[:80]}'", hint)
        if function in ("laplacian", "mean", "integral", "near") and self.symbols.coordinates == 0:
            hint = "add a line such as 'space x in [0, 1] points 51'"
            hint += "; over strata, use sum()" if function in ("mean", "integral") else ""
            raise Mistake(span, f"{function}() works on a grid, and this model has no 'space'", hint)
        wanted = self.symbols.coordinates if function == "near" else _ARGUMENTS[function]
        if function in ("min", "max") and count < 2:
            raise Mistake(node.span, f"{function}() takes two or more arguments", f"write {function}(a, b)")
        if wanted not in (None, count):
            hint = "give one number for each coordinate" if function == "near" else ""
            hint = f"write {FUNCTION_FORMS[function]}" if function in FUNCTION_FORMS else hint
            raise Mistake(
                node.span, f"{function}() takes {wanted} argument{'s' * (wanted != 1)}, not {count}", hint
            )

    def _unnamed(
        self, dimensions: Sequence[str], scope: Scope, span: Span | None, most: int = MAX_ELEMENTS
    ) -> Scope:
        axes = tuple(Axis(f"{UNNAMED}{k}", dimension) for k, dimension in enumerate(dimensions, len(scope)))
        self.within_limits(scope + axes, span)
        return axes

    def _sum(self, node: Call, scope: Scope) -> Expr:
        """`sum(S)`, or `sum(S + I)` where the names without indices have the same dimensions."""
        body = node.arguments[0]
        shapes = {self.symbols.names.get(name, Symbol("")).dimensions for name in _bare_names(body)} - {()}
        if len(shapes) > 1:
            hint = "write the indices out: sum(... for a in age, r in region)"
            raise Mistake(node.span, "the names in this sum have different dimensions", hint)
        if not shapes:
            if FAULTY in (checked := self.expression(body, scope), *checked.children):
                return FAULTY
            raise Mistake(
                node.span, "there is nothing here to add over", "write sum(S), or sum(S[a] for a in age)"
            )
        axes = self._unnamed(shapes.pop(), scope, node.span)
        return Sum(self.expression(body, scope + axes, axes), axes, span=node.span)

    def _tally(self, node: Call, scope: Scope, whole: Scope) -> Expr:
        function, flow = node.function, node.arguments[0]
        flows = self.symbols.of_kind("flow")
        if not isinstance(flow, Name | Indexed) or base_of(flow).name not in flows:
            word = base_of(flow).name if isinstance(flow, Name | Indexed) else ""
            hint = (
                suggestion(word, flows)
                if flows
                else "name a flow in the model: flow infection: S -> I at ..."
            )
            raise Mistake(
                flow.span,
                f"{function}() needs the name of a flow" + f", which '{word}' is not" * bool(word),
                hint,
            )
        axes: Scope = ()
        if isinstance(flow, Name) and not whole:
            axes = self._unnamed(self.symbols.names[flow.name].dimensions, scope, node.span)
        tally = self._element(
            flow, scope + axes, whole or axes, lambda name: Call(function, (name,), span=node.span)
        )
        return Sum(tally, axes, span=node.span) if axes else tally


def _year(time: Expr, unit: str, span: Span | None) -> Expr:
    since = Call("-", (time, Date(date(2000, 1, 1), optional=True)))
    return Call(
        "+", (Number(2000.0), Call("/", (since, Number(DAYS["years"] / DAYS.get(unit, 1))))), span=span
    )


def _column(node: Call) -> Name:
    match node.arguments:
        case (Name(name) | Text(name),):
            return Name(COLUMN + name, span=node.span)
    raise Mistake(
        node.span, "column() takes the name of one column", 'write column(tested), or column("no. tested")'
    )


def _bare_names(node: Expr) -> list[str]:
    if isinstance(node, Call) and node.function not in ("sum", "column"):
        return [name for argument in node.arguments for name in _bare_names(argument)]
    return [node.name] if isinstance(node, Name) else []


def _pairwise(node: Call, arguments: tuple[Expr, ...]) -> Expr:
    half = (len(arguments) + 1) // 2
    if len(arguments) == 1:
        return arguments[0]
    return Call(
        node.function, (_pairwise(node, arguments[:half]), _pairwise(node, arguments[half:])), span=node.span
    )
