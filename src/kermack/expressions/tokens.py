"""Text to tokens. Spans refer to the text as the user wrote it, typographic signs and all."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from kermack.expressions.tree import Span
from kermack.expressions.typography import plain_with_offsets

MAX_BRACKETS = 100
RESERVED = frozenset({"t", "pi", "and", "or", "not", "in", "at", "to", "for"})
OPENING = {"(": ")", "[": "]"}
CLOSING = frozenset(OPENING.values())

_KINDS = {
    **{word: word for word in RESERVED - {"t", "pi"}},
    **dict.fromkeys(["<", "<=", ">", ">=", "==", "!="], "COMPARE"),
    **dict.fromkeys("+-", "SIGN"),
    **dict.fromkeys("*/", "TIMES"),
    **{sign: sign for sign in ["->", "..", *"()[],:=~^'"]},
    "**": "^",
}
_TOKEN = re.compile(
    r"""[^\S\n]*(?:
      (?P<NEWLINE>\n)
    | (?P<COMMENT>\#[^\n]*)
    | (?P<DATE>[0-9]{4}-[0-9]{2}-[0-9]{2}(?![0-9]))
    | (?P<LOOSE_DATE>(?: (?:19|20)[0-9]{2} [-/] (?:1[0-2]|0?[1-9]) [-/] (?:[12][0-9]|3[01]|0?[1-9])
                       | [0-3]?[0-9] [-/] [0-3]?[0-9] [-/] (?:19|20)[0-9]{2} )(?![0-9.]))
    | (?P<NUMBER>(?:[0-9]+(?:_[0-9]{3})*(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<NAME>[^\W\d](?:\w|[^\x00-\x7f])*)
    | (?P<TEXT>"[^"\n]*"|(?<![\w\])'])'[^'\n]*')
    | (?P<QUOTED>`[^`\n]+`)
    | (?P<SYMBOL>->|\*\*|[<>=!~]=|=[<>]|<>|&&|\|\||//|\.[*/^]|\.\.\.?|\S)
    | $)""",
    re.VERBOSE,
)


class Token(NamedTuple):
    """`kind` is a terminal of the grammar: a class in capitals, or the sign or the keyword itself.
    What the language has no use for is UNKNOWN."""

    kind: str
    text: str
    span: Span


def tokenize(text: str) -> Iterator[Token]:
    plain, offsets = plain_with_offsets(text)
    done = depth = 0
    while (match := _TOKEN.match(plain, done)) and (kind := match.lastgroup):
        start, end = match.span(kind)
        done = end
        word = match[kind]
        if kind == "NAME" and not word.isascii():
            if (odd := _first_odd_character(word)) is not None:
                kind, word, start, end = "UNKNOWN", word[odd], start + odd, start + odd + 1
            word = unicodedata.normalize("NFC", word)
        if kind in ("NAME", "SYMBOL"):
            kind = _KINDS.get(word, "NAME" if kind == "NAME" else "UNKNOWN")
        span = Span(offsets[start], max(offsets[end], offsets[end - 1] + 1))
        if kind in ("TEXT", "QUOTED", "COMMENT"):
            word = text[span.start : span.end]  # a file's or a column's name may really hold such signs
        yield Token(kind, word, span)
        depth = 0 if kind == "NEWLINE" else depth + (kind in OPENING) - (kind in CLOSING)
        if depth > MAX_BRACKETS:  # the parser will refuse the line here, so the rest is not worth reading
            done = plain.find("\n", done) % (len(plain) + 1)


def _first_odd_character(word: str) -> int | None:
    for position, character in enumerate(word):
        raised = unicodedata.decomposition(character).startswith("<super>")
        if raised or not (character if position == 0 else "_" + character).isidentifier():
            return position
    return None


def is_name(text: str) -> bool:
    """Whether `text` can be written without quotes."""
    return text.isidentifier() and text not in RESERVED
