"""A season of weekly forecasts of influenza admissions in every US state, scored beside the FluSight
ensemble.

The files are in the US CDC's hub, https://github.com/cdcepi/FluSight-forecast-hub. For example:

    python examples/flu_forecast.py 2024-11-23 2025-05-31 results \\
        --versions target-data/time-series.csv --where "target=wk inc flu hosp" \\
        --locations auxiliary-data/locations.csv --tasks hub-config/tasks.json \\
        --truth target-data/target-hospital-admissions.csv --ensemble model-output/FluSight-ensemble/*.csv

Each week takes about ten seconds, and reads only the versions that had been published by then.
"""

import argparse
from pathlib import Path

import pandas as pd

import kermack as km

EXPLANATION = """
Over the states, the mean weighted interval score is {linear:.2f} times the ensemble's, and {log:.2f} times on
the log scale, where small states and quiet weeks count as much as others. Lower is better. The 50% and 95%
intervals held {half:.0%} and {most:.0%} of the values. A few weeks say little about a method, and the model
was designed on 2023-24, so that season flatters it; docs/hubs.md has its scores over whole seasons.
"""


def season(given):
    """Each week's submission. One that cannot be made, as when the hub had no round, loses no other."""
    for day in pd.date_range(given.first, given.last, freq="7D").date:
        try:
            forecast = km.forecast(
                "respiratory",
                given.versions,
                where=given.where,
                by="location",
                set_from=given.locations,
                reference_date=day,
                hub=given.tasks,
            )
        except km.KermackError as error:
            print(f"{day}: {error}")
            continue
        forecast.to_pandas().to_csv(given.folder / f"{day}-kermack-respiratory.csv", index=False)
        yield forecast


def main(given):
    given.folder.mkdir(parents=True, exist_ok=True)
    if not (forecasts := list(season(given))):
        raise SystemExit("no week could be forecast")
    km.plot(forecasts[len(forecasts) // 2]).savefig(given.folder / "flu-forecast.png")
    rows = pd.concat(each.to_pandas() for each in forecasts).query("location != 'US'")
    theirs = pd.concat(pd.read_csv(path, dtype=str) for path in given.ensemble)
    scores = {scale: km.score(rows, given.truth, baseline=theirs, scale=scale) for scale in ("linear", "log")}
    for view in ("locations", "coverage"):
        km.plot(scores["linear"], view=view).savefig(given.folder / f"flu-forecast-{view}.png")
    table = scores["linear"].to_pandas()
    table.to_csv(given.folder / "flu-forecast-scores.csv", index=False)
    print(table.groupby("reference_date")[["wis", "baseline_wis"]].mean().round(1).to_string())
    ratios = {scale: each.to_dict()["relative_wis"] for scale, each in scores.items()}
    print(EXPLANATION.format(**ratios, half=table["coverage_50"].mean(), most=table["coverage_95"].mean()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("first", help="the first reference date, a Saturday")
    parser.add_argument("last", help="the last one")
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), help="for the forecasts and figures")
    parser.add_argument("--versions", required=True, help="the admissions, with a column as_of")
    parser.add_argument("--where", help="which of those rows to keep")
    parser.add_argument("--locations", required=True, help="each location's population")
    parser.add_argument("--tasks", required=True, help="the hub's tasks.json")
    parser.add_argument("--truth", required=True, help="the admissions as they are now known")
    parser.add_argument("--ensemble", required=True, nargs="+", help="the ensemble's files for those weeks")
    main(parser.parse_args())
