"""What stands between square brackets, as a position or a variable."""

from __future__ import annotations

from collections.abc import Sequence

from kermack.expressions.diagnostics import Mistake, Report
from kermack.expressions.indices import Neighbour, bound
from kermack.expressions.syntax import Subscript, Text
from kermack.expressions.tree import Axis, Call, Name, Number
from kermack.language.neighbours import OFFSETS
from kermack.language.symbols import Symbols
from kermack.model.queries import label_text
from kermack.support.errors import suggestion


class PastTheEnd(Mistake):
    """The neighbour of a first or a last label. That is a mistake only where something is acted on."""


def read_index(
    subscript: Subscript, dimension: str, scope: Sequence[Axis], symbols: Symbols, report: Report
) -> str | int:
    index, labels = subscript.place, symbols.dimensions[dimension]
    if subscript.dimension:
        hint = "bind it once, after the name being defined or after 'for' in a sum"
        raise Mistake(subscript.dimension.span, "an index cannot be bound here", hint)
    if isinstance(index, Name) and (axis := next((x for x in scope if x.variable == index.name), None)):
        if axis.dimension != dimension:
            message = f"'{index.name}' runs over '{axis.dimension}', but this place is for '{dimension}'"
            raise Mistake(index.span, message, "give the indices in the order of the definition")
        return index.name
    if isinstance(index, Call) and index.function in OFFSETS and len(index.arguments) == 1:
        start = read_index(Subscript(index.arguments[0]), dimension, scope, symbols, report)
        return _neighbour(start, index, len(labels.names))
    if not isinstance(index, Name | Text):
        written = report.text[slice(*index.span)] if index.span else ""
        if isinstance(index, Number) and (position := labels.position(written)) is not None:
            return position
        label = labels.names[0]
        hint = (
            f"write a label, as in [{label_text(label)}], or a name bound with 'a in {dimension}', or next(a)"
        )
        raise Mistake(
            index.span,
            "an index is a label, a bound name or its neighbour, not a position or arithmetic",
            hint,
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


def _neighbour(start: str | int, written: Call, size: int) -> str | int:
    offset = OFFSETS[written.function]
    if isinstance(start, str):
        return bound(Neighbour("", offset, size), {"": start})
    if not 0 <= start + offset < size:
        raise PastTheEnd(
            written.span, f"there is no {written.function} label here", "name a label that exists"
        )
    return start + offset
