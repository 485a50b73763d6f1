"""Saying in plain words what the data leave undetermined, and where a bound shapes the answer.

Identifiability is judged from the profile likelihoods (Raue and others, 2009).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from kermack.inference.free_parameters import FreeParameter
from kermack.inference.optimize.mle import Estimate, profiled
from kermack.inference.optimize.profile_likelihood import Profile, Z
from kermack.support.errors import listing

ENTANGLED = 10.0  # times wider than its interval would be if all the other parameters were known
STEADY = 0.12  # the most that a combination varies, beside the least that any of its terms does
MAX_COMBINED = 12


def estimate_warnings(estimate: Estimate) -> Iterator[str]:
    parameters, best = estimate.objective.parameters, estimate.best
    profiles: dict[int, Profile] = {}
    tangled: list[int] = []
    flat: list[int] = []
    if estimate.traced and estimate.here:
        profiles = dict(zip(profiled(parameters, estimate.derived), estimate.traced.profiles, strict=True))
        with np.errstate(divide="ignore"):
            alone = 2 * Z / np.sqrt(estimate.here.scale[0])
        loose = [i for i in profiles if i < len(parameters) and _is_loose(parameters[i], profiles[i])]
        tangled = [i for i in loose if np.ptp(profiles[i].interval) > ENTANGLED * alone[i]]
        flat = [i for i in loose if not any(profiles[i].closed) and i not in tangled]
        if rivals := list(_rival_warnings(estimate, profiles)):
            yield from rivals
        elif len(tangled) > 1:
            yield from _combinations(estimate, tangled)
    for index in parameters.named.values():
        item, profile = parameters[index], profiles.get(index)
        if (
            profile
            and not all(profile.closed)
            and (_is_split(profile) or (tangled == [index] and _rivals(estimate)))
        ):
            yield (
                f"the values of '{item.name}' that fit lie in separate ranges, and its interval spans the "
                "poor fits between; narrow the bounds to one, or for an angle or a day of the year, shift "
                "them so that the best value lies well inside"
            )
        elif profile and _wraps(estimate, index, profile):
            yield (
                f"the values of '{item.name}' that fit lie in separate ranges, at both of its bounds, and "
                "its interval has only one; for an angle or a day of the year, shift the bounds so that "
                "the best value lies well inside"
            )
        elif index in flat:
            yield (
                f"the data do not determine '{item.name}': any value within its bounds fits about as well; "
                "fix it with --set"
            )
        elif item.low < item.high and best[index] in (item.low, item.high):
            yield _edge(item, float(best[index]))
        elif profile and not all(profile.closed):
            own = all(
                c or end in (item.low, item.high)
                for end, c in zip(profile.interval, profile.closed, strict=True)
            )
            yield _open(
                item.name, profile, "its bound" if own else "values for which the model has no solution"
            )
    for index, name in enumerate(estimate.derived.names if profiles else (), len(parameters)):
        if not all(profiles[index].closed):
            yield _open(name, profiles[index], "a limit that the parameters' bounds set")
    if estimate.grid is not None and (failed := int(np.isnan(estimate.grid).sum())):
        yield (
            f"{failed:,} of the grid's {estimate.grid.size:,} points could not be scored, and were passed "
            "over"
        )


def _is_loose(item: FreeParameter, profile: Profile) -> bool:
    low, high = profile.interval
    return not all(profile.closed) or (not item.is_time and high - low > 0.8 * max(abs(low), abs(high)))


def _is_split(profile: Profile) -> bool:
    low, high = profile.interval
    inside = (profile.values > low) & (profile.values < high)
    return bool((profile.rises[inside] > Z**2 / 2 + 0.5).any())


def _wraps(estimate: Estimate, index: int, profile: Profile) -> bool:
    """Whether the interval runs into one bound, and the other bound fits as well, as for an angle."""
    item, objective = estimate.objective.parameters[index], estimate.objective
    if sum(profile.closed) != 1 or math.isinf(item.high - item.low):
        return False
    opposite = estimate.best.copy()
    opposite[index] = item.low if profile.closed[0] else item.high
    return bool(objective.value(opposite[None])[0] < estimate.minima.value[0] + Z**2 / 2)


def _edge(item: FreeParameter, value: float) -> str:
    where = f"the best '{item.name}', {value:.6g}, lies on the edge of its"
    if item.grid is not None:
        return f"{where} grid, so a better value may lie beyond; extend --grid {item.name}"
    if item.assumed and value == 0:
        return (
            f"{where} range: having no bounds, it was kept from going negative; to allow that, give --free "
            f"{item.name}=LO..HI"
        )
    return (
        f"{where} bounds, so a better value may lie beyond; if one could, widen them with --free "
        f"{item.name}=LO..HI"
    )


def _open(name: str, profile: Profile, limit: str) -> str:
    ends = [end for end, closed in zip(profile.interval, profile.closed, strict=True) if not closed]
    side = " or ".join(
        side for side, closed in zip(("lower", "upper"), profile.closed, strict=True) if not closed
    )
    bounds = " and ".join(f"{end:.6g}" for end in ends if math.isfinite(end))
    reach = f"runs into {limit} ({bounds})" if bounds else "is unbounded"
    return f"the interval of '{name}' {reach}: the data set no {side} limit on it"


def _combinations(estimate: Estimate, tangled: list[int]) -> Iterator[str]:
    """Look for sums, differences, products and ratios that stay put over all the plausible points."""
    assert estimate.traced is not None
    parameters, points = estimate.objective.parameters, np.concatenate(estimate.traced.plausible)
    explained: set[int] = set()
    for size in (2, 3):
        for group in combinations(tangled[:MAX_COMBINED], size):
            if len(explained & set(group)) < size - 1 or (size == 2 and not explained >= set(group)):
                names = [parameters[index].name for index in group]
                if found := _steadiest(names, points[:, group], estimate.best[list(group)]):
                    explained |= set(group)
                    yield (
                        f"the data determine only the combination {found}, not {' and '.join(names)} "
                        "separately; fix one with --set, give it a prior, or add data"
                    )
    if rest := [parameters[index].name for index in tangled if index not in explained]:
        others = " with the other free values" if explained else ""
        yield (
            f"the data determine only a combination of {listing(rest)}{others}, not each separately; "
            "fix one with --set, give it a prior, or add data"
        )


def _steadiest(names: list[str], points: np.ndarray, best: np.ndarray) -> str | None:
    candidates = []
    positive = points[(points > 0).all(axis=1)]
    for signs in product([1], *[(1, -1)] * (len(names) - 1)):
        forms = [(points, ("+", "-"), float(best @ signs))]
        if len(positive) > 0.7 * len(points) and (best > 0).all():
            forms.append((np.log(positive), ("*", "/"), float(np.prod(best ** np.array(signs)))))
        for values, (plus, minus), value in forms:
            text = names[0] + "".join(
                f" {plus if s > 0 else minus} {n}" for s, n in zip(signs[1:], names[1:], strict=True)
            )
            if signs == (1, -1) and plus == "+" and value < 0:
                text, value = f"{names[1]} - {names[0]}", -value
            wobble = np.ptp(values @ signs) / max(np.ptp(values, axis=0).min(), 1e-300)
            candidates.append((wobble, f"{text} (about {value:.4g})"))
    wobble, text = min(candidates)
    return text if wobble < STEADY else None


def _rival_warnings(estimate: Estimate, profiles: dict[int, Profile]) -> Iterator[str]:
    if estimate.grid is None and all(all(profile.closed) for profile in profiles.values()):
        for point in _rivals(estimate)[:1]:
            yield (
                "quite different values fit about as well "
                f"({estimate.objective.parameters.describe(point)}), and the intervals span both; narrow "
                "the bounds to choose between them"
            )


def _rivals(estimate: Estimate) -> list[np.ndarray]:
    """The other minima that are nearly as good, beyond a ridge of poor fits."""
    objective, minima = estimate.objective, estimate.minima
    limit = minima.value[0] + Z**2 / 2
    near = minima.x[1:][minima.value[1:] < limit]
    return [x for x in near if objective.value(np.linspace(minima.x[0], x, 9)[1:-1]).max() > limit + 2]
