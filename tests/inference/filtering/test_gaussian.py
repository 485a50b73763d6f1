import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import linalg, stats

import kermack as km

RACE = km.parse("""
    param N = 1e6
    state S = 0.99 * N
    state I = 0.01 * N
    flow infection: S -> I at 0.2 * S * I / N
    flow I -> at 0.1 * I
    observe cases ~ poisson(new(infection) + 1e-6)
""")
CHAIN = km.parse("""
    param a = 0.3
    param q = 2
    state A ~ normal(100, 5)
    state B = 50
    flow onward: A -> B at a * A
    flow B -> at 0.2 * B
    every 1: A ~ normal(A + 30, q)
    observe stock ~ normal(B, 2)
    observe late ~ normal(lag(new(onward), 2), 1)
""")


def test_a_linear_model_has_kalmans_likelihood_and_states(linear):
    fit = km.fit(**linear, filter="gaussian")
    assert (fit.loss, fit.loss_error, fit.warnings) == (approx(17.235518, abs=1e-6), 0, [])
    for kind, mean, sd in (("filtered", 2.307138, 0.452487), ("smoothed", 2.451308, 0.430002)):
        assert fit.states[kind]["x"][:, 4] == approx(stats.norm(mean, sd).ppf(fit.states["levels"]), abs=2e-6)


def test_its_best_fit_and_its_forecast_are_exact(linear):
    fit = km.fit(**linear, filter="gaussian", free=["phi", "q"])
    assert [*fit.estimates.values(), fit.loss] == approx([0.825414, 0.886734, 17.126249], abs=1e-6)
    fit = km.fit(**linear, filter="gaussian")
    low, mean = fit.states["filtered"]["x"][[0, 2], -1]
    law = stats.norm(0.8 * mean, np.sqrt(0.64 * ((mean - low) / 1.959964) ** 2 + 1 + 0.25))
    rows = km.forecast(fit, horizon=1).to_pandas()
    assert law.cdf(rows["value"]) == approx(rows["output_type_id"], abs=0.012)


@settings(max_examples=8)
@given(st.floats(0.05, 1), st.floats(0, 5), st.integers(0, 99))
def test_flows_a_random_start_a_delay_and_gaps_give_the_joint_normal_density(a, q, seed):
    """Each observation is written out as a linear function of 1 and of all the draws."""
    rows, step = 8, linalg.expm(np.array([[-a, 0, 0], [a, -0.2, 0], [a, 0, 0]]))
    state, totals, stock = np.zeros((3, rows + 2)), [np.zeros(rows + 2)] * 3, []
    state[:2, 0], state[0, 1] = (100, 50), 5
    for t in range(rows):
        state = step @ state
        state[0, [0, t + 2]] += 30, q
        totals, stock = [*totals, state[2]], [*stock, state[1]]
    linear = np.vstack([stock, np.diff(totals, axis=0)[:rows]])
    covariance = linear[:, 1:] @ linear[:, 1:].T + np.diag(np.repeat([4.0, 1.0], rows))
    rng = np.random.default_rng(seed)
    y, kept = rng.multivariate_normal(linear[:, 0], covariance), np.arange(2 * rows) != rng.integers(1, 7)
    data = {"t": range(1, rows + 1), "stock": np.where(kept, y, np.nan)[:rows], "late": y[rows:]}
    law = stats.multivariate_normal(linear[kept, 0], covariance[np.ix_(kept, kept)])
    found = km.fit(CHAIN, data, params={"a": a, "q": q}, filter="gaussian", intervals=False)
    assert found.loss == approx(-law.logpdf(y[kept]), abs=1e-5)


def test_a_count_over_a_row_smooths_the_state_at_its_start():
    """`y` reads x as it was a row before, and the new x forgets the old: so only `y` tells of it."""
    model = km.parse("""
        state x ~ normal(10, 1)
        state Z = 0
        flow arrival: -> Z at x
        every 1: x ~ normal(10, 1)
        observe y ~ normal(new(arrival) - 10, 1)
    """)
    y = np.array([0.5, -1.0, 2.0, 0.25])
    states = km.fit(model, {"t": [1, 2, 3, 4], "y": y}, filter="gaussian", show="x").states
    exact = stats.norm(10 + np.append(y[1:] / 2, 0), np.sqrt([0.5, 0.5, 0.5, 1]))
    assert states["smoothed"]["x"] == approx(exact.ppf(np.array(states["levels"])[:, None]), abs=1e-5)


def test_with_large_counts_leaps_have_the_particle_filters_likelihood():
    options = {"method": "tau-leap", "step": 0.25}
    data = km.run(RACE, observed=True, at="1:40", seed=1, **options).to_pandas()
    gaussian, particle = (
        km.fit(RACE, data, **options, **k) for k in ({"filter": "gaussian"}, {"particles": 4000})
    )
    assert gaussian.loss == approx(particle.loss, abs=4 * particle.loss_error)
    low, _, middle, _, high = gaussian.states["smoothed"]["I"]
    sd = (high - low) / 4  # with 50 lines left or more, the particles' median errs by under 0.2 of it
    assert (abs(particle.states["smoothed"]["I"][2] - middle) < 0.4 * sd).all()
    assert gaussian.warnings == []


def test_a_poor_approximation_is_found_out_by_particles():
    model = km.parse("state x = 0\nevery 1: x ~ normal(0, 2)\nobserve y ~ normal(x^2, 0.3)")
    data = km.run(model, observed=True, at="1:30", seed=1).to_pandas()
    data["y"] = data["y"].clip(upper=8)
    assert any("poor approximation" in each for each in km.fit(model, data, filter="gaussian").warnings)


def test_it_refuses_events_one_at_a_time(small_sir):
    with pytest.raises(km.InputError, match="--step"):
        km.fit(**small_sir, filter="gaussian")
