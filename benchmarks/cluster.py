"""What a Dask cluster costs beyond the solving, and from what size of sweep it therefore pays.

The scheduler and one worker run on this machine, so a real network adds to these figures.
"""

import time
import warnings
from functools import partial

import numpy as np

import kermack as km
from benchmarks.measure import duration, peer, race, report, seconds
from benchmarks.racing.problems import SWEEP
from kermack.simulation.ensemble.chunks import MIN_RUNS, PARTS
from kermack.solvers.runtime.call import available_threads

HOST, RUNS, CLUSTER_CORES = "127.0.0.1", 400_000, 64


def main():
    if not (distributed := peer("distributed")):
        return
    warnings.simplefilter("ignore", km.KermackWarning)
    model = km.parse(SWEEP.text)

    def sweep(runs, at, scheduler, **options):
        vary = {SWEEP.vary: np.linspace(*SWEEP.between, runs)}
        km.sweep(model, vary, at=at, scheduler=scheduler, threads=1, **options)

    local = {"host": HOST, "dashboard_address": f"{HOST}:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):

        def extra(runs, at, **options):
            """(the time here, how much longer it takes through the worker)."""
            here, there = race(
                {where: partial(sweep, runs, at, where, **options) for where in (None, client)}, repeats=3
            ).values()
            return here, there - here

        start = time.perf_counter()
        sweep(MIN_RUNS, [1], client)
        print(f"a worker's first block, with its imports: {duration(time.perf_counter() - start)}")
        call = seconds(partial(sweep, MIN_RUNS, [1], cluster.scheduler_address))
        block = (extra(PARTS * MIN_RUNS, [1])[1] - extra(MIN_RUNS, [1])[1]) / (PARTS - 1)
        solving, beyond = extra(RUNS, SWEEP.times)
        summarising = extra(RUNS, SWEEP.times, summary="peak,final")[0]
    value = max(beyond - PARTS * block, 0) / (RUNS * len(SWEEP.times) * SWEEP.saved)
    print(f"connecting, and sending the model: {duration(call)}")
    print(f"each block: {duration(block)}; each value that comes back: {value * 1e9:.2g} ns")
    cores, fixed = available_threads(), call + PARTS * block
    print(f"{CLUSTER_CORES} cores there against {cores} here:")
    for what, run, values in (
        ("whole courses", solving / RUNS, len(SWEEP.times) * SWEEP.saved),
        ("summaries", summarising / RUNS, 2 * SWEEP.saved),
    ):
        if (saved := run / cores - run / CLUSTER_CORES - values * value) > 0:
            report(
                f"  with {what} of SIR ({duration(run)} a run), the cluster pays from", fixed / saved, "runs"
            )
        else:
            print(f"  with {what} of SIR, the cluster never pays: sending a run takes longer than solving it")
