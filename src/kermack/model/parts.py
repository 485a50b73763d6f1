"""The parts of a checked model. Every name in it is defined, every index is in range, and nothing
is circular.

A scalar has no axes. The elements of anything with axes are in row-major order. In a model with
`space`, the grid is implied: it appears in no `axes`, and coordinates are plain names.
A starting value or an assignment that is drawn at random has a distribution for its value.
A name that holds a space is hidden: the language made it up, and no user can spell it.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import date
from typing import TypeVar

from kermack.expressions.tree import ZERO, Axis, Call, Expr, Name, Span

COLUMN = "column "


@dataclass(frozen=True)
class Dimension:
    name: str
    labels: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Part:
    """What any statement has. `text` is the statement as written, without its comment."""

    axes: tuple[Axis, ...] = ()
    description: str = field(default="", compare=False)
    text: str = field(default="", compare=False)
    span: Span | None = field(default=None, compare=False)


@dataclass(frozen=True, kw_only=True)
class Definition(Part):
    """`value` is one expression over the axes, or a tuple with an expression for each element.
    Only parameters and states have tuples, from a list or a file."""

    name: str
    value: Expr | tuple[Expr, ...]


@dataclass(frozen=True, kw_only=True)
class Parameter(Definition):
    """Depends on other parameters only. Bounds are numbers or dates."""

    bounds: tuple[Expr, Expr] | None = None
    prior: Call | None = None  # a distribution, over the same axes
    period: Expr | None = None  # of a control, which is a plain parameter everywhere but in `optimize`


@dataclass(frozen=True, kw_only=True)
class State(Definition):
    """The starting value may read parameters, lets, inputs, `t`, coordinates and other starting values.
    `history` is over the same axes, and reads no state."""

    history: Expr | None = None


@dataclass(frozen=True, kw_only=True)
class Let(Definition):
    value: Expr


@dataclass(frozen=True, kw_only=True)
class Flow(Part):
    """A flow written without a name has one such as 'S -> I', which no user's name can equal.
    `total(f)` and `new(f)` are calls whose one argument is the flow's `Name`, with indices."""

    name: str
    source: Name | None
    target: Name | None
    rate: Expr
    limited: bool = False  # written with 'up to'
    stages: int = 0  # in a model as it was written, K of 'after MEAN in K stages'; the rate is then MEAN


@dataclass(frozen=True, kw_only=True)
class Equation(Part):
    """`state' = rate`."""

    state: Name
    rate: Expr


@dataclass(frozen=True, kw_only=True)
class Constraint(Part):
    """`residual` (the left side less the right) is held at zero by `state`, in all its elements."""

    state: Name
    residual: Expr


@dataclass(frozen=True, kw_only=True)
class Assignment(Part):
    """Sets a parameter or a state: one element, or many when it has axes."""

    target: Name
    value: Expr
    in_counts: Expr | None = None  # the value in a run that moves whole individuals, where that differs


@dataclass(frozen=True, kw_only=True)
class Event(Part):
    """`when`, `every` or `stop when`. The condition is one truth value: it has no axes and is no field."""

    condition: Expr
    assignments: tuple[Assignment, ...] = ()
    stops: bool = False
    delay: Expr | None = None  # from the condition's turning true until the assignments; of parameters only
    period: Expr | None = None  # of an `every`, whose condition says the rest
    fails: bool = False  # it stops the run as a failure
    tabled: bool = False  # it stands for many events at fixed times


@dataclass(frozen=True)
class Coordinate:
    name: str
    low: Expr
    high: Expr


@dataclass(frozen=True)
class Space:
    """The ends and the number of points depend on parameters only."""

    coordinates: tuple[Coordinate, ...]
    points: Expr


@dataclass(frozen=True, kw_only=True)
class Input(Part):
    """A measured series, read as `Name(name)`. Times ascend, and are numbers in the model's unit or dates.

    Stepwise, a value holds from its own time until the next. `hold` carries the first and last values
    outwards; without it a run must lie between the first time and the last.
    """

    name: str
    times: tuple[float, ...] | tuple[date, ...]
    values: tuple[float, ...]  # [element][time]
    stepwise: bool = False
    hold: bool = False


@dataclass(frozen=True, kw_only=True)
class Observation(Part):
    """`observe COLUMN ~ DISTRIBUTION`, with a series for each element. In the distribution's arguments,
    `column(NAME)` is `Name(COLUMN + NAME)`."""

    column: str
    distribution: Call


@dataclass(frozen=True)
class Staged:
    """A state or a flow that is the sum of hidden ones, one for each stage. Its own name is that of a let."""

    name: str
    stages: tuple[str, ...]


@dataclass(frozen=True)
class Measured:
    """The values of one observed column, in the order of their times, and the other columns that it reads."""

    column: str
    times: tuple[float, ...]
    values: tuple[float, ...]
    covariates: tuple[tuple[str, tuple[float, ...]], ...] = ()


@dataclass(frozen=True)
class Estimation:
    """The fit that a PEtab problem asks for."""

    measured: tuple[Measured, ...]
    free: tuple[tuple[str, float, float], ...]  # each with its bounds
    without_nominal: tuple[str, ...]  # those of them for which the text has a value of our choosing
    map: bool  # whether its objective has priors
    scale_factors: str  # statements that make the posterior a density over each parameter's own scale


@dataclass(frozen=True)
class Imported:
    """What a file in another format says besides the text that it became."""

    not_jumps: str = ""  # why its flows are not the jumps of individuals, if they are not
    queued: bool = False  # whether its events wait in a queue, which fails a run as endless events do
    estimation: Estimation | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ModelParts:
    """All the data of a `Model`: what queries and printing read, so that a `Model` can print itself."""

    text: str
    title: str = ""
    source: str = "<model>"  # the file's name, for messages
    files: tuple[tuple[str, bytes], ...] = ()  # each file that the text reads, as it names it
    warnings: tuple[str, ...] = ()  # about how those files were read
    imported: Imported | None = None
    dimensions: tuple[Dimension, ...] = ()
    parameter_parts: tuple[Parameter, ...] = ()  # in file order, as are all the rest
    state_parts: tuple[State, ...] = ()
    lets: tuple[Let, ...] = ()
    flow_parts: tuple[Flow, ...] = ()
    equations: tuple[Equation, ...] = ()
    constraints: tuple[Constraint, ...] = ()
    events: tuple[Event, ...] = ()
    inputs: tuple[Input, ...] = ()
    observations: tuple[Observation, ...] = ()
    space: Space | None = None
    start: Expr = ZERO  # of parameters only, as is the end
    end: Expr | None = None
    unit: str = "days"
    origin: date | None = None  # the date of t = 0, once no `Date` node is left
    offered: tuple[Let, ...] = ()  # outputs such as Rt that a higher layer adds; a user's name shadows one
    # With 'after ... in K stages', the parts above have the stages written out.
    staged: tuple[Staged, ...] = ()
    written: ModelParts | None = None  # the model before that, for showing it


AnyModel = TypeVar("AnyModel", bound=ModelParts)
