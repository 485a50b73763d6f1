"""A tree as the model's own language, and as LaTeX."""

from __future__ import annotations

import math
import re
import unicodedata

from kermack.distributions.continuous import ByMoments
from kermack.distributions.counts import Rounded
from kermack.distributions.family import Family
from kermack.expressions.distribution import family_of, is_distribution
from kermack.expressions.functions import FUNCTIONS
from kermack.expressions.tree import COMPARISONS, Call, Date, Expr, Name, Number, Sum

UNNAMED = "#"
"""Starts the variable of an axis that the user did not name, as in `state I[age]` and `sum(S)`."""

_OR, _AND, _NOT, _COMPARE, _ADD, _MULTIPLY, _SIGN, _POWER, _ATOM = range(9)
_LEVELS = {
    **{"or": _OR, "and": _AND, "not": _NOT, "+": _ADD, "-": _ADD, "*": _MULTIPLY, "/": _MULTIPLY},
    **{"neg": _SIGN, "^": _POWER, **dict.fromkeys(COMPARISONS, _COMPARE)},
}


def _level(node: Expr) -> int:
    if isinstance(node, Number) and node.value < 0:
        return _SIGN
    return _LEVELS.get(node.function, _ATOM) if isinstance(node, Call) else _ATOM


def _operand_levels(level: int) -> tuple[int, int]:
    """How tightly the left and the right operand must bind to go without brackets."""
    return {_POWER: (_ATOM, _SIGN), _COMPARE: (_ADD, _ADD)}.get(level, (level, level + 1))


def _number(value: float) -> str:
    return re.sub(r"e\+?(-?)0*", r"e\1", repr(float(value) + 0.0).removesuffix(".0"))


def to_text(expr: Expr) -> str:
    """Text that parses back to the same tree."""
    match expr:
        case Number(value):
            return "pi" if value == math.pi else _number(value)
        case Date(day):
            return day.isoformat()
        case Name(name, indices):
            unnamed = all(str(index).startswith(UNNAMED) for index in indices)
            return name if unnamed else f"{name}[{', '.join(map(str, indices))}]"
        case Sum(body, axes):
            binders = ", ".join(f"{a} in {dimension}" for a, dimension in axes if not a.startswith(UNNAMED))
            return f"sum({to_text(body)}{' for ' if binders else ''}{binders})"
        case Call("neg", (operand,)):
            return "-" + _text(operand, _POWER)
        case Call("not", (operand,)):
            return "not " + _text(operand, _NOT)
        case Call(function, (left, right)) if function in _LEVELS:
            first, second = _operand_levels(_LEVELS[function])
            return _text(left, first) + ("^" if function == "^" else f" {function} ") + _text(right, second)
    assert isinstance(expr, Call)
    if is_distribution(expr):
        return _distribution_text(family_of(expr), [to_text(argument) for argument in expr.arguments])
    return f"{expr.function}({', '.join(map(to_text, expr.arguments))})"


def _distribution_text(family: Family, arguments: list[str]) -> str:
    if isinstance(family, Rounded):
        return f"rounded({_distribution_text(family.base, arguments)})"
    if isinstance(family, ByMoments):
        arguments = [f"{name} = {text}" for name, text in zip(family.parameters, arguments, strict=True)]
    return f"{family.name}({', '.join(arguments)})"


def _text(node: Expr, level: int) -> str:
    return to_text(node) if _level(node) >= level else f"({to_text(node)})"


_GREEK = frozenset(
    re.findall(
        r"\w+",
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi rho sigma tau upsilon "
        "phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega",
    )
)
_SIGNS = {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne", "and": r"\land", "or": r"\lor"}
_FORMS = {name: function.latex for name, function in FUNCTIONS.items() if function.latex}


def to_latex(expr: Expr) -> str:
    """Math-mode LaTeX. Nothing in a name or a label can become a command."""
    match expr:
        case Number(value):
            digits, _, exponent = _number(value).partition("e")
            if exponent:
                return rf"{digits} \times 10^{{{exponent}}}"
            return r"\pi" if value == math.pi else digits
        case Date(day):
            return rf"\text{{{day.isoformat()}}}"
        case Name(name, indices):
            return _latex_name(name, [str(index) for index in indices if not str(index).startswith(UNNAMED)])
        case Sum(body, axes):
            below = ", ".join(_symbol(name if a.startswith(UNNAMED) else a) for a, name in axes)
            return rf"\sum_{{{below}}} {_latex(body, _MULTIPLY)}"
    assert isinstance(expr, Call)
    return _latex_call(expr)


def _latex_call(node: Call) -> str:
    if is_distribution(node):
        node = Call(family_of(node).key.replace(" ", "_"), node.arguments)
    match node.function, node.arguments:
        case "neg", (operand,):
            return "-" + _latex(operand, _MULTIPLY)
        case "not", (operand,):
            return r"\lnot " + _latex(operand, _ATOM)
        case "laplacian", (operand,):
            return r"\nabla^2 " + _latex(operand, _ATOM)
        case "if", (condition, yes, no):
            first_row = rf"{to_latex(yes)} & \text{{if }} {to_latex(condition)}"
            return rf"\begin{{cases}} {first_row} \\ {to_latex(no)} & \text{{otherwise}} \end{{cases}}"
        case "^", (base, exponent):
            return f"{{{_latex(base, _ATOM)}}}^{{{to_latex(exponent)}}}"
        case "*", (left, right):
            second = _latex(right, _MULTIPLY if _level(right) != _SIGN else _ATOM)
            joint = r" \cdot " if second.lstrip("{")[0].isdigit() or second.startswith(r"\frac") else r" \, "
            return _latex(left, _ATOM if isinstance(left, Sum) else _MULTIPLY) + joint + second
        case function, arguments if function in _FORMS:
            return _FORMS[function] % tuple(map(to_latex, arguments))
        case function, (left, right) if function in _LEVELS:
            first, last = _operand_levels(_LEVELS[function])
            return f"{_latex(left, first)} {_SIGNS.get(function, function)} {_latex(right, last)}"
    inside = ", ".join(map(to_latex, node.arguments))
    return rf"\operatorname{{{_escaped(node.function)}}}\left({inside}\right)"


def _latex(node: Expr, level: int) -> str:
    own = _level(node)
    if isinstance(node, Sum) or (isinstance(node, Number) and "e" in _number(node.value)):
        own = min(own, _POWER)
    return to_latex(node) if own >= level else rf"\left({to_latex(node)}\right)"


def _latex_name(name: str, indices: list[str]) -> str:
    """`beta_1`, `R0` and `S[child]` all get a subscript."""
    name, bracket, labels = name.partition("[")
    below = [labels.removesuffix("]")] if bracket else indices
    if parts := re.fullmatch(r"([^\W_]+)_(\w+)|([^\W\d_]+)([0-9]+)", name):
        stem, suffix = parts[1] or parts[3], parts[2] or parts[4]
        if len(stem) == 1 or stem in _GREEK:
            name, below = stem, [suffix, *below]
    return _symbol(name) + (f"_{{{','.join(map(_symbol, below))}}}" if below else "")


def _symbol(word: str) -> str:
    word = word.replace('"', "")
    if len(word) == 1 and (letter := re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(word, ""))):
        spelled = letter[2].lower().replace("lamda", "lambda")
        spelled = spelled.title() if letter[1] == "CAPITAL" else spelled
        word = spelled if spelled in _GREEK else word
    if word in _GREEK:
        return "\\" + word
    return word if re.fullmatch(r"[A-Za-z]|[0-9]+", word) else rf"\mathrm{{{_escaped(word)}}}"


def _escaped(word: str) -> str:
    spelled = {
        "_": r"\_",
        "%": r"\%",
        "&": r"\&",
        "#": r"\#",
        " ": r"\ ",
        "-": r"\text{-}",
        "<": "{<}",
        ">": "{>}",
    }
    return "".join(c if c.isalnum() or c in "+.,/()=:" else spelled.get(c, "?") for c in word)
