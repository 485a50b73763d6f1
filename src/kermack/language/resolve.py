"""From an expression as written to a checked one: names, indices, functions and sums."""

from __future__ import annotations

import math
from collections.abc import Sequence

from kermack.expressions.diagnostics import Mistake, Report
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
from kermack.expressions.tree import Axis, Call, Expr, Name, Number, Span, Sum
from kermack.language.symbols import Symbol, Symbols, a
from kermack.model.queries import label_text
from kermack.support.errors import listing, suggestion

MAX_ELEMENTS = 20_000_000  # of one statement
MAX_TERMS = 2_000_000_000  # of its sums, which are never held all at once
MAX_AXES = 16

FAULTY = Name("?")
"""Stands for a part whose mistake has been reported, so that checking can go on."""

Scope = tuple[Axis, ...]

_ARGUMENTS = {
    **{name: function.arity for name, function in NAMED_FUNCTIONS.items()},
    **{"lag": 2, "sum": 1, "total": 1, "new": 1, "laplacian": 1, "mean": 1, "integral": 1, "near": None},
}
_FORMS = {
    "if": "if(CONDITION, A, B)",
    "lag": "lag(EXPRESSION, DELAY)",
    "log": "log(x), or log(x) / log(base)",
}
_FOREIGN_FUNCTIONS = {
    "ln": "write log(x), which is the natural logarithm",
    "log10": "write log(x) / log(10)",
    "log2": "write log(x) / log(2)",
    "pow": "write x^y",
    "power": "write x^y",
    "ceil": "write -floor(-x)",
    "round": "write floor(x + 0.5)",
    "sign": "write (x > 0) - (x < 0)",
    "sinh": "write (exp(x) - exp(-x)) / 2",
    "cosh": "write (exp(x) + exp(-x)) / 2",
    "log1p": "write log(1 + x)",
    "expm1": "write exp(x) - 1",
    **dict.fromkeys(
        ("asin", "acos", "atan", "atanh"), "the language has no inverse of sin, cos, tan or tanh"
    ),
    "rem": "write mod(x, y)",
    "ifelse": "write if(CONDITION, A, B)",
    "heaviside": "write if(x >= 0, 1, 0)",
    "delay": "write lag(EXPRESSION, DELAY)",
    "del2": "write laplacian(X)",
    "file": "file(...) must be the whole value of a dim, an input, or a param or state with dimensions",
}
_FOREIGN_NAMES = {
    "e": "write exp(1) for Euler's number, and exp(x) for its powers",
    "time": "the time is 't'",
    "π": "write pi",
    **dict.fromkeys(["inf", "Inf", "nan", "NaN"], "every number must be finite"),
    **dict.fromkeys(["true", "false", "True", "False"], "write 1 for true and 0 for false"),
}


class Resolver:
    """`output` allows what only outputs and observations may use: total() and new()."""

    def __init__(self, symbols: Symbols, report: Report, *, output: bool = False) -> None:
        self.symbols, self.report, self.output = symbols, report, output

    def expression(self, node: Expr, scope: Scope = (), whole: Scope = ()) -> Expr:
        """Inside `sum(S)`, a name without indices runs over the axes `whole`."""
        try:
            match node:
                case Name("pi"):
                    return Number(math.pi, span=node.span)
                case Name() | Indexed():
                    return self.reference(node, scope, whole)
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
        base, subscripts = base_of(node), subscripts_of(node)
        name = base.name
        kind, dimensions = self.symbol(base, scope)
        if kind == "faulty" or any(self.symbols.names[axis.dimension].kind == "faulty" for axis in scope):
            return FAULTY
        if kind == "dimension":
            raise Mistake(
                node.span, f"'{name}' is a dimension, not a number", f"index by it, as in S[a in {name}]"
            )
        if whole and not subscripts and dimensions == tuple(axis.dimension for axis in whole):
            return Name(name, tuple(axis.variable for axis in whole), span=node.span)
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
        indices = (self._index(*place, scope) for place in zip(subscripts, dimensions, strict=True))
        return Name(name, tuple(indices), span=node.span)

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
        if name in _FOREIGN_NAMES:
            return _FOREIGN_NAMES[name]
        hint = suggestion(
            name, self.symbols.of_kind("parameter", "state", "let", "flow", "input", "coordinate")
        )
        if factors := self._factors(name):
            return f"to multiply, write {factors[0]} * {factors[1]}"
        if name in _ARGUMENTS and not hint.startswith("did"):
            return f"'{name}' is a function: write {name}(...)"
        return hint if self.output or hint.startswith("did") else f"define it, as in 'param {name[:80]} = 1'"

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

    def _index(self, subscript: Subscript, dimension: str, scope: Scope) -> str | int:
        index, labels = subscript.place, self.symbols.dimensions[dimension]
        if subscript.dimension:
            hint = "bind it once, after the name being defined or after 'for' in a sum"
            raise Mistake(subscript.dimension.span, "an index cannot be bound here", hint)
        if isinstance(index, Name) and (axis := next((x for x in scope if x.variable == index.name), None)):
            if axis.dimension != dimension:
                message = f"'{index.name}' runs over '{axis.dimension}', but this place is for '{dimension}'"
                raise Mistake(index.span, message, "give the indices in the order of the definition")
            return index.name
        if not isinstance(index, Name | Text):
            written = self.report.text[slice(*index.span)] if index.span else ""
            label = written if labels.position(written) is not None else labels.names[0]
            hint = f"write a label, as in [{label_text(label)}], or a name bound with 'a in {dimension}'"
            raise Mistake(
                index.span, "an index is a label or a bound name, not a position or arithmetic", hint
            )
        word = index.name if isinstance(index, Name) else index.value
        if (position := labels.position(word, loosely=isinstance(index, Text))) is not None:
            return position
        hint = suggestion(word, labels.names)
        if word == dimension:
            hint = f"name the index where it is bound, as in x[a in {dimension}], and write [a] here"
        elif isinstance(index, Name) and not hint.startswith("did"):
            hint += f"; or bind it, as in x[{word} in {dimension}] or sum(... for {word} in {dimension})"
        raise Mistake(index.span, f"'{word}' is not a label of '{dimension}'", hint)

    def _comprehension(self, node: Comprehension, scope: Scope) -> Expr:
        if node.function.name != "sum":
            raise Mistake(
                node.function.span, "only sum() can run over a dimension", "write sum(... for a in age)"
            )
        inner = self.bind(node.binders, scope, MAX_TERMS)
        return Sum(self.expression(node.body, inner), inner[len(scope) :], span=node.span)

    def _call(self, node: Call, scope: Scope, whole: Scope) -> Expr:
        function = node.function
        if function.isidentifier() and function not in ("and", "or", "not", "neg"):
            self._check_function(node)
        if function == "sum":
            return self._sum(node, scope)
        if function in ("total", "new"):
            return self._tally(node, scope, whole)
        arguments = tuple([self.expression(argument, scope, whole) for argument in node.arguments])
        if function in ("min", "max"):
            return _pairwise(node, arguments)
        return Call("==" if function == "=" else function, arguments, span=node.span)

    def _check_function(self, node: Call) -> None:
        function, count = node.function, len(node.arguments)
        span = node.span and Span(node.span.start, node.span.start + len(function))
        if function not in _ARGUMENTS:
            if function in self.symbols.names or function == "pi":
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
            hint = _FOREIGN_FUNCTIONS.get(function) or suggestion(function, _ARGUMENTS)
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
            hint = f"write {_FORMS[function]}" if function in _FORMS else hint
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
        if not self.output:
            hint = "in the model, keep a running total in a state: state C = 0, and C' = the flow's name"
            raise Mistake(node.span, f"{function}() can only be used in outputs and observations", hint)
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
        tally = Call(function, (self.reference(flow, scope + axes, whole or axes),), span=node.span)
        return Sum(tally, axes, span=node.span) if axes else tally


def _bare_names(node: Expr) -> list[str]:
    if isinstance(node, Call) and node.function != "sum":
        return [name for argument in node.arguments for name in _bare_names(argument)]
    return [node.name] if isinstance(node, Name) else []


def _pairwise(node: Call, arguments: tuple[Expr, ...]) -> Expr:
    half = (len(arguments) + 1) // 2
    if len(arguments) == 1:
        return arguments[0]
    return Call(
        node.function, (_pairwise(node, arguments[:half]), _pairwise(node, arguments[half:])), span=node.span
    )
