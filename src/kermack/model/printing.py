"""A model's equations for reading: the flows gathered by state, as text and as LaTeX."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from kermack.expressions.indices import Neighbour, bound
from kermack.expressions.printing import UNNAMED, to_latex, to_text
from kermack.expressions.tree import ZERO, Axis, Call, Expr, Name, Number, Sum, rewrite, walk
from kermack.model.parts import Flow, ModelParts, State
from kermack.model.queries import axes_of, is_hidden, label_text, labels, own_parameters
from kermack.support.errors import listing

MAX_SHOWN = 40
LIMITED = "up_to(RATE) is RATE while the flow's source lasts, and then no more than comes into it"
STAY = "after(A, MEAN, K) is the rate of leaving the last of A's K stages, each of which lasts MEAN / K"


class Formula(NamedTuple):
    """`name` is the state or the let that it defines."""

    name: str
    text: str
    latex: str


def equations(model: ModelParts) -> list[Formula]:
    """Each state's differential equation or constraint, in the states' order. Strata stay as indices."""
    found: dict[str, list[Formula]] = defaultdict(list)
    for equation in model.equations:
        names = _variables(equation.axes, [equation.rate])
        left, right = (_readable(model, side, names) for side in (equation.state, equation.rate))
        found[equation.state.name].append(_derivative(left, [(1, right)]))
    for constraint in model.constraints:
        residual = _readable(model, constraint.residual, _variables(constraint.axes, [constraint.residual]))
        sides = (
            residual.arguments
            if isinstance(residual, Call) and residual.function == "-"
            else (residual, ZERO)
        )
        found[constraint.state.name].append(_equality(constraint.state.name, *sides))
    ends: dict[str, list[tuple[int, Flow, Name]]] = defaultdict(list)
    for flow in model.flow_parts:
        for sign, end in ((-1, flow.source), (1, flow.target)):
            if end:
                ends[end.name].append((sign, flow, end))
    return [
        formula
        for state in model.state_parts
        for formula in found.get(state.name) or [_balance(model, state, ends[state.name])]
    ]


def let_formulas(model: ModelParts) -> list[Formula]:
    formulas = []
    for let in model.lets:
        names = _variables(let.axes, [let.value])
        formulas.append(
            _equality(let.name, Name(let.name, tuple(names.values())), _readable(model, let.value, names))
        )
    return formulas


def as_text(model: ModelParts) -> str:
    formulas = [*equations(model), *let_formulas(model)]
    lines = [formula.text for formula in formulas[:MAX_SHOWN]] + _notes(model, len(formulas))
    return "\n".join([model.title or model.source, *(f"  {line}" for line in lines)])


def as_markdown(model: ModelParts) -> str:
    """For a notebook. The user's own words are in code blocks, where nothing is markup."""
    formulas = [*equations(model), *let_formulas(model)]
    rows = " \\\\\n".join(formula.latex.replace(" = ", " &= ", 1) for formula in formulas[:MAX_SHOWN])
    blocks = [
        _code([model.title]) if model.title else "",
        f"$$\n\\begin{{aligned}}\n{rows}\n\\end{{aligned}}\n$$",
        _code(_notes(model, len(formulas))),
    ]
    return "\n\n".join(filter(None, blocks))


def _code(lines: Sequence[str]) -> str:
    text = "\n".join(lines)
    fence = "`" * (1 + max(map(len, re.findall("``+", text)), default=2))
    return f"{fence}\n{text}\n{fence}" if text else ""


def _notes(model: ModelParts, formulas: int) -> list[str]:
    notes = [f"and {formulas - MAX_SHOWN} more equations"] if formulas > MAX_SHOWN else []
    notes += [STAY] if any(flow.stages for flow in model.flow_parts) else []
    notes += [LIMITED] if any(flow.limited for flow in model.flow_parts) else []
    notes += [
        f"dim {dimension.name} = {listing(map(label_text, dimension.labels))}"
        for dimension in model.dimensions
    ]
    parts = [
        *own_parameters(model),
        *model.state_parts,
        *(flow for flow in model.flow_parts if flow.stages),
        *model.inputs,
        *model.events,
        *model.observations,
    ]
    notes += [part.text if len(part.text) <= 100 else part.text[:97] + "..." for part in parts[:MAX_SHOWN]]
    return [*notes, f"and {len(parts) - MAX_SHOWN} more statements"] if len(parts) > MAX_SHOWN else notes


def _balance(model: ModelParts, state: State, ends: Sequence[tuple[int, Flow, Name]]) -> Formula:
    """What flows into one element of `state`, less what flows out."""
    preferred = list(state.axes)
    for _, _, end in ends[::-1]:
        for k, index in enumerate(end.indices):
            if type(index) is str and index not in [axis.variable for axis in preferred]:
                preferred[k] = preferred[k]._replace(variable=index)
    own = list(_variables(preferred, [flow.rate for _, flow, _ in ends]).values())
    terms = []
    for sign, flow, end in ends:
        names: dict[str, str] = {}
        conditions = []
        for variable, index, axis in zip(own, end.indices, state.axes, strict=True):
            if isinstance(index, Neighbour) and index.variable not in names:
                names[index.variable] = Neighbour(variable, -index.offset, index.size)
            elif isinstance(index, str) and index not in names:
                names[index] = variable
            else:
                other = (
                    bound(index, names)
                    if isinstance(index, str)
                    else label_text(labels(model)[axis.dimension][index])
                )
                conditions.append(Call("==", (Name(variable), Name(other))))
        free = [axis for axis in flow.axes if axis.variable not in names]
        names |= _variables(free, [flow.rate], [*own])
        term = _readable(model, flow.rate, names)
        if flow.stages and flow.source:
            term = Call("after", (_readable(model, flow.source, names), term, Number(flow.stages)))
        term = Call("up_to", (term,)) if flow.limited else term
        if free:
            term = Sum(term, tuple(Axis(names[axis.variable], axis.dimension) for axis in free))
        for condition in conditions:
            term = Call("if", (condition, term, ZERO))
        terms.append((sign, term))
    return _derivative(Name(state.name, tuple(own)), terms)


def _variables(axes: Iterable[Axis], exprs: Iterable[Expr], taken: Iterable[str] = ()) -> dict[str, str]:
    """A name to show for each axis, which is not `taken` and which no sum in `exprs` uses."""
    used = {*taken, *(axis.variable for node in walk(*exprs) if isinstance(node, Sum) for axis in node.axes)}
    names = {}
    for variable, dimension in axes:
        stem = dimension[0] if variable.startswith(UNNAMED) else variable
        names[variable] = next(name for k in count(1) if (name := stem + str(k) * (k > 1)) not in used)
        used.add(names[variable])
    return names


def _readable(model: ModelParts, expr: Expr, names: Mapping[str, str]) -> Expr:
    """With labels in place of positions, and the variables renamed."""

    def spelled(node: Expr) -> Expr:
        match node:
            case Call("if", (test, value, Number(0))) if _tests_positions(test):
                return value  # a neighbour past the end is understood to be 0
        if not isinstance(node, Name) or not node.indices:
            return node
        indices = (
            bound(index, names)
            if isinstance(index, str)
            else label_text(labels(model)[axis.dimension][index])
            for index, axis in zip(node.indices, axes_of(model, node.name), strict=True)
        )
        return replace(node, indices=tuple(indices))

    return rewrite(expr, spelled)


def _tests_positions(test: Expr) -> bool:
    read = [node.name for node in walk(test) if isinstance(node, Name)]
    return bool(read) and all(map(is_hidden, read))


def _equality(name: str, left: Expr, right: Expr) -> Formula:
    return Formula(name, f"{to_text(left)} = {to_text(right)}", f"{to_latex(left)} = {to_latex(right)}")


def _derivative(state: Expr, terms: Sequence[tuple[int, Expr]]) -> Formula:
    assert isinstance(state, Name)
    sides = []
    for show in (to_text, to_latex):
        # Each term is printed as the second of a pair, which gives it its sign and any brackets it needs.
        signed = " ".join(show(Call("+-"[sign < 0], (ZERO, term)))[2:] for sign, term in terms)
        sides.append(
            show(terms[0][1])
            if len(terms) == 1 and terms[0][0] > 0
            else re.sub(r"^\+ |(?<=^-) ", "", signed) or "0"
        )
    return Formula(
        state.name, f"{to_text(state)}' = {sides[0]}", rf"\frac{{d{to_latex(state)}}}{{dt}} = {sides[1]}"
    )
