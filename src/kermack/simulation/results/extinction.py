"""How many replicates of an outbreak died out early."""

import math
from typing import Any

import numpy as np

# The outputs that a higher layer offers if the model is an epidemic. No user's name holds a space.
INFECTED, CASES, SUSCEPTIBLE = "the infected", "the cases", "the susceptible at the start"
_Z = 1.959963984540054


def extinction(infected: np.ndarray, cases: np.ndarray, susceptible: float, names: str) -> dict[str, Any]:
    """`infected` and `cases` are each replicate's last values, and `names` lists the infected compartments.

    Among n susceptibles, a minor outbreak does not grow with n and a major one is a share of n. At the
    threshold R0 = 1 the two meet at about n^(2/3), so that is where they are told apart.
    """
    most = math.floor(susceptible ** (2 / 3) + 1e-9) if math.isfinite(susceptible) else None
    small = cases <= (math.inf if most is None else most)
    count, early = len(cases), int((small & (infected == 0)).sum())
    probability = early / count
    rule = f"nobody is left in {names} at the end"
    if most is not None:
        rule += f", after at most {most:,} new cases (the {susceptible:,.0f} susceptible to the power 2/3)"
    return {
        "chance": probability,
        "standard_error": math.sqrt(probability * (1 - probability) / count),
        "interval": _wilson(early, count),
        "most_cases": most,
        "undecided": 0 if most is None else int(small.sum()) - early,
        "rule": rule,
    }


def _wilson(successes: int, count: int) -> tuple[float, float]:
    """Wilson's (1927) 95% interval. Unlike the standard error, it has a width when all agree."""
    reach = _Z * math.sqrt(successes * (count - successes) / count + _Z**2 / 4)
    low, high = ((successes + _Z**2 / 2 + side * reach) / (count + _Z**2) for side in (-1, 1))
    return low if successes else 0.0, high if successes < count else 1.0
