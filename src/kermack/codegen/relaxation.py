"""One step of Chebyshev iteration on y = known + γ rates(y), written into the loops of the rates.

A stabilised method spends nearly all its time there, waiting for memory, so the rates are not stored.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

from kermack.codegen.program import Loop, Place, Program, Slot, StateBlock, Statement
from kermack.expressions.tree import Expr, Name, call

RELAX = "relax"
_GAMMA, _PER_CENTRE, _OMEGA = Name("the gamma"), Name("the reciprocal centre"), Name("the omega")


@dataclass(frozen=True)
class Relaxation:
    """The routine's direction holds `known`, room for rates that several loops add to, and three numbers."""

    states: int

    @property
    def gamma(self) -> int:
        return 2 * self.states

    @property
    def per_centre(self) -> int:
        return self.gamma + 1

    @property
    def omega(self) -> int:
        return self.gamma + 2

    @property
    def size(self) -> int:
        return self.gamma + 3


def with_relaxation(program: Program) -> Program:
    """Adds the routine out += ω (y - out + (known + γ rates - y) / centre), where out is the iterate
    before y."""
    layout, loops = Relaxation(program.size), [list(loop) for loop in program.routine["rates"]]
    places = (_GAMMA, layout.gamma), (_PER_CENTRE, layout.per_centre), (_OMEGA, layout.omega)
    slots = {name.name: Slot(Place.DIRECTION, offset) for name, offset in places}
    writers: dict[int, list[tuple[int, Statement]]] = defaultdict(list)
    for position, loop in enumerate(loops):
        for index, statement in enumerate(loop):
            if (slot := program.slot.get(statement.target.name)) and slot.place == Place.OUT:
                loop[index] = replace(
                    statement, target=Name(f"slope at {slot.offset}", statement.target.indices)
                )
                writers[slot.offset].append((position, loop[index]))
    for unknown in program.unknowns:
        slot, written = unknown.slot, writers[unknown.slot.offset]
        home, whole = written[0]
        slots[f"older {unknown.name}"] = replace(slot, place=Place.OUT)
        slots[f"known {unknown.name}"] = replace(slot, place=Place.DIRECTION)
        if all(position == home and each.target.indices == each.variables for position, each in written):
            loops[home].append(_update(unknown, whole))
        else:
            slots[whole.target.name] = Slot(Place.DIRECTION, program.size + slot.offset, slot.shape)
            loops.append([_update(unknown, whole)])
    routine: tuple[Loop, ...] = tuple(map(tuple, loops))
    return replace(
        program, routines=(*program.routines, (RELAX, routine)), slots=(*program.slots, *slots.items())
    )


def _update(unknown: StateBlock, whole: Statement) -> Statement:
    def fma(a: Expr, b: Expr, c: Expr) -> Expr:
        return call("multiply and add", a, b, c)

    latest, older, known = (Name(word + unknown.name, whole.variables) for word in ("", "older ", "known "))
    residual = fma(_GAMMA, whole.target, call("-", known, latest))
    change = fma(_PER_CENTRE, residual, call("-", latest, older))
    return Statement(older, whole.variables, fma(_OMEGA, change, older))
