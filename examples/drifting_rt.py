"""Rt through 2020 in one country, by a model whose transmission drifts, and beside it from the cases alone.

    python examples/drifting_rt.py FILE [FOLDER] [COUNTRY]

FILE is the ECDC's table of daily cases by country, from opendata.ecdc.europa.eu/covid19/casedistribution/csv.
COUNTRY is as that file spells it, and is Germany by default.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

import kermack as km

MODEL = """# Transmission that drifts from week to week
param drift = 0.15 in [0.01, 1]    # the standard deviation of a week's change in log R
param k = 100 in [1, 1000]
param first = 100                  # about so many are infected at the start
state level ~ normal(log(2), 0.4)  # log R
state E ~ lognormal(log(first), 1)
state I = E
every 7: level ~ normal(level, drift)
let R = exp(level)
flow infection: -> E at R * I / 3  # so few had been infected that the susceptibles are left out
flow onset:    E -> I at E / 2.5
flow recovery: I ->   at I / 3
observe cases ~ negbin(new(onset), k)
"""
SERIAL = "gamma(mean = 5.5, sd = 3.9)"  # the model's own generation time

EXPLANATION = """
The two have the same shape, but Cori's trails by a week or more: it is dated by its window's end, and by the
cases caused, not by their infection. The model's band is wider, since it allows for more scatter in the
reports than Poisson's. At the last week it widens, as nothing has yet shown that week's infections. Both are
late by the delay from onset to report, and both take a rise in testing for a rise in R.
"""


def main(file, folder, country="Germany"):
    warnings.simplefilter("ignore", km.KermackWarning)  # the fit's are printed below
    rows = {"where": {"countriesAndTerritories": country}, "time": "dateRep", "between": ("2020-03-02", None)}
    weekly = km.data(file, column="cases", weekly=True, weeks="iso", **rows)
    start = {"first": max(weekly["cases"][0] / 10, 1)}
    fit = km.fit(km.parse(MODEL), weekly, free=["drift", "k"], params=start, filter="gaussian", show="R")
    print(fit, *(f"warning: {each}" for each in fit.warnings), sep="\n")

    alone = km.rt(file, column="cases", serial=SERIAL, **rows)
    figure = km.plot(alone)
    low, _, middle, _, high = fit.states["smoothed"]["R"]
    figure.axes[1].plot(weekly.time, middle, color="black", linestyle="-", label="the drifting model")
    figure.axes[1].fill_between(weekly.time, low, high, color="black", alpha=0.15, linewidth=0)
    figure.axes[1].legend(fontsize="small")
    figure.savefig(folder / "drifting-rt.png")
    table = pd.DataFrame({"week": weekly.time, "R": middle, "low": low, "high": high})
    table.to_csv(folder / "drifting-rt.csv", index=False)
    print(EXPLANATION)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3, 4) or not Path(sys.argv[1]).is_file():
        sys.exit(__doc__)
    destination = Path(*sys.argv[2:3])
    destination.mkdir(parents=True, exist_ok=True)
    main(sys.argv[1], destination, *sys.argv[3:])
