"""What a distribution of reporting delays adds to the cost of a likelihood."""

import warnings

import numpy as np

import kermack as km
from benchmarks.measure import duration, race, report

SEIR = """
param R0 = 2.5 in [1, 5]
param mean = 18 in [5, 30]
state S = 1e6 - 50
state E = 50
state I = 0
flow infection: S -> E at R0 / 5 * S * I / 1e6
flow onset: E -> I at E / 4
flow recovery: I -> at I / 5
observe deaths ~ negbin(0.01 * {}, 20)
"""


def main():
    warnings.simplefilter("ignore", km.KermackWarning)
    plain = km.parse(SEIR.format("new(infection)"))
    late = km.parse(SEIR.format("lag(new(infection), gamma(mean = mean, sd = 8))"))
    grid = {"R0": np.linspace(2, 3, 20_000)}
    for name, at in (("150 days", "1:150"), ("22 weeks", "7:7:154")):
        data = km.data(km.run(late, observed=True, at=at, seed=1).to_pandas())
        times = race(
            {each: lambda m=each, data=data: km.fit(m, data, grid=grid, threads=1) for each in (plain, late)}
        )
        print(f"{name}: a likelihood takes {duration(times[plain] / 20_000)} without the delay")
        report("  with the delay", times[late] / times[plain], at_most=2)


if __name__ == "__main__":
    main()
