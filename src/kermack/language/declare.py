"""The first pass over the statements: which names there are, and what dimensions each has."""

from __future__ import annotations

from kermack.expressions.diagnostics import Mistake, Report
from kermack.expressions.printing import UNNAMED
from kermack.expressions.syntax import Indexed, Reference, Subscript, Text, base_of, subscripts_of
from kermack.expressions.tree import Axis, Expr, Name, Number, Span
from kermack.language.data.files import Files, file_call, is_file_call
from kermack.language.data.tables import READING_OPTIONS, labels_from
from kermack.language.parser import ParsedStatement
from kermack.language.resolve import MAX_ELEMENTS, Resolver, Scope
from kermack.language.symbols import Labels, Symbol, Symbols, a

MAX_STATES = 1_000_000
_WAITING = Symbol("not a dimension, and not yet known to be sound")
_KINDS = {
    "param": "parameter",
    "state": "state",
    "let": "let",
    "flow": "flow",
    "input": "input",
    "dim": "dimension",
}


def declare(
    statements: list[ParsedStatement], files: Files, report: Report
) -> tuple[Symbols, list[ParsedStatement]]:
    """The symbols, and the statements that are sound enough to check further."""
    units = (word.name for each in statements if each.kind == "time" for word in each.words)
    symbols = Symbols(unit=next(units, "days").lower().removesuffix("s") + "s")
    sound = [statement for statement in _first_definitions(statements, symbols, report) if statement.values]
    waiting = [base_of(each.head).name for each in sound if each.kind in _KINDS and each.kind != "dim"]
    symbols.names |= dict.fromkeys(filter(None, waiting), _WAITING)
    resolver = Resolver(symbols, report)
    kept = []
    sizes = {"states": 0, "elements": 0}
    for statement in sorted(sound, key=lambda statement: statement.kind != "dim"):
        name = base_of(statement.head).name
        with report.catching():
            if statement.kind == "dim" and isinstance(statement.head, Indexed):
                raise Mistake(statement.head.span, "a dimension has no indices", "leave them out")
            if statement.kind == "dim":
                symbols.dimensions[name] = Labels(_labels(statement, files, report))
            if statement.kind in _KINDS:
                axes = own_axes(statement, resolver)
                if any(axis.dimension not in symbols.dimensions for axis in axes):
                    continue
                _count(statement, resolver.size(axes), sizes)
                if name:
                    symbols.names[name] = Symbol(
                        _KINDS[statement.kind], tuple(axis.dimension for axis in axes)
                    )
            kept.append(statement)
    symbols.names |= {name: Symbol("faulty") for name, symbol in symbols.names.items() if symbol is _WAITING}
    return symbols, kept


def _first_definitions(
    statements: list[ParsedStatement], symbols: Symbols, report: Report
) -> list[ParsedStatement]:
    """Enter every name as faulty, until its statement proves sound, and drop what defines one again."""
    first: dict[str, ParsedStatement] = {}
    first_of_kind: dict[str, ParsedStatement] = {}
    kept = []
    for statement in statements:
        with report.catching():
            earlier = first_of_kind.setdefault(statement.kind, statement)
            if statement.kind in ("time", "space") and earlier is not statement:
                hint = f"the first is on line {report.line_of(earlier.span)}; remove one"
                raise Mistake(statement.span, f"a model has only one '{statement.kind}' statement", hint)
            if statement.kind in _KINDS and (name := base_of(statement.head)).name:
                _enter(name, statement, first, report)
                symbols.names[name.name] = Symbol("faulty")
            if statement.kind == "space":
                symbols.coordinates = None
                symbols.names = {name.name: Symbol("faulty") for name in statement.words} | symbols.names
                for name in statement.words:
                    _enter(name, statement, first, report)
                if statement.values:
                    symbols.names |= {name.name: Symbol("coordinate") for name in statement.words}
                    symbols.coordinates = len(statement.words)
            kept.append(statement)
    return kept


def _enter(name: Name, statement: ParsedStatement, first: dict[str, ParsedStatement], report: Report) -> None:
    if name.name in ("t", "pi"):
        raise Mistake(name.span, f"'{name.name}' is a reserved word", "choose another name")
    if earlier := first.get(name.name):
        if not statement.values:
            return
        kind = _KINDS.get(earlier.kind, "coordinate") if earlier.values else "name"
        hint = f"it is {a(kind)} on line {report.line_of(earlier.span)}; rename or remove one"
        raise Mistake(name.span, f"'{name.name}' is defined twice", hint)
    first[name.name] = statement


def _count(statement: ParsedStatement, size: int, sizes: dict[str, int]) -> None:
    for what, most in {"states": MAX_STATES, "elements": MAX_ELEMENTS}.items():
        if what == "elements" or statement.kind == "state":
            if sizes[what] + size > most:
                message = f"with this the model has {sizes[what] + size:,} {what}, and the limit is {most:,}"
                raise Mistake(statement.head.span or statement.span, message, "use fewer strata")
            sizes[what] += size


def _labels(statement: ParsedStatement, files: Files, report: Report) -> tuple[str, ...]:
    if len(statement.values) == 1 and is_file_call(statement.values[0]):
        return labels_from(
            file_call(statement.values[0], READING_OPTIONS), files, base_of(statement.head).name
        )
    if statement.timing:
        return _range(statement.values[0], statement.timing)
    labels: dict[str, None] = {}
    for node in statement.values:
        if (label := _label(node, report)) in labels:
            raise Mistake(node.span, f"the label '{label}' is given twice", "remove one")
        labels[label] = None
    return tuple(labels)


def _range(first: Expr, last: Expr) -> tuple[str, ...]:
    low, high = (whole_number(end, "an end of a range of labels") for end in (first, last))
    if not 0 <= high - low < MAX_STATES:
        hint = f"write the lower first, as in 1..13; there may be up to {MAX_STATES:,} labels"
        raise Mistake(last.span, f"the labels cannot run from {low} to {high}", hint)
    return tuple(map(str, range(low, high + 1)))


def whole_number(node: Expr, what: str) -> int:
    if not (isinstance(node, Number) and node.value.is_integer()):
        hint = "write the number itself: it decides how many states there are, so it cannot be set or fitted"
        raise Mistake(node.span, f"{what} must be a whole number", hint)
    return int(node.value)


def _label(node: Expr, report: Report) -> str:
    written = report.text[slice(*node.span or Span(0, 0))]
    if isinstance(node, Name | Number):
        return node.name if isinstance(node, Name) else written
    if isinstance(node, Text) and node.value.strip():
        return node.value.strip()
    hint = (
        'write the labels with commas between and no brackets, and an odd one in quotes: child, "0-4", "65+"'
    )
    raise Mistake(node.span, "this is not a label", hint)


def own_axes(statement: ParsedStatement, resolver: Resolver) -> Scope:
    """The axes of what a statement defines. A flow may also bind them at its two ends."""
    axes: Scope = ()
    for position, (index, dimension) in enumerate(subscripts_of(statement.head)):
        if dimension:
            axes = resolver.bind([Subscript(index, dimension)], axes)
            continue
        if not isinstance(index, Name) or resolver.symbols.dimension_of(index.name):
            hint = "define all elements at once, as in N[age] = [200, 800] or S[a in age] = N[a] - 1"
            raise Mistake(index.span, "a definition needs a dimension here", hint)
        resolver.dimension(index)
        axes = resolver.within_limits((*axes, Axis(f"{UNNAMED}{position}", index.name)), index.span)
    for end in (statement.source, statement.target):
        if end:
            axes = resolver.bind([s for s in subscripts_of(end) if not _binds_again(s, axes)], axes)
    return axes


def _binds_again(subscript: Subscript, axes: Scope) -> bool:
    index, dimension = subscript
    return isinstance(index, Name) and dimension is not None and (index.name, dimension.name) in axes


def acted_on(reference: Reference, resolver: Resolver) -> tuple[Scope, Reference]:
    """The axes that `S[a in age, north]` or `S[age]` runs over, and the reference with its indices alone."""
    if not isinstance(reference, Indexed):
        return (), reference
    own = resolver.symbols.names.get(reference.base.name, Symbol("")).dimensions
    subscripts = list(reference.subscripts)
    for position, ((index, dimension), expected) in enumerate(zip(subscripts, own, strict=False)):
        if (
            index == Name(expected)
            and not dimension
            and expected not in resolver.symbols.dimensions[expected].names
        ):
            subscripts[position] = Subscript(Name(f"{UNNAMED}{position}"), Name(expected, span=index.span))
    return resolver.bind(subscripts), unbound(Indexed(reference.base, tuple(subscripts), span=reference.span))


def unbound(reference: Reference) -> Reference:
    """`S[a in age]` as `S[a]`."""
    if not isinstance(reference, Indexed):
        return reference
    return Indexed(
        reference.base, tuple(Subscript(index) for index, _ in reference.subscripts), span=reference.span
    )
