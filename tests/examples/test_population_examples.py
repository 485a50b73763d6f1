import pandas as pd
import pytest


@pytest.mark.slow
def test_the_best_queue_for_vaccines_depends_on_the_aim_and_the_supply(example, tmp_path):
    printed = example("vaccination", tmp_path)
    table = pd.read_csv(tmp_path / "vaccination.csv").set_index("scenario")
    few, many = (table[table["doses"] == doses] for doses in (1000, 4000))
    assert few["cases_averted"].idxmax() == many["cases_averted"].idxmax() == "children first"
    assert (few["deaths"].idxmin(), many["deaths"].idxmin()) == ("seniors first", "children first")
    assert "die with seniors first" in printed
    assert (tmp_path / "vaccination-4000-a-day.png").exists()


def test_one_case_starts_an_outbreak_as_often_as_branching_theory_says(example, tmp_path):
    example("one_case", tmp_path)
    table = pd.read_csv(tmp_path / "one-case.csv")
    assert table["outbreaks"].tolist() == pytest.approx([0, 0.2, 1 / 3, 0.5, 2 / 3, 0.8], abs=0.025)
    assert (tmp_path / "one-case.png").exists()
