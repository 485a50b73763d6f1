"""Profile-likelihood intervals, for free parameters and for quantities derived from them alike.

A quantity is penalized towards a target by a stiff spring while the objective is minimised. Wherever it comes
to rest is exactly a point of its profile, whatever the spring's stiffness, so no constraint has to be
solved. Both ends of every interval are traced together, a descent for each in one batch. The
intervals are those of Venzon and Moolgavkar (1988).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from kermack.inference.optimize.levenberg_marquardt import Points, descend
from kermack.inference.quadratic import ObjectiveFunction, QuadraticModel, covariance, differences, stencil

Z = 1.959963984540054  # a 95% interval ends where the objective has risen by Z²/2
SPRING = 0.04  # the spring's length scale, as a share of the step
CLOSE = 3e-4  # in z; the last step is interpolated, so the interval is more exact than this
GROWTH = 4.0
FARTHEST = 1e6  # times the quantity's own size: no limit within this is no limit at all
MAX_ROUNDS = 40
BETTER = 2e-3

Quantities = Callable[[np.ndarray], np.ndarray]
"""From points (a row each) to the quantities' values (a row for each quantity)."""


@dataclass(frozen=True)
class Profile:
    """A quantity's best value, its interval, and the rise of the objective at the values that were tried."""

    value: float
    interval: tuple[float, float]
    closed: tuple[bool, bool]  # whether the data set each end, and not a bound
    values: np.ndarray
    rises: np.ndarray


@dataclass(frozen=True)
class Traced:
    profiles: list[Profile]
    plausible: list[np.ndarray]  # for each quantity, the points found inside its interval
    lowest: Points  # the best point met, which is the start unless that was no minimum


@dataclass
class _ProfileBranch:
    """One end of one interval. A distance is measured from the best value, outwards."""

    quantity: int
    sign: float
    centre: float
    room: float  # the distance to the quantity's own bound
    guess: float  # of the distance at which z = 1
    size: float
    inside: list[tuple[float, float, np.ndarray]]  # distance, z and point, by distance
    outside: list[tuple[float, float]] = field(default_factory=list)
    end: float | None = None
    closed: bool = True
    base: float = 0.0  # steps grow from here: beside a rival minimum they must be short again
    streak: int = 0  # how many of the last steps fell on one side: positive for inside

    def aim(self) -> float:
        """The distance to try next."""
        near, z, _ = self.inside[-1]
        if self.outside:
            far, _ = min(self.outside)
            if abs(self.streak) >= 3:
                # A point outside may only have been left unconverged: try it again from close by.
                return far if self.streak > 0 and self.streak % 3 == 0 else (near + far) / 2
            return self._crossing()
        if near == self.base:
            return near + 1.2 * self.guess
        return self.base + (near - self.base) * min(GROWTH, max(2.4 / max(z, 1e-9), 1.3))

    def record(
        self, aimed: float, distance: float, z: float, point: np.ndarray, objective: ObjectiveFunction
    ) -> None:
        near, before, _ = self.inside[-1]
        within = z <= Z
        self.streak = max(self.streak, 0) + 1 if within else min(self.streak, 0) - 1
        if not within:
            self.outside.append((distance if math.isfinite(z) and distance > near else aimed, z))
        elif distance > near:
            self.inside.append((distance, z, point))
            self.outside = [(d, rise) for d, rise in self.outside if d > distance + 0.02 * (distance - near)]
        reached = self.inside[-1][0]
        if within and reached >= self.room * (1 - 1e-12):
            self.end, self.closed = self.room, False
        elif self.outside and (abs(z - Z) < CLOSE or min(self.outside)[0] - reached < 1e-5 * reached):
            self.end = self._crossing()
        elif within and not self.outside and distance - near < 0.02 * (aimed - near) and z < before + 0.1:
            self.end = reached if self._is_walled(objective, aimed) else self.room
            self.closed = False
        elif reached > FARTHEST * self.size and not self.outside:
            self.end, self.closed = self.room, False

    def _is_walled(self, objective: ObjectiveFunction, aimed: float) -> bool:
        """Whether a branch that makes no headway has met a limit: the parameters' bounds, for a
        derived quantity, or else values with no solution. If not, it is far along a ridge, past the
        solver's precision.
        """
        point = self.inside[-1][2].copy()
        if self.quantity >= len(point):
            return True
        point[self.quantity] = self.centre + self.sign * aimed
        return not math.isfinite(objective.value(point[None])[0])

    def reach(self, distance: float, z: float, point: np.ndarray) -> None:
        """Go on from a plausible point that was found in another way."""
        self.inside.append((distance, z, point))
        self.outside, self.end, self.closed, self.streak, self.base = [], None, True, 0, distance
        if distance >= self.room * (1 - 1e-12):
            self.end, self.closed = self.room, False

    def finish(self) -> None:
        """Settle for what is known, if the end has not been found."""
        if self.end is None:
            self.closed = bool(self.outside)
            self.end = self._crossing() if self.outside else self.room

    def _crossing(self) -> float:
        """Where z reaches Z: by a parabola through the three nearest points, or else by a line."""
        (near, low, _), (far, high) = self.inside[-1], min(self.outside)
        if not math.isfinite(high):
            return (near + far) / 2
        known = [(d, z) for d, z, _ in self.inside] + [
            pair for pair in self.outside if math.isfinite(pair[1])
        ]
        known = sorted(known, key=lambda pair: abs(pair[1] - Z))[:3]
        if len({z for _, z in known}) == 3:
            curved = sum(d * math.prod((Z - w) / (z - w) for _, w in known if w != z) for d, z in known)
            if near < curved < far:
                return curved
        return near + (far - near) * (Z - low) / (high - low)


class _PenalizedObjective:
    """An objective plus, in each lane, a spring between one quantity and its target."""

    def __init__(
        self,
        base: ObjectiveFunction,
        quantities: Quantities,
        which: np.ndarray,
        target: np.ndarray,
        length: np.ndarray,
    ) -> None:
        self.base, self.quantities, self.low, self.high = base, quantities, base.low, base.high
        self.which, self.target, self.length = which, target, length

    def stretch(self, x: np.ndarray, lanes: np.ndarray) -> np.ndarray:
        which = self.which[lanes]
        values = x[np.arange(len(x)), np.minimum(which, x.shape[1] - 1)]
        if len(derived := np.flatnonzero(which >= x.shape[1])):
            values[derived] = self.quantities(x[derived])[which[derived], np.arange(len(derived))]
        return (values - self.target[lanes]) / self.length[lanes]

    def value(self, x: np.ndarray, lanes: np.ndarray | None = None) -> np.ndarray:
        assert lanes is not None
        total = self.base.value(x) + 0.5 * self.stretch(x, lanes) ** 2
        return np.where(np.isnan(total), np.inf, total)

    def quadratic_model(
        self, x: np.ndarray, spacing: np.ndarray | None, lanes: np.ndarray | None = None
    ) -> QuadraticModel:
        assert lanes is not None and spacing is not None
        here = self.base.quadratic_model(x, spacing)
        # A quantity has no solver's noise in it, and may bend within the spacing that suits the objective.
        points = stencil(x, np.minimum(spacing, 1e-5 * np.where(x, np.abs(x), np.inf)), self.low, self.high)
        stretch = self.stretch(points.reshape(-1, x.shape[1]), np.repeat(lanes, points.shape[1]))
        stretch = stretch.reshape(1, len(x), -1)
        slope, centre = differences(stretch, points)[0], stretch[0, :, 0]
        return QuadraticModel(
            np.where(np.isfinite(centre), here.value + 0.5 * centre**2, np.inf),
            here.gradient + centre[:, None] * slope,
            here.curvature + slope[:, :, None] * slope[:, None, :],
            here.scale + SPRING**2 * slope**2,
            here.spacing,
        )


def trace(
    objective: ObjectiveFunction,
    minima: Points,
    here: QuadraticModel,
    quantities: Quantities,
    wanted: list[int],
    width: np.ndarray,
) -> Traced:
    """The profiles of the `wanted` quantities about the first of `minima`; `here` is the model there.

    The first quantities are the free parameters themselves. Other minima that are nearly as good lie inside
    the intervals, so tracing starts from the outermost of them.
    """
    with np.errstate(all="ignore"):
        branches = _branches(objective, minima, here, quantities, wanted, width)
        lowest = minima.best(1)
        for _ in range(MAX_ROUNDS):
            if all(branch.end is not None for branch in branches):
                _share_points(branches, quantities)
            going = [branch for branch in branches if branch.end is None]
            if not going or lowest.value[0] < minima.value[0] - BETTER:
                break
            lowest = (lowest + _advance(going, objective, quantities, minima.value[0], here.spacing)).best(1)
        if any(branch.end is None for branch in branches):
            _share_points(branches, quantities)
    for branch in branches:
        branch.finish()
    pairs = list(zip(branches[::2], branches[1::2], strict=True))
    plausible = [np.array([point for branch in pair for _, _, point in branch.inside]) for pair in pairs]
    return Traced([_profile(*pair, objective) for pair in pairs], plausible, lowest)


def _branches(
    objective: ObjectiveFunction,
    minima: Points,
    here: QuadraticModel,
    quantities: Quantities,
    wanted: list[int],
    width: np.ndarray,
) -> list[_ProfileBranch]:
    best, size = minima.x[0], minima.x.shape[1]
    points = stencil(best[None], here.spacing, objective.low, objective.high)
    slopes = np.array([differences(row[None, None], points)[0, 0] for row in quantities(points[0])])
    errors = np.sqrt(np.einsum("qi,ij,qj->q", slopes, covariance(here.curvature[0], width), slopes))
    good = minima.value < minima.value[0] + Z**2 / 2
    values, zs = quantities(minima.x[good]), np.sqrt(2 * np.maximum(minima.value[good] - minima.value[0], 0))
    branches = []
    for index in wanted:
        centre, error = float(values[index, 0]), float(errors[index])
        low, high = (objective.low[index], objective.high[index]) if index < size else (-math.inf, math.inf)
        scale = max(
            abs(centre),
            float(np.abs(slopes[index]) @ np.minimum(width, np.abs(best) + here.spacing[0] * 1e3)),
        )
        for sign, room in ((-1.0, centre - low), (1.0, high - centre)):
            branch = _ProfileBranch(
                index, sign, centre, room, min(error, 0.3 * scale), scale, [(0.0, 0.0, best)]
            )
            distances = np.nan_to_num(sign * (values[index] - centre))
            if distances[far := int(distances.argmax())] > branch.guess:
                branch.reach(float(distances[far]), float(zs[far]), minima.x[good][far])
            if branch.inside[-1][0] >= room:
                branch.end, branch.closed = room, False
            elif not branch.guess > 0:  # a derived quantity that does not move
                branch.end = 0.0
            branches.append(branch)
    return branches


def _share_points(branches: list[_ProfileBranch], quantities: Quantities) -> None:
    """Every plausible point lies within every interval; an end that falls short of one was a false one."""
    known = [(z, point) for branch in branches for _, z, point in branch.inside]
    values = quantities(np.array([point for _, point in known]))
    for branch in branches:
        distances = np.nan_to_num(branch.sign * (values[branch.quantity] - branch.centre))
        far = int(distances.argmax())
        end = min(branch.outside, default=(math.inf,))[0] if branch.end is None else branch.end
        if distances[far] > 1.01 * end + 1e-9 * branch.size:
            branch.reach(float(distances[far]), *known[far])


def _advance(
    branches: list[_ProfileBranch],
    objective: ObjectiveFunction,
    quantities: Quantities,
    least: float,
    spacing: np.ndarray,
) -> Points:
    aims = np.array([branch.aim() for branch in branches])
    near, sign, centre, room = np.array([(s.inside[-1][0], s.sign, s.centre, s.room) for s in branches]).T
    length = SPRING * np.maximum(np.minimum(aims, room) - near, 1e-9 * aims)
    aims = np.where(aims < room, aims, room + 3 * length)  # past the bound, so as to come to rest on it
    which = np.array([branch.quantity for branch in branches])
    penalized = _PenalizedObjective(objective, quantities, which, centre + sign * aims, length)
    starts = np.array([branch.inside[-1][2] for branch in branches])
    x = descend(penalized, starts, tolerance=1e-5, iterations=40, spacing=spacing).x
    value = objective.value(x)
    reached = sign * (quantities(x)[which, np.arange(len(x))] - centre)
    for branch, aim, distance, rise, point in zip(branches, aims, reached, value - least, x, strict=True):
        branch.record(
            float(min(aim, branch.room)), float(distance), math.sqrt(2 * max(rise, 0)), point, objective
        )
    return Points(x, value)


def _profile(below: _ProfileBranch, above: _ProfileBranch, objective: ObjectiveFunction) -> Profile:
    def end(branch: _ProfileBranch, bounds: np.ndarray) -> float:
        assert branch.end is not None
        if branch.end == branch.room and branch.quantity < len(bounds):
            return float(bounds[branch.quantity])
        return branch.centre + branch.sign * branch.end

    tried = {
        branch.centre + branch.sign * distance: z**2 / 2
        for branch in (below, above)
        for distance, z, *_ in [*branch.outside, *branch.inside]
        if math.isfinite(z)
    }
    values, rises = np.array(sorted(tried.items())).T
    interval = end(below, objective.low), end(above, objective.high)
    return Profile(below.centre, interval, (below.closed, above.closed), values, rises)
