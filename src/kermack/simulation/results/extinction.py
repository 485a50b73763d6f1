"""How many replicates of an outbreak died out early."""

import math
from typing import Any

import numpy as np

# The outputs that a higher layer offers if the model is an epidemic. No user's name holds a space.
INFECTED, CASES, SUSCEPTIBLE = "the infected", "the cases", "the susceptible at the start"
AT_RISK, BRANCHING = "the effective number at risk", "the chance of extinction by branching"
DISAGREEMENT = 0.1  # between two chances, past the sampling error, that is worth a warning
_Z = 1.959963984540054


def extinction(
    infected: np.ndarray, cases: np.ndarray, susceptible: float, at_risk: float | None, names: str
) -> dict[str, Any]:
    """`infected` and `cases` are each replicate's last values, and `names` lists the infected compartments.

    Among n susceptibles, a minor outbreak does not grow with n and a major one is a share of n. At the
    threshold R0 = 1 the two meet at about n^(2/3), so that is where they are told apart. Where
    their risks differ much, n is the effective number `at_risk`.
    """
    pool = susceptible if at_risk is None else at_risk
    most = math.floor(pool ** (2 / 3) + 1e-9) if math.isfinite(pool) else None
    small = cases <= (math.inf if most is None else most)
    count, early = len(cases), int((small & (infected == 0)).sum())
    probability = early / count
    rule = f"nobody is left in {names} at the end"
    if most is not None:
        who = "susceptible" if at_risk is None else f"effectively at risk, of {susceptible:,.0f} susceptible,"
        rule += f", after at most {most:,} new cases (the {pool:,.0f} {who} to the power 2/3)"
    return {
        "chance": probability,
        "standard_error": math.sqrt(probability * (1 - probability) / count),
        "interval": _wilson(early, count),
        "most_cases": most,
        "undecided": 0 if most is None else int(small.sum()) - early,
        "rule": rule,
    }


def disagreement(found: dict[str, Any], count: int, branching: float) -> list[str]:
    """A warning if the rule's chance, among `count` replicates, is far from that of a branching process."""
    least, most = found["chance"], found["chance"] + found["undecided"] / count
    slack = DISAGREEMENT + 4 * math.sqrt(branching * (1 - branching) / count) + 2 / count
    if least - slack <= branching <= most + slack:
        return []
    return [
        f"the chance of early extinction is {least:.3g} by its rule, but {branching:.3g} for a branching "
        "process with the starting rates, so the rule may not part minor outbreaks from major ones; look at "
        "the final sizes"
    ]


def _wilson(successes: int, count: int) -> tuple[float, float]:
    """Wilson's (1927) 95% interval. Unlike the standard error, it has a width when all agree."""
    reach = _Z * math.sqrt(successes * (count - successes) / count + _Z**2 / 4)
    low, high = ((successes + _Z**2 / 2 + side * reach) / (count + _Z**2) for side in (-1, 1))
    return low if successes else 0.0, high if successes < count else 1.0
