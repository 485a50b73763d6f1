import numpy as np
import pandas as pd
import pytest

import kermack as km
from kermack.plots.inference.curves import bands


@pytest.fixture
def files(school, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "school.epi").write_text(school["model"].text)
    school["data"].to_csv("school.csv", index=False)
    return ["school.epi", "school.csv", "--observe", "in_bed = I", "--free", "beta", "--free", "gamma=0..2"]


def labels(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_fit_save_forecast_and_score_follow_one_another(kermack, files):
    result = kermack(
        "fit", *files, "--between", 1, 10, "--loss", "negbin", "--save", "fit.json", "-o", "fit.csv", "--json"
    ).json
    assert {"estimates", "intervals", "derived", "scale", "dispersion", "loss", "aic", "warnings"} <= set(
        result
    )
    assert set(result["estimates"]) == set(result["intervals"]) == {"beta", "gamma"}
    assert list(pd.read_csv("fit.csv")) == ["day", "in_bed", "in_bed (model)"]
    assert kermack("forecast", "fit.json", "-o", "forecast.csv").code == 0
    rows = kermack("score", "forecast.csv", "school.csv", "--json").json["rows"]
    assert [(row["horizon"], row["observed"]) for row in rows] == [(1, 68), (2, 29), (3, 14), (4, 4)]


def test_the_demo_prints_its_estimates_and_overwrites_nothing(kermack, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kermack-demo.png").write_text("mine")
    outcome = kermack("demo")
    assert "1.24162" in outcome.out and "235.646" in outcome.out and "Try next" in outcome.out
    assert (tmp_path / "kermack-demo.png").read_text() == "mine"
    assert (tmp_path / "kermack-demo-2.png").read_bytes().startswith(b"\x89PNG")


def test_the_band_for_observations_holds_the_band_for_the_mean(poisson_fit):
    (band,) = bands(poisson_fit)
    mean = band.mean[np.isin(band.t, np.arange(1, 15))]
    assert (band.observed[:, 0] < mean[:, 0]).all() and (mean[:, 1] < band.observed[:, 1]).all()
    assert (band.mean[:, 0] < band.curve).all() and (band.curve < band.mean[:, 1]).all()
    assert labels(km.plot(poisson_fit).axes[0]) == [
        "data",
        "model: I",
        "95% for the mean",
        "95% for new observations",
    ]


def test_each_view_names_its_axes(poisson_fit, posterior_fit):
    assert "standard deviations" in km.plot(poisson_fit, view="residuals").axes[0].get_ylabel()
    assert [axes.get_xlabel() for axes in km.plot(poisson_fit, view="profiles").axes] == [
        "beta",
        "gamma",
        "R0",
        "days",
    ]
    assert len(km.plot(posterior_fit, view="pairs").axes) == 6
    with pytest.raises(km.InputError, match="no profiles"):
        km.plot(posterior_fit, view="profiles")


def test_a_grid_is_drawn_as_a_curve_or_a_map(fit_school):
    curve = km.plot(fit_school(free=None, grid="beta=1:0.1:2")).axes[1]
    assert (curve.get_xlabel(), curve.get_ylabel()) == ("beta", "sum of squares")
    heat = km.plot(fit_school(free=None, grid=["beta=1:0.1:2", "gamma=0.3,0.4,0.5"])).axes[1]
    assert heat.collections[0].get_array().shape == (3, 11)


def test_a_forecast_is_drawn_as_a_fan(poisson_fit):
    assert {"forecast median", "50% interval", "95% interval"} <= set(
        labels(km.plot(km.forecast(poisson_fit)).axes[0])
    )
