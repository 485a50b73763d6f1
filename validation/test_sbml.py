"""SBML against outside answers: its test suite, published models, and libroadrunner."""

import re
import tarfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from pytest import approx

import kermack as km
from validation.sbml_suite import REFUSED, RIGHT, WRONG, judge

pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
NOT_ODES = ("sir-dae", "sir-delay", "sir-space", "sir-space-vaccination")


def cause(verdict):
    if verdict.reason.startswith("there is no file"):
        return "a submodel's file that the case lacks"
    named = re.search(r" uses (.+), which Kermack cannot", verdict.reason)
    return named[1] if named else re.sub(r"t = \S+", "some time", verdict.reason)[:90]


def test_nine_tenths_of_the_suite_are_right_and_none_is_wrong(shared_data, tmp_path):
    for archive in sorted((shared_data / "sbml").glob("test-suite-*.tar.xz")):
        with tarfile.open(archive) as packed:
            packed.extractall(tmp_path, filter="data")
    with ProcessPoolExecutor() as pool:
        verdicts = list(pool.map(judge, sorted(tmp_path.glob("*/*-sbml-*.xml")), chunksize=4))
    cases = {}  # a case is right only if it is right in each level that it comes in
    for verdict in sorted(verdicts, key=lambda verdict: verdict.outcome == RIGHT):
        cases.setdefault(verdict.file[:5], verdict)
    right = sum(verdict.outcome == RIGHT for verdict in cases.values())
    print(f"\n{right} of {len(cases)} cases are right ({right / len(cases):.1%}), in {len(verdicts)} files")
    others = Counter((each.outcome, cause(each)) for each in cases.values() if each.outcome != RIGHT)
    for (outcome, reason), count in sorted(others.items(), key=lambda row: (row[0][0] != REFUSED, -row[1])):
        print(f"{count:4}  {outcome}: {reason}")
    assert [verdict for verdict in verdicts if verdict.outcome == WRONG] == []
    assert right >= 0.9 * len(cases)


@pytest.mark.parametrize(("number", "R0", "digits"), [(949, 1.12666, 5), (713, 4.306, 3), (955, 2.38, 2)])
def test_published_models_have_their_R0(shared_data, number, R0, digits):
    assert round(km.analyze(shared_data / "sbml" / f"BIOMD0000000{number}.xml", until=40).R0, digits) == R0


def in_libroadrunner(path, names, times):
    runner = pytest.importorskip("roadrunner").RoadRunner(str(path))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-12, 1e-16
    runner.integrator.maximum_num_steps = 10**6
    return np.array(runner.simulate(times=list(times), selections=names))


def table(run):
    return np.column_stack(list(run.values.values()))


@pytest.mark.parametrize("number", [949, 713, 955])
def test_published_models_run_as_in_libroadrunner(shared_data, number):
    path = shared_data / "sbml" / f"BIOMD0000000{number}.xml"
    run = km.run(path, at="0:100", rtol=1e-11)
    assert table(run) == approx(in_libroadrunner(path, [f"[{name}]" for name in run.values], run.t), rel=1e-6)


EXPORTED = [
    row["name"] for row in km.models().rows if "space" not in row["name"] and row["name"] != "respiratory"
]


@pytest.mark.parametrize("name", EXPORTED)  # SBML has neither space nor random draws
def test_a_built_in_model_runs_alike_after_a_round_trip_and_in_libroadrunner(name, tmp_path):
    km.convert(name, tmp_path / "m.xml")
    before, after = km.run(name, rtol=1e-11), km.run(tmp_path / "m.xml", rtol=1e-11)
    assert after.t == approx(before.t, rel=1e-9)
    assert table(after) == approx(table(before), rel=1e-8, abs=1e-12)
    if name not in NOT_ODES:
        theirs = in_libroadrunner(tmp_path / "m.xml", list(after.values), before.t - before.t[0])
        assert theirs == approx(table(before), rel=1e-5, abs=1e-9)


def test_the_manuals_fit_of_a_published_model_follows_the_data(shared_data):
    fit = km.fit(
        shared_data / "sbml" / "BIOMD0000000955.xml",
        shared_data / "time_series_covid19_confirmed_global.csv",
        where="Country/Region=Italy",
        origin="2020-02-20",
        between=("2020-02-24", "2020-04-05"),
        observe="diff(value) = 6e7 * (new(Infected_to_Diagnosed) + new(Ailing_to_Recognised))",
        loss="negbin",
        free=["alpha", "Infected"],
    )
    assert fit.totals["diff(value)"]["model"] == approx(fit.totals["diff(value)"]["data"], rel=0.1)
