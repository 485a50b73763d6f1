"""A sweep of a model from BioModels, against libroadrunner, at equal error on one core."""

import time
from pathlib import Path

import numpy as np

import kermack as km
from benchmarks.measure import duration, peer, race, report

MODEL = Path(__file__).resolve().parents[2] / "shared" / "data" / "sbml" / "BIOMD0000000955.xml"
SPECIES = ["Susceptible", "Infected", "Diagnosed", "Ailing", "Recognized", "Threatened", "Healed", "Extinct"]
TIMES = np.linspace(0, 350, 51)
TOLERANCES = 10 ** -np.arange(2, 13, 0.25)
CHECKED, THEIR_RUNS, OUR_RUNS = 24, 200, 20_000


def main():
    roadrunner = peer("roadrunner")
    if not MODEL.is_file():
        print(f"download {MODEL.name} from BioModels into ../shared/data/sbml; it is not ours to distribute")
    if not (roadrunner and MODEL.is_file()):
        return
    roadrunner.Logger.disableLogging()
    model, runner = km.load(MODEL), roadrunner.RoadRunner(str(MODEL))
    runner.timeCourseSelections = [f"[{name}]" for name in SPECIES]
    alphas = np.random.default_rng(0).uniform(0.3, 0.9, OUR_RUNS)

    def ours(rtol, count):
        sweep = km.sweep(model, {"alpha": alphas[:count]}, at=TIMES, rtol=rtol, threads=1)
        return [sweep[name] for name in SPECIES]

    def theirs(rtol, count, stiff=False, floor=1e-6):
        integrator, rows = runner.integrator, []
        integrator.stiff, integrator.relative_tolerance = stiff, rtol
        integrator.absolute_tolerance = rtol * floor
        for alpha in alphas[:count]:
            runner.resetAll()
            runner.model["alpha"] = alpha
            rows.append(runner.simulate(TIMES[0], TIMES[-1], len(TIMES)))
        return np.moveaxis(rows, 2, 0)

    exact = theirs(1e-13, CHECKED)

    def loosest(solve, goal):
        """By the largest error of any value, relative to the peak of its species in that run."""
        peaks = exact.max(axis=2, keepdims=True)
        return next((each for each in TOLERANCES if (abs(solve(each) - exact) / peaks).max() <= goal), None)

    for goal in (1e-4, 1e-8):
        own = loosest(lambda rtol: np.array(ours(rtol, CHECKED)), goal)
        rivals = {"Kermack": lambda own=own: ours(own, OUR_RUNS)}
        for choice in ((stiff, floor) for stiff in (False, True) for floor in (1, 1e-3, 1e-6)):
            if rtol := loosest(lambda rtol, choice=choice: theirs(rtol, CHECKED, *choice), goal):
                rivals[choice] = lambda rtol=rtol, choice=choice: theirs(rtol, THEIR_RUNS, *choice)
        times = race(rivals, repeats=3, clock=time.process_time)
        mine, (best, rival) = times.pop("Kermack") / OUR_RUNS, min(times.items(), key=lambda pair: pair[1])
        method = "BDF" if best[0] else "Adams"
        print(f"error {goal:g}: a run takes {duration(mine)}; in libroadrunner ({method}), ", end="")
        print(duration(rival / THEIR_RUNS))
        report("  against libroadrunner", rival / THEIR_RUNS / mine, at_least=10)


if __name__ == "__main__":
    main()
