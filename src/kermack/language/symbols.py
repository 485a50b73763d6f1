"""The names that a model defines, and the labels of its dimensions."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from kermack.expressions.typography import plain
from kermack.model.model import Flow, Let, Model, Parameter, State
from kermack.model.queries import definitions, remembered, stages
from kermack.support.threads import cached_property


class Symbol(NamedTuple):
    """`kind` is the word that messages use. A 'faulty' name's statement has been reported already."""

    kind: str
    dimensions: tuple[str, ...] = ()


def label_key(label: str) -> str:
    """Labels match whatever their letter case, spacing and kind of dash; and 5.0 is 5."""
    return re.sub(r"^(\d+)\.0+$", r"\1", "".join(plain(label).casefold().split()))


@dataclass(frozen=True)
class Labels:
    names: Sequence[str]

    @cached_property
    def _exact(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names)}

    @cached_property
    def _loose(self) -> dict[str, int | None]:
        found: dict[str, int | None] = {}
        for position, key in enumerate(map(label_key, self.names)):
            found[key] = None if key in found else position
        return found

    def position(self, label: str, *, loosely: bool = True) -> int | None:
        if label in self._exact or not loosely:
            return self._exact.get(label)
        return self._loose.get(label_key(label))


@dataclass
class Symbols:
    names: dict[str, Symbol] = field(default_factory=lambda: {"t": Symbol("time")})
    dimensions: dict[str, Labels] = field(default_factory=dict)
    coordinates: int | None = 0  # None if the `space` statement is faulty
    unit: str = "days"

    def dimension_of(self, word: str) -> str | None:
        """The dimension that has `word` for a label, unless the word is a name too."""
        owners = (
            name
            for name, labels in self.dimensions.items()
            if labels.position(word, loosely=False) is not None
        )
        return None if word in self.names else next(owners, None)

    def of_kind(self, *kinds: str) -> list[str]:
        return [name for name, symbol in self.names.items() if symbol.kind in kinds and name.isidentifier()]


@remembered
def symbols_of(model: Model) -> Symbols:
    kinds = {Parameter: "parameter", State: "state", Let: "let", Flow: "flow"}
    symbols = Symbols(
        dimensions={each.name: Labels(each.labels) for each in model.dimensions}, unit=model.unit
    )
    for name, part in definitions(model).items():
        symbols.names[name] = Symbol(kinds[type(part)], tuple(axis.dimension for axis in part.axes))
    for name, (first, *_) in stages(model).items():  # to a user it is still a state or a flow
        symbols.names[name] = symbols.names[first]
    symbols.names |= {dimension.name: Symbol("dimension") for dimension in model.dimensions}
    symbols.names |= {
        series.name: Symbol("input", tuple(axis.dimension for axis in series.axes)) for series in model.inputs
    }
    if model.space:
        symbols.names |= {coordinate.name: Symbol("coordinate") for coordinate in model.space.coordinates}
        symbols.coordinates = len(model.space.coordinates)
    return symbols


def a(kind: str) -> str:
    if kind == "time":
        return "the time"
    return f"an {kind}" if kind[0] in "aeiou" else f"a {kind}"
