"""Kermack against heyoka, diffrax and SciPy, on one core and at equal measured error.

    python -m benchmarks.race [PROBLEM ...] [--only kermack,heyoka] [--plot FILE] [--avx2]

Each entrant runs at the loosest tolerance that keeps its error within the goal, with the fastest of its
methods and batch sizes; but Kermack's ratios are those of `auto`. Times are the processor's. Compiling is not
timed, except in the fit's whole process.
"""

import argparse
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

from benchmarks.measure import duration, peer, race, report
from benchmarks.racing import fitting, search
from benchmarks.racing.entrants import ENTRANTS, KermackRun
from benchmarks.racing.problems import PROBLEMS, SWEEP

FINAL = 2.0  # seconds in which the best entries take turns


def main(problems=(*PROBLEMS, "fit"), only=tuple(ENTRANTS), plot="build/work-precision.png", avx2=False):
    if hasattr(os, "sched_setaffinity"):  # before any library starts its threads
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.environ.setdefault("EQX_ON_ERROR", "nan")
    names = [name for name in ENTRANTS if name == "kermack" or (name in only and peer(name))]
    for name in names if avx2 else ():
        ENTRANTS[name].keep_to_avx2()
    curves = {}
    for problem in (PROBLEMS[name] for name in problems if name != "fit"):
        entrants = [ENTRANTS[name](problem) for name in names]
        if problem.runs == 1:
            entrants.append(KermackRun(problem))
        winners = [entry for goal in problem.goals for entry in heat(problem, entrants, goal)]
        if plot and problem.runs > 1:
            for entry in winners:
                curves.setdefault(problem.title, []).append((entry, search.curve(entry)))
    if "fit" in problems:
        fit(names)
    if curves:
        draw(curves, plot)


def heat(problem, entrants, goal):
    """Prints one problem's race, and gives each entrant's best entry."""
    print(f"\n{problem.title}, error at most {goal:g}; time for a run:", flush=True)
    entries, winners = [], []
    for entrant in entrants:
        found = search.best_of_each_method(entrant, goal)
        entries += found if entrant.module == "kermack" else found[:1]
        if not found:
            print(f"  {entrant.name:8} does not get there")
    times = dict(zip(entries, search.costs(entries, FINAL), strict=True))
    for entry in sorted(entries, key=times.get):
        print(
            f"  {entry.entrant.name:8}{duration(times[entry]):>9}  error {search.error(entry):.1e}"
            f"  {search.python_share(entry):4.0%} in Python  ({entry})"
        )
        if all(entry.entrant is not other.entrant for other in winners):
            winners.append(entry)
    ours = min(times[entry] for entry in entries if entry.method == "auto")
    for entry in winners:
        if (name := entry.entrant.module) != "kermack":
            targets = {"heyoka": problem.lead, "scipy": 100 if problem is SWEEP else 1}
            report(
                f"  speed against {entry.entrant.name}", times[entry] / ours, at_least=targets.get(name, 1)
            )
        if name == "heyoka" and problem.runs == 1:
            plain = min(times[each] for each in entries if isinstance(each.entrant, KermackRun))
            report("  km.run's time against heyoka's", plain / times[entry], at_most=7)
    return winners


def fit(names):
    print("\nThe influenza fit, to the same estimates:", flush=True)
    warm, whole = {}, {}
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # the peers' bytecode was written as they were installed
    for name in names:
        for tolerance in fitting.TOLERANCES:
            if fitting.is_right((work := fitting.fitter(name, tolerance))()):
                command = [sys.executable, "-m", fitting.__name__, name, str(tolerance)]
                warm[name], whole[name] = work, partial(subprocess.run, command, check=True)
                break
        else:
            print(f"  {name} does not find them")
    heats = {
        "a further fit in one process": race(warm, clock=time.process_time),
        "a whole process": race(whole, repeats=1, clock=_children_time),
    }
    for what, times in heats.items():
        print(f"  {what}: " + ", ".join(f"{ENTRANTS[name].name} {duration(t)}" for name, t in times.items()))
        for name in times.keys() - {"kermack"}:
            report(f"    speed against {ENTRANTS[name].name}", times[name] / times["kermack"], at_least=1)


def _children_time():
    return time.perf_counter() if os.name == "nt" else sum(os.times()[2:4])


def draw(curves, path):
    from kermack.plots import style
    from kermack.plots.canvas import new_figure, write_figure

    Path(path).parent.mkdir(exist_ok=True)
    with new_figure() as figure:
        for axes, (title, found) in zip(style.panels(figure, len(curves)), curves.items(), strict=True):
            for index, kind in enumerate(ENTRANTS.values()):
                points = [
                    point for entry, curve in found if isinstance(entry.entrant, kind) for point in curve
                ]
                if front := _front(points):
                    errors, seconds = zip(*front, strict=True)
                    look = {"color": style.COLOURS[index], "marker": "os^D"[index], "linestyle": "-"}
                    axes.loglog(errors, [1e6 * each for each in seconds], label=kind.name, ms=4, **look)
            axes.set(title=title, xlabel="largest relative error", ylabel="time for a run (µs)")
        lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=len(lines))
    write_figure(figure, path)
    print(f"\nThe work-precision plot is in {path}")


def _front(points):
    """The (error, cost) points that no other beats on both."""
    front = []
    for point in sorted(points):
        if not front or point[1] < front[-1][1]:
            front.append(point)
    return front


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    everything = [*PROBLEMS, "fit"]
    parser.add_argument("problems", nargs="*", help=f"any of {', '.join(everything)}; default: all")
    parser.add_argument("--only", default=",".join(ENTRANTS), help="the peers to race")
    parser.add_argument("--plot", help="where to save the work-precision plot")
    parser.add_argument("--avx2", action="store_true", help="compile as for a processor without AVX-512")
    given = parser.parse_args()
    if unknown := set(given.problems) - set(everything):
        parser.error(f"no problem '{unknown.pop()}'; choose from {', '.join(everything)}")
    main(given.problems or everything, given.only.split(","), given.plot, given.avx2)
