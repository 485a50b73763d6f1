"""What a syntax error most likely means, said with its remedy."""

import unicodedata
from collections.abc import Sequence, Set

from kermack.expressions.diagnostics import Mistake
from kermack.expressions.tokens import CLOSING, OPENING, RESERVED, Token
from kermack.expressions.tree import Span

_FOREIGN = {
    ("%",): "start a comment with '#'; for a remainder write mod(a, b), and for 5% write 0.05",
    ("//",): "start a comment with '#'; to divide and round down, write floor(a / b)",
    ("&&", "&"): "write 'and'",
    ("||", "|"): "write 'or'; for an absolute value, abs(x)",
    ("!", "¬"): "write 'not'",
    ("~=", "<>"): "write '!='",
    ("=<",): "write '<='",
    ("=>",): "write '>=' to compare, or '->' in a flow",
    (".*", "./", ".^"): "leave out the dot",
    (";",): "write one statement a line, with no ';'; the rows of a matrix are lists: [[1, 2], [3, 4]]",
    ("{", "}"): "group with round brackets",
    ("...", "\\"): "a line goes on while a bracket is open: put the expression in round brackets",
    ("?",): "write if(CONDITION, A, B)",
    ('"', "`"): "close the quotes on the same line",
    (".",): "a name is made of letters, digits and '_'; a file's name goes in double quotes",
    ("√",): "write sqrt(x)",
    ("∇", "∆"): "write laplacian(X)",
}
_REMEDIES = {sign: remedy for signs, remedy in _FOREIGN.items() for sign in signs}
_VALUE_ENDS = frozenset({"NAME", "NUMBER", "DATE", "QUOTED", ")", "]"})
_VALUE_STARTS = frozenset({"NAME", "NUMBER", "DATE", "QUOTED", "("})
_WANTED = {"NUMBER": "a value", "NAME": "a name", "->": "'->'", "at": "'at'", "to": "'to'", ":": "':'"}


def explain(tokens: Sequence[Token], position: int, expected: Set[str]) -> Mistake:
    """The mistake behind the parser's stopping at `position`, which may be just past the last token."""
    opened = _open_brackets(tokens[:position])
    if position == len(tokens):
        if opened:
            closing = OPENING[opened[-1].kind]
            return Mistake(opened[-1].span, f"this '{opened[-1].text}' is never closed", f"add a '{closing}'")
        end, hint = tokens[-1].span.end, ""
        if tokens[-1].kind in ("SIGN", "TIMES", "^", "and", "or"):
            hint = "to go on in the next line, put the expression in round brackets"
        return Mistake(Span(end, end + 1), f"the line ends too soon{_wanted(expected)}", hint)
    token, before = tokens[position], tokens[position - 1] if position else None
    if token.kind == "UNKNOWN":
        return _unknown(token)
    if token.kind == "LOOSE_DATE":
        hint = "write a date as 2020-03-09; for arithmetic, put spaces round the signs"
        return Mistake(token.span, f"{token.text} could be a date or arithmetic", hint)
    if token.kind in CLOSING and not (opened and OPENING[opened[-1].kind] == token.kind):
        hint = (
            f"the '{opened[-1].text}' before it needs a '{OPENING[opened[-1].kind]}'"
            if opened
            else "remove it"
        )
        return Mistake(token.span, f"this '{token.text}' closes nothing", hint)
    if token.kind in RESERVED and "NAME" in expected and not (before and before.kind in _VALUE_ENDS):
        if "NUMBER" not in expected:
            return Mistake(token.span, f"'{token.text}' is a reserved word", "choose another name")
        return Mistake(token.span, f"a value is missing before '{token.text}'")
    if before and before.kind in _VALUE_ENDS and (mistake := _after_a_value(before, token, expected, opened)):
        return mistake
    return Mistake(token.span, f"unexpected '{token.text[:40]}'{_wanted(expected)}")


def _after_a_value(before: Token, token: Token, expected: Set[str], opened: list[Token]) -> Mistake | None:
    if token.kind in _VALUE_STARTS and "TIMES" in expected:
        hint = f"to multiply, write {before.text} * {token.text}"
        if before.text == "if":
            hint = "write if(CONDITION, A, B)"
        elif opened and opened[-1].kind == "[":
            hint += '; put commas between the items of a list, and an odd label in quotes, as in "65+"'
        return Mistake(token.span, f"an operator is missing between '{before.text}' and '{token.text}'", hint)
    if token.kind == "," and before.kind == "NUMBER" and not opened:
        hint = (
            "write a decimal point, and no mark between thousands: 0.5, 10000; a list goes in square brackets"
        )
        return Mistake(token.span, "unexpected ','", hint)
    if token.kind == "'":
        hint = "name the right side with 'let' and use that; write x'' = a as x' = v and v' = a"
        return Mistake(token.span, "a derivative can only stand at the start of its own equation", hint)
    if token.kind == "[" and before.kind == "]":
        return Mistake(token.span, "unexpected '['", "put all indices in one pair of brackets: C[a, b]")
    return None


def _unknown(token: Token) -> Mistake:
    shown = f"'{token.text}'"
    if not (token.text.isascii() and token.text.isprintable()):
        name = unicodedata.name(token.text[0], f"U+{ord(token.text[0]):04X}").lower()
        shown = f"{shown} ({name})" if token.text.isprintable() else f"character {name.upper()}"
    return Mistake(
        token.span, f"unexpected {shown}", _REMEDIES.get(token.text, "remove it, or type it again")
    )


def _open_brackets(tokens: Sequence[Token]) -> list[Token]:
    opened = []
    for token in tokens:
        if token.kind in OPENING:
            opened.append(token)
        elif token.kind in CLOSING:
            opened.pop()
    return opened


def _wanted(expected: Set[str]) -> str:
    if "TIMES" in expected:  # after a whole value, nearly anything might follow
        return ""
    words = [word for kind, word in {**_WANTED, "=": "'='"}.items() if kind in expected]
    if not words:
        return ""
    return ": expected " + ("a value" if "NUMBER" in expected else " or ".join(words))
