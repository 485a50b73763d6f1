"""What a model holds, and which models are built in."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from kermack.language.load import builtin_names, builtin_text, parse
from kermack.model.model import Model
from kermack.model.queries import shape
from kermack.support.result import Result, Table

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Outline(Result):
    """`counts` has the number of parameters, states, flows and so on, with each stratum counted."""

    model: Model
    counts: dict[str, int]
    warnings: list[str] = field(default_factory=list)

    def _sections(self) -> list[Table | str]:
        present = {kind: count for kind, count in self.counts.items() if count}
        heading = f"{self.model.source}: no errors\n{self.model.title}".strip()
        return [heading, Table({"part": list(present), "count": list(present.values())})]

    def _fields(self) -> dict[str, Any]:
        return {"problems": [], "title": self.model.title, "counts": self.counts}

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame({"part": list(self.counts), "count": list(self.counts.values())})


def check(model: Model) -> Outline:
    """Count a model's parts without solving it. A faulty one raises an `InputError` with every error."""
    kinds = ("parameters", "states", "lets", "flows", "equations", "constraints", "events", "inputs")
    counts = {
        kind: sum(math.prod(shape(model, part.axes)) for part in getattr(model, kind)) for kind in kinds
    }
    return Outline(model, counts)


@dataclass(frozen=True, eq=False, repr=False)
class Catalogue(Result):
    """`rows` has the `name`, `title` and `text` of each built-in model that was asked for."""

    rows: list[dict[str, str]]
    _as_text: bool
    warnings: list[str] = field(default_factory=list)

    def _columns(self) -> dict[str, list[str]]:
        return {key: [row[key] for row in self.rows] for key in ("name", "title")}

    def _sections(self) -> list[Table | str]:
        if self._as_text:
            return [self.rows[0]["text"].rstrip("\n")]
        return [
            Table(self._columns()),
            "'kermack models NAME' prints one to copy, and 'kermack run NAME' solves it.",
        ]

    def _fields(self) -> dict[str, Any]:
        return {"rows": self.rows}

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self._columns())


def models(name: str | None = None) -> Catalogue:
    """The built-in models; or the one named, which prints as its text."""
    texts = {each: builtin_text(each) for each in (builtin_names() if name is None else [name])}
    rows = [{"name": each, "title": parse(text).title, "text": text} for each, text in texts.items()]
    return Catalogue(rows, name is not None)
