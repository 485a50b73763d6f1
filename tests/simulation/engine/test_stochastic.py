"""Gillespie's method and tau-leaping against exact distributions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, stats

import kermack as km

METHODS = ("gillespie", "tau-leap")
DEATH = ("param gamma = 2", "state I = 5", "state R = 0", "flow I -> R at gamma * I")


def many(model, method="gillespie", replicates=20_000, **options):
    return km.run(model, method=method, replicates=replicates, seed=1, **options)


def agrees(counts, chances):
    """Pearson's test, with the unlikely values in one class."""
    expected = np.asarray(chances) * len(counts)
    found, likely = np.bincount(counts.astype(int), minlength=len(expected))[: len(expected)], expected > 10
    rest = len(counts) - found[likely].sum(), len(counts) - expected[likely].sum()
    distance = ((found - expected)[likely] ** 2 / expected[likely]).sum() + (rest[0] - rest[1]) ** 2 / max(
        rest[1], 1
    )
    return stats.chi2.sf(distance, likely.sum()) > 1e-3


def is_poisson(counts, mean):
    return agrees(counts, stats.poisson.pmf(np.arange(3 * mean + 30), mean))


def final_sizes(n, beta, gamma):
    """The master equation of the SIR from one case, solved for where it is absorbed."""
    reach = np.zeros((n, n + 2))
    reach[n - 1, 1] = 1
    for s in reversed(range(n)):
        infects = beta * s / n / (beta * s / n + gamma)
        for i in reversed(range(1, n + 1 - s)):
            reach[s, i - 1] += reach[s, i] * (1 - infects)
            reach[s - 1, i + 1] += reach[s, i] * infects
    return reach[::-1, 0]


@pytest.mark.parametrize(("method", "replicates"), [("gillespie", 200_000), ("tau-leap", 5_000)])
def test_final_sizes_agree_with_the_master_equation(sir, method, replicates):
    runs = many(sir(), method, replicates, params={"N": 30}, at=[400])
    assert agrees(runs.final_size, final_sizes(30, 0.3, 0.1))
    assert np.array_equal(runs.final_size, 29 - runs["S"][:, 0])


def test_a_seasonal_epidemic_agrees_with_the_master_equation_in_mid_course(model):
    lines = "state S = 9", "state I = 3", "flow S -> I at 0.2 * (1 + sin(3 * t)) * S * I", "flow I -> S at I"
    i = np.arange(13.0)

    def master(t, p):
        up, down = 0.2 * (1 + np.sin(3 * t)) * (12 - i) * i * p, i * p
        return np.roll(up, 1) + np.roll(down, -1) - up - down

    exact = integrate.solve_ivp(master, (0, 4), np.eye(13)[3], t_eval=[1.5, 4], rtol=1e-9, atol=1e-12).y
    runs = many(model(*lines), replicates=100_000, at=[1.5, 4])
    assert agrees(runs["I"][:, 0], exact[:, 0])
    assert agrees(runs["I"][:, 1], exact[:, 1])


@pytest.mark.parametrize(
    "options", [{}, {"method": "tau-leap", "replicates": 4000}, {"method": "tau-leap", "step": 5}]
)
def test_arrivals_at_a_rate_that_starts_from_zero_are_poisson(model, options):
    runs = many(model("state X = 0", "flow -> X at 0.1 * t"), at=[10], **options)
    assert is_poisson(runs["X"][:, 0], 5)


@pytest.mark.parametrize(
    ("rate", "mean"),
    [
        ("4000 * exp(-((t - 61.3) / 0.001)^2)", 4 * np.sqrt(np.pi)),
        ("if(t > 50 and t < 50.01, 300, 0)", 3),
        ("if(mod(t, 7) < 5, 0.1, 0)", 7.2),
        ("max(0, sin(pi * t / 10)) / 10", 10 / np.pi),
        ("if(t > 96, sqrt(t - 96), 0)", 16 / 3),
        ("(t - t * t / 100) / 500", 10 / 3),
        ("1 / (1 + t)", np.log(101)),
    ],
)
def test_no_pulse_or_switch_in_time_is_missed(model, rate, mean):
    assert is_poisson(
        many(model("state X = 0", f"flow -> X at {rate}"), replicates=4000, at=[100])["X"][:, 0], mean
    )


@pytest.mark.parametrize("method", METHODS)
def test_an_input_drives_a_rate(tmp_path, method):
    (tmp_path / "rate.csv").write_text("day,arrivals\n0,0\n2,3\n4,1\n")
    (tmp_path / "m.epi").write_text('input m = file("rate.csv", "arrivals")\nstate X = 0\nflow -> X at m')
    assert is_poisson(many(tmp_path / "m.epi", method, 3000, at=[4])["X"][:, 0], 7)


@pytest.mark.parametrize(
    "options", [{}, {"method": "tau-leap", "step": 1}, {"method": "tau-leap", "steps": 7}]
)
def test_a_long_leap_takes_no_more_than_there_is(model, options):
    runs = many(model(*DEATH), at=[0.5, 1, 2, 3], **options)
    assert runs["I"].min() == 0
    assert (runs["I"] + runs["R"] == 5).all()
    for counts, t in zip(runs["I"].T, runs.t, strict=True):
        assert agrees(counts, stats.binom.pmf(range(6), 5, np.exp(-2 * t)))


def test_competing_flows_share_a_leap_as_a_multinomial(model):
    flows = [f"flow X -> {name} at {rate} * X" for name, rate in zip("ABC", (1, 0.5, 1.5), strict=True)]
    runs = many(
        model("state X = 60", *(f"state {name} = 0" for name in "ABC"), *flows), "tau-leap", step=1, at=[1]
    )
    assert (sum(runs.values.values()) == 60).all()
    for name, chance in zip("XABC", [np.exp(-3), *np.array([2, 1, 3]) / 6 * -np.expm1(-3)], strict=True):
        assert agrees(runs[name][:, 0], stats.binom.pmf(range(61), 60, chance))


@settings(max_examples=25)
@given(st.integers(0, 10**9), st.floats(0, 50), st.floats(0, 50), st.floats(0.05, 20))
def test_any_leap_keeps_counts_whole_conserved_and_not_negative(size, beta, gamma, step):
    values = {"S": size, "I": 7, "N": size + 7, "beta": beta, "gamma": gamma}
    counts = np.array(
        list(
            km.sweep(
                "sirs", {"R": [0] * 9}, method="tau-leap", step=step, until=20, params=values, seed=size
            ).values.values()
        )
    )
    assert (
        (counts >= 0).all() and (counts == np.rint(counts)).all() and (counts.sum(axis=0) == size + 7).all()
    )


@pytest.mark.parametrize("method", METHODS)
def test_people_move_between_strata_as_the_matrix_says(model, method):
    rates = np.arange(16).reshape(4, 4) % 5 / 10
    lines = [
        "dim place = a, b, c, d",
        f"param M[place, place] = {rates.tolist()}",
        "state X[place] = [12, 0, 0, 0]",
        "flow travel[p in place, q in place]: X[p] -> X[q] at M[p, q] * X[p]",
    ]
    runs = many(
        model(*lines),
        method,
        2000,
        at=[2],
        show=["X", "total(travel[a, c]) + total(travel[b, c])", "total(travel)"],
    )
    for counts, chance in zip(
        runs["X"][:, 0].T, linalg.expm(2 * (rates - np.diag(rates.sum(axis=1))))[0], strict=True
    ):
        assert agrees(counts, stats.binom.pmf(range(13), 12, chance))
    assert (runs["total(travel[a, c]) + total(travel[b, c])"] <= runs["total(travel)"]).all()


def test_an_up_to_flow_is_a_queue(model):
    runs = many(model("state Q = 0", "flow -> Q at 1", "flow Q -> up to 2"), replicates=5000, at=[150])
    assert agrees(runs["Q"][:, 0], 0.5 ** np.arange(1, 30))


def test_tau_leap_follows_the_equations_in_a_large_population(sir):
    options = {"params": {"N": 1e9, "I": 1e6, "S": 1e9 - 1e6}, "at": [20, 40, 100]}
    assert many(sir(), "tau-leap", 4, **options)["R"].mean(axis=0) == pytest.approx(
        km.run(sir(), **options)["R"], rel=0.015
    )


@pytest.mark.parametrize("method", METHODS)
def test_events_in_time_change_rates_and_counts(model, method):
    lines = "param a = 1", "state X = 0", "state Y = 0", "flow -> X at a", "when t = 2.5: a = 3, Y = X, X = 0"
    runs = many(model(*lines), method, 3000, at=[2.5, 4])
    assert not runs["X"][:, 0].any()
    assert is_poisson(runs["Y"][:, 1], 2.5)
    assert is_poisson(runs["X"][:, 1], 4.5)


def test_an_event_on_a_count_fires_each_time_it_is_reached(model):
    lines = "state X = 0", "state K = 0", "flow born: -> X at 4", "when X = 3: X = 0, K = K + 1"
    runs = many(model(*lines), replicates=3000, at=[5], show=["3 * K + X", "total(born)", "X"])
    assert np.array_equal(runs["3 * K + X"], runs["total(born)"])
    assert is_poisson(runs["total(born)"][:, 0], 20)
    assert runs["X"].max() == 2


def test_a_stop_on_a_count_comes_after_a_gamma_distributed_time(model):
    runs = many(model("state X = 0", "flow -> X at 2", "stop when X >= 4"), replicates=3000, at=[1, 100])
    assert stats.kstest(runs.stopped, stats.gamma(4, scale=0.5).cdf).pvalue > 1e-3
    assert (runs.summary["final"]["X"] == 4).all()
    assert np.array_equal(np.isnan(runs["X"]), runs.t > runs.stopped[:, None])
    assert (runs.quantiles()["X"][:, 1] == 4).all()


def test_a_condition_on_both_time_and_a_count_is_met_between_jumps(model):
    """A Poisson count of rate 1/2 that starts at 1 first meets the line t at a Borel-distributed time."""
    runs = many(model("state X = 1", "flow -> X at 0.5", "stop when t >= X"), replicates=5000, at=[300])
    n = np.arange(1, 40)
    assert runs.stopped == pytest.approx(runs.summary["final"]["X"], abs=1e-9)
    assert agrees(np.rint(runs.stopped), [0, *stats.poisson.pmf(n - 1, n / 2) / n])


@pytest.mark.parametrize("method", METHODS)
def test_totals_new_cases_and_reporting_lags_are_of_one_run(sir, method):
    show = ["S", "total(infection)", "new(infection)", "lag(new(infection), 10)", "infection", "I"]
    runs = many(sir(), method, 20, at="0:10:60", show=show)
    s, total, new, late, rate, i = runs.values.values()
    assert np.array_equal(total, 999 - s)
    assert np.array_equal(new.cumsum(axis=1), total)
    assert np.array_equal(late[:, 1:], new[:, :-1])
    assert rate == pytest.approx(0.3 * s * i / 1000)
    assert (runs.summary["peak"]["I"]["value"] >= i.max(axis=1)).all()
