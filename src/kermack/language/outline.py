"""What a model holds, and which models are built in."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from kermack.language.load import builtin_names, builtin_text, parse
from kermack.model.model import Model, Part
from kermack.model.queries import own_parameters, shape
from kermack.support.result import Result, Table
from kermack.support.threads import IMPORTING

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Outline(Result):
    """What `check` found in a model that has no errors.

    Attributes
    ----------
    model : Model
        The model that was checked.
    counts : dict
        The number of parameters, states, lets, flows, equations, constraints, events and inputs, with
        each stratum counted.
    warnings : list of str
        About how the model's files were read.

    Examples
    --------
    >>> import kermack as km
    >>> km.check("sir").counts["flows"]
    2
    """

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
        with IMPORTING:
            import pandas as pd

        return pd.DataFrame({"part": list(self.counts), "count": list(self.counts.values())})


def check(model: Model) -> Outline:
    """Count a model's parts without solving it. A faulty one raises an `InputError` with every error.

    Parameters
    ----------
    model : Model, str or path
        A model, its file, or the name of a built-in one.

    Returns
    -------
    Outline
        How many parts of each kind it has.

    Examples
    --------
    >>> import kermack as km
    >>> km.check("seir").counts["states"]
    4
    """
    written = model.written or model
    kinds: dict[str, Sequence[Part]] = {
        "parameters": own_parameters(model),
        "states": written.state_parts,
        "lets": written.lets,
        "flows": written.flow_parts,
        "equations": written.equations,
        "constraints": written.constraints,
        "events": written.events,
        "inputs": written.inputs,
    }
    counts = {
        kind: sum(math.prod(shape(model, part.axes)) for part in parts) for kind, parts in kinds.items()
    }
    return Outline(model, counts)


@dataclass(frozen=True, eq=False, repr=False)
class Catalogue(Result):
    """The built-in models that `models` was asked for.

    Attributes
    ----------
    rows : list of dict
        The `name`, `title` and `text` of each.
    warnings : list of str
        Always empty.

    Examples
    --------
    >>> import kermack as km
    >>> km.models("sir").rows[0]["title"]
    'SIR: one outbreak in a closed population'
    """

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
        with IMPORTING:
            import pandas as pd

        return pd.DataFrame(self._columns())


def models(name: str | None = None) -> Catalogue:
    """The built-in models; or the one named, which prints as its text.

    Parameters
    ----------
    name : str, optional
        One built-in model. Default: all of them.

    Returns
    -------
    Catalogue
        The name, title and text of each.

    Examples
    --------
    >>> import kermack as km
    >>> "seir" in [row["name"] for row in km.models().rows]
    True
    """
    texts = {each: builtin_text(each) for each in (builtin_names() if name is None else [name])}
    rows = [{"name": each, "title": parse(text).title, "text": text} for each, text in texts.items()]
    return Catalogue(rows, name is not None)
