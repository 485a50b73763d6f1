"""Lines to statements: what the user wrote, in its parts, with nothing checked but the syntax."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from kermack.expressions.diagnostics import Mistake, Report
from kermack.expressions.parser import Parser, TreeBuilder, extent, nodes, shallow
from kermack.expressions.syntax import Indexed, Items, Reference
from kermack.expressions.tokens import CLOSING, OPENING, Token
from kermack.expressions.tree import Expr, Name, Span
from kermack.language.lexer import KEYWORDS, Line
from kermack.support.errors import suggestion

FORMS = {
    "param": "param NAME = VALUE, and then if wanted: in [LO, HI] ~ PRIOR",
    "control": "control NAME = VALUE in [LO, HI] every PERIOD",
    "state": "state NAME = STARTING VALUE",
    "let": "let NAME = EXPRESSION",
    "time": "time START to END days",
    "flow": "flow NAME: A -> B at RATE",
    "equation": "x' = EXPRESSION",
    "constraint": "constraint STATE: LEFT = RIGHT",
    "history": "history STATE = EXPRESSION",
    "space": "space x in [0, 1], y in [0, 1] points 11",
    "dim": "dim age = child, adult",
    "input": 'input NAME = file("data.csv", "column")',
    "when": "when CONDITION: NAME = VALUE, NAME = VALUE",
    "every": "every PERIOD from FIRST: NAME = VALUE, NAME = VALUE",
    "observe": "observe COLUMN ~ FAMILY(...), as in observe cases ~ poisson(new(infection))",
    "stop when": "stop when CONDITION",
}


@dataclass(frozen=True, kw_only=True)
class ParsedStatement:
    """`kind` is the keyword, `head` what the statement names, and `values` its expressions from left to
    right. An unnamed flow's head has the name ''. A statement whose syntax is wrong has no values."""

    kind: str
    head: Reference = Name("")  # noqa: RUF009 (immutable)
    values: tuple[Expr, ...] = ()
    bounds: tuple[Items, ...] = ()  # a parameter's, or each coordinate's
    prior: Expr | None = None
    timing: Expr | None = (
        None  # an event's delay or first time, a number of stages, a control's period, or a range's end
    )
    column: str = ""  # that is observed
    source: Reference | None = None
    target: Reference | None = None
    limited: bool = False
    assigned: tuple[Reference, ...] = ()  # what an event sets to values[1:]
    drawn: frozenset[int] = frozenset()  # the places among the values of those written after '~'
    words: tuple[Name, ...] = ()  # the unit of time, an input's manner, or the coordinates
    span: Span | None = None
    text: str = ""
    description: str = ""


def read_statements(lines: list[Line], report: Report) -> list[ParsedStatement]:
    statements = []
    for line in lines:
        try:
            statement = parser().read(line.tokens, "statement")
            for root in (*statement.values, *statement.bounds, statement.prior, statement.timing):
                if root:
                    shallow(root)
        except Mistake as mistake:
            clearer = _in_context(line.tokens, mistake)
            report.add(clearer.span, clearer.message, clearer.hint)
            statement = _salvaged(line.tokens)
        statements.append(replace(statement, span=line.span, text=line.text, description=line.description))
    return statements


@cache
def parser() -> Parser:
    rules = Path(__file__).with_name("statement.lark").read_text(encoding="utf-8")
    return Parser(_StatementBuilder(), rules, ["statement"])


class _StatementBuilder(TreeBuilder):
    def declaration(self, parts: list[Any]) -> ParsedStatement:
        head, value, *rest = nodes(parts)
        bounds = tuple(part for part in rest if isinstance(part, Items))
        prior = next((part[0] for part in rest if isinstance(part, list)), None)
        return ParsedStatement(
            kind=parts[0].type.lower(), head=head, values=(value,), bounds=bounds, prior=prior
        )

    def random_state(self, parts: list[Any]) -> ParsedStatement:
        return replace(self.declaration(parts), drawn=frozenset([0]))

    def control(self, parts: list[Any]) -> ParsedStatement:
        """A parameter that has a period."""
        return replace(self.declaration(parts[:-2]), kind="param", timing=parts[-1])

    def bounds(self, parts: list[Any]) -> Expr:
        return self.items(parts[1:])

    def prior(self, parts: list[Any]) -> list[Expr]:
        return parts[1:]

    def heading(self, parts: list[Any]) -> list[Expr]:
        return (
            parts[:1]
            if len(parts) == 2
            else [Indexed(Name(""), nodes(parts), span=extent(parts[0], parts[-2]))]
        )

    def flow(self, parts: list[Any]) -> ParsedStatement:
        arrow = parts.index("->")
        source, target = (
            p if isinstance(p, Name | Indexed) else None for p in (parts[arrow - 1], parts[arrow + 1])
        )
        head = parts[1][0] if isinstance(parts[1], list) else Name("")
        return ParsedStatement(
            kind="flow",
            head=head,
            source=source,
            target=target,
            limited=parts[-2] != "at",
            values=(parts[-1],),
        )

    def stay(self, parts: list[Any]) -> ParsedStatement:
        return replace(self.flow(parts[:-3]), limited=False, timing=parts[-2])

    timing = prior

    def observation(self, parts: list[Any]) -> ParsedStatement:
        *subscripts, distribution = nodes(parts)
        head = Indexed(Name(""), tuple(subscripts), span=extent(parts[1]))
        return ParsedStatement(kind="observe", head=head, column=str(parts[1]), values=(distribution,))

    def event(self, parts: list[Any]) -> ParsedStatement:
        condition, *assignments = nodes(parts)
        timing = assignments.pop(0)[0] if assignments and isinstance(assignments[0], list) else None
        values = (condition, *(value for _, _, value in assignments))
        return ParsedStatement(
            kind="every" if parts[0] == "every" else "when",
            values=values,
            timing=timing,
            assigned=tuple(target for target, _, _ in assignments),
            drawn=frozenset(place for place, (_, sign, _) in enumerate(assignments, 1) if sign == "~"),
        )

    def assignment(self, parts: list[Any]) -> tuple[Any, ...]:
        return tuple(parts)

    def time(self, parts: list[Any]) -> ParsedStatement:
        return ParsedStatement(kind="time", values=nodes(parts)[:2], words=nodes(parts)[2:])

    def space(self, parts: list[Any]) -> ParsedStatement:
        *ranges, points = nodes(parts)
        return ParsedStatement(
            kind="space", values=(points,), words=tuple(ranges[::2]), bounds=tuple(ranges[1::2])
        )

    def dimension(self, parts: list[Any]) -> ParsedStatement:
        if parts[-2] == "..":
            return ParsedStatement(kind="dim", head=parts[1], values=(parts[-3],), timing=parts[-1])
        return ParsedStatement(kind="dim", head=parts[1], values=nodes(parts[2:]))

    def input(self, parts: list[Any]) -> ParsedStatement:
        return ParsedStatement(kind="input", head=parts[1], values=(parts[3],), words=tuple(parts[4:]))


def _salvaged(tokens: list[Token]) -> ParsedStatement:
    """The names that a faulty line meant to define, so that their uses are not reported as well."""
    kind = "param" if tokens[0].kind == "control" else tokens[0].kind
    names = [Name(token.text, span=token.span) if token.kind == "NAME" else Name("") for token in tokens]
    kinds = [token.kind for token in tokens] + ["", ""]
    if kind == "space":
        return ParsedStatement(
            kind=kind,
            words=tuple(name for name, after in zip(names, kinds[1:], strict=False) if after == "in"),
        )
    if kind == "NAME":  # x = 1, or parameter x = 1
        return ParsedStatement(kind="let", head=names[kinds[1] == "NAME"] if "=" in kinds[1:3] else Name(""))
    defines = kind in ("param", "state", "let", "dim", "input") or (kind == "flow" and ":" in kinds)
    return ParsedStatement(kind=kind, head=names[1] if defines and len(names) > 1 else Name(""))


def _in_context(tokens: list[Token], mistake: Mistake) -> Mistake:
    """A syntax error, explained by what the line as a whole lacks."""
    first = tokens[0]
    kinds = [token.kind for token in tokens]
    at = next((k for k, token in enumerate(tokens) if token.span == mistake.span), len(tokens))
    if first.kind == "NAME":
        return _without_keyword(tokens)
    if first.kind == "stop":
        return Mistake(first.span, "'stop' needs 'when' after it", f"the form is: {FORMS['stop when']}")
    if first.kind not in FORMS or (at < len(tokens) and kinds[at] in ("UNKNOWN", "LOOSE_DATE")):
        return mistake
    form = f"the form is: {FORMS[first.kind]}"
    outside = sum((kind in OPENING) - (kind in CLOSING) for kind in kinds[:at]) == 0
    if first.kind == "flow" and "after" in kinds and outside:
        hint = "the form is: flow NAME: A -> B after MEAN in K stages; for a stay of one stage, K is 1"
        return Mistake(mistake.span, "a flow with 'after' needs a mean stay and a number of stages", hint)
    if first.kind == "control" and outside:
        lacks = (
            "this control has no 'every' before its period"
            if at == len(tokens) and "every" not in kinds
            else ""
        )
        return Mistake(mistake.span, lacks or mistake.message, form)
    if first.kind == "observe" and "COLUMN" not in kinds:
        return Mistake(first.span, "'observe' needs a column, the sign '~' and a distribution", form)
    if first.kind == "flow" and "->" in kinds[:at] and not {"at", "up to"} & set(kinds) and outside:
        return Mistake(mistake.span, "this flow has no 'at' before its rate", form)
    if first.kind == "time" and "to" not in kinds:
        return Mistake(mistake.span, "'time' needs a start, the word 'to' and an end", form)
    if first.kind in ("when", "every") and ":" not in kinds and outside:
        return Mistake(mistake.span, "this event has no ':' after its condition", form)
    if (
        kinds[at : at + 1] == ["("]
        and "=" not in kinds[:at]
        and first.kind in ("state", "let", "param", "history", "equation")
    ):
        return Mistake(
            mistake.span, "unexpected '('", f"leave out the brackets, here and where it is used; {form}"
        )
    if kinds[at : at + 1] == [","] and "=" in kinds[at:] and first.kind in ("param", "state", "let"):
        return Mistake(
            mistake.span, "unexpected ','", f"give each its own line, starting with '{first.kind}'"
        )
    if first.kind != "param" and kinds[at : at + 1] in (["in"], ["~"]) and "=" in kinds[:at] and outside:
        hint = "make the value a parameter; for a random value, write '~ DISTRIBUTION' in place of '= VALUE'"
        return Mistake(mistake.span, "only a 'param' has bounds or a prior", hint)
    if first.kind == "dim" and "=" in kinds[:at]:
        return Mistake(
            mistake.span,
            "this is not a list of labels",
            'put commas between labels, and an odd one in quotes: "0-4", "65+"',
        )
    if (
        first.kind == "param"
        and kinds[at - 1 : at + 1] == ["NUMBER", "NAME"]
        and tokens[at].span.start > tokens[at - 1].span.end
    ):
        return Mistake(mistake.span, mistake.message, f"{mistake.hint}; a unit goes in a comment, after '#'")
    return Mistake(mistake.span, mistake.message, mistake.hint or form)


def _without_keyword(tokens: list[Token]) -> Mistake:
    word, kinds = tokens[0].text, [token.kind for token in tokens]
    hint = suggestion(word, KEYWORDS)
    if word.lower() not in KEYWORDS:
        if word == "if":
            hint = (
                "for a change at some time, write 'when t = 30: NAME = VALUE'; in a formula, if(t > 30, A, B)"
            )
        elif "->" in kinds and kinds[1] != "NAME":
            hint = f"start a flow with 'flow': {FORMS['flow']}"
        elif "'" in kinds or any(token.text == "dt" for token in tokens):
            hint = "write a differential equation as x' = ... or dx/dt = ..."
        elif kinds[1:2] == ["("] and "=" in kinds:
            hint = f"write 'state {word} = ...' for a starting value, or 'let {word} = ...' for a formula"
        elif kinds[1:2] in (["="], ["["]):
            hint = (
                "start the line with 'param' for a constant, 'state' for a variable, or 'let' for a formula"
            )
    return Mistake(tokens[0].span, f"a statement cannot start with '{word[:40]}'", hint)
