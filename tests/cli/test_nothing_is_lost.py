"""A command replaces no input, keeps a finished fit, and spoils no letter."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import kermack as km
from kermack.plots import figures

ARRIVALS = "param rate = 1 in [0, 20]\ntime 0 to 4\nstate X = 0\nflow arrival: -> X at rate\n"
FIT = ["fit", "a.epi", "d.csv", "--observe", "n = new(arrival)", "--free", "rate", "--save", "fit.json"]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    Path("d.csv").write_text("day,n\n1,3\n2,5\n3,2\n4,6\n")
    Path("a.epi").write_text(ARRIVALS)
    for name, file in (("b", "d.csv"), ("c", "~/d.csv")):
        Path(f"{name}.epi").write_text(f'{ARRIVALS}input n = file("{file}", "n") hold\n')


def command(*words, **options):
    return subprocess.run([sys.executable, "-m", "kermack", *words], capture_output=True, **options)


@pytest.mark.parametrize(
    "line",
    [
        "compare a.epi b.epi -o d.csv",
        "compare b.epi a.epi -o ~/d.csv",
        "run ~/b.epi -o d.csv",
        "run c.epi -o d.csv",
        "check b.epi -o d.csv",
        "data ~/d.csv -o d.csv",
        "run a.epi --data=~/d.csv --observe n=X --plot a.png --output=d.csv",
        "sweep a.epi --runs ~/d.csv -o d.csv",
        "data link.csv -o d.csv",
        "run b.epi -o link.csv",
    ],
)
def test_no_output_replaces_a_file_that_is_read(kermack, line):
    os.link("d.csv", "link.csv")
    before = Path("d.csv").read_bytes()
    outcome = kermack(*line.split())
    assert outcome.code == 2 and "would overwrite an input" in outcome.err
    assert Path("d.csv").read_bytes() == Path("link.csv").read_bytes() == before


def test_nor_the_file_on_standard_input():
    before = Path("d.csv").read_bytes()
    with open("d.csv") as source:
        done = command("data", "-", "-o", "d.csv", stdin=source)
    assert done.returncode == 2 and b"would overwrite an input" in done.stderr
    assert Path("d.csv").read_bytes() == before


def test_a_file_that_is_not_read_is_replaced(kermack):
    assert kermack("run", "a.epi", "-o", "d.csv").code == 0
    assert Path("d.csv").read_text().startswith("t,X")


def test_a_fit_is_saved_and_printed_though_the_run_after_it_fails(kermack):
    Path("a.epi").write_text(f"{ARRIVALS}state y = 0.1\ny' = y^2\n")
    outcome = kermack(*FIT, "--until", 20, "--json")
    assert outcome.code == 1 and "blows up" in outcome.err
    assert json.loads(outcome.out)["estimates"] == km.load_fit("fit.json").estimates
    assert km.load_fit("fit.json").estimates == {"rate": pytest.approx(4)}


@pytest.mark.parametrize("failure", [MemoryError, KeyboardInterrupt])
def test_a_fit_is_saved_and_printed_before_it_is_drawn(kermack, monkeypatch, capsys, failure):
    def fail(*_, **__):
        seen.append((Path("fit.json").exists(), "rate" in capsys.readouterr().out))
        raise failure

    seen = []
    monkeypatch.setattr(figures, "save", fail)
    assert kermack(*FIT, "--plot", "fit.png").code in (1, 130)
    assert seen == [(True, True)]


def test_a_forecasts_fit_is_saved_before_the_forecast_is_made(kermack, monkeypatch):
    def press(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("kermack.forecasting.forecast.project", press)
    outcome = kermack("forecast", *FIT[1:], "--loss", "poisson")
    assert (outcome.code, outcome.err) == (130, "interrupted\n") and "rate" in outcome.out
    assert km.load_fit("fit.json").estimates == {"rate": pytest.approx(4)}


@pytest.mark.parametrize("late", [["--show", "Q"], ["--until", "-5"], ["--at", "nonsense"]])
def test_a_wrong_option_for_the_run_is_refused_before_the_fit(kermack, late):
    outcome = kermack(*FIT, *late)
    assert (outcome.code, outcome.out) == (2, "") and not Path("fit.json").exists()


@pytest.mark.parametrize("form", [["-o", "-"], ["--json"], []])
def test_a_pipe_gets_utf8_whatever_the_code_page(form):
    Path("greek.epi").write_text("state β = 1\nβ' = 0\n", encoding="utf-8")
    done = command("run", "greek.epi", "--at", "1", *form, env={**os.environ, "PYTHONIOENCODING": "cp1252"})
    assert "β" in done.stdout.decode("utf-8") and b"\r\r" not in done.stdout
