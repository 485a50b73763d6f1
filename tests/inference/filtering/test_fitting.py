"""Best fits, intervals, posteriors, and going on from a filtered fit."""

import numpy as np
import pytest
from pytest import approx

import kermack as km
from kermack.inference.filtering.noisy import likelihoods
from kermack.support.progress import watching

DRIFT = km.parse("""
    param beta = 0.4 in [0.1, 2]
    param sd = 0.15
    param vaccinated = 0
    state S = 1e6
    state I = 200
    state drift = 0
    every 7: drift ~ normal(drift, sd)
    when t > 20: S = S - 1000
    flow infection: S -> I at beta * exp(drift) * S * I / 1e6
    flow recovery: I -> after 3 in 2 stages
    observe cases ~ negbin(0.2 * new(infection), 100)
""")


@pytest.fixture(scope="module")
def best(small_sir):
    return km.fit(**small_sir, free="beta", params={"beta": 15}, particles=1000)


@pytest.fixture(scope="module")
def drifting():
    run = km.run(DRIFT, observed=True, at="7:7:56", show=["Rt", "I"], seed=4)
    return run, km.fit(DRIFT, run.to_pandas(), filter="gaussian", show=["Rt", "I"])


def test_a_cold_start_finds_the_exact_best_fit_and_interval(best):
    assert [best.estimates["beta"], *best.intervals["beta"]] == approx([1.727, 0.785, 3.247], rel=0.02)
    assert best.derived["R0"]["interval"] == approx([1.57, 6.494], rel=0.02)
    assert best.warnings == []


def test_two_parameters_have_the_intervals_of_kalmans_filter(linear):
    exact, found = (
        km.fit(**linear, free=["phi", "q"], **k) for k in ({"filter": "gaussian"}, {"particles": 1000})
    )
    for name in ("phi", "q"):
        assert found.estimates[name] == approx(exact.estimates[name], abs=0.02)
        assert found.intervals[name] == approx(exact.intervals[name], abs=0.04)


@pytest.mark.slow
def test_independent_chains_give_the_exact_posterior(small_sir):
    fit = km.fit(**small_sir, free="beta", posterior=True, particles=100, draws=2000)
    assert fit.estimates["beta"] == approx(1.781, abs=0.04)
    assert fit.intervals["beta"] == approx((0.846, 3.074), rel=0.05)
    assert fit.diagnostics["beta"]["r_hat"] < 1.01 and fit.diagnostics["beta"]["ess"] > 2000


def test_an_interrupted_fit_resumes_to_the_same_result(small_sir, best, monkeypatch, tmp_path):
    options, calls, filtered = (
        {"free": "beta", "params": {"beta": 15}, "particles": 1000},
        [],
        likelihoods._filtered,
    )
    monkeypatch.setenv("KERMACK_CACHE", str(tmp_path))
    monkeypatch.setattr(likelihoods, "_filtered", lambda *job: calls.append(job[-1]) or filtered(*job))

    def interrupt(*_):
        if len(calls) > 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), watching(interrupt):
        km.fit(**small_sir, **options)
    assert km.fit(**small_sir, **options).to_dict() == best.to_dict()
    assert len(calls) == len(set(map(tuple, calls))) + 1
    assert not list(tmp_path.glob("*.journal"))


def test_a_cluster_gives_the_same_result(small_sir, best):
    distributed = pytest.importorskip("distributed")
    with distributed.Client(
        processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None
    ) as client:
        found = km.fit(**small_sir, free="beta", params={"beta": 15}, particles=1000, scheduler=client)
    assert found.to_dict() == best.to_dict()


def test_a_saved_fit_is_whole_and_gives_the_same_forecast(best, tmp_path):
    best.save(tmp_path / "fit.json")
    saved = km.load_fit(tmp_path / "fit.json")
    assert (saved.to_dict(), str(saved)) == (best.to_dict(), str(best))
    assert km.forecast(saved, horizon=2).to_pandas().equals(km.forecast(best, horizon=2).to_pandas())


def test_the_band_of_rt_holds_its_true_path_and_is_drawn(drifting):
    run, fit = drifting
    low, *_, high = fit.states["smoothed"]["Rt"]
    assert ((low < run["Rt"]) & (run["Rt"] < high)).sum() >= 7
    assert np.median(high - low) < 0.3
    assert [axes.get_ylabel() for axes in km.plot(fit, view="states").axes] == ["Rt", "I"]


def test_scenarios_go_on_from_the_filtered_state_with_the_same_chance(drifting):
    _, fit = drifting
    scenarios = {"same": {"vaccinated": 1}, "halved": {"beta": "beta / 2"}}
    found = km.compare(fit, scenario=scenarios, at="56:7:84", show=["I", "S"])
    assert found.values["baseline"]["I"][0] == approx(fit.states["filtered"]["I"][2, -1], rel=0.03)
    rows = {row["scenario"]: row for row in found.rows}
    assert rows["same"]["intervals"]["cases_averted"] == (0, 0)
    low, high = rows["halved"]["intervals"]["cases_averted"]
    assert 0 < low < high / 2


def test_a_run_of_a_filtered_fit_says_that_it_is_a_new_random_one(drifting):
    with pytest.warns(km.KermackWarning, match="starts the fitted model afresh"):
        assert "--seed 3 gives it again" in str(km.run(drifting[1], until=7, seed=3))


@pytest.mark.slow
def test_a_forecast_frees_the_priors_and_picks_the_filter(drifting):
    model = km.parse(DRIFT.text.replace("in [0.1, 2]", "~ lognormal(-1, 0.3)"))
    ahead = km.forecast(model, drifting[0].to_pandas()[:3], horizon=2)
    assert (list(ahead.fit.estimates), ahead.fit.loss_error) == (["beta"], 0)
    values = ahead.to_pandas()["value"].to_numpy().reshape(2, -1)
    assert (np.diff(np.log(values[:, -2] / values[:, 1])) > 0).all()
