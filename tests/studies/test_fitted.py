"""A fit goes wherever a model does."""

import numpy as np
import pytest
from pytest import approx

import kermack as km
from tests.inference.conftest import IN_BED, SCHOOL

pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")


@pytest.fixture(scope="module")
def fit():
    data = {"date": np.datetime64("1978-01-21") + np.arange(1, 15).astype("timedelta64[D]"), "in_bed": IN_BED}
    return km.fit(km.parse(SCHOOL), data, observe="in_bed = I", free=["beta", "gamma"], loss="negbin")


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    fit.save(path := tmp_path_factory.mktemp("fit") / "fit.json")
    return path


def test_a_run_is_at_the_estimates_on_the_fits_dates_and_within_its_bands(fit, saved, kermack):
    found = kermack("run", saved, "--at", "1:14", "--show", "I", "--json").json
    assert found["values"]["I"] == approx(fit.fitted["in_bed"], rel=1e-5)
    assert found["dates"][0] == "1978-01-22"
    low, high = (np.array(found["bands"]["I"][end]) for end in ("low", "high"))
    assert (low < fit.fitted["in_bed"]).all() and (fit.fitted["in_bed"] < high).all()
    assert len(km.plot(km.run(fit)).axes[0].collections) == 3


def test_a_setting_applies_after_the_estimates_in_every_parameter_set(fit):
    halved = km.run(fit, params={"beta": "beta / 2"}, at=[1], show=["beta", "gamma"])
    assert halved["beta"] == approx(fit.estimates["beta"] / 2)
    whole = km.run(fit, at=[1], show="beta").bands["beta"]
    assert [2 * end[0] for end in halved.bands["beta"].values()] == approx([end[0] for end in whole.values()])
    fixed = km.run(fit, params={"beta": 1}, at=[1], show="beta")
    assert [end[0] for end in fixed.bands["beta"].values()] == [1, 1]


def test_an_analysis_has_the_fits_r0_and_intervals(fit):
    found = km.analyze(fit, algebra_seconds=0)
    assert (found.R0, found.intervals["R0"]) == (
        approx(fit.derived["R0"]["value"]),
        fit.derived["R0"]["interval"],
    )
    for (low, high), value in [
        (found.intervals["growth_rate"], found.growth_rate),
        (found.intervals["peak"]["I"]["value"], found.peak["I"]["value"]),
        (found.intervals["final"]["R"], found.final["R"]),
    ]:
        assert low < value < high
    assert "95% intervals, from the fit" in str(found)


def test_the_other_commands_take_the_estimates_for_what_they_do_not_vary(fit, saved, kermack):
    swept = kermack("sweep", saved, "--vary", "beta=1,2", "--at", 1, "--show", "gamma", "--json").json
    assert np.ravel(swept["values"]["gamma"]) == approx(fit.estimates["gamma"])
    assert km.phase(saved, "S", "I").threshold["value"] == approx(763 / fit.derived["R0"]["value"])
    assert "beta" in str(km.sensitivity(fit, samples=16, show="I"))


def test_a_report_has_the_fit_once_with_its_forecast_and_scenarios(saved, kermack, tmp_path):
    page = tmp_path / "report.html"
    outcome = kermack(
        "report", saved, "--horizon", 2, "--scenario", "<b>less</b>: beta = beta / 2", "-o", page
    )
    text = page.read_text(encoding="utf-8")
    assert outcome.code == 0
    assert [
        text.count(f"<h2>{heading}</h2>") for heading in ("The fit", "Forecast", "Scenarios", "Model")
    ] == [1] * 4
    assert text.count("Best fit, with") == 1 and "Checks:" in text and "<b>less" not in text


def test_a_comparisons_report_shows_the_data_and_the_fitted_values(fit):
    text = km.report(km.compare(fit, scenario="less: beta = 1"), km.data({"day": [1, 2], "x": [3, 4]}))
    assert "<td>298</td>" in text and text.count("1.726641") == 2 and "<h2>The data</h2>" in text


def test_a_mean_outside_its_interval_has_the_median_beside_it():
    model = km.parse("param a = 1 in [-9, 9]\nlet far = exp(20 * a)\nstate x = 0\nobserve y ~ normal(a, 1)")
    found = km.fit(model, {"t": [1, 2], "y": [0.1, -0.1]}, free="a", posterior=True)
    assert found.derived["far"]["value"] > found.derived["far"]["interval"][1]
    assert "median" in found._estimates().columns and "The mean of far lies outside" in str(found)
