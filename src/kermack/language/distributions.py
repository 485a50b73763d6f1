"""A distribution as it is written: its family, and its arguments in the family's order."""

from __future__ import annotations

from kermack.distributions.family import Family
from kermack.distributions.registry import BY_MOMENTS, FAMILIES, ROUNDED
from kermack.expressions.diagnostics import Mistake
from kermack.expressions.tree import Call, Expr, Name
from kermack.support.errors import listing, suggestion

_OTHER_NAMES = {
    **dict.fromkeys(("nbinom", "neg_binomial", "neg_binomial_2", "negative_binomial", "nb"), "negbin"),
    **dict.fromkeys(("t", "student_t"), "student"),
    **{"gaussian": "normal", "norm": "normal", "binom": "binomial", "pois": "poisson", "exp": "exponential"},
}
_SPELLINGS = {"center": "centre", "low": "lo", "high": "hi"}


def names_a_family(node: Expr) -> bool:
    return isinstance(node, Call) and (node.function in FAMILIES or node.function == "rounded")


def read_distribution(node: Expr, role: str, example: str) -> tuple[Family, list[Expr]]:
    """`role` is what messages call it, such as 'prior'."""
    if not isinstance(node, Call) or not node.function.isidentifier():
        raise Mistake(
            node.span, f"a {role} is written as a family and its arguments", f"write, say, {example}"
        )
    if node.function == "rounded":
        inner = node.arguments[0] if len(node.arguments) == 1 else node.arguments
        if not isinstance(inner, Call) or inner.function == "rounded":
            raise Mistake(node.span, "rounded() takes one distribution", "write rounded(normal(mean, sd))")
        family, arguments = read_distribution(inner, role, example)
        if family.counts:
            raise Mistake(node.span, f"{family.name}() gives counts already", "leave out rounded()")
        return ROUNDED[family.key], arguments
    if node.function not in FAMILIES:
        other = _OTHER_NAMES.get(node.function.lower())
        hint = f"did you mean '{other}'?" if other else suggestion(node.function, FAMILIES)
        raise Mistake(node.span, f"unknown {role} '{node.function[:80]}'", hint)
    return _with_arguments(node, role)


def _with_arguments(node: Call, role: str) -> tuple[Family, list[Expr]]:
    family, named = FAMILIES[node.function], [_keyword(argument) for argument in node.arguments]
    form = f"the form is: {family.name}({', '.join(family.parameters)})"
    if family.name in BY_MOMENTS:
        form += f", or {family.name}(mean = ..., sd = ...)"
        if any(name in ("mean", "sd") for name, _ in named):
            family = BY_MOMENTS[family.name]
            if not all(name for name, _ in named):
                raise Mistake(node.span, "mean and sd must both be given by name", form)
    if len(named) != len(family.parameters):
        raise Mistake(node.span, f"this {role} has {len(named)} argument{'s' * (len(named) != 1)}", form)
    found = {
        name or position: value for (name, value), position in zip(named, family.parameters, strict=True)
    }
    if missing := [name for name in family.parameters if name not in found]:
        raise Mistake(node.span, f"this {role} is not given its {listing(missing)}", form)
    return family, [found[name] for name in family.parameters]


def _keyword(argument: Expr) -> tuple[str, Expr]:
    match argument:
        case Call("=", (Name(name), value)):
            return _SPELLINGS.get(name, name), value
    return "", argument
