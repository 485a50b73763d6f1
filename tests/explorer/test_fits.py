"""What the page is sent of data and fits, and what it makes of a saved fit, an SBML file and a link."""

import numpy as np
import pytest

import kermack as km
from kermack.explorer.app import JOBS
from kermack.explorer.form import Form
from kermack.explorer.workspace import Workspace
from kermack.support.result import plain
from kermack.surveillance.formats.detect import Upload

pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")

ARRIVALS = "param rate = 1\nparam since = 2\nstate X = since\nflow arrival: -> X at rate\n"


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    """Drawing takes longer than fitting, and the browser's tests see the figure."""
    monkeypatch.setattr("kermack.explorer.fitting.picture", lambda *_, **__: "")
    monkeypatch.setattr("kermack.explorer.projections.picture", lambda *_, **__: "")


def asking(workspace):
    def ask(job, data=None, **form):
        upload = data and workspace.keep(Upload("data.csv", data.encode()))
        fields = {"name": workspace.name, "text": workspace.text, "upload": upload, **form}
        return plain(JOBS[job].function(workspace, Form(fields)))

    return ask


@pytest.fixture(scope="module")
def ask():
    return asking(Workspace("sir"))


@pytest.mark.parametrize("truth", ["new(infection)", "total(infection)"])
def test_what_a_column_measures_is_found_from_its_values_whatever_its_name(ask, truth):
    days = np.arange(4, 64, 4)
    mean = km.run("sir", params={"beta": 0.45, "gamma": 0.15}, at=[0, *days], show=truth)[truth][1:]
    values = mean * np.random.default_rng(1).normal(1, 0.003, len(days))
    data = "day,cases\n" + "".join(f"{day},{value}\n" for day, value in zip(days, values, strict=True))
    reply = ask("fit", data, observe=[{"column": "cases"}], free=["beta", "gamma"])
    assert reply["chosen"] == [truth]
    assert reply["estimates"] == pytest.approx({"beta": 0.45, "gamma": 0.15}, rel=0.05)


def test_measures_that_the_data_cannot_tell_apart_get_a_warning(ask):
    data = "day,n\n" + "".join(f"{day},{3 + day % 2}\n" for day in range(1, 9))
    text = "param rate = 1\nstate X = 2 * rate\nflow arrival: -> X at rate\nflow X -> at X / 2"
    reply = ask("fit", data, text=text, observe=[{"column": "n"}], free=["rate"])
    assert reply["chosen"] == ["new(arrival)"]
    assert "X would fit about as well" in reply["warnings"][0]


def test_lists_hold_words_and_codes_and_narrow_as_labels_are_picked(ask):
    places = [("north", "01"), ("north", "02"), ("south", "03")]
    lines = (f"2020-03-0{day},0{day},{zone},{code},{day}\n" for day in (1, 2, 3) for zone, code in places)
    data = "date,day,zone,code,cases\n" + "".join(lines)
    assert ask("data", data)["labels"] == [
        {"column": "zone", "labels": ["north", "south"]},
        {"column": "code", "labels": ["01", "02", "03"]},
    ]
    assert ask("data", data, picks=[{"column": "zone", "label": "north"}])["labels"][1]["labels"] == [
        "01",
        "02",
    ]


def test_a_long_file_is_parted_by_the_strata_of_an_observe_line(ask):
    text = "dim age = young, old\nstate X[age] = 1\nobserve ill[a in age] ~ poisson(X[a])"
    reply = ask("data", "day,age,ill\n1,young,4\n1,old,1\n2,young,9\n2,old,3\n", text=text)
    assert dict(reply["values"]) == {"ill[young]": [4, 9], "ill[old]": [1, 3]}


def test_a_saved_fit_opens_at_its_estimates_with_the_files_that_it_holds(tmp_path):
    model = km.parse(ARRIVALS + 'dim age = file("ages.csv")', files={"ages.csv": b"age\nyoung\nold\n"})
    counts = {"day": [50, 100, 150], "n": [205, 405, 605]}
    km.fit(model, counts, observe="n = X", free=["rate", "X"]).save(path := tmp_path / "arrivals.json")
    ask = asking(Workspace(str(path)))
    checked = ask("model")
    assert (checked["problems"], checked["file"]) == ([], "arrivals-model.epi")
    fit = ask("fit", fit=checked["fit"])
    curves = ask("curves", fit=fit["fit"], params=fit["params"])
    assert (curves["t"][-1], dict(curves["values"])["X"][-1]) == pytest.approx((150, 605))
    assert ask("model", text=ARRIVALS)["fit"] is None


def test_an_sbml_file_opens_as_its_translation(tmp_path, kermack):
    pytest.importorskip("libsbml")
    path = tmp_path / "sir.xml"
    assert kermack("convert", "sir", "-o", path).code == 0
    ask = asking(Workspace(str(path)))
    assert "beta" in [slider["name"] for slider in ask("model")["sliders"]]
    assert ask("numbers", params={"beta": "0.5"})["R0"] == pytest.approx(5)


def test_a_model_from_a_link_reads_no_file_even_in_the_folder(tmp_path):
    (tmp_path / "ages.csv").write_text("age\nyoung\nold\n")
    (path := tmp_path / "shared.epi").write_text('dim age = file("ages.csv")\nstate x[age] = 1')
    ask = asking(Workspace(str(path)))
    assert ask("model")["problems"] == []
    assert "was not supplied" in ask("model", linked=True)["problems"][0]["message"]
    for setting in ({"params": {"x": 'file("ages.csv")'}}, {"show": ['file("ages.csv")']}):
        with pytest.raises(km.InputError, match="file"):
            ask("curves", **setting)


def test_a_filters_fit_gets_no_peak_from_one_random_run(ask):
    text = "state S = 999\nstate I ~ lognormal(1, 0.3)\nflow S -> I at S * I / 3000\nflow I -> at I / 10"
    fit = ask("fit", "day,n\n1,3\n2,5\n3,6\n", text=text + "\nobserve n ~ poisson(I)", filter="gaussian")
    form = {"text": text, "fit": fit["fit"], "params": fit["params"]}
    assert "random run" in ask("numbers", **form, at_fit=True)["undefined"]["peak"]
    assert ask("numbers", **form)["random"]


def test_scenarios_without_a_fit_are_those_of_the_sliders(ask):
    reply = ask("scenarios", params={"beta": "0.6"}, scenario=["half: beta = beta / 2"])
    assert reply["command"] == "kermack compare sir --scenario 'half: beta = beta / 2' --set beta=0.6"
    assert float(reply["sections"][0]["rows"][1][1]) == pytest.approx(300.7961)
