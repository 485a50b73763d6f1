"""What a seed fixes, what replicates report, and what has no stochastic meaning."""

import pickle

import numpy as np
import pytest

import kermack as km
from kermack.simulation.engine import stochastic
from kermack.simulation.plan import compile_model
from kermack.simulation.settings import read_settings
from kermack.support.progress import watching

METHODS = ("gillespie", "tau-leap")
BUSY = """
dim age = young, old
param beta = 0.5
state S[age] = 150
state I[age] = 2
state R[age] = 0
flow -> S[young] at 30
flow infection[a in age]: S[a] -> I[a] at beta * (1 + cos(t)) * S[a] * sum(I) / 300
flow recovery[a in age]: I[a] -> R[a] at 0.2 * I[a]
flow S[old] -> R[old] up to 12
when sum(I) > 40: beta = beta / 2
stop when sum(I) = 0
"""


@pytest.mark.parametrize("options", [{"method": "gillespie"}, {"method": "tau-leap", "step": 1}])
def test_a_seed_fixes_each_replicate_whatever_the_threads_the_width_and_the_chunks(options, monkeypatch):
    model, times = km.parse(BUSY), np.arange(0, 31.0, 5)

    def solve(runs, first=0, threads=1, seed=7):
        plan = compile_model(model, settings=read_settings(threads=threads, **options), seed=seed)
        request = plan.request((), times, times[-1], first + runs, hold=True).part(slice(first, None))
        return pickle.loads(pickle.dumps(plan)).solve_batch(request).saved

    whole = solve(300)
    assert np.array_equal(solve(300, threads=3), whole)
    assert np.array_equal(solve(37, first=101), whole[..., 101:138])
    assert np.array_equal(solve(1, first=5), whole[..., 5:6])
    assert len(np.unique(whole[-1], axis=1).T) == 300
    assert not np.array_equal(solve(37, seed=8), whole[..., :37])
    monkeypatch.setattr(stochastic, "host_width", lambda: 2)
    assert np.array_equal(solve(37), whole[..., :37])


def test_one_run_is_the_first_replicate_and_can_be_read_at_any_time():
    one = km.run("sir", method="gillespie", seed=3, at=[10, 40], params={"I": 10})
    several = km.run("sir", method="gillespie", seed=3, at=[10, 25.5, 40], params={"I": 10}, replicates=5)
    assert np.array_equal(one["I"], several["I"][0, ::2])
    assert one(25.5)["I"] == several["I"][0, 1]
    with pytest.raises(km.InputError, match="would draw another"):
        km.run("sir", method="tau-leap", seed=3)(25.5)


@pytest.mark.parametrize("method", METHODS)
def test_one_run_ends_at_its_stop(sir, method):
    run = km.run(
        sir("stop when I >= 50"),
        method=method,
        seed=1,
        until=100,
        params={"I": 20},
        show=["I", "new(infection)", "S"],
    )
    assert run.t[-1] == run.stopped
    assert run["I"][-1] >= 50 > run["I"][:-1].max()
    assert run["new(infection)"].sum() == 999 - run["S"][-1]


def test_the_command_reports_a_seed_that_gives_the_same_again(kermack):
    command = ("run", "sir", "--method", "gillespie", "--at", "20,40", "--json")
    first = kermack(*command, "--replicates", 4).json
    assert np.shape(first["values"]["I"]) == (4, 2)
    assert np.shape(first["quantiles"]["values"]["I"]) == (5, 2)
    assert kermack(*command, "--replicates", 4, "--seed", first["seed"]).json == first
    assert kermack(*command, "--seed", first["seed"]).json["values"]["I"] == first["values"]["I"][0]


def test_the_command_prints_saves_and_draws_replicates(kermack, tmp_path):
    table, figure = tmp_path / "runs.csv", tmp_path / "runs.svg"
    options = ("--replicates", 30, "--seed", 2, "--at", "0:40:160", "-o", table, "--plot", figure)
    out = kermack("run", "sir", "--method", "gillespie", *options).out
    assert "Chance of early extinction" in out and "at most 99 new cases" in out and "--seed 2" in out
    assert table.read_text().splitlines()[0] == "replicate,t,S,I,R"
    assert len(table.read_text().splitlines()) == 1 + 30 * 5
    assert "final size" in figure.read_text()


@pytest.mark.parametrize(("name", "cases"), [("sir", 1), ("sir", 2), ("seir", 1)])
def test_early_extinction_has_the_chance_that_branching_gives(name, cases):
    values = {"beta": 0.25, "gamma": 0.1, "N": 2000, "S": 2000 - cases, "I": cases} | (
        {"E": 0} if name == "seir" else {}
    )
    found = km.run(name, method="gillespie", replicates=6000, seed=5, params=values, at=[600]).extinction
    assert abs(found["chance"] - 0.4**cases) < 3 * found["standard_error"] < 0.02
    assert found["interval"][0] < 0.4**cases < found["interval"][1]
    assert found["undecided"] == 0


def test_a_branching_process_dies_out_at_any_size_and_a_decay_is_no_outbreak(model):
    options = {"method": "gillespie", "replicates": 4000, "seed": 1, "at": [50]}
    found = km.run(
        model("state I = 1", "flow -> I at 2 * I", "flow I -> at I", "stop when I > 40"), **options
    ).extinction
    assert abs(found["chance"] - 0.5) < 3 * found["standard_error"]
    decay = km.run(model("state X = 9", "flow X -> at X"), **options)
    assert decay.extinction is None and decay.final_size is None


def test_a_sweep_repeats_each_run_with_a_stream_of_its_own():
    options = {
        "method": "gillespie",
        "replicates": 2000,
        "seed": 4,
        "at": [5],
        "params": {"beta": 0, "I": 10},
    }
    runs = km.sweep("sir", {"gamma": [0.1, 0.3]}, **options)
    assert runs["I"].reshape(2, -1).mean(axis=1) == pytest.approx(10 * np.exp([-0.5, -1.5]), abs=0.11)
    assert abs(np.corrcoef(runs["I"].reshape(2, -1))[0, 1]) < 0.07
    assert runs.to_dict()["seed"] == 4


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        (["state x = 1", "x' = -x"], r"plain equation \(for x\)"),
        (["state x = 1"], "has no flow"),
        (["state X = 0.99", "flow X -> at X"], "X starts at 0.99, but a stochastic run counts whole"),
        (["state X = 1e17", "flow X -> at X"], "counts only up to"),
        (["state X = 5", "flow X -> at 0", "when t = 2: X = X / 2"], "X becomes 2.5 at t = 2.*floor"),
        (["state X = 5", "flow X -> at 0", "when t = 2: X = X - 9"], "X becomes -4 at t = 2.*min"),
        (["state X = 5", "flow back: X -> at -X"], r"'back' is negative \(-5\) at t = "),
        (["state X = 5", "flow wave: -> X at 0.001 * (sin(t) + 0.9)"], "'wave' is negative"),
        (
            ["state X = 5", "flow cull: X -> at 9"],
            "'cull' takes from X at t = .*when it is empty; write 'up to 9'",
        ),
        (
            ["dim g = a, b", "state X[g] = [900, 1]", "flow f[i in g]: X[i] -> at 9"],
            r"'f\[b\]' takes from X\[b\]",
        ),
        (["state X = 5", "flow f: -> X at 1 / t"], "rate of flow 'f' is inf at t = 0"),
        (["state X = 5", "flow f: X -> at 9 * X / X"], "rate of flow 'f' is nan"),
    ],
)
def test_what_has_no_stochastic_meaning_is_refused_with_the_reason(model, method, lines, reason):
    with pytest.raises(km.InputError, match=reason):
        km.run(model(*lines), method=method, until=10, seed=1)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["run", "sir-delay"], "lag()"),
        (["run", "sir-space"], "'space'"),
        (["run", "sir-dae"], "algebraic"),
        (["run", "treatment", "--replicates", 50, "--seed", 1], "write 'up to b'"),
        (["run", "sir", "--step", 1], "use --method tau-leap"),
        (["run", "sir", "--replicates", 0], "whole number from 1"),
        (["run", "sir", "--replicates", 10**7], "fewer replicates"),
        (["run", "sir", "--seed", -1], "0 or more"),
        (["run", "sir", "--set", "I=-1"], "I starts at -1, but a compartment cannot be negative"),
        (["converge", "sir", "--steps", 10], "gillespie"),
    ],
)
def test_commands_refuse_with_status_2(kermack, arguments, reason):
    outcome = kermack(*arguments, "--method", "gillespie")
    assert outcome.code == 2 and reason in outcome.err


def test_a_count_that_is_whole_but_for_rounding_is_taken_as_whole(model):
    assert km.run(model("state X = 0.07 * 100", "flow X -> at X"), method="gillespie", at=[0, 1])["X"][0] == 7


def test_a_failed_run_of_a_sweep_leaves_the_others(sir):
    with pytest.warns(km.KermackWarning, match=r"I starts at 1\.5"):
        runs = km.sweep(sir(), {"I": [1, 1.5, 2]}, method="gillespie", seed=1, at=[5])
    assert runs.status == ["ok", "failed", "ok"]


def test_the_limit_on_events_fails_the_whole_run_at_once(model, monkeypatch):
    monkeypatch.setattr(stochastic, "MAX_EVENTS", 100_000)
    with pytest.raises(km.SolveError, match=r"too many events: the limit of 100,000 .*tau-leap"):
        km.run(model("state X = 1", "flow -> X at X"), method="gillespie", at=[100], replicates=1_000_000)


def test_a_long_run_tells_its_progress_and_can_be_interrupted(model):
    def interrupt(label, done, total):
        if done > 0:
            raise KeyboardInterrupt

    with watching(interrupt), pytest.raises(KeyboardInterrupt):
        km.run(model("state X = 0", "flow -> X at 1e9"), method="gillespie", at=[1])
