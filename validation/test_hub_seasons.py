"""The built-in model `respiratory` over whole seasons, beside the hubs' own ensembles.

Each round reads only the versions that had been published by its reference date. A season takes some minutes.
"""

import time
from functools import partial

import pandas as pd
import pytest

import kermack as km

TASK = ["reference_date", "location", "horizon"]
# The ensemble's mean score over the states, as published, and the most that ours may be as a multiple of it.
# The model was designed on the first two. The last was held out, so it is reported and has no bound of its
# own.
SEASONS = {"covid-2024-25": (24.33, 1.0), "flu-2023-24": (35.10, 0.85), "flu-2024-25": (100.51, None)}


def one_round(folder, days, number):
    began = time.process_time()
    forecast = km.forecast(
        "respiratory",
        folder / "vintages.csv.gz",
        by="location",
        set_from=folder / "locations.csv",
        reference_date=days[number],
        horizon=3,
        threads=1,
    )
    return forecast.to_pandas(), forecast.failed, time.process_time() - began


@pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
@pytest.mark.parametrize("season", SEASONS)
def test_a_season_of_forecasts_beside_the_hubs_ensemble(season, shared_data, simulations, tmp_path):
    folder, (published, most) = shared_data / "hubs" / season, SEASONS[season]
    peers = pd.read_csv(folder / "peers.csv.gz", dtype={"location": str}, parse_dates=["reference_date"])
    peers = peers[peers["model"].str.endswith("ensemble")]
    days = sorted(set(peers["reference_date"].dt.date))
    rounds, failed, seconds = zip(*simulations(partial(one_round, folder, days), len(days)), strict=True)
    rows = pd.concat(rounds)
    rows.to_csv(tmp_path / "forecasts.csv", index=False)
    plain, log = (
        km.score(rows, folder / "truth.csv", scale=scale).to_pandas() for scale in ("linear", "log")
    )
    ours = plain.assign(wis_log=log["wis"]).astype({"reference_date": peers["reference_date"].dtype})
    both = peers.merge(ours, how="left", on=TASK, suffixes=("_hub", ""))
    print(f"\n{season}: {len(days)} rounds, of {min(seconds):.1f} to {max(seconds):.1f} CPU seconds each")
    means = both.groupby(both["location"] == "US").mean(numeric_only=True)
    for nation, mean in means.iterrows():
        print(
            f"{'the nation' if nation else 'the states'}: WIS {mean['wis']:.2f}, which is "
            f"{mean['wis'] / mean['wis_hub']:.3f} of the ensemble's, and "
            f"{mean['wis_log'] / mean['wis_log_hub']:.3f} on the log scale; coverage "
            f"{mean['coverage_50']:.1%} and {mean['coverage_95']:.1%}, against "
            f"{mean['coverage_50_hub']:.1%} and {mean['coverage_95_hub']:.1%}"
        )
    states = means.loc[False]
    assert not any(failed) and both["wis"].notna().all()
    assert states["wis_hub"] == pytest.approx(published, abs=0.005)
    if most is not None:
        assert states["wis"] <= most * states["wis_hub"]
        assert states["wis_log"] <= most * states["wis_log_hub"]
        assert 0.45 <= states["coverage_50"] <= 0.58
        assert 0.90 <= states["coverage_95"] <= 0.98
