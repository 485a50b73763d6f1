import numpy as np
import pytest
from pytest import approx

import kermack as km

pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")

SCHOOL = "param b = 2.18e-3\nparam g = 0.44\nstate S = 762\nstate I = 1\nS' = -b*S*I\nI' = b*S*I - g*I"


def test_trajectories_keep_their_constant_and_reach_the_peak_and_the_final_size(kermack, tmp_path):
    (tmp_path / "school.epi").write_text(SCHOOL)
    found = kermack(
        "phase", tmp_path / "school.epi", "S", "I", "--from", "S=600,I=20", "--from", "S=400, I=50", "--json"
    ).json
    expected = [(-671.12342, 198.27013, 32.690247), (-759.28642, 110.10713, 57.101554)]
    for trajectory, (constant, peak, final) in zip(found["trajectories"], expected, strict=True):
        S, I = (np.array(trajectory["values"][name]) for name in "SI")
        assert I + S - 0.44 / 2.18e-3 * np.log(S) == approx(constant, abs=1e-5)
        assert (I.max(), S[-1]) == approx((peak, final), abs=1e-5)
        assert len(trajectory["t"]) == len(S) and (np.diff(trajectory["t"]) > 0).all()
    assert found["threshold"] == {"name": "S", "value": approx(201.83486)} and found["warnings"] == []


def test_a_conserved_total_closes_the_plane_and_the_chosen_starts_keep_it():
    text = SCHOOL.replace("S' = ", "state R = 0\nR' = g*I - 0.1*R\nS' = 0.1*R ")
    found = km.phase(km.parse(text), "S", "I")
    assert found.closed and len(found.trajectories) == 4
    assert found._rates(np.array([300.0]), np.array([63.0]))[0] == approx(40 - 2.18e-3 * 300 * 63)
    endemic = found.equilibria[1]["state"]["I"]
    assert [each["values"]["I"][-1] for each in found.trajectories] == approx([endemic] * 4, rel=1e-6)
    other = km.phase(km.parse(text), "S", "I", starts=["S=762,I=1", {"S": 100}])
    assert "different totals" in other.warnings[0]


@pytest.mark.parametrize(
    ("name", "x", "reason"),
    [
        ("seir", "S", "depend on E"),
        ("sir", "Rt", "Rt has no flows"),
        ("sir-delay", "S", "delays"),
        ("measles", "S", "time"),
    ],
)
def test_a_plane_that_is_not_closed_has_only_trajectories_and_says_why(name, x, reason):
    found = km.phase(name, x, "I", until=20)
    assert not found.closed and found.trajectories and not found.equilibria
    assert any(reason in warning for warning in found.warnings)


def test_the_table_has_a_row_for_each_time_asked():
    table = km.phase("sir", "S", "I", starts=[{"I": 5}, {"I": 9}], at="0:10:30", show="R").to_pandas()
    assert list(table.columns) == ["trajectory", "t", "S", "I", "R"]
    assert list(table["t"]) == [0, 10, 20, 30] * 2 and list(table["I"][::4]) == [5, 9]


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["sir", "S", "S"], "two different"),
        (["sir", "S", "I", "--method", "gillespie"], "stochastic"),
        (["sir", "S", "J"], "unknown name 'J'"),
        (["seir-age", "S", "I"], "S[child]"),
        (["sir", "S", "I", "--from", "600,20"], "as in --from S=600,I=20"),
        (["sir", "S", "I", "--from", "S=1,S=2"], "each name one value"),
        (["sir", "S", "I", "--from", "Q=1"], "'Q'"),
        (["sir", "S", "I", "--from", "S=-5"], "S"),
    ],
)
def test_bad_input_names_the_remedy(kermack, arguments, remedy):
    outcome = kermack("phase", *arguments)
    assert outcome.code == 2 and remedy in outcome.err
