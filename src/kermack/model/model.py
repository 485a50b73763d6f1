"""A checked model. Its parts are defined in `parts`, and other packages import them from here."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

from kermack.model import summaries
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

    Printing it shows its equations, which a notebook typesets. Only the attributes below are public. The
    rest is the library's own, and may change in any release.

    Attributes
    ----------
    text : str
        The model as it was written.
    title : str
        Its first comment on a line of its own, or "" without one.
    parameters : mapping
        By name, each with its `value`, its `bounds` or None, its `description`, and its `dimensions`: the
        labels along each axis of a stratified value.
    states : mapping
        By name, each with its starting `value`, `description` and `dimensions`. A random start gives its
        mean.
    flows : mapping
        By name, each with its `source` and `target` (None for the outside), the `text` of its statement,
        `description` and `dimensions`. A flow that was given no name is under "S -> I".

    Examples
    --------
    >>> import kermack as km
    >>> model = km.parse("# Decay\\nstate x = 1\\nx' = -x")
    >>> model.title
    'Decay'
    >>> km.load("sir").parameters["beta"].value, list(model.states), km.load("sir").flows["recovery"].source
    (0.3, ['x'], 'I')
    """

    @property
    def parameters(self) -> Mapping[str, summaries.ParameterSummary]:
        return MappingProxyType(summaries.parameter_summaries(self))

    @property
    def states(self) -> Mapping[str, summaries.StateSummary]:
        return MappingProxyType(summaries.state_summaries(self))

    @property
    def flows(self) -> Mapping[str, summaries.FlowSummary]:
        return MappingProxyType(summaries.flow_summaries(self))

    def __dir__(self) -> list[str]:
        return ["flows", "parameters", "states", "text", "title"]

    def __repr__(self) -> str:
        with IMPORTING:
            from kermack.model.printing import as_text  # not loaded for a plain run

        return as_text(self.written or self)

    def _repr_markdown_(self) -> str:
        with IMPORTING:
            from kermack.model.printing import as_markdown

        return as_markdown(self.written or self)
