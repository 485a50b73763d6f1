"""What the page is sent, for each kind of model."""

import shlex

import numpy as np
import pytest

from kermack import InputError
from kermack.explorer.app import JOBS
from kermack.explorer.form import Form
from kermack.explorer.runs import MAX_POINTS
from kermack.explorer.workspace import Workspace
from kermack.language.load import builtin_text
from kermack.support.result import plain

pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")

EQUATIONS = "param b = 0.3\nstate S = 999\nstate I = 1\nS' = -b*S*I/1000\nI' = b*S*I/1000 - I/10"
DATED = """time 2020-03-01 to 2020-06-01
param lockdown = 2020-03-23
param rate = 0.1
param twice = 2 * rate
state x = 0
x' = if(t < lockdown, twice, 0)
"""


@pytest.fixture(scope="module")
def ask():
    workspace = Workspace("sir")

    def asking(job, model="sir", **form):
        name, text = ("sir", model) if "\n" in model else (model, builtin_text(model))
        return plain(JOBS[job].function(workspace, Form({"name": name, "text": text, **form})))

    return asking


def repeated(kermack, reply):
    return kermack(*shlex.split(reply["command"])[1:], "--json").json


@pytest.mark.parametrize(
    ("model", "form"),
    [
        ("seir-age", {"params": {"C[child, adult]": "3", "q": "1/20"}}),
        ("sir-delay", {"until": "10"}),
        ("sir", {"show": ["Rt", ""], "origin": "2020-03-01"}),
        ("sir", {"method": "gillespie", "seed": "2"}),
    ],
)
def test_the_command_repeats_the_curves(ask, kermack, model, form):
    reply = ask("curves", model, **form)
    assert dict(reply["values"]) == repeated(kermack, reply)["values"]


@pytest.mark.parametrize(
    ("model", "form", "expected"),
    [
        ("sir", {"until": "400", "show": ["S"]}, {"R0": 3, "peak": 300.7961, "final_size": 939.5522}),
        (EQUATIONS, {"until": "400"}, {"R0": 3, "peak": 300.7961, "final_size": 939.5522}),
        ("sir-delay", {}, {"R0": None, "final_size": 0.952823 - 0.005, "population": 1}),
        ("sir-space", {}, {"R0": None, "final_size": 0.952889 - 0.5 / 121 + 1e-5, "population": 1}),
        ("state x = 1\nstate y = 1\nx' = x - x*y\ny' = x*y/2 - y", {}, {"R0": None, "final_size": None}),
    ],
    ids=["flows", "equations", "delay", "field", "predators"],
)
def test_the_numbers_are_right_or_have_a_reason(ask, model, form, expected):
    reply = ask("numbers", model, **form)
    for key, value in expected.items():
        if value is None:
            assert reply[key] is None and reply["undefined"][key]
        else:
            assert reply[key] == pytest.approx(value, rel=2e-5)


def test_a_random_runs_numbers_are_those_of_the_run_that_is_drawn(ask):
    form = {"method": "gillespie", "seed": "2"}
    susceptible = dict(ask("curves", **form)["values"])["S"]
    assert ask("numbers", **form)["final_size"] == susceptible[0] - susceptible[-1] > 0


def test_sliders_span_the_bounds_and_hold_the_value(ask):
    text = "param a = 5 in [0, 2e3]\nparam b = -2\nparam c = 0\nparam d = 1 in [0.01, 1e3]\nstate x = a+b+c+d"
    found = {
        each["name"]: (each["low"], each["high"], each["scale"]) for each in ask("model", text)["sliders"]
    }
    assert found == {
        "a": (0, 2e3, "linear"),
        "b": (-6, 0, "linear"),
        "c": (0, 1, "linear"),
        "d": (0.01, 1e3, "log"),
    }
    grid = ask("model", "sir-space")["sliders"][-1]
    assert (grid["name"], grid["low"], grid["step"]) == ("n", 2, 1)


def test_a_date_has_a_slider_of_days_and_dependent_parameters_follow(ask):
    assert ask("model", DATED)["sliders"][0]["scale"] == "date"
    reply = ask("curves", DATED, params={"lockdown": "2020-03-11", "rate": "0.5"})
    assert reply["parameters"] == {"lockdown": "2020-03-11", "rate": 0.5, "twice": 1}
    assert dict(reply["values"])["x"][-1] == pytest.approx(10)
    assert np.datetime64(int(reply["t"][0]), "ms") == np.datetime64("2020-03-01")


def test_a_long_curve_is_thinned_and_keeps_its_peak(ask, kermack):
    reply = ask("curves", method="euler", step="1/100")
    drawn, whole = dict(reply["values"])["I"], repeated(kermack, reply)["values"]["I"]
    assert len(drawn) < MAX_POINTS + 10 < len(whole)
    assert (max(drawn), drawn[-1]) == (max(whole), whole[-1])


def test_a_start_keeps_the_total_on_which_the_planes_field_rests(ask):
    reply = ask("plane", "sirs", x="S", y="I", points=[{"x": "600", "y": "20"}], until="3000")
    assert reply["command"].endswith("S=600,I=20,R=380") and reply["warnings"] == []
    assert [path[0][-1] for path in reply["trajectories"]] == pytest.approx([1000 / 3] * 2, rel=1e-6)


@pytest.mark.parametrize(("model", "x", "y"), [("sir-space", "S", "I"), ("seir-age", "sum(S)", "sum(I)")])
def test_a_plane_of_means_or_sums_says_why_a_click_starts_nothing(ask, model, x, y):
    reply = ask("plane", model, x=x, y=y, points=[{"x": "1", "y": "1"}])
    assert reply["no_starts"] and "--from" not in reply["command"]
    assert reply["trajectories"]


def test_a_field_on_a_line_gives_a_profile_and_a_mean_gives_no_map(ask):
    text = "space x in [0, 1] points 5\nstate u = x\nu' = 1\ntime 0 to 2"
    assert ask("map", text, moment="1")["values"] == pytest.approx([1, 1.25, 1.5, 1.75, 2])
    with pytest.raises(InputError, match="varies in space"):
        ask("map", text, show=["mean(u)"])


def test_new_is_drawn_for_each_day_and_the_axis_says_so(ask):
    reply = ask("curves", show=["new(infection)"], until="1000")
    assert reply["period"] == " per day"
    assert max(reply["values"][0][1]) == pytest.approx(41.46304)
