"""How large an error each state may have in one step.

Without an `atol` the error is relative all the way down, since one case in a billion can start an
epidemic. These are the exceptions, each for a place where a relative error cannot be had:

- A state that is zero, with a zero rate: if it grows as a high power of time, no first step is short enough
  for a relative error. That step is kept brief, so that all it gains is soon a negligible part of the state.
- A state that runs out in finite time: steps shrink until time cannot resolve them.
- A state that a narrow pulse is just starting to fill: the rounding of time blurs its rate.
- An algebraic state, or one that nothing reads: it may be only the rounding error of a difference.
- A state that has been negative, and is no compartment: it counts nobody, and may settle on a zero
  that rounding blurs.
- A field's far tail: it is held to a share of the field's largest value.
"""

import math
from collections.abc import Callable, Iterator
from itertools import groupby

from kermack.codegen.llvm.values import Index, Value
from kermack.codegen.program import StateBlock
from kermack.solvers.abi import field
from kermack.solvers.common.lanes import TINY, Lanes

UNSTARTED = 1e-3  # × rtol × the smallest state that is not zero
BRIEF, NOT_BRIEF = 1e-4, 1e-20  # × the span; and what is left of that allowance in a longer step
UNRESOLVED_STEP = 256.0  # nudges
EXHAUSTED = 1e-13  # × the largest state
ROUNDING = 1e-14  # × the largest state
NOISE = 1e-10  # × the largest state: a signed state that stays below it, in a long run, is rounding error
CRAWL = 1e-6  # × the span: at such steps a run would not reach its end
REVIEW_EVERY, LONG_RUN = 8, 4096  # attempts
SHRUNK = 0.06  # × its size: what is taken to be left of a state that falls fast
TAIL = 1e-2  # × rtol × the field's largest value


class ErrorNorm:
    def __init__(self, lanes: Lanes) -> None:
        k = self.k = lanes.k
        self.lanes, self.rtol = lanes, k.value(field(k, "rtol"))
        asked = field(k, "atol")  # NaN where the user gave none
        self._default, self.atol = ~asked.equals(asked), k.value(k.select(asked > TINY, asked, TINY))
        self.largest, self.unstarted, self._floor, self._at_zero = (k.variable(0.0) for _ in range(4))
        program = lanes.rhs.program

        def kind(unknown: StateBlock) -> str | bool:
            return unknown.name if program.grid else unknown.algebraic or unknown.passive

        # For each state after the compartments: its largest size, negated once it has been negative.
        self._plain = program.size if program.grid else program.compartments
        self._extremes, self._own_floors = (k.array(program.size - self._plain) for _ in range(2))
        self._extremes.fill(0.0)
        self._own_floors.fill(0.0)
        lanes.checkpoint.keep(self.largest, self._extremes, self._own_floors)

        stretches = [(key, list(members)) for key, members in groupby(program.unknowns, kind)]
        self._stretches = [
            (key, members[0].slot.offset, members[-1].slot.end, k.variable(0.0) if key else self._floor)
            for key, members in stretches
        ]

    def restart(self, where: Value) -> None:
        k, y = self.k, self.lanes.y
        smallest = k.variable(math.inf)
        for i in k.each(y.size):
            smallest.set(k.min(smallest, abs(y[i])), ~y[i].equals(0.0))
        self.unstarted.set(k.select(smallest < math.inf, smallest, 1.0) * self.rtol * UNSTARTED, where)
        self.largest.set(k.max(self.largest, y.largest()), where)

    def review(self, attempts: Value) -> None:
        """Now and then, notes which plain states have been negative."""
        k, y = self.k, self.lanes.y
        if not self._extremes.size:
            return
        with k.when(self._default & (attempts & (REVIEW_EVERY - 1)).equals(0), rare=True):
            largest = k.select(attempts > LONG_RUN, y.largest(), 0.0)
            for i in k.each(self._extremes.size):
                value, extreme = y[self._plain + i], self._extremes[i]
                size = k.max(abs(extreme), abs(value))
                signed = (extreme < 0.0) | (value < abs(extreme) * -NOISE)
                if "resolved" in self.lanes.rhs.routines:  # forced, it may be rounding of one sign alone
                    crawling = self.lanes.h < self.lanes.span * CRAWL
                    signed = signed | (crawling & (size < largest * ROUNDING))
                self._extremes[i] = k.select(signed, -size, size)
                reference = k.select(size < largest * NOISE, largest, size)
                self._own_floors[i] = k.select(signed, reference * ROUNDING, 0.0)

    def prepare(self, h: Value, nudge: Value) -> None:
        """For the step about to be tried, with its length and the resolution of the method's clock."""
        k, lanes = self.k, self.lanes
        self._floor.set(self.atol)
        self._at_zero.set(self.unstarted * k.select(lanes.h > lanes.span * BRIEF, NOT_BRIEF, 1.0))
        unresolved = lanes.running & (h < nudge * UNRESOLVED_STEP)
        with k.when(unresolved, rare=True):
            self.largest.set(k.max(self.largest, lanes.y.largest()), unresolved)
            self._floor.set(k.max(self.atol, self.largest * EXHAUSTED), unresolved)
        for key, start, stop, floor in self._stretches:
            if key is True:
                floor.set(k.max(self._floor, lanes.y.largest() * ROUNDING))
            elif key:
                tail = lanes.y.part(start, stop - start).largest() * self.rtol * TAIL
                floor.set(k.max(self._floor, k.select(self._default, tail, 0.0)))

    def scales(self, stop: int | None = None) -> Iterator[tuple[Index, Value]]:
        """Each state up to `stop`, with the error that it may have."""
        k, lanes = self.k, self.lanes
        stop = lanes.size if stop is None else stop
        for _, first, last, shared in self._stretches:
            for low, high, plain in (
                (first, min(last, self._plain), False),
                (max(first, self._plain), last, True),
            ):
                for i in k.each(low, max(low, min(high, stop))):
                    floor = shared + self._own_floors[i - self._plain] if plain else shared
                    before = abs(lanes.y[i])
                    unstarted = k.select((before + abs(lanes.f[i])).equals(0.0), self._at_zero + floor, floor)
                    if "resolved" in lanes.rhs.routines:
                        # Where a narrow pulse sets in, the rounding of time swamps a relative tolerance.
                        blur = abs(lanes.y1[i] - lanes.y[i]) * (lanes.nudge(lanes.t) / lanes.h)
                        unstarted = unstarted + k.select(blur < self.unstarted, blur, 0.0)
                    yield i, k.fma(self.rtol, k.max(abs(lanes.y1[i]), before), unstarted)

    def rough_scale(self, i: Index, change: Value) -> Value:
        """About what `scales` will allow a state, before the step in which it makes about that change."""
        k, value = self.k, self.lanes.y[i]
        size = k.max(k.select(value < 0.0, -(value + change), value + change), abs(value) * SHRUNK)
        return k.fma(self.rtol, size, k.select(size.equals(0.0), self.unstarted, self._floor))

    def norm(self, *errors: Callable[[Index], Value]) -> list[Value]:
        """For each kind of error, the largest share of the allowance that any state uses."""
        k = self.k
        most = [k.variable(0, k.integer) for _ in errors]
        for i, scale in self.scales():
            weight = 1.0 / scale
            for largest, error in zip(most, errors, strict=True):
                largest.set(k.max_size(largest, error(i) * weight))
        return [largest.from_bits() for largest in most]
