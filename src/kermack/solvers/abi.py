"""What Python and a kernel tell each other."""

import ctypes
from collections.abc import Iterator
from enum import IntEnum
from typing import Any, NamedTuple

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.values import INTEGER, POINTER, REAL, Operand, Value

QUICK_JACOBIAN = 100  # states
BEFORE_ALL = -1e300  # an output time that stands for the start, before any event


class Status(IntEnum):
    """How a run ended. NEGATIVE, CHATTERED and GRAZED may be added to it."""

    RUNNING = 0
    DONE = 1
    STOPPED = 2
    BAD_START = 3
    BAD_DELAY = 4
    BAD_DRAW = 4  # the four bits have no room for a code of its own
    STALLED = 5
    NOT_FINITE = 6
    TOO_MANY_STEPS = 7
    ENDLESS_EVENTS = 8
    SINGULAR = 9
    INCONSISTENT = 10
    STIFF = 11  # solve it again with a method for stiff problems
    NO_ROOM = 12  # solve it again with more room for the history
    BAD_COUNT = 13  # a compartment is negative or not whole, in a run that counts individuals
    BAD_RATE = 14  # and a flow is negative, not finite, or takes from an empty compartment
    ABSENT = 15  # the lane holds no run


OUTCOME, NEGATIVE, CHATTERED, GRAZED = 15, 16, 32, 64  # bits


class Request(IntEnum):
    """What a kernel may ask of Python, through `exchange`: HEADER numbers, the state, then the answer."""

    RATES = 1
    JACOBIAN = 2
    ACCEPTED = 3


HEADER = 8


class Note(IntEnum):
    """What a kernel of one lane notes in `detail`, to explain a run. Its last state and rates follow."""

    NEGATIVE_STATE = 0
    NEGATIVE_TIME = 1
    NEGATIVE_JUMP = 2
    CHATTER_TIME = 3  # or that of a graze, in a run that does not chatter
    STATE = 4


_POINTERS = (
    "workspace",  # first, where Builder.call_back puts it
    "defaults",
    "tables",
    "slots",  # of the varied values among the given ones
    "columns",  # a pointer to each varied value's runs
    "times",  # [time], or [time][run]; two of infinity come last
    "values",  # [run][time][probe]
    "places",  # the runs, in the order in which to solve them; null for their own
    "summary",  # [peak, its time, final value][tracked][run]
    "status",
    "ended",
    "counts",  # [steps, rejected, evaluations][run]
    "detail",
    "ring",
    "exchange",
    "pattern",  # of a sparse factorisation
    "factors",
    "streams",  # each run's number among the seed's random streams, or its sigma point
    "tape",  # [block][tape_size][lane], the steps and instants that a reverse sweep goes back over
    "ends",  # [flow][source, target, total]: places in the state vector, or -1
    "paused",  # [run][row_size], the checkpoints from which the runs go on; null at the start
    "paused_history",  # [run][capacity][record], their rings
    "parents",  # each run's place among those
    "pausing",  # the checkpoints and rings, to be written
    "pausing_history",
)
_INTEGERS = (
    "first",
    "last",
    "runs",
    "count",  # of the output times
    "varied",
    "capacity",
    "tape_size",
    "heedless",  # a solve that leaves a tape does not look for pulses; its caller checks it another way
    "callback",
    "hold",
    "max_steps",
    "row_size",
    "budget",
    "cancel",
    "seed",
    "strict",  # the first run that fails cancels the call
)
_REALS = (
    "until",
    "horizon",  # where a run that pauses is meant to end; a number of steps divides the span up to it
    "rtol",
    "atol",
    "step",
    "steps",
    "patience",
    "clock",
)
FIELDS = {name: position for position, name in enumerate((*_POINTERS, *_INTEGERS, *_REALS))}


class KernelArgs(ctypes.Structure):
    """The kernel solves runs `first` to `last` - 1, and moves `first` on as it finishes each block.

    It returns early once it has made `budget` attempts, or when `cancel` is set. It gives a run up as
    stiff when stability would cost it more than `patience` further steps; or, by BDF, when a step takes
    more than so many iterations.
    """

    _fields_ = [
        *((name, ctypes.c_void_p) for name in _POINTERS),
        *((name, ctypes.c_int64) for name in _INTEGERS),
        *((name, ctypes.c_double) for name in _REALS),
    ]


class KernelCode(NamedTuple):
    """A module whose `solve(args, workspace)` treats runs as `KernelArgs` describes."""

    builder: Builder
    states: int
    row_size: int  # of a run's checkpoint


def field(k: Builder, name: str) -> Value:
    return k.arguments(REAL if name in _REALS else INTEGER)[FIELDS[name]]


def set_field(k: Builder, name: str, value: Operand) -> None:
    k.arguments(REAL if name in _REALS else INTEGER)[FIELDS[name]] = value


def until_cancelled(k: Builder, indices: Iterator[Any], size: int) -> Iterator[Any]:
    """For a loop over a Jacobian of that size, which may take seconds: a cancelled call skips the rest."""
    for index in indices:
        if size <= QUICK_JACOBIAN:
            yield index
            continue
        with k.when(k.fresh(k.arguments(INTEGER), FIELDS["cancel"]).equals(0)):
            yield index


def buffer(k: Builder, name: str, kind: object = REAL) -> Array:
    return k.pointed(k.arguments(POINTER)[FIELDS[name]], kind)
