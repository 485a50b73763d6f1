"""`--runs FILE`."""

import io

import numpy as np
import pandas as pd
import pytest

import kermack as km
from kermack.model.dates import dated
from kermack.simulation.ensemble import runs_table
from kermack.simulation.ensemble.runs_table import read_runs
from kermack.surveillance.read import Upload

MODEL = dated(km.parse("time 2020-03-01 to 2020-06-01\nparam beta = 1\nparam gamma = 0.1\nstate X = 1"))
TWO = {"beta": [0.3, 0.5], "gamma": [0.1, 0.2]}


def runs(text, **options):
    frame, warnings = read_runs(MODEL, Upload("r.csv", text.encode()), **options)
    return frame.to_dict("list"), warnings


@pytest.mark.parametrize(
    "text",
    [
        '"","beta","gamma"\n"1",0.3,0.1\n"2",0.5,0.2\n',
        '"beta" "gamma"\n"low" 0.3 0.1\n"high" 0.5 0.2\n',
        ",beta,gamma\n0,0.3,0.1\n1,0.5,0.2\n",
        "BETA,Gamma\n-,-\n0.3,0.1\n0.5,0.2\n",
        "beta,gamma\n30%,10%\n50%,20%\n",
        "beta;gamma\n0,3;10 %\n0,5;0,2\n",
        "Transmission,Recovery\nbeta,gamma\n0.3,0.1\n0.5,0.2\n",
        "beta,gamma\n0.3,0.1\n1/2,2 * gamma\n",
    ],
)
def test_each_way_of_writing_the_table_gives_the_same_runs(text):
    assert runs(text) == (TWO, [])


@pytest.mark.parametrize(
    "text", ["beta,gamma,note\n.3,.1,low\n.5,.2,high\n", "note,beta,gamma\n1,.3,.1\n2,.5,.2\n"]
)
def test_remarks_and_run_numbers_are_left_out_with_a_warning(text):
    values, (warning,) = runs(text)
    assert values == TWO and "r.csv: the column 'note' is left out" in warning


def test_a_date_is_a_time_and_never_a_division():
    assert runs("beta,X\n13/03/2020,1\n01/04/2020,1\n")[0]["beta"] == [12, 31]
    assert runs("beta,X\n03/04/2020,1\n04/05/2020,1\n", dayfirst=True)[0]["beta"] == [33, 64]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("beta,gamma\n#DIV/0!,0.1\n0.5,0.2\n", "r.csv: row 2, column 'beta': '#DIV/0!' is not a number"),
        ("beta,gamma\n0.3,0.1\n,0.25\n", "r.csv: row 3, column 'beta' is empty"),
        ("beta,gama\n0.3,0.1\n0.5,0.2\n", "r.csv: column 'gama'.*did you mean 'gamma'"),
        ("beta,gama\n0.3,1/7\n0.5,1/5\n", "did you mean 'gamma'"),
        ("beta,X\n03/04/2020,1\n04/05/2020,1\n", "--dayfirst"),
        ("0.3,0.1\n0.5,0.2\n", "no header"),
    ],
)
def test_a_bad_table_is_refused_by_its_file_row_and_column(text, cause):
    with pytest.raises(km.InputError, match=cause):
        runs(text)


def test_numbers_of_full_precision_are_exact_and_are_not_parsed_as_formulas(monkeypatch):
    monkeypatch.delattr(runs_table, "as_number")
    frame = pd.DataFrame(np.random.default_rng(1).random((3000, 2)), columns=["beta", "gamma"])
    assert read_runs(MODEL, io.StringIO(frame.to_csv()))[0].equals(frame)


def test_the_option_that_a_refusal_offers_exists(kermack, tmp_path):
    (tmp_path / "runs.csv").write_text("I;N\n1;1.500\n2;2.500\n")
    words = ("sweep", "sir", "--runs", tmp_path / "runs.csv", "--at", 30, "--json")
    assert "--decimal comma" in kermack(*words).err
    assert kermack(*words, "--decimal", "comma").json["params"]["N"] == [1500, 2500]
