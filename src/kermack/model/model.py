"""A checked model. Its parts are defined in `parts`, and other packages import them from here."""

from dataclasses import dataclass

from kermack.model.parts import (
    COLUMN,
    Assignment,
    Constraint,
    Coordinate,
    Definition,
    Dimension,
    Equation,
    Event,
    Flow,
    Input,
    Let,
    ModelParts,
    Observation,
    Parameter,
    Part,
    Space,
    Staged,
    State,
)
from kermack.support.threads import IMPORTING

__all__ = [
    "COLUMN",
    "Assignment",
    "Constraint",
    "Coordinate",
    "Definition",
    "Dimension",
    "Equation",
    "Event",
    "Flow",
    "Input",
    "Let",
    "Model",
    "Observation",
    "Parameter",
    "Part",
    "Space",
    "Staged",
    "State",
]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Model(ModelParts):
    """A checked, immutable model, from `kermack.load` or `kermack.parse`.

    Printing it shows its equations, which a notebook typesets. Only `text` and `title` are public. The
    rest is the library's own, and may change in any release.

    Attributes
    ----------
    text : str
        The model as it was written.
    title : str
        Its first comment on a line of its own, or "" without one.

    Examples
    --------
    >>> import kermack as km
    >>> model = km.parse("# Decay\\nstate x = 1\\nx' = -x")
    >>> model.title
    'Decay'
    """

    def __dir__(self) -> list[str]:
        return ["text", "title"]

    def __repr__(self) -> str:
        with IMPORTING:
            from kermack.model.printing import as_text  # not loaded for a plain run

        return as_text(self.written or self)

    def _repr_markdown_(self) -> str:
        with IMPORTING:
            from kermack.model.printing import as_markdown

        return as_markdown(self.written or self)
