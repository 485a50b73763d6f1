import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kermack as km
from kermack.forecasting.pooling import filter as pooled_filter
from kermack.forecasting.pooling import pooled

LINEAR = """
param shared_x = 0.8
param shared_z = 0.3
param sd = 1 in [0, 10] ~ lognormal(0, 1)
param offset = 0
state z ~ normal(0, 2)
state x ~ normal(0, 1)
every 2: z ~ normal(z, 0.6)
every 1: x ~ normal(0.7 * x, sd)
observe y ~ normal(offset + x + z, 0.5)
"""
MODEL = km.parse(LINEAR)


def covariance(groups, rows, sd):
    """Of all the observations, as [row and group][row and group], from the model's definition."""
    t = np.arange(1, rows + 1)
    first, apart = np.minimum(t[:, None], t), np.abs(t[:, None] - t)
    of_x, of_z = 0.7**apart * (0.49**first + sd**2 * (1 - 0.49**first) / 0.51), 4 + 0.36 * (first // 2)
    between = [share + (1 - share) * np.eye(groups) for share in (0.8, 0.3)]
    return np.kron(of_x, between[0]) + np.kron(of_z, between[1]) + 0.25 * np.eye(groups * rows)


def simulated(groups, rows, sd=1.0):
    y = np.linalg.cholesky(covariance(groups, rows, sd)) @ np.random.default_rng(3).standard_normal(
        groups * rows
    )
    return pd.DataFrame(
        {"t": np.repeat(np.arange(1, rows + 1), groups), "place": np.tile(np.arange(groups), rows), "y": y}
    )


def quantile(forecast, level, **where):
    rows = forecast.to_pandas().query("output_type_id == @level")
    for name, value in where.items():
        rows = rows[rows[name] == value]
    return rows["value"].to_numpy()


@pytest.mark.parametrize(("factors", "within"), [(100, 1e-4), (pooled_filter.FACTORS, 0.02)])
def test_a_linear_model_has_the_joint_normal_likelihood_and_forecast(monkeypatch, factors, within):
    monkeypatch.setattr(pooled_filter, "FACTORS", factors)
    monkeypatch.setattr(pooled_filter, "MISREPORTS", 0.0)
    monkeypatch.setattr(pooled, "DEGREES", 1e9)
    data, offsets = simulated(5, 12), 10.0 * np.arange(5)
    data.loc[[7, 13, 52, 57], "y"] = np.nan
    found = km.forecast(
        MODEL, data.assign(y=data["y"] + offsets[data["place"]]), by="place", horizon=1, params={"sd": 1},
        set_from={"place": range(5), "offset": offsets},
    )  # fmt: skip
    y, whole = data["y"].dropna(), covariance(5, 13, 1.0)
    past, across = whole[np.ix_(y.index, y.index)], whole[60:, y.index]
    assert found.shared["loss"] == pytest.approx(-stats.multivariate_normal(cov=past).logpdf(y), abs=within)
    mean = offsets + across @ np.linalg.solve(past, y)
    sd = np.sqrt(np.diag(whole[60:, 60:] - across @ np.linalg.solve(past, across.T)))
    for level in (0.1, 0.5, 0.9):  # four standard errors of a quantile of 10,000 draws
        assert stats.norm(mean, sd).cdf(quantile(found, level)) == pytest.approx([level] * 5, abs=0.02)


def test_the_shared_value_is_the_peak_of_the_exact_posterior(monkeypatch):
    monkeypatch.setattr(pooled_filter, "MISREPORTS", 0.0)
    data, grid = simulated(8, 25, sd=2.5), np.linspace(1.5, 4, 26)
    exact = [stats.multivariate_normal(cov=covariance(8, 25, sd)).logpdf(data["y"]) for sd in grid]
    exact += stats.lognorm(1).logpdf(grid) + np.log(grid * (10 - grid))
    found = km.forecast(MODEL, data, by="place").shared["estimates"]["sd"]
    assert np.interp(found, grid, exact) > exact.max() - 0.5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("every 2:", "when x > 0:", "at the same times"),
        ("normal(z, 0.6)", "laplace(z, 0.6)", "one random number each"),
        ("shared_z = 0.3", "shared_z = 3", "from 0 to 1"),
        ("shared_z", "shared_offset", "never drawn"),
    ],
)
def test_a_model_that_cannot_be_pooled_is_refused_with_the_reason(old, new, message):
    with pytest.raises(km.InputError, match=message):
        km.forecast(km.parse(LINEAR.replace(old, new)), simulated(2, 4), by="place")


PLACES = pd.DataFrame({"location": list("abcdef"), "population": [2e7, 1e7, 6e6, 4e6, 2e6, 5e5]})
WEEKS = pd.date_range("2024-09-07", periods=12, freq="7D")
RESPIRATORY = km.load("respiratory")
KNOWN = {
    "peak": -12,
    "surge": 0.25,
    "imports": 0.01,
    "drift_sd": 0.04,
    "level_sd": 0.06,
    "k": 400,
    "shared_drift": 0.35,
}


@pytest.fixture
def wave():
    """Admissions that grow by a fifth each week."""
    means = np.outer(0.5e-5 * 1.2 ** np.arange(12), PLACES["population"])
    return pd.DataFrame(
        np.random.default_rng(1).poisson(means) * 1.0, pd.Index(WEEKS, name="date"), PLACES["location"]
    )


def ahead(wave, places=PLACES, **options):
    data = wave.melt(ignore_index=False, var_name="location").reset_index()
    return km.forecast(
        RESPIRATORY, data, by="location", set_from=places, **{"horizon": 1, "params": KNOWN, **options}
    )


def test_growth_goes_on_in_every_place_even_one_that_has_stopped_reporting(wave):
    wave.loc[WEEKS[6] :, "c"] = np.nan
    found = ahead(wave, params=None)
    assert quantile(found, 0.5) == pytest.approx(0.5e-5 * 1.2**12 * PLACES["population"], rel=0.2)
    (warning,) = found.warnings
    assert warning.startswith("for location 'c': the last value is that of 2024-10-12")


def test_one_value_far_off_is_doubted_but_a_lasting_change_is_followed(wave):
    usual = quantile(ahead(wave), 0.5)
    wave.loc[WEEKS[-1], "a"] = 0
    wave.loc[WEEKS[-5] :, "b"] *= 3
    found = ahead(wave)
    assert quantile(found, 0.5) / usual == pytest.approx([1, 3, 1, 1, 1, 1], rel=0.2)
    assert [each[:32] for each in found.warnings] == ["for location 'a': the last value"]


def test_a_total_is_the_sum_of_its_parts_and_does_not_count_twice(wave):
    places = pd.concat([PLACES, pd.DataFrame({"location": ["all"], "population": [4.25e7]})])
    parts, found = ahead(wave), ahead(wave.assign(all=wave.sum(axis=1)), places)
    assert found.shared["total"] == "all" and (quantile(found, 0.9)[:6] == quantile(parts, 0.9)).all()
    assert quantile(found, 0.5, location="all") == pytest.approx(quantile(parts, 0.5).sum(), rel=0.02)
    assert quantile(found, 0.975, location="all") < quantile(parts, 0.975).sum()
    broken = ahead(wave.assign(all=wave.sum(axis=1)), places.replace(5e5, 0))
    assert list(broken.failed) == ["f"] and broken.shared["total"] is None
    assert quantile(broken, 0.5, location="all") == pytest.approx(
        quantile(found, 0.5, location="all"), rel=0.1
    )


def test_a_backtest_of_pooled_groups_scores_each_rounds_own_forecast(wave):
    found = ahead(wave, refits=2, threads=2)
    truth = wave.melt(ignore_index=False).reset_index()
    then = km.score(ahead(wave[:-2]), truth).to_pandas()
    assert found.backtest.to_pandas()["wis"][:6].tolist() == then["wis"].tolist()
    assert len(km.plot(found).axes) == 6


def test_the_year_follows_the_calendar_and_without_an_origin_starts_in_january():
    model = km.parse("time 0 to 100 weeks\nstate x = 0\nlet now = year(t)")
    assert km.run(model, at=[0, 365.25 / 7], show="now")["now"] == pytest.approx([2000, 2001])
    assert km.run(model, at=[0], show="now", origin="2024-07-02")["now"] == pytest.approx([2024.5], abs=0.002)
