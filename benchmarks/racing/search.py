"""Finding an entrant's fastest settings for a given error."""

import math
import operator
import time
from dataclasses import dataclass, replace
from functools import cache

from benchmarks.racing.entrants import Entrant

RUNGS = 8  # tolerances tried in each decade
LOOSEST = 2  # as a power of a tenth
TIMING = 0.15  # seconds spent on a time that only ranks settings


@dataclass(frozen=True)
class Entry:
    entrant: Entrant
    method: str
    tolerance: float
    tuning: str

    def work(self, part="solver"):
        """(the function to time, its number of runs)."""
        solve = getattr(self.entrant, part)(self.method, self.tolerance, self.tuning)
        values = self.entrant.values(self.tuning)
        return (lambda: solve(values)) if solve else None, len(values)

    def __str__(self):
        return ", ".join(filter(None, [self.method, f"tolerance {self.tolerance:.2g}", self.tuning]))


@cache
def error(entry):
    entrant = entry.entrant
    solve = entrant.solver(entry.method, entry.tolerance, entry.tuning)
    try:
        return entrant.problem.error(entrant.table(solve(entrant.problem.checked)))
    except RuntimeError:  # a solver that gives up
        return math.inf


@cache
def cost(entry):
    return costs([entry], TIMING)[0]


def costs(entries, seconds, part="solver"):
    """Each entry's least processor time for a run. They take turns, so that a busy spell slows all alike."""
    works = [entry.work(part) for entry in entries]
    best, turns, stop = [math.inf] * len(works), 0, time.process_time() + seconds
    while turns < 2 or time.process_time() < stop:  # the first turn may compile
        for index, (work, runs) in enumerate(works):
            start = time.process_time()
            work()
            best[index] = min(best[index], (time.process_time() - start) / runs)
        turns += 1
    return best


def python_share(entry):
    if entry.work("driver")[0] is None:
        return 1.0
    return min(1.0, costs([entry], TIMING, "driver")[0] / costs([entry], TIMING)[0])


def loosest(entrant, method, goal):
    """The entry at the loosest tolerance that keeps the error within `goal`, if there is one."""

    def at(power):
        return Entry(entrant, method, 10.0**-power, entrant.tunings[0])

    for decade in range(LOOSEST, entrant.tightest + 1):
        if error(at(decade)) <= goal:
            rungs = (at(decade - rung / RUNGS) for rung in reversed(range(RUNGS)))
            return next(entry for entry in rungs if error(entry) <= goal)
        if decade >= 5 and math.isinf(error(at(decade))):
            break
    return None


def best_of_each_method(entrant, goal):
    """Fastest first; that one has been tried with every tuning, and with tighter tolerances that might
    pay."""
    found = sorted(filter(None, (loosest(entrant, method, goal) for method in entrant.methods)), key=cost)
    if found:
        tuned = [replace(found[0], tuning=tuning) for tuning in entrant.tunings]
        found[0] = min((entry for entry in tuned if error(entry) <= goal), key=cost)
        while entrant.tightening:
            tighter = replace(found[0], tolerance=found[0].tolerance * entrant.tightening)
            if error(tighter) > goal or operator.le(*costs([found[0], tighter], 2 * TIMING)):
                break
            found[0] = tighter
    return found


def curve(entry):
    """(error, cost) at tolerances round the entry's."""
    others = [replace(entry, tolerance=entry.tolerance * factor) for factor in (100, 10, 1, 0.1, 0.01)]
    usable = [
        other
        for other in others
        if 10.0**-entry.entrant.tightest <= other.tolerance <= 0.1 and error(other) < 1
    ]
    return [(error(other), cost(other)) for other in usable]
