"""How often a fit is warned of, and how often its intervals hold the truth, over simulated outbreaks."""

from functools import partial

import numpy as np
import pytest

import kermack as km

COUNT = 200
SIR = """
    param b = 0.5 in [0.1, 1]
    param rho = 0.05 in [0.001, 1]
    param k = 10 in [0.5, 1000]
    param fatal = 0.01 in [0, 1]
    param N = 50000
    state S = N - 10
    state I = 10
    state R = 0
    flow infection: S -> I at b * S * I / N
    flow recovery: I -> R at I / 4
"""
POISSON = "observe y ~ poisson(rho * new(infection))\n"
NEGBIN = "observe y ~ negbin(rho * new(infection), k)\n"
DEATHS = "observe deaths ~ poisson(fatal * lag(new(infection), gamma(mean = 18, sd = 8)))\n"
DAYS, WEEKS = "1:70", "7:7:84"


def simulated(lines, at, seed, **params):
    return km.run(km.parse(SIR + lines), observed=True, at=at, seed=seed, params=params).to_pandas()


def is_warned_of(lines, table, free="b rho", **options):
    found = km.fit(km.parse(SIR + lines), table, free=free.split(), intervals=False, threads=1, **options)
    return any(each.startswith("the intervals cannot be trusted") for each in found.warnings)


def correct(lines, at, free, seed):
    return is_warned_of(lines, simulated(lines, at, seed), free)


def by_least_squares(at, seed):
    return is_warned_of("", simulated(POISSON, at, seed), observe="y = rho * new(infection)")


def running_total(at, measure, loss, seed):
    table = simulated(POISSON, at, seed)
    return is_warned_of("", table.assign(y=table["y"].cumsum()), observe=f"y = {measure}", loss=loss)


def rolling_sum(options, seed):
    table = simulated(POISSON, DAYS, seed)
    return is_warned_of("", table.assign(y=table["y"].rolling(7, 1).sum()), **options)


def out_of_reach(loss, seed):
    table = simulated(NEGBIN, WEEKS, seed, N=5e6, I=1000)
    return is_warned_of("", table, "b", observe="y = new(infection)", loss=loss, params={"N": 1000})


def missed_turn(seed):
    """Transmission is cut by half while the counts still rise, and the model has no such cut."""
    cut = km.parse(SIR.replace("at b * S", "at if(t < 63, b, 0.5 * b) * S") + NEGBIN)
    table = km.run(cut, observed=True, at=WEEKS, seed=seed, params={"b": 0.33, "N": 5e6, "rho": 0.5, "k": 50})
    return is_warned_of(NEGBIN, table.to_pandas(), "b rho k", params={"N": 5e6})


SOUND = {
    "ten counts that end at the peak": partial(correct, NEGBIN, "3.5:3.5:35", "b rho k"),
    "daily counts that end before the peak": partial(correct, NEGBIN, "1:28", "b rho k"),
    "daily counts that end after the peak": partial(correct, POISSON, "1:45", "b rho"),
    "daily Poisson counts": partial(correct, POISSON, DAYS, "b rho"),
    "weekly negative binomial counts": partial(correct, NEGBIN, WEEKS, "b rho k"),
    "daily negative binomial counts": partial(correct, NEGBIN, DAYS, "b rho k"),
    "normal errors in prevalence": partial(correct, "observe y ~ normal(rho * I, 5)", DAYS, "b rho"),
    "Poisson counts by least squares": partial(by_least_squares, DAYS),
    "cases and late deaths": partial(correct, NEGBIN + DEATHS, DAYS, "b rho k fatal"),
}
UNSOUND = {
    "a turn in the last of twelve weeks": missed_turn,
    "daily totals": partial(running_total, DAYS, "rho * total(infection)", "squares"),
    "weekly totals": partial(running_total, WEEKS, "rho * total(infection)", "poisson"),
    "daily totals as a state": partial(running_total, DAYS, "rho * (I + R - 10)", "squares"),
    "rolling sums": partial(
        rolling_sum, {"observe": "y = rho * new(infection)", "loss": "poisson", "period": 7}
    ),
    "rolling sums, unannounced": partial(
        rolling_sum, {"observe": "y = 7 * rho * lag(new(infection), 3) + 1", "loss": "negbin"}
    ),
    "too small a population, negbin": partial(out_of_reach, "negbin"),
    "too small a population, squares": partial(out_of_reach, "squares"),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_correct_model_is_seldom_warned_of(simulations, name):
    share = np.mean(simulations(SOUND[name], COUNT))
    print(f"\n{name}: warned of in {share:.1%}")
    assert share <= 0.05


@pytest.mark.parametrize("name", UNSOUND)
def test_a_false_assumption_is_nearly_always_warned_of(simulations, name):
    share = np.mean(simulations(UNSOUND[name], COUNT))
    print(f"\n{name}: warned of in {share:.1%}")
    assert share >= 0.95


def covered(seed):
    truth, lines = {"b": 0.5, "rho": 0.05, "fatal": 0.01}, NEGBIN + DEATHS
    found = km.fit(km.parse(SIR + lines), simulated(lines, "1:100", seed), free=[*truth, "k"], threads=1)
    return [found.intervals[name][0] <= value <= found.intervals[name][1] for name, value in truth.items()]


def test_intervals_from_two_streams_with_a_delay_hold_the_truth(simulations):
    shares = np.mean(simulations(covered, COUNT), axis=0)
    print(f"\ncoverage of b, rho and fatal: {shares}")
    assert ((shares >= 0.92) & (shares <= 0.98)).all()
