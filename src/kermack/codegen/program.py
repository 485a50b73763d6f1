"""A model as loops of assignments over flat arrays: what `lowering` makes and `emit` compiles.

An index variable is called 'dimension#number', so that it tells its own range. 'grid x#0+' and
'grid x#0-' are the neighbours of 'grid x#0', mirrored at the edges. The names that lowering makes up
hold a space, which a user's name cannot.
"""

from dataclasses import dataclass, field
from enum import Enum, auto
from math import prod

import numpy as np

from kermack.expressions.indices import variable_of
from kermack.expressions.tree import Expr, Name, names, walk
from kermack.support.threads import cached_property

POSITION = "the position"  # indexed by a variable, it is that variable's count
# Scalars in the store that the solver sets.
START, NUDGE, LATER, FRESH = Name("the start"), Name("the nudge"), Name("the later time"), Name("the mark")
ANSWER = Name("the answer")  # the one output of a routine that has only one
# In the series of the rates, at order n. A name in its table may have a first index more, for another row:
# a number, j below n, j up to n, n - j, or n - 1.
EARLIER, SO_FAR, REST, LAST_ROW = "earlier orders#0", "orders so far#0", "the rest", "the last row"
ORDER, WEIGHT = Name("the order"), Name("the weight")  # n, and (n - j) / n
SHARE = Name("the share")  # the step over n + 1
TERM_OF_TIME = Name("the term of time")


class Place(Enum):
    STATE = auto()  # the vector that the solver advances
    OUT = auto()  # the routine's result
    DIRECTION = auto()  # a change of the states, and last of time, along which to differentiate
    SERIES = auto()  # a row of the table of Taylor terms: the states', and then those of what else is kept
    STORE = auto()  # kept between calls: parameters, switches, and arrays of intermediate values
    GIVEN = auto()  # parameters and starting values as the user set them; NaN where the model computes one


@dataclass(frozen=True)
class Slot:
    place: Place
    offset: int
    shape: tuple[int, ...] = ()

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def end(self) -> int:
        return self.offset + self.size


@dataclass(frozen=True)
class Statement:
    """`target = value` for every value of the variables, or `target = combine(target, value)`."""

    target: Name
    variables: tuple[str, ...]
    value: Expr
    combine: str | None = None
    summed: str | None = None  # the variable that a sum runs over

    def with_value(self, value: Expr) -> "Statement":
        if value is self.value:
            return self
        return Statement(self.target, self.variables, value, self.combine, self.summed)

    @cached_property
    def reads(self) -> tuple[Name, ...]:
        return tuple(node for node in walk(self.value) if isinstance(node, Name))


Loop = tuple[Statement, ...]
"""Statements over the same dimensions, which share one loop nest."""


@dataclass(frozen=True)
class StateBlock:
    """One stretch of the state vector."""

    name: str
    slot: Slot
    compartment: bool = False
    algebraic: bool = False  # these come last; their 'rates' are the constraints' residuals
    passive: bool = False  # no rate reads it, and it counts no population
    population: bool = False  # of a plain equation, but it counts individuals; these follow the compartments


@dataclass(frozen=True)
class Lag:
    """For each element of `delay`, all of `signal` as it was that long ago, and its slope then."""

    signal: Slot
    delay: Slot
    value: Slot
    slope: Slot


@dataclass(frozen=True)
class Draw:
    """A routine reads `slot`, and the solver first fills that with random values of a family."""

    routine: str
    family: str  # its key
    arguments: str  # the routine that writes them, as [argument][element]
    slot: Slot
    target: str  # the state or parameter that is drawn


@dataclass(frozen=True)
class Program:
    """The routines, each a function of (t, state), are:

    constants    parameters, and all that depends on them alone
    start        the starting time
    begin        writes the starting state
    note         keeps values of the start that something reads later
    rates        the right-hand side
    tangent      its derivative along a direction
    partials     for a sparse Jacobian, the slope of each statement of the rates by what it reads
    constant partials   those of them that only an event can change
    relax        one step of Chebyshev iteration on an implicit step's equation
    first term   for a Taylor series of the rates, the values of all that its table keeps
    next term    their terms of one more order, and the states' of the order after
    bounds       for chance, the least and the most of each flow's rate from t to LATER
    rounding     for chance, how far each flow's rate may be off by rounding
    resolved     whether the rates can hide no pulse between t and LATER
    probes       what is saved at each output time
    tracked      what has its peak and final value found
    relock       fixes every switch at its value just after t
    next stop    when a switch that is linear in time next changes
    calm         whether the other switches in time surely keep their values from t to LATER
    excess       for each switch on the states, a number that is positive once it has changed
    sizes        for each of those that an event watches, how it answers to relative errors; else 0
    mark         notes which of those have just changed, if FRESH
    conditions   for each event, whether its condition holds at t, and just after
    event N      the assignments of event N
    draw N       the arguments of a random draw
    arrive       with sensitivities, carries them to the moved time of an instant
    leave        and back from it
    adjoint of R for the reverse sweep, the transposed derivative of routine R

    A routine that the model does not need is absent.
    """

    routines: tuple[tuple[str, tuple[Loop, ...]], ...]
    slots: tuple[tuple[str, Slot], ...]
    dimensions: tuple[tuple[str, int], ...]
    results: tuple[tuple[str, int], ...]  # how many numbers each routine writes out
    unknowns: tuple[StateBlock, ...]
    store_size: int
    given_size: int
    stops: tuple[bool, ...]  # for each event, whether it ends the run
    failures: frozenset[int]  # the events that end it as a failure
    tabled: frozenset[int]  # and those that fire at listed times, which cannot go on for ever
    lags: tuple[Lag, ...]
    draws: tuple[Draw, ...]
    grid: tuple[int, ...]
    low_degree: bool  # no pulse can hide from its series, so a Taylor step need not ask 'resolved'
    # Numbers that the code reads when it runs, so that changing them compiles nothing.
    defaults: np.ndarray = field(compare=False)
    tables: np.ndarray = field(compare=False)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash(self.routines)

    @cached_property
    def slot(self) -> dict[str, Slot]:
        return dict(self.slots)

    @cached_property
    def routine(self) -> dict[str, tuple[Loop, ...]]:
        return dict(self.routines)

    @cached_property
    def constants(self) -> frozenset[str]:
        """The names that only the routine 'constants' writes."""
        written = {name: {s.target.name for loop in loops for s in loop} for name, loops in self.routines}
        return frozenset(written.pop("constants").difference(*written.values()))

    def result_size(self, routine: str) -> int:
        return dict(self.results).get(routine, 0)

    def reads_states(self, routine: str) -> bool:
        read = names(*(statement.value for loop in self.routine.get(routine, ()) for statement in loop))
        return any(unknown.name in read for unknown in self.unknowns)

    @property
    def has_adjoint(self) -> bool:
        return adjoint_name("rates") in self.routine

    @property
    def instants_move(self) -> bool:
        """Whether it has derivatives, and the time of a switch or of the start counts in them."""
        return "leave" in self.routine or adjoint_name("leave") in self.routine

    @cached_property
    def size(self) -> int:
        return self.unknowns[-1].slot.end

    @cached_property
    def compartments(self) -> int:
        return sum(unknown.slot.size for unknown in self.unknowns if unknown.compartment)

    @cached_property
    def algebraic(self) -> int:
        return sum(unknown.slot.size for unknown in self.unknowns if unknown.algebraic)


def base(variable: str) -> str:
    return variable_of(variable).rstrip("+-")


def dimension(variable: str) -> str:
    return variable.rpartition("#")[0]


def adjoint_name(name: str) -> str:
    return f"adjoint of {name}"


def given_name(name: str) -> str:
    return f"given {name}"
