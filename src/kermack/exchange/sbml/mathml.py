"""libsbml's formulas as trees of the language, with function definitions written out."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

from kermack.exchange.formulas import UNDEFINED, Budget, chained, first_true, number, substituted
from kermack.exchange.refusal import untranslatable
from kermack.exchange.sbml.document import library
from kermack.expressions.tree import COMPARISONS, ONE, TIME, ZERO, Call, Expr, Name, Number, call, is_call
from kermack.support.errors import InputError

RATE_OF = "rateOf"  # a call that stays in the tree until the rates are known
AVOGADRO = 6.02214179e23  # as SBML fixes it
_E = call("exp", 1)


def truth(expr: Expr) -> Expr:
    """Worth 1 or 0."""
    return expr if is_call(expr, *COMPARISONS, "and", "or", "not") else call("!=", expr, 0)


def _quotient(a: Expr, b: Expr) -> Expr:
    ratio = call("/", a, b)
    return call("if", call("<", ratio, 0), _ceiling(ratio), call("floor", ratio))


def _ceiling(x: Expr) -> Expr:
    return call("neg", call("floor", call("neg", x)))


def _minus(a: Expr, b: Expr | None = None) -> Expr:
    if b is None:
        return Number(-a.value) if isinstance(a, Number) else call("neg", a)
    return call("-", a, b)


def _log(*arguments: Expr) -> Expr:
    base, x = (Number(10.0), *arguments)[-2:]
    return call("log10", x) if base == Number(10.0) else call("/", call("log", x), call("log", base))


def _root(*arguments: Expr) -> Expr:
    degree, x = (Number(2.0), *arguments)[-2:]
    return call("sqrt", x) if degree == Number(2.0) else call("^", x, call("/", 1, degree))


def _piecewise(*arguments: Expr) -> Expr:
    pieces = list(zip(arguments[1::2], arguments[::2], strict=False))
    return first_true(pieces, arguments[-1] if len(arguments) % 2 else UNDEFINED)


def _plain(function: str) -> Callable[..., Expr]:
    return lambda *arguments: call(function, *arguments)


def _reciprocal(function: str) -> Callable[[Expr], Expr]:
    return lambda x: call("/", 1, call(function, x))


def _of_reciprocal(function: str) -> Callable[[Expr], Expr]:
    return lambda x: call(function, call("/", 1, x))


def _repeated(operator: str, empty: Expr) -> Callable[..., Expr]:
    return lambda *terms: chained(operator, terms or [empty])


def _logical(operator: str, empty: Expr) -> Callable[..., Expr]:
    return lambda *terms: chained(operator, [truth(term) for term in terms] or [empty])


def _relation(operator: str) -> Callable[..., Expr]:
    return lambda *terms: chained("and", [call(operator, *pair) for pair in pairwise(terms)] or [ONE])


_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_RECIPROCALS = dict(zip(("CSC", "SEC", "COT", "CSCH", "SECH", "COTH"), _CIRCULAR, strict=True))
# By libsbml's name for each, less AST_: how many arguments it may have (any, if none are listed), and its
# tree.
_OPERATIONS: dict[str, tuple[tuple[int, ...], Callable[..., Expr]]] = {
    "NAME_TIME": ((0,), lambda: TIME),
    "NAME_AVOGADRO": ((0,), lambda: Number(AVOGADRO)),
    "CONSTANT_E": ((0,), lambda: _E),
    "CONSTANT_PI": ((0,), lambda: Number(math.pi)),
    "CONSTANT_TRUE": ((0,), lambda: ONE),
    "CONSTANT_FALSE": ((0,), lambda: ZERO),
    "PLUS": ((), _repeated("+", ZERO)),
    "TIMES": ((), _repeated("*", ONE)),
    "MINUS": ((1, 2), _minus),
    "DIVIDE": ((2,), _plain("/")),
    **dict.fromkeys(
        ("POWER", "FUNCTION_POWER"), ((2,), lambda a, b: call("exp", b) if a == _E else call("^", a, b))
    ),
    **{f"FUNCTION_{name.upper()}": ((1,), _plain(name)) for name in (*_CIRCULAR, "abs", "exp", "floor")},
    **{f"FUNCTION_ARC{name.upper()}": ((1,), _plain(f"a{name}")) for name in _CIRCULAR},
    **{f"FUNCTION_{name}": ((1,), _reciprocal(other)) for name, other in _RECIPROCALS.items()},
    **{f"FUNCTION_ARC{name}": ((1,), _of_reciprocal(f"a{other}")) for name, other in _RECIPROCALS.items()},
    "FUNCTION_LN": ((1,), _plain("log")),
    "FUNCTION_LOG": ((1, 2), _log),
    "FUNCTION_ROOT": ((1, 2), _root),
    "FUNCTION_CEILING": ((1,), _ceiling),
    "FUNCTION_FACTORIAL": ((1,), _plain("factorial")),
    "FUNCTION_QUOTIENT": ((2,), _quotient),
    "FUNCTION_REM": ((2,), lambda a, b: call("-", a, call("*", b, _quotient(a, b)))),
    "FUNCTION_MIN": ((), _repeated("min", UNDEFINED)),
    "FUNCTION_MAX": ((), _repeated("max", UNDEFINED)),
    "FUNCTION_PIECEWISE": ((), _piecewise),
    "FUNCTION_DELAY": ((2,), _plain("lag")),
    "FUNCTION_RATE_OF": ((1,), _plain(RATE_OF)),
    "LOGICAL_AND": ((), _logical("and", ONE)),
    "LOGICAL_OR": ((), _logical("or", ZERO)),
    "LOGICAL_XOR": ((), _logical("!=", ZERO)),
    "LOGICAL_NOT": ((1,), _plain("not")),
    "LOGICAL_IMPLIES": ((2,), lambda a, b: call("or", call("not", a), b)),
    **{
        f"RELATIONAL_{name}": ((), _relation(sign))
        for name, sign in {"EQ": "==", "GEQ": ">=", "GT": ">", "LEQ": "<=", "LT": "<"}.items()
    },
    "RELATIONAL_NEQ": ((2,), _plain("!=")),
}


class MathReader:
    def __init__(self, model: Any) -> None:
        self._library = library()
        self._kinds = {getattr(self._library, f"AST_{name}"): name for name in _OPERATIONS}
        self._definitions = {each.getId(): each for each in model.getListOfFunctionDefinitions()}
        self._bodies: dict[str, Expr | None] = {}  # None while one is being read
        self._budget = Budget()

    def __call__(self, owner: Any, place: str, scope: Mapping[str, Expr]) -> Expr | None:
        """The formula of a rule, a law or the like, if it has one. `scope` says what each id stands for."""
        if owner is None or not owner.isSetMath():
            return None
        return self._budget.spend(self._tree(owner.getMath(), place, scope), place)

    def _tree(self, node: Any, place: str, scope: Mapping[str, Expr]) -> Expr:
        kind = node.getType()
        if node.isNumber():
            return self._number(node)
        if kind == self._library.AST_NAME:
            if node.getName() not in scope:
                raise InputError(f"{place} reads {node.getName()!r}, which is not defined there; define it")
            return scope[node.getName()]
        arguments = [self._tree(child, place, scope) for child in self._children(node)]
        if kind == self._library.AST_FUNCTION:
            return self._applied(node.getName(), arguments, place)
        if kind not in self._kinds:
            raise untranslatable(
                place, f"the function {node.getName()}", "write it with SBML's own functions"
            )
        counts, build = _OPERATIONS[self._kinds[kind]]
        if counts and len(arguments) not in counts:
            name = node.getName() or node.getOperatorName()
            raise InputError(f"in {place}, '{name}' has {len(arguments)} arguments; give it {counts[-1]}")
        return _without_factorial(build(*arguments), place)

    def _children(self, node: Any) -> list[Any]:
        """All the terms of a sum or a product, which libsbml nests to the left."""
        kind, later = node.getType(), []
        chain = kind in (self._library.AST_PLUS, self._library.AST_TIMES)
        while chain and node.getNumChildren() == 2 and node.getChild(0).getType() == kind:
            later.append(node.getChild(1))
            node = node.getChild(0)
        return [*map(node.getChild, range(node.getNumChildren())), *reversed(later)]

    def _number(self, node: Any) -> Expr:
        if node.getType() == self._library.AST_REAL_E:  # its own product of the two would round again
            digits, _, power = f"{node.getMantissa()!r}".partition("e")
            if math.isfinite(node.getMantissa()):
                return number(float(f"{digits}e{int(power or 0) + node.getExponent()}"))
        if node.isRational():
            return call("/", node.getNumerator(), node.getDenominator())
        return number(node.getValue())

    def _applied(self, name: str, arguments: Sequence[Expr], place: str) -> Expr:
        definition = self._definitions.get(name)
        if definition is None or definition.getBody() is None:
            raise InputError(f"{place} calls {name!r}, which no function definition gives; define it")
        if "sbml.org/annotations/distribution" in definition.getAnnotationString():
            raise untranslatable(place, "a random draw", "replace it by a number")
        if len(arguments) != (count := definition.getNumArguments()):
            raise InputError(f"{place} gives '{name}' {len(arguments)} arguments; it takes {count}")
        if name not in self._bodies:
            self._bodies[name] = None
            scope = {definition.getArgument(k).getName(): Name(f"#{k}") for k in range(count)}
            self._bodies[name] = self._tree(definition.getBody(), f"the function '{name}'", scope)
        if (body := self._bodies[name]) is None:
            raise InputError(f"the function '{name}' calls itself, which SBML forbids; write it out")
        self._budget.spend(body, f"the function '{name}'")
        return substituted(body, {f"#{k}": argument for k, argument in enumerate(arguments)})


def _without_factorial(expr: Expr, place: str) -> Expr:
    match expr:
        case Call("factorial", (Number(value),)) if value.is_integer() and 0 <= value <= 170:
            return Number(float(math.factorial(int(value))))
        case Call("factorial"):
            raise untranslatable(place, "the factorial of a formula", "write out the product")
    return expr
