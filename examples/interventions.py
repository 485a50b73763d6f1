"""Two planners' questions: how to flatten a curve at least cost, and how few treatments a day will do.

python examples/interventions.py [FOLDER]
"""

import sys
from pathlib import Path

import kermack as km

FLATTEN = """
# Flattening the curve
control u = 0 in [0, 0.5] every 1   # the share of contacts that is given up
time 0 to 100 days
state S = 0.99
state I = 0.01
state cost = 0
flow infection: S -> I at 0.5 * (1 - u) * S * I
flow recovery:  I -> at 0.25 * I
cost' = u
"""
LEAST_COST = 2.338063  # where u may change at any instant (Miclo, Spiro and Weibull, 2022)
MOST_DEATHS, DAY = 2000, 15

EXPLANATION = """
The cheapest way to keep I under 0.1 is to do nothing until it gets there, then to hold it there, and to ease
off as the susceptible run out. Daily steps cost {cost:.4f}, which is {excess:.2%} more than a control that
may change at any instant.

In the treatment model, {b:.3f} treatments a day hold the deaths by day {day} to {deaths:,}. Treatment matters
only in the first days, while it is a large share of the cases, so it mostly delays the outbreak.
"""


def main(folder):
    flat = km.optimize(km.parse(FLATTEN), minimize="cost", keep="I <= 0.1")
    fewest = km.optimize("treatment", free="b", minimize="b", keep=f"D <= {MOST_DEATHS}", until=DAY)
    for name, best in {"flatten": flat, "fewest-treatments": fewest}.items():
        print(best, end="\n\n")
        best.to_pandas().to_csv(folder / f"{name}.csv", index=False)
        km.plot(best).savefig(folder / f"{name}.png")
    excess = flat.objective / LEAST_COST - 1
    print(
        EXPLANATION.format(
            cost=flat.objective, excess=excess, b=fewest.objective, deaths=MOST_DEATHS, day=DAY
        )
    )


if __name__ == "__main__":
    destination = Path(*sys.argv[1:2])
    destination.mkdir(parents=True, exist_ok=True)
    main(destination)
