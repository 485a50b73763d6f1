"""Work against precision for every method, beside SciPy's counterpart. Draws build/methods.png."""

from pathlib import Path

import numpy as np

import kermack as km
from benchmarks.measure import duration, report, seconds
from benchmarks.racing.problems import SWEEP
from kermack.plots.canvas import new_figure, write_figure
from kermack.plots.style import COLOURS

BETA, GOAL = 0.45, 1e-6
TOLERANCES = 10.0 ** -np.arange(3, 12)
STEPS = 2 ** np.arange(6, 19)
COUNTERPARTS = {
    "euler": None,
    "heun": None,
    "rk4": None,
    "rkc": None,
    "rk23": "RK23",
    "rk45": "RK45",
    "dop853": "DOP853",
    "rosenbrock": "Radau",
    "adams": "LSODA",
    "bdf": "BDF",
}
MODEL = km.parse(SWEEP.text)


def ours(method, **effort):
    run = km.run(MODEL, params={"beta": BETA}, at=SWEEP.times, method=method, **effort)
    return np.array([run["S"], run["I"]])


def scipys(method, rtol):
    from scipy.integrate import solve_ivp

    span = 0, SWEEP.times[-1]
    return solve_ivp(
        SWEEP.rates, span, SWEEP.start, method, SWEEP.times, args=(BETA, np), rtol=rtol, atol=1e-30
    ).y


def curve(solves, exact):
    """(error, time) for each, until one takes a good part of a second."""
    points = []
    for solve in solves:
        points.append((abs(solve() / exact - 1).max(), seconds(solve, repeats=3, warm=False)))
        if points[-1][1] > 0.3 or points[-1][0] < 1e-12:
            break
    return np.array(points)


def time_at_goal(points):
    errors, times = np.log(points[np.argsort(points[:, 0])]).T
    return np.exp(np.interp(np.log(GOAL), errors, times, left=np.nan))


def main():
    exact = scipys("DOP853", 3e-14)
    print(f"One run of SIR, at an error of {GOAL:g}:")
    with new_figure() as figure:
        figure.set_size_inches(12, 5)
        for axes, (method, rival) in zip(
            figure.subplots(2, 5, sharex=True, sharey=True).flat, COUNTERPARTS.items(), strict=True
        ):
            fixed = method in ("euler", "heun", "rk4")
            efforts = [{"steps": n} for n in STEPS] if fixed else [{"rtol": rtol} for rtol in TOLERANCES]
            curves = {method: curve([lambda e=e, m=method: ours(m, **e) for e in efforts], exact)}
            if rival:
                curves[f"SciPy {rival}"] = curve(
                    [lambda r=r, m=rival: scipys(m, r) for r in TOLERANCES], exact
                )
            for (name, points), colour, marker in zip(curves.items(), COLOURS, "os", strict=False):
                axes.loglog(*points.T, marker=marker, markersize=3, color=colour, label=name)
            axes.legend(loc="upper right")
            times = {name: time_at_goal(points) for name, points in curves.items()}
            line = ", ".join(
                f"{name} {duration(t) if t > 0 else 'does not get there'}" for name, t in times.items()
            )
            print(f"  {line}" + (f": {times[f'SciPy {rival}'] / times[method]:.3g} x" if rival else ""))
            if method == "adams":
                report("  adams against LSODA", times["SciPy LSODA"] / times[method], at_least=1)
        figure.supxlabel("largest relative error")
        figure.supylabel("time for one run (s)")
    Path("build").mkdir(exist_ok=True)
    write_figure(figure, "build/methods.png")
