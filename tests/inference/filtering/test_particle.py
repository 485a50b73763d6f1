import numpy as np
import pytest
from pytest import approx
from scipy import stats

import kermack as km
from kermack.inference.filtering import genealogy

LATE = """
    param mean = 9
    param wait = 2.5
    param sd = 0
    state S = 1e5
    state E = 20
    state I = 0
    state drift = 0
    every 7: drift ~ normal(0.9 * drift, sd)
    flow infection: S -> E at 0.5 * exp(drift) * S * I / 1e5
    flow onset: E -> I after 4 in 2 stages
    flow I -> at I / 5
    observe cases ~ negbin(0.1 * lag(new(onset), wait), 20)
    observe deaths ~ poisson(0.01 * lag(new(infection), gamma(mean = mean, sd = 4)))
"""


def test_a_linear_model_has_kalmans_likelihood_and_states(linear):
    fit = km.fit(**linear)
    assert fit.loss_error < 0.05 and fit.loss == approx(17.235518, abs=4 * fit.loss_error)
    for kind, mean, sd in (("filtered", 2.307138, 0.452487), ("smoothed", 2.451308, 0.430002)):
        assert fit.states[kind]["x"][:, 4] == approx(stats.norm(mean, sd).ppf(fit.states["levels"]), abs=0.04)


def test_a_small_outbreak_has_its_exact_likelihood_and_the_stated_error(small_sir):
    fits = [km.fit(**small_sir, particles=500, seed=seed) for seed in range(80)]
    losses = np.array([fit.loss for fit in fits])
    assert -np.log(np.exp(-losses).mean()) == approx(21.83449, abs=0.03)
    assert np.mean([fit.loss_error for fit in fits]) == approx(losses.std(), rel=0.25)


def test_a_seed_decides_the_result_on_any_number_of_threads(small_sir):
    one, two = (km.fit(**small_sir, particles=5000, seed=3, threads=count).to_dict() for count in (1, 2))
    assert one == two


@pytest.mark.parametrize("options", [{"particles": 50}, {"filter": "gaussian"}])
def test_without_its_noise_a_model_with_delays_has_its_ordinary_likelihood(options):
    plain = km.parse(LATE.replace("drift ~ normal(0.9 * drift, sd)", "drift = 0"))
    data = km.run(plain, observed=True, at="1:90", seed=1).to_pandas()
    data["deaths"] = data["deaths"].rolling(7).sum().where(data["t"] % 7 == 0)
    grid = {"mean": [8, 10], "wait": [2.5, 3]}
    expected, found = km.fit(plain, data, grid=grid), km.fit(km.parse(LATE), data, grid=grid, **options)
    assert found.to_dict()["grid"]["loss"] == approx(np.array(expected.to_dict()["grid"]["loss"]), abs=0.01)


def test_rows_are_smoothed_within_the_memory_allowed(linear, monkeypatch):
    monkeypatch.setattr(genealogy, "MAX_BYTES", 20_000 * 12 * 5)
    smoothed = km.fit(**linear, particles=20_000).states["smoothed"]["x"]
    assert smoothed[2] == approx(km.fit(**linear, filter="gaussian").states["smoothed"]["x"][2], abs=0.04)


def test_a_row_that_no_particle_can_give_is_named(small_sir):
    data = {"t": [1, 2, 30], "y": [3, 6, 2]}
    with pytest.raises(km.SolveError, match=r"collapsed at t 30.*background rate"):
        km.fit(**{**small_sir, "data": data}, observe="y ~ poisson(I)", particles=200, params={"beta": 0.1})


def test_a_row_that_few_can_give_is_warned_of(linear):
    data = {**linear["data"], "y": [*linear["data"]["y"][:6], 14, *linear["data"]["y"][7:]]}
    assert "collapsed at t 7" in km.fit(linear["model"], data, particles=2000).warnings[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"observe": "y = I"}, "--loss poisson"),
        ({"rescale": True}, "reporting fraction"),
        ({"until": 20}, "forecast"),
        ({"method": "rk45", "particles": 100}, "for a model with chance"),
        ({"particles": 0}, "--particles"),
        ({"filter": "kalman"}, "gaussian"),
    ],
)
def test_options_that_cannot_apply_are_refused(small_sir, options, words):
    with pytest.raises(km.InputError, match=words):
        km.fit(**{**small_sir, **options})
