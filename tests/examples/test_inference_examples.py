import pandas as pd
import pytest


@pytest.mark.slow
def test_the_boarding_school_example_prints_each_fit(example, tmp_path):
    printed = example("boarding_school", tmp_path)
    assert all(
        figure in printed for figure in ("1.66923", "1.68943", "1.72664", "k = 11.97", "overdispersed")
    )
    assert len(list(tmp_path.glob("*.png"))) == 4


@pytest.mark.slow
def test_the_forecast_example_is_scored_beside_the_ensemble(example, shared_data, tmp_path):
    season = shared_data / "hubs" / "flu-2023-24"
    versions = pd.read_csv(season / "vintages.csv.gz", dtype=str)
    versions.query("date > '2023-10' and location in ['06', '12', '56']").to_csv(
        tmp_path / "few.csv", index=False
    )
    printed = example(
        "flu_forecast", "2024-01-06", "2024-01-06", tmp_path, "--versions", tmp_path / "few.csv",
        "--locations", season / "locations.csv", "--tasks", season.parent / "flusight-tasks.json",
        "--truth", season / "truth.csv",
        "--ensemble", shared_data / "flusight_2024-01-06-FluSight-ensemble.csv",
    )  # fmt: skip
    table = pd.read_csv(tmp_path / "flu-forecast-scores.csv", dtype={"location": str})
    peers = pd.read_csv(season / "peers.csv.gz", dtype={"location": str}).query(
        "model == 'FluSight-ensemble'"
    )
    both = table.merge(peers, on=["reference_date", "location", "horizon"], suffixes=("", "_published"))
    assert len(both) == 12 and list(both["baseline_wis"]) == pytest.approx(
        list(both["wis_published"]), abs=0.01
    )
    assert f"is {table['wis'].sum() / table['baseline_wis'].sum():.2f} times the ensemble's" in printed
    assert (
        len(list(tmp_path.glob("*.png"))) == 3 and (tmp_path / "2024-01-06-kermack-respiratory.csv").exists()
    )
