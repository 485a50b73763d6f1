"""Text to lines of tokens, one for each statement, with the keywords marked."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from kermack.expressions.tokens import CLOSING, OPENING, Token, tokenize
from kermack.expressions.tree import Span
from kermack.expressions.typography import plain

KEYWORDS = (
    "param",
    "state",
    "let",
    "time",
    "flow",
    "constraint",
    "history",
    "space",
    "dim",
    "input",
    "when",
    "stop",
    "every",
    "observe",
    "control",
)
_VALUE_ENDS = ("NAME", "NUMBER", "DATE", ")", "]")


@dataclass(frozen=True)
class Line:
    tokens: list[Token]
    span: Span
    text: str
    description: str


def split_lines(text: str) -> tuple[str, list[Line]]:
    """The title, which is the first comment on a line of its own, and the statements."""
    title = ""
    lines = []
    tokens: list[Token] = []
    comments: list[Token] = []
    depth = 0
    for row in _rows(text):
        comment = [row.pop()] if row and row[-1].kind == "COMMENT" else []
        # Ending at the next statement keeps one open bracket from hiding the mistakes after it.
        if tokens and (depth <= 0 or _starts_statement(row)):
            lines.append(_line(text, tokens, comments))
            tokens, comments, depth = [], [], 0
        tokens += row
        depth += sum((token.kind in OPENING) - (token.kind in CLOSING) for token in row)
        if tokens:
            comments += comment
        elif comment and not title and any(map(str.isalnum, comment[0].text)):
            title = "" if re.fullmatch(r"file: \S+", words := _words(comment[0])) else words
    return title, [*lines, _line(text, tokens, comments)] if tokens else lines


def _rows(text: str) -> Iterator[list[Token]]:
    row: list[Token] = []
    for token in tokenize(text):
        if token.kind == "NEWLINE":
            yield row
            row = []
        else:
            row.append(token)
    yield row


def _starts_statement(row: Sequence[Token]) -> bool:
    if len(row) < 2:
        return False
    return (row[0].text in KEYWORDS and row[1].kind in ("NAME", "NUMBER", "DATE", "->")) or row[1].kind == "'"


def _words(comment: Token) -> str:
    return " ".join(comment.text.lstrip("#＃").replace("\u200b", "").split())


def _line(text: str, tokens: list[Token], comments: list[Token]) -> Line:
    span = Span(tokens[0].span.start, tokens[-1].span.end)
    inner = [comment.span for comment in comments if comment.span.start < span.end]
    cuts = [span.start, *(offset for comment in inner for offset in comment), span.end]
    written = " ".join(text[start:end] for start, end in zip(cuts[::2], cuts[1::2], strict=True))
    description = _words(comments[0]) if comments else ""
    return Line(
        _as_equation(tokens) or _with_keywords(tokens, text),
        span,
        " ".join(plain(written).split()),
        description,
    )


def _as_equation(tokens: list[Token]) -> list[Token] | None:
    """The tokens for the grammar, if the line starts as x' =, x'[a] =, x[a]' =, dx/dt = or d(x)/dt = does."""
    equals = next((k for k, token in enumerate(tokens) if token.kind == "="), len(tokens))
    left, words = tokens[:equals], [token.text for token in tokens[:equals]]
    if not left or left[0].kind != "NAME":
        return None
    if words[1:2] == ["'"]:
        state = [left[0], *left[2:]]
    elif words[1:2] == ["["] and words[-1] == "'":
        state = left[:-1]
    elif words[-2:] != ["/", "dt"] or not words[0].startswith("d"):
        return None
    elif words[0] != "d":
        state = [Token("NAME", words[0][1:], Span(left[0].span.start + 1, left[0].span.end)), *left[1:-2]]
    else:
        state = left[2:-3] if (words[1], words[-3]) == ("(", ")") else left[1:-2]
    return [Token("equation", "", left[0].span), *state, *tokens[equals:]]


def _with_keywords(tokens: list[Token], text: str) -> list[Token]:
    first = tokens[0].text
    if first not in KEYWORDS:
        return tokens
    marked = [tokens[0]._replace(kind=first)]
    if first == "observe":
        return marked + _with_column(tokens[1:], text)
    for token in tokens[1:]:
        before = marked[-1]
        pair = f"{before.kind if len(marked) == 1 else before.text} {token.text}"
        if (pair, len(marked)) == ("stop when", 1) or (pair, first) == ("up to", "flow"):
            marked[-1] = Token(pair, pair, Span(before.span.start, token.span.end))
        elif (pair, first) == ("] points", "space"):
            marked.append(token._replace(kind="points"))
        else:
            marked.append(token)
    return _with_timing(marked)


def _outermost(tokens: Sequence[Token]) -> Iterator[tuple[int, Token]]:
    """The tokens outside all brackets, the outermost opening ones among them, with their positions."""
    depth = 0
    for position, token in enumerate(tokens):
        if depth == 0:
            yield position, token
        depth += (token.kind in OPENING) - (token.kind in CLOSING)


def _with_timing(tokens: list[Token]) -> list[Token]:
    """Marks 'after', 'from', 'every' and 'stages' where no name could stand."""
    first, outermost = tokens[0].kind, dict(_outermost(tokens))
    word = {"when": "after", "every": "from", "flow": "after", "control": "every"}.get(first)
    if first == "flow" and any(token.kind in ("at", "up to") for token in outermost.values()):
        return tokens
    texts = [token.text for token in tokens] + ["", ""]
    for position, token in outermost.items():
        if (token.kind, token.text) != ("NAME", word):
            continue
        # After the arrow it names the target, if another 'after' or an index follows.
        names_target = texts[position + 1] == "[" or (
            texts[position + 1] == word and texts[position + 2] != "in"
        )
        before = tokens[position - 1].kind
        if before in _VALUE_ENDS or (before == "->" and not names_target):
            tokens[position] = token._replace(kind=token.text)
            if first == "flow" and tokens[-1].text in ("stage", "stages"):
                tokens[-1] = tokens[-1]._replace(kind="stages")
            break
    return tokens


def _with_column(tokens: list[Token], text: str) -> list[Token]:
    """What stands before `[a in age] ~` is a column as the reader of data takes it, whatever its signs."""
    outermost = list(_outermost(tokens))
    end = next((position for position, token in outermost if token.kind == "~"), 0)
    last, opening = next((pair for pair in reversed(outermost) if pair[0] < end), (0, None))
    if opening and opening.kind == "[" and any(token.kind == "in" for token in tokens[last:end]):
        end = last
    if not end:
        return tokens
    span = Span(tokens[0].span.start, tokens[end - 1].span.end)
    quoted = end == 1 and tokens[0].kind in ("TEXT", "QUOTED")
    return [Token("COLUMN", tokens[0].text[1:-1] if quoted else text[slice(*span)], span), *tokens[end:]]
