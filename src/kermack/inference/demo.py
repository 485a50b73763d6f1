"""A first fit, which needs no file."""

from __future__ import annotations

from kermack.inference.fit import fit
from kermack.inference.result import Fit
from kermack.language.load import load

# Weekly confirmed cases of influenza B in US HHS region 5 (US CDC, compiled by Sherry Towers).
# Weeks are counted from January 2007.
FIRST_WEEK = 47
CASES = (
    5, 2, 6, 4, 11, 17, 18, 18, 18, 43, 83, 112, 157,
    254, 234, 202, 151, 114, 126, 72, 40, 28, 15, 17, 3, 4,
)  # fmt: skip


def demo() -> Fit:
    """Fit the built-in model `influenza-b` to the US Midwest's 2007-08 season: its R0 and its start.

    Returns
    -------
    Fit
        The least-squares fit to 26 weeks of confirmed cases, with intervals.

    Examples
    --------
    >>> round(km.demo().estimates["R0"], 3)
    1.242
    """
    season = {"week": range(FIRST_WEEK, FIRST_WEEK + len(CASES)), "cases": CASES}
    return fit(
        load("influenza-b"),
        season,
        time="week",
        time_unit="week",
        observe="cases = new(infection)",
        free=["R0", "t0"],
        rescale=True,
    )
