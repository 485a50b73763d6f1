"""The examples about methods and forms of a model, against published and independently computed values."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx


def figures(folder):
    return len([path for path in folder.glob("*.png") if path.read_bytes().startswith(b"\x89PNG")])


def numbers_after(words, text):
    rest = text[text.index(words) + len(words) :]
    return [float(number) for number in re.findall(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?", rest)]


def test_treatment_gives_the_published_and_the_converged_survivors(example, tmp_path):
    printed = example("treatment", tmp_path / "new folder")
    table = pd.read_csv(tmp_path / "new folder" / "treatment.csv", index_col="method").to_numpy()
    converged = [6543.34473, 8418.29530]
    assert table[0] == approx([6673.483, 8582.401], abs=1e-3)
    assert table[1:5] == approx(np.tile(converged, (4, 1)), rel=1e-4)
    assert table[5] == approx(converged, abs=1e-4)
    assert numbers_after("through zero at t =", printed)[:2] == approx([60.84596, -99.131], abs=1e-5)
    assert "Kermack's own warning" in printed
    assert figures(tmp_path / "new folder") == 3


def test_errors_of_the_fixed_step_methods_match_an_independent_table(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example("errors")
    table = pd.read_csv("errors.csv", index_col="method")
    euler = [7.798e-3, 3.900e-3, 2.411e-1, 1.148e-1, 4.946e-1, 2.451e-1]
    heun = [6.497e-5, 1.624e-5, 2.566e-4, 6.622e-5, 4.032e-4, 1.007e-4]
    assert list(table.loc["euler"]) == approx(euler, rel=5e-4)
    assert list(table.loc["heun"]) == approx(heun, rel=5e-4)
    assert list(table.loc["rk4"])[:4] == approx([1.454e-10, 9.09e-12, 9.736e-9, 6.193e-10], rel=2e-3, abs=0)
    assert table.loc["rk4", "roessler 20000"] == approx(1.41e-10, rel=5e-3, abs=0)
    assert table.loc["rk4", "roessler 40000"] == approx(9e-12, abs=1e-12)  # near the reference's own error
    assert figures(tmp_path) == 5


def test_iran_gives_r0_the_peak_and_the_end_of_the_run(example, tmp_path):
    printed = example("iran", tmp_path)
    assert numbers_after("recovery rate, is", printed)[:3] == approx([7.4296, 8934.100, 21.2719], abs=1e-4)
    assert numbers_after("119 steps ends at", printed)[:3] == approx(
        [8.955202, 4.347003, 14988.6978], abs=1e-6
    )
    assert pd.read_csv(tmp_path / "iran.csv")["model"].iloc[-1] == approx(4.347003, abs=1e-6)
    assert figures(tmp_path) == 3


def test_influenza_gives_all_four_fits(example, tmp_path):
    printed = example("influenza_b", tmp_path)
    table = pd.read_csv(tmp_path / "influenza.csv", index_col="search")
    assert list(table["R0"]) == approx([1.3, 1.24, 1.239, 1.24162], abs=1e-5)
    assert list(table["t0"]) == approx([250, 250, 234, 235.646], abs=2e-3)
    assert list(table["sum of squares"]) == approx([143020.62, 71401.57, 5215.825, 5190.136], rel=1e-6)
    cases, infected = numbers_after("add up to", printed.replace(",", ""))[:2]
    assert (cases, infected / 5.2e7) == approx((1754, 0.422761), abs=1e-6)
    assert figures(tmp_path) == 6


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.slow
def test_five_forms_stop_when_and_where_they_should(example, tmp_path):
    printed = example("five_forms", tmp_path)
    table = pd.read_csv(tmp_path / "five-forms.csv", index_col="form")
    stopped = table.drop("delay-as-printed")
    assert list(stopped["stops at"]) == approx([63.57195, 63.57195, 25.59417, 62.95918, 25.57833], abs=1e-4)
    assert list(stopped["R"]) == approx([0.952822, 0.952822, 0.952823, 0.952889, 0.389290], abs=1e-6)
    assert table.loc["space-vaccination", "V"] == approx(0.606606, abs=1e-6)
    assert np.isnan(table.loc["delay-as-printed", "stops at"])
    assert numbers_after("(S, I, R) =", printed)[:3] == approx([0.0399563, 0.0057420, 0.9543017], abs=2e-7)
    assert table["largest |sum - 1|"].max() < 1e-9
    assert printed.count(": R = 0.952822,") == 2
    assert numbers_after("an order of", printed)[0] == approx(2, abs=0.02)
    assert figures(tmp_path) == 6
