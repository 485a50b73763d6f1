"""Whether the rates are of so low a degree that their series shows all that they do within a step.

A series is made at one point. Far out in the tail of a narrow pulse all its terms are negligible, so a step
could pass over the pulse. But a pulse needs a high power, a divisor that is not linear, or a function other
than a plain wave, such as cos(2 * pi * t).
"""

import math
from collections.abc import Sequence

from kermack.codegen.program_builder import ProgramBuilder, Stage
from kermack.expressions.tree import Call, Expr, Name, Number, fold

HIGHEST_DEGREE = 8
WAVE = 2  # the degree that a wave counts as: about its crest it is a parabola


def is_low_degree(builder: ProgramBuilder, roots: Sequence[Expr]) -> bool:
    """In time and the states together."""
    rules: dict[str, float] = {}
    done: dict[int, float] = {}

    def degree(node: Expr, parts: Sequence[float]) -> float:
        if builder.stage(node) < Stage.TIMED:
            return 0
        if isinstance(node, Name):
            return rules.get(node.name, 1)
        assert isinstance(node, Call)
        return _of_call(builder, node, parts)

    for name in builder.needed(roots):
        rules[name] = max(fold(statement.value, degree, done=done) for statement in builder.rules[name])
    return all(fold(root, degree, done=done) <= HIGHEST_DEGREE for root in roots)


def _of_call(builder: ProgramBuilder, node: Call, parts: Sequence[float]) -> float:
    first, last = node.arguments[0], node.arguments[-1]
    match node.function:
        case "+" | "-" | "neg" | "if":
            return max(parts)
        case "finite or":
            return parts[0]
        case "*":
            return sum(parts)
        case "/":
            return max(parts[0], _of_reciprocal(builder, last, parts[1]))
        case "^" if isinstance(last, Number) and last.value.is_integer():
            base = _of_reciprocal(builder, first, parts[0]) if last.value < 0 else parts[0]
            return base * abs(last.value) if last.value else 0
        case "sin" | "cos" if builder.stage(node) == Stage.TIMED and parts[0] <= 1:
            return WAVE
    return math.inf


def _of_reciprocal(builder: ProgramBuilder, divisor: Expr, degree: float) -> float:
    if degree == 0 or (degree == 1 and builder.stage(divisor) == Stage.MOVING):
        return degree
    return math.inf
