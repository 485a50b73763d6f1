"""The spatial epidemic beside SciPy's BDF with a sparse Jacobian; and a large grid's memory."""

import time
from functools import partial

import numpy as np

import kermack as km
from benchmarks.measure import duration, peak_megabytes, race, report

POINTS, LARGE = 101, 501
TIMES = np.linspace(6, 60, 10)
# Without the built-in's stop, so that every entrant goes to t = 60.
TEXT = """
param n = 11
space x in [0, 1], y in [0, 1] points n
state S = 1 - 0.5 * near(0.5, 0.5)
state I = 0.5 * near(0.5, 0.5)
state R = 0
flow S -> I at (0.8 * I + 0.2 * laplacian(I)) * S
flow I -> R at I / 4
"""
MODEL = km.parse(TEXT)


def ours(rtol):
    run = km.run(MODEL, params={"n": POINTS}, at=TIMES, rtol=rtol)
    return np.stack([run.field(name).reshape(len(TIMES), -1) for name in "SIR"], axis=1)


def scipys(rtol):
    from scipy import sparse
    from scipy.integrate import solve_ivp

    start = km.run(MODEL, params={"n": POINTS}, at=[0])
    spread = 0.8 * sparse.eye_array(POINTS**2) + 0.2 * start.laplacian()
    recovery, nothing = sparse.eye_array(POINTS**2) / 4, sparse.csr_array((POINTS**2, POINTS**2))

    def rates(t, y):
        S, I, _ = y.reshape(3, -1)
        infection = spread @ I * S
        return np.concatenate([-infection, infection - I / 4, I / 4])

    def jacobian(t, y):
        S, I, _ = y.reshape(3, -1)
        by_s, by_i = sparse.diags_array(spread @ I), sparse.diags_array(S) @ spread
        rows = [[-by_s, -by_i, None], [by_s, by_i - recovery, None], [None, recovery, nothing]]
        return sparse.block_array(rows, format="csc")

    y0 = np.concatenate([start.field(name).ravel() for name in "SIR"])
    found = solve_ivp(rates, (0, TIMES[-1]), y0, "BDF", TIMES, jac=jacobian, rtol=rtol, atol=rtol * 1e-4)
    return found.y.T.reshape(len(TIMES), 3, -1)


def main():
    exact = ours(1e-8)
    for rtol in (1e-4, 1e-6):
        begun = time.process_time()
        their_error = abs(scipys(rtol) - exact).max()
        theirs = time.process_time() - begun
        tolerance = 0.32
        while (error := abs(ours(tolerance) - exact).max()) > their_error:
            tolerance /= 2
        entrant = {"own": partial(ours, tolerance)}
        own = race(entrant, repeats=2, warm=False, clock=time.process_time)["own"]
        print(f"{POINTS} x {POINTS} to t = 60; the largest error of any saved value:")
        print(f"  SciPy's BDF {duration(theirs)}, error {their_error:.1e} (rtol {rtol:g})")
        print(f"  Kermack     {duration(own)}, error {error:.1e} (rtol {tolerance:.2g})")
        report("  speed against SciPy", theirs / own, at_least=5)
    begun = time.perf_counter()
    call = f"km.run(km.parse({TEXT!r}), params={{'n': {LARGE}}}, at={TIMES.tolist()}, rtol=1e-3)"
    report(
        f"{LARGE} x {LARGE}, ten times saved",
        peak_megabytes(f"import kermack as km\n{call}"),
        "MB",
        at_most=1000,
    )
    print(f"  in {duration(time.perf_counter() - begun)}, at rtol 0.001")
