import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kermack as km
from kermack.simulation.ensemble import chunks
from kermack.simulation.ensemble.design import design_of

BETAS, GAMMAS = np.linspace(0.25, 0.6, 30), [0.08, 0.1, 0.12]
DRAINED = "param b = 1\ntime 0 to 4\nstate A = 10\nstate B = 0\nflow leak: A -> B at b"


@given(st.lists(st.integers(1, 5), min_size=1, max_size=3), st.integers(1, 3), st.data())
def test_any_stretch_of_a_grid_is_that_stretch_of_every_combination(sizes, replicates, data):
    lists = {name: np.arange(size) + 1.0 for name, size in zip(["beta", "gamma", "N"], sizes, strict=False)}
    design = design_of(km.load("sir"), lists, replicates)
    whole = np.repeat(list(itertools.product(*lists.values())), replicates, axis=0).T
    first = data.draw(st.integers(0, len(design) - 1))
    last = data.draw(st.integers(first + 1, len(design)))
    for runs in (range(first, last), np.arange(first, last)):
        assert np.array_equal(list(design.values(runs).values()), whole[:, first:last])


def test_summaries_agree_with_the_first_integral_of_sir(monkeypatch):
    monkeypatch.setattr(chunks, "BLOCK_RUNS", 64)
    many = km.sweep("sir", {"beta": BETAS, "gamma": GAMMAS}, until=900, summary="peak,final,total", rtol=1e-9)
    threshold = 1000 * many.params["gamma"] / many.params["beta"]
    assert many["peak I"] == pytest.approx(1000 - threshold * (1 + np.log(999 / threshold)), rel=1e-7)
    assert many["final S"] == pytest.approx(999 * np.exp(-many["final R"] / threshold), rel=1e-6)
    assert many["total infection"] == pytest.approx(999 - many["final S"], rel=1e-9)
    assert many["total recovery"] == pytest.approx(many["final R"], rel=1e-9)


def test_the_time_of_a_peak_is_found_between_steps(model):
    rising = model("param k = 1", "state x = 0", "x' = exp(-k * t) - k * x")
    many = km.sweep(rising, {"k": [0.5, 1, 2]}, until=10, summary=["peak", "peak_time"], rtol=1e-10)
    assert many["peak time x"] == pytest.approx([2, 1, 0.5], rel=1e-6)
    assert many["peak x"] == pytest.approx(np.array([2, 1, 0.5]) / np.e, rel=1e-8)


@pytest.mark.parametrize("summary", ["final,total", "total,peak,final"])
def test_a_run_that_stops_is_summarised_at_its_stop(model, summary):
    many = km.sweep(model(DRAINED, "stop when A < 4"), {"b": [1, 2, 3]}, summary=summary)
    assert many.status == ["ok", "stopped", "stopped"]
    assert many["final A"] == pytest.approx([6, 4, 4])
    assert many["total leak"] == pytest.approx([4, 6, 6])


@pytest.mark.parametrize("at", ["0:7:140", [49]])
def test_the_peak_of_new_cases_is_over_the_periods_asked_for(at):
    options = {"at": at, "show": "new(infection)"}
    whole = km.sweep("sir", {"beta": BETAS}, **options)["new(infection)"]
    many = km.sweep("sir", {"beta": BETAS}, summary="peak,final", **options)
    assert many["peak new(infection)"] == pytest.approx(whole.max(axis=1))
    assert many["final new(infection)"] == pytest.approx(whole[:, -1])


def test_a_stratified_flow_has_one_total_and_a_field_its_mean():
    many = km.sweep("seir-age", {"q": [0.03, 0.05]}, show="sum(S)", summary="final,total")
    assert many["total infection"] == pytest.approx(1e6 - 10 - many["final sum(S)"])
    field = km.sweep("sir-space", {"k": [3, 4]}, until=10, show="R", summary="final")
    assert field["final R"][1] == pytest.approx(km.run("sir-space", at=[10])["R"][0], rel=1e-5)


def test_failed_and_negative_runs_are_counted_over_all_blocks(model, monkeypatch):
    monkeypatch.setattr(chunks, "BLOCK_RUNS", 64)
    with pytest.warns(km.KermackWarning):
        many = km.sweep(model(DRAINED), {"A": [10, -1], "b": np.arange(100) / 20 + 0.01}, summary="final")
    assert many.warnings[0].startswith("100 of 200 runs failed")
    assert "(A = -1, b = 0.01), A starts at -1" in many.warnings[0]
    assert many.warnings[1].startswith(
        "50 of 200 runs have a negative compartment. In the first (A = 10, b = 2.51)"
    )
    assert np.array_equal(np.isnan(many["final B"]), np.array(many.status) == "failed")


def test_a_summary_that_is_not_a_number_is_pointed_out(model):
    with pytest.warns(km.KermackWarning, match=r"'final log\(B\)' is infinite or undefined"):
        km.sweep(model(DRAINED), {"b": [0, 1]}, show="log(B)", summary="final")


def test_a_summarised_grid_is_never_held_whole(model, monkeypatch):
    monkeypatch.setattr(chunks, "BLOCK_RUNS", 4096)
    summed = model("param a = 1", "param b = 1", "param c = 1", "state x = a + b + c", "x' = 0")
    vary = dict.fromkeys("abc", np.arange(80.0))
    km.sweep(summed, dict.fromkeys("abc", (0, 1)), until=1, summary="final")
    tracemalloc.start()
    many = km.sweep(summed, vary, until=1, summary="final")
    str(many)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * many["final x"].nbytes
    assert np.array_equal(many["final x"], sum(many.params.values()))


def test_a_result_keeps_its_values_when_the_callers_array_changes():
    betas = BETAS.copy()
    many = km.sweep("sir", {"beta": betas}, at=[10])
    betas[:] = 0
    assert np.array_equal(many.params["beta"], BETAS)


def test_names_that_a_table_uses_for_itself_lose_no_column(model):
    odd = model("param run = 1", "param status = 2", "state x = run + status", "x' = 0")
    table = km.sweep(odd, pd.DataFrame({"run": [5, 6], "status": [7, 8], "x": [1, 2]}), at=[1]).to_pandas()
    assert table.to_dict("list") == {
        "run": [1, 2], "run_2": [5, 6], "status_2": [7, 8], "x at the start": [1, 2], "status": ["ok", "ok"],
        "t": [1, 1], "x": [1, 2],
    }  # fmt: skip


def test_a_summary_converts_to_pandas_and_xarray():
    many = km.sweep("sir", {"beta": [0.3, 0.4]}, show="I", summary="peak,total")
    assert list(many.to_pandas()) == ["run", "beta", "status", "peak I", "total infection", "total recovery"]
    assert many.to_pandas(tidy=True)["value"].tolist() == np.concatenate(list(many.values.values())).tolist()
    assert many.to_xarray()["peak I"].beta.values.tolist() == [0.3, 0.4]


def test_the_command_prints_saves_and_draws_a_summary(kermack, tmp_path):
    words = (
        "sweep",
        "sir",
        "--vary",
        "beta=0.3,0.4",
        "--show",
        "I",
        "--summary",
        "peak,final",
        "--summary",
        "total",
    )
    found = kermack(*words, "--json", "-o", tmp_path / "a.csv", "--plot", tmp_path / "a.svg").json
    assert found["values"]["peak I"][0] == pytest.approx(1000 - 1000 / 3 * (1 + np.log(2.997)), rel=1e-5)
    assert pd.read_csv(tmp_path / "a.csv")["total infection"].tolist() == pytest.approx(
        found["values"]["total infection"]
    )
    assert "total recovery" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("text", "vary", "options", "message"),
    [
        (DRAINED, {"b": [1]}, {"summary": "peek"}, "did you mean 'peak'"),
        (DRAINED, {"b": [1]}, {"summary": []}, "one or more words"),
        (DRAINED.replace("leak: ", ""), {"b": [1]}, {"summary": "total"}, "named flows"),
        (DRAINED.replace("to 4", "to b"), {"b": [1, 2]}, {"summary": "final"}, "need one end"),
        (DRAINED, {"A": [-1, -2]}, {"summary": "final"}, "A starts at -1"),
        (DRAINED, dict.fromkeys("Ab", "1:1:1e4"), {}, "FILE.parquet"),
        (DRAINED, dict.fromkeys("ABb", "1:1:1e4"), {"summary": "final"}, "1,000,000,000,000 runs"),
        ("dim g = a, b\nstate x[g] = 1", {"x[a]": [1], "x": [2]}, {"until": 1}, "would undo"),
    ],
)
def test_a_sweep_that_makes_no_sense_is_refused(model, text, vary, options, message):
    with pytest.raises(km.InputError, match=message):
        km.sweep(model(text), vary, **options)
