"""Outputs, times and results."""

import pickle
from datetime import date

import numpy as np
import pytest
from pytest import approx

import kermack as km
from kermack.simulation.values import number_list
from kermack.support.progress import watching


def test_totals_and_new_cases_count_the_flow_and_not_the_fall_in_s(sir):
    run = km.run(sir(), at=[42, 49], show=["I", "new(infection)", "total(infection)"])
    assert [values[-1] for values in run.values.values()] == approx([208.985, 98.369, 856.034], abs=1e-3)
    run = km.run(
        sir("state V = 0", "flow S -> V at 0.01 * S"), at=[400], show=["total(infection)", "999 - S"]
    )
    assert [values[-1] for values in run.values.values()] == approx([539.468, 995.384], abs=1e-3)


def test_a_reporting_delay_shifts_an_output_and_may_be_swept(sir):
    model, show = sir("param d = 0"), "0.5 * lag(new(infection), d)"
    delays, times = np.array([0, 3, 7, 9.5, 30]), np.arange(7, 70, 7)
    many = km.sweep(model, {"d": delays}, at=times, show=show)
    for delay, reported in zip(delays, many[show], strict=True):
        totals = km.run(model, at=times - delay, show="total(infection)")["total(infection)"]
        assert reported == approx(0.5 * np.diff(totals, prepend=0), rel=1e-5)
    assert not many[show][-1, :4].any()


def test_each_run_starts_at_its_own_time_and_holds_its_values_before(sir):
    model, starts = sir("param t0 = 0", "time t0 to 100"), np.arange(0, 60, 10)
    many = km.sweep(model, {"t0": starts}, at="0:10:100")
    for shift, infected in enumerate(many["I"]):
        assert infected == approx(np.concatenate([np.ones(shift), many["I"][0, : 11 - shift]]), rel=2e-6)


def test_a_run_gives_any_time_as_accurately_as_its_own(model):
    run = km.run(model("state y = 1", "y' = -y"), until=20, rtol=1e-10)
    assert run(12.345)["y"] == approx(np.exp(-12.345), rel=1e-9, abs=0)
    assert run([3, 1])["y"] == approx(np.exp([-3, -1]), rel=1e-9)
    with pytest.raises(km.InputError, match="ends at t = 20"):
        run(21)


def test_default_times_are_round_or_every_step(sir):
    assert km.run(sir(), until=365).t.tolist() == list(range(366))
    assert km.run(sir(), until=1, method="heun", step=0.3).t.tolist() == [0, 0.3, 0.6, 0.9, 1]
    assert km.run(sir(), until=1, method="euler", steps=7).stats == {
        "steps": 7,
        "rejected": 0,
        "evaluations": 7,
    }


def test_dates_stand_for_times(sir):
    run = km.run(sir("time 2020-02-19 to 2020-06-18", "when t = 2020-03-01: beta = 0"), at=["2020-03-01", 20])
    assert (run.t.tolist(), run.dates) == ([11, 20], [date(2020, 3, 1), date(2020, 3, 10)])
    assert run["I"][1] == approx(run["I"][0] * np.exp(-0.9))


def test_the_summary_finds_the_peak_between_outputs_and_the_drift(sir):
    summary = km.run("iran-covid", at=[120]).summary
    assert summary["peak"]["I"] == {"t": approx(21.2719, abs=1e-4), "value": approx(8934.100, abs=5e-3)}
    assert summary["drift"] < 1e-10
    assert km.run(sir("flow -> S at 2"), until=10).summary["drift"] == approx(20)


def test_fixed_steps_give_the_published_figures():
    run = km.run("iran-covid", method="rk4", steps=119)
    assert [run[name][-1] for name in "SIR"] == approx([8.955202, 4.347003, 14988.6978], rel=1e-7)
    many = km.sweep("treatment", {"b": [0, 10]}, at=[15], show="N - D", method="euler", step=0.1)
    assert many["N - D"][:, 0] == approx([6673.483, 8582.401], abs=1e-3)


@pytest.mark.parametrize("method", ["ode23", "ode45", "ode113", "ode15s", "dop853", "rosenbrock"])
def test_adaptive_methods_agree_on_the_survivors(method):
    many = km.sweep("treatment", {"b": [0, 10]}, at=[15], show="N - D", method=method, rtol=1e-10)
    assert many["N - D"][:, 0] == approx([6543.34473, 8418.29530], abs=1e-5)


def test_results_convert_and_pickle():
    run = km.run("seir-age", at=[0, 50])
    tidy, arrays = run.to_pandas(tidy=True), run.to_xarray()
    assert list(tidy.columns) == ["t", "output", "age", "value"]
    wanted = run["I[adult]"][1]
    assert tidy.query("t == 50 and output == 'I' and age == 'adult'")["value"].item() == wanted
    assert arrays["I"].sel(t=50, age="adult") == run["I"][1, 1] == run.to_pandas()["I[adult]"][1] == wanted
    assert pickle.loads(pickle.dumps(run))(50)["I[adult]"] == wanted


def test_a_list_is_inclusive_and_has_the_digits_that_were_written():
    assert number_list("0,0.1:0.1:0.3").tolist() == [0, 0.1, 0.2, 0.3]
    assert len(number_list("1.21:0.001:1.24")) == 31


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "--until"),
        ({"until": -1}, "starts at t = 0"),
        ({"at": "0:0:1"}, "never reaches"),
        ({"at": "0:1e-12:1"}, "more than"),
        ({"at": [1, np.nan]}, "finite"),
        ({"at": [5], "until": 2}, "after --until"),
        ({"until": 1, "method": "rk5"}, "did you mean"),
        ({"until": 1, "method": "rk4"}, "--step"),
        ({"until": 1, "method": "rk4", "step": 1e-12}, "steps"),
        ({"until": 1, "rtol": 0}, "rtol must be"),
        ({"until": 1, "params": {"beta": [1, 2]}}, "sweep"),
        ({"until": "2020-01-01"}, "origin"),
    ],
)
def test_a_bad_option_is_refused_with_its_remedy(sir, options, message):
    with pytest.raises(km.InputError, match=message):
        km.run(sir(), **options)


@pytest.mark.parametrize("solver", [{"method": "rk4", "steps": 10**9}, {"method": "adams", "rtol": 1e-12}])
def test_a_long_solve_reports_progress_and_can_be_interrupted(model, solver):
    def interrupt(label, done, total):
        raise KeyboardInterrupt

    with watching(interrupt), pytest.raises(KeyboardInterrupt):
        km.run(model("state x = 1", "state v = 0", "x' = v", "v' = -x"), at=[1e7], **solver)


@pytest.mark.parametrize(("gain", "said"), [("I / 5", False), ("I / 10", True)])
def test_a_total_that_plain_equations_do_not_keep_is_pointed_out(gain, said):
    model = km.parse(f"state S = 1\nstate I = 0.1\nstate R = 0\nS' = -S * I\nI' = S * I - I / 5\nR' = {gain}")
    assert ("no other gains" in str(km.run(model, until=50))) == said
