import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kermack as km
from kermack.studies.sensitivity import indices

pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")

ISHIGAMI = """
param a = 0 in [-pi, pi]
param b = 0 in [-pi, pi]
param c = 0 in [-pi, pi]
time 0 to 1
state y = 0
y' = sin(a) + 7 * sin(b)^2 + 0.1 * c^4 * sin(a)
"""
# The parts of its variance: a alone, b alone, and a with c.
PARTS = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225])
FIRST, TOTAL = (
    np.array([[[1, 0, 0], [0, 1, 0], [0, 0, 0]], [[1, 0, 1], [0, 1, 0], [0, 0, 1]]]) @ PARTS / PARTS.sum()
)

LINEAR = (
    "param a = 0 in [0, 1]\nparam b = 0 in [0, 2]\nparam c = 0 in [0, 1]\ntime 0 to 2\nstate y = a\ny' = -b"
)


def test_sobol_indices_are_those_of_the_ishigami_function():
    found = km.sensitivity(km.parse(ISHIGAMI), summary="final", samples=16384)
    for measure, exact in (("first_order", FIRST), ("total_order", TOTAL)):
        assert list(getattr(found, measure)["final y"].values()) == pytest.approx(exact, abs=0.005)
        low, high = np.transpose(list(found.intervals[measure]["final y"].values()))
        assert np.all((low < exact) & (exact < high) & (high - low < 0.06))


def test_the_intervals_cover_95_in_100_where_the_points_are_independent():
    a, b = np.random.default_rng(0).uniform(-np.pi, np.pi, (2, 3, 1000, 512))
    mixed = [np.where(np.arange(3)[:, None, None] == row, b, a) for row in range(3)]
    x = np.concatenate([a, b, *mixed], axis=2)
    values = np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2
    for found, exact in zip(indices.sobol(values, 3), (FIRST, TOTAL), strict=True):
        assert ((found.low < exact) & (exact < found.high)).mean(axis=0) == pytest.approx(
            [0.95] * 3, abs=0.025
        )


def test_prcc_is_the_correlation_of_ranks_once_the_others_are_regressed_out():
    x = indices.latin_points(3, 200, rng := np.random.default_rng(1))
    y = np.exp(3 * x[0]) - 4 * x[1] + rng.normal(size=200)
    found, _ = indices.partial_rank_correlations(x, y[None])
    ranks = stats.rankdata([*x, y], axis=1)
    for row in range(3):
        others = np.column_stack([np.ones(200), *np.delete(ranks[:3], row, axis=0)])
        left = [each - others @ np.linalg.lstsq(others, each)[0] for each in ranks[[row, 3]]]
        assert found.value[0, row] == pytest.approx(stats.pearsonr(*left).statistic)


def test_one_in_twenty_parameters_without_effect_seems_to_have_one():
    x = indices.latin_points(3, 64, rng := np.random.default_rng(2))
    found, p_value = indices.partial_rank_correlations(x, rng.normal(size=(4000, 64)))
    assert (p_value < 0.05).mean() == pytest.approx(0.05, abs=0.008)
    assert (found.low * found.high > 0).mean() == pytest.approx(0.05, abs=0.008)


def test_outputs_at_times_share_the_variance_as_a_linear_model_does():
    found = km.sensitivity(km.parse(LINEAR), at=[0, 0.5, 1])
    for t in (0, 0.5, 1):
        share = 1 / (1 + 4 * t**2)
        exact = {"a": share, "b": 1 - share, "c": 0}
        assert found.first_order[f"y at t = {t:g}"] == pytest.approx(exact, abs=0.002)
        assert found.total_order[f"y at t = {t:g}"] == pytest.approx(exact, abs=0.002)
    assert found.prcc["y at t = 0"] == pytest.approx({"a": 1, "b": 0, "c": 0}, abs=1e-4)
    assert found.prcc["y at t = 1"]["b"] < -0.9


def test_what_is_set_is_not_varied_and_each_element_varies_by_itself():
    model = km.parse("dim g = a, b, c\nparam w[g] = 1 in [0, 1]\nparam k = 1 in [1, 2]\nstate y = k * sum(w)")
    found = km.sensitivity(model, until=1, summary="final", params={"k": 2, "w[c]": 0})
    assert found.first_order["final y"] == pytest.approx({"w[a]": 0.5, "w[b]": 0.5}, abs=0.002)
    alone = km.sensitivity(model, {"y": (0, "1/2")}, until=1, summary="final", samples=100)
    assert (alone.ranges, alone.samples, alone.runs) == ({"y": (0, 0.5)}, 128, 512)


def test_the_solvers_error_and_undefined_outputs_get_no_indices():
    show = ["S + I + R", "log(R - 500)", "R"]
    found = km.sensitivity("sir", ["beta", "gamma"], show=show, summary="final", samples=256)
    assert [np.isnan(row["beta"]) for row in found.total_order.values()] == [True, True, False]
    assert "no indices for final log(R - 500)" in found.warnings[0]
    assert "Left out, as constant or undefined: final S + I + R" in str(found)


def test_failed_runs_stop_the_analysis():
    exploding = km.parse("param k = 1 in [0, 1.1]\ntime 0 to 1\nstate y = 1\ny' = k * y^2")
    with pytest.raises(km.SolveError, match=r"(?s)of 256 runs failed.*y blows up.*narrow the ranges"):
        km.sensitivity(exploding, samples=64)


def test_too_few_samples_are_pointed_out():
    assert "use more --samples" in km.sensitivity(km.parse(ISHIGAMI), summary="final", samples=32).warnings[0]


def test_the_command_prints_saves_and_draws(kermack, tmp_path):
    words = (
        "sensitivity",
        "sir",
        "--vary",
        "beta=0.2..0.6",
        "--vary",
        "gamma",
        "--show",
        "I",
        "--samples",
        256,
    )
    found = kermack(*words, "--json", "-o", tmp_path / "a.csv", "--plot", tmp_path / "a.svg").json
    assert found["ranges"] == {"beta": [0.2, 0.6], "gamma": [0.01, 1]}
    assert found["prcc"]["peak I"]["gamma"] < 0 < found["prcc"]["peak I"]["beta"]
    table = pd.read_csv(tmp_path / "a.csv", index_col=["output", "parameter"])
    assert table.loc[("peak I", "beta"), ["prcc_low", "prcc_high"]].tolist() == pytest.approx(
        found["intervals"]["prcc"]["peak I"]["beta"]
    )
    assert "partial rank correlation" in (tmp_path / "a.svg").read_text()
    assert kermack(*words, "--json").json == found != kermack(*words, "--json", "--seed", 1).json


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": "y"}, "needs a range"),
        ({"vary": "a=1"}, "needs a range"),
        ({"vary": "a=1.."}, "needs a range"),
        ({"vary": {"a": 3}}, "needs a range"),
        ({"vary": "a=2..1"}, "the lower end first"),
        ({"vary": "a=0..inf"}, "cannot vary a"),
        ({"vary": ["a", "a=0..1"]}, "twice"),
        ({"vary": "d"}, "no parameter or state 'd'"),
        ({"vary": 3}, "names and ranges"),
        ({"vary": "c"}, "nothing that is varied changes"),
        ({"params": {"a": 1, "b": 1, "c": 1}}, "nothing to vary"),
        ({"samples": 3}, "samples must be"),
        ({"seed": -1}, "the seed"),
        ({"at": "0:1e-5:1"}, "100,001 outcomes"),
        ({"method": "gillespie"}, "chance"),
    ],
)
def test_an_analysis_that_makes_no_sense_is_refused(options, message):
    with pytest.raises(km.InputError, match=message):
        km.sensitivity(km.parse(LINEAR), **options)


@pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
def test_the_treatment_model_has_a_solution_throughout_its_own_bounds():
    found = km.sensitivity("treatment", samples=256)
    assert found.prcc["final M"]["b"] == pytest.approx(1)
