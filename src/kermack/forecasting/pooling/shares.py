"""What a model's groups have in common: `shared_X` is that share of the variance of X's random draws."""

from __future__ import annotations

import math

import numpy as np

from kermack.codegen.lowering.events.plain import with_plain_events
from kermack.expressions.tree import Expr, Name
from kermack.inference.filtering.state_space import StateSpace
from kermack.model.model import Model
from kermack.model.queries import owners, random_statements
from kermack.support.errors import InputError

PREFIX = "shared_"
ALONE = f"or delete the {PREFIX} parameters, so that each group is forecast by itself"


def share_names(model: Model) -> dict[str, str]:
    """Each such parameter, by the name of its state or parameter."""
    if not random_statements(model):
        return {}
    known = {owners(model).get(part.name, part.name) for part in (*model.state_parts, *model.parameter_parts)}
    names = (part.name for part in model.parameter_parts if part.name.startswith(PREFIX))
    return {name.removeprefix(PREFIX): name for name in names if name.removeprefix(PREFIX) in known}


class Shares:
    """The kernel numbers a leg's draws as it makes them. This says which state each one is for."""

    def __init__(self, space: StateSpace) -> None:
        forward, model = space.forward, space.forward.model
        names = share_names(model)
        draws = space.simulator.plan.recorder.engine(resumable=True).program.draws
        targets = [owners(model).get(draw.target, draw.target) for draw in draws]
        if idle := [name for state, name in names.items() if state not in targets]:
            raise InputError(
                f"'{idle[0]}' is a share of random draws, but that value is never drawn; delete it"
            )
        if any(part.axes for part in model.parameter_parts if part.name in names.values()):
            raise InputError(f"a {PREFIX} parameter is one number for all the strata; leave out its index")
        self._names = list(names.values())
        self._values = forward.constants([Name(name) for name in self._names])
        self._sequences: dict[str, list[int]] = {}  # for each routine, its draws' places among the names
        for draw, target in zip(draws, targets, strict=True):
            place = list(names).index(target) if target in names else len(names)
            self._sequences.setdefault(draw.routine, []).extend([place] * draw.slot.size)
        self._firings = _firings(space, [routine for routine in self._sequences if routine != "begin"])
        self._ends = np.unique(space.periods.t)

    def values(self, x: np.ndarray) -> np.ndarray:
        """As [point][share], with a 0 at the end for the draws that have none."""
        found = self._values(x)
        if not (valid := ((found >= 0) & (found <= 1)).all(axis=1)).all():
            name = self._names[valid.argmin()]
            raise InputError(f"'{name}' is a share of a variance; keep it from 0 to 1, as with 'in [0, 1]'")
        return np.vstack([found, np.zeros(len(x))]).T

    def places(self, leg: int, made: np.ndarray) -> np.ndarray:
        """Of a leg's draws among the `values`. `made` is how many the kernel counted in each sound run."""
        slack = 1e-9 * (1 + abs(self._ends[leg]))
        since, until = self._ends[leg - 1] + slack if leg else -math.inf, self._ends[leg] + slack
        routines = ["begin"] * (not leg) + [routine for t, _, routine in self._firings if since < t <= until]
        places = [place for routine in routines for place in self._sequences.get(routine, ())]
        if (made != len(places)).any():
            raise InputError(
                "groups can share only draws that take one random number each, such as normal, lognormal, "
                f"student and gamma; use those, {ALONE}"
            )
        return np.array(places, np.intp)


def _firings(space: StateSpace, routines: list[str]) -> list[tuple[float, int, str]]:
    """Of the events that draw, in order."""
    forward, found = space.forward, []
    events = with_plain_events(forward.model).events
    for routine in routines:
        number = int(routine.removeprefix("event "))
        event = events[number]
        timing: list[Expr] = [event.condition.children[0].children[1], event.period] if event.period else []
        if not timing or any(map(forward.varies, [*timing, forward.model.start])):
            raise InputError(
                f"groups can share draws only if all make them at the same times, which '{event.text}' does "
                f"not; draw in an 'every' with a fixed start and period, {ALONE}"
            )
        first, period = map(forward.constant, timing)
        counts = np.arange(
            max(math.ceil((forward.start - first) / period), 0), (space.periods.t[-1] - first) / period + 1
        )
        found += [(round(t, 9), number, routine) for t in (first + period * counts).tolist()]
    return sorted(found)
