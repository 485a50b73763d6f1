import json
from pathlib import Path

import pandas as pd
import pytest

import kermack as km

FIRST_FORMAT = Path(__file__).with_name("fit-version-1.json")
SECOND_FORMAT = FIRST_FORMAT.with_name("fit-version-2.json")


@pytest.mark.parametrize("name", ["poisson_fit", "posterior_fit"])
def test_a_fit_comes_back_as_it_was_saved(request, tmp_path, name):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "fit.json")
    loaded = km.load_fit(tmp_path / "fit.json")
    assert loaded.to_dict() == fit.to_dict()
    assert str(loaded) == str(fit)
    assert km.forecast(tmp_path / "fit.json").to_dict() == km.forecast(fit).to_dict()


def test_the_files_that_a_model_reads_are_inside_the_saved_fit(tmp_path):
    (tmp_path / "m.csv").write_text("day,m\n0,1\n30,3\n")
    (tmp_path / "m.epi").write_text(
        'input m = file("m.csv", "m")\nparam a = 1\nstate X = 0\nflow f: -> X at a * m'
    )
    data = pd.DataFrame({"day": [1, 2, 3], "n": [10, 12, 11]})
    fit = km.fit(tmp_path / "m.epi", data, observe="n = new(f)", grid={"a": [5, 10, 20]})
    fit.save(tmp_path / "fit.json")
    (tmp_path / "m.csv").unlink()
    assert km.load_fit(tmp_path / "fit.json").to_dict() == fit.to_dict()
    assert len(km.forecast(tmp_path / "fit.json", horizon=2).to_pandas()) == 46
    assert str(tmp_path) not in (tmp_path / "fit.json").read_text()


def test_bounds_given_as_timestamps_are_saved(tmp_path):
    model = km.parse("param t0 = 0\ntime t0 to 30\nstate X = 0\nflow -> X at 2")
    data = pd.DataFrame({"date": pd.date_range("2020-03-02", periods=4), "X": [12, 15, 16, 18]})
    fit = km.fit(model, data, observe="X", free={"t0": pd.to_datetime(["2020-02-01", "2020-03-01"]).tolist()})
    fit.save(tmp_path / "fit.json")
    assert km.forecast(tmp_path / "fit.json").to_dict() == km.forecast(fit).to_dict()


def test_the_first_version_of_the_format_still_opens_and_forecasts():
    fit = km.load_fit(FIRST_FORMAT)
    assert fit.estimates == pytest.approx({"beta": 1.72664, "gamma": 0.54105}, abs=1e-5)
    assert fit.dispersion["in_bed"] == pytest.approx(11.97, abs=0.005)
    rows = km.forecast(fit, horizon=1).to_pandas()
    assert str(rows["target_end_date"][0].date()) == "1978-02-05"
    assert 3 <= rows["value"][11] <= 12


def test_the_second_version_opens_with_its_series_and_its_states():
    fit = km.load_fit(SECOND_FORMAT)
    assert [fit.estimates["rate"], *fit.intervals["rate"]] == pytest.approx(
        [20.165, 17.248, 23.580], abs=1e-3
    )
    assert fit.states["smoothed"]["level"][2][-1] == pytest.approx(1.29672, abs=1e-5)


@pytest.mark.slow
def test_the_second_version_forecasts():
    medians = km.forecast(SECOND_FORMAT, horizon=1).to_pandas().query("output_type_id == 0.5")
    assert dict(zip(medians["target"], medians["value"], strict=True)) == pytest.approx(
        {"cases": 26, "stock": 163.7}, abs=1
    )


def test_a_newer_version_is_refused(tmp_path, kermack):
    (tmp_path / "new.json").write_text(json.dumps({**json.loads(FIRST_FORMAT.read_text()), "version": 3}))
    outcome = kermack("forecast", tmp_path / "new.json")
    assert outcome.code == 2
    assert "newer" in outcome.err


def damaged_copies():
    whole = json.loads(FIRST_FORMAT.read_text())
    yield from ("", "[]", "{}", FIRST_FORMAT.read_text()[:500], "[" * 100_000)
    for section in ("model", "options", "data", "results"):
        for key in whole[section]:
            yield json.dumps({**whole, section: {k: v for k, v in whole[section].items() if k != key}})


def test_a_damaged_file_is_refused_by_name(tmp_path):
    for text in damaged_copies():
        (tmp_path / "bad.json").write_text(text)
        with pytest.raises(km.InputError, match=r"bad\.json"):
            km.load_fit(tmp_path / "bad.json")
