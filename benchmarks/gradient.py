"""What a gradient by 200 unknowns costs, in runs of the same model."""

import time

import numpy as np

import kermack as km
from benchmarks.measure import duration, race, report

REGIONS = """
dim region = 1..200
param beta[region] = 0.3
param travel[region, region] = 1e-4
state S[region] = 0.999
state I[region] = 0.001
state R[region] = 0
flow infection[r in region]: S[r] -> I[r] at beta[r] * S[r] * ({})
flow recovery[r in region]: I[r] -> R[r] at 0.1 * I[r]
"""
MIXING = {"apart": "I[r]", "coupled": "I[r] + sum(travel[r, q] * I[q] for q in region)"}


def main():
    theta = np.random.default_rng(0).uniform(0.15, 0.5, 200)
    for name, met in MIXING.items():
        vary = [f'beta["{region}"]' for region in range(1, 201)]
        model, options = km.parse(REGIONS.format(met)), {"at": [100], "show": "sum(R)", "threads": 1}
        sim, stepped = (km.prepare(model, vary, method=method, **options) for method in ("auto", "dop853"))

        def often(call):
            return lambda: [call(theta) for _ in range(20)]

        rivals = {"run": often(sim), "dop853": often(stepped), "gradient": often(sim.jacobian)}
        times = race(rivals, clock=time.process_time)
        print(f"200 regions, {name}: a run takes {duration(times['run'] / 20)}")
        report(
            "a gradient, with its check by forward mode", times["gradient"] / times["run"], "runs", at_most=8
        )
        report(
            "  in runs by dop853, since taylor gives no gradient", times["gradient"] / times["dop853"], "runs"
        )


if __name__ == "__main__":
    main()
