from datetime import date

import numpy as np
import pytest

from kermack.expressions.tree import Number
from kermack.language.load import load, parse
from kermack.language.user_expressions import constant
from kermack.model import evaluate
from kermack.model.dates import dated, to_date, to_time
from kermack.model.evaluate import parameter_values, starting_values, values_over_runs
from kermack.model.flatten import flatten
from kermack.model.queries import prerequisites
from kermack.support.errors import InputError

STRATA = parse("""
dim g = u, v
dim h = p, q, r
param k = 2
param A[g, h] = [[1, 2, 3], [4, 5, 3 * k]]
param T[b in h, a in g] = A[a, b]
param G[a in g, c in g] = sum(A[a, b] * T[b, c] for b in h)
param diagonal[a in g] = G[a, a]
param cells = sum(1 for a in g for b in h)
let share[a in g] = A[a, q] / sum(A)
state X[a in g] = share[a] * Y
state Y = 21
""")


def test_sums_and_indices_agree_with_matrix_algebra():
    values, A = parameter_values(STRATA), np.arange(1, 7).reshape(2, 3)
    assert np.array_equal(values["T"], A.T)
    assert np.array_equal(values["G"], A @ A.T)
    assert np.array_equal(values["diagonal"], np.diag(A @ A.T))
    assert values["cells"] == 6
    assert starting_values(STRATA)["X"] == pytest.approx([2, 5])


def test_what_depends_on_a_given_value_follows_it():
    given = {"k": np.array(9.0), "Y": np.array(42.0), "X": np.array([np.nan, 7])}
    assert parameter_values(STRATA, given)["T"][2, 1] == 27
    assert starting_values(STRATA, given)["X"] == pytest.approx([2, 7])


def test_a_model_written_out_in_scalars_has_the_same_values():
    flat = flatten(STRATA)
    for values in (parameter_values, starting_values):
        assert list(values(flat).values()) == pytest.approx(
            np.concatenate([*map(np.ravel, values(STRATA).values())])
        )
    assert [state.name for state in flat.state_parts] == ["X[u]", "X[v]", "Y"]


def test_a_field_starts_on_its_grid_with_x_along_the_last_axis():
    values = starting_values(
        parse("""
        dim g = u, v
        param k[g] = [1, 2]
        space x in [0, 2], y in [0, 1] points 5
        state A[a in g] = k[a] * x
        state B = near(0.6, 1)
        state C = integral(x * y) + 10 * mean(sum(A))
        state D = laplacian(x^2 + y^2)
        """)
    )
    assert values["A"].shape == (2, 5, 5)
    assert values["A"][1, 3].tolist() == [0, 1, 2, 3, 4]
    assert np.argwhere(values["B"]).tolist() == [[4, 1]]
    assert values["C"] == pytest.approx(1 + 10 * 3)
    assert values["D"][:-1, :-1] == pytest.approx(4)


def test_a_starting_value_reads_the_time_and_the_inputs_at_the_start():
    text = 'time 3 to 9\ninput m = file("m.csv", "m")\nstate x = m + t'
    assert starting_values(parse(text, files={"m.csv": b"day,m\n0,0\n10,100\n"}))["x"] == 33


@pytest.mark.parametrize("start", ["2020-02-19", "t0\nparam t0 = 2020-02-19"])
def test_dates_count_from_the_start_date_unless_an_origin_is_given(start):
    first, _, rest = start.partition("\n")
    model = parse(f"time {first} to 2020-03-04 weeks\nstate x = 0\n{rest}")
    assert (dated(model).origin, dated(model).end) == (date(2020, 2, 19), Number(2))
    assert dated(model, date(2020, 2, 12)).end == Number(3)


def test_a_date_without_an_origin_is_refused_only_when_the_model_is_used():
    model = parse("param day = 2020-10-15\nstate x = 1 / day\nflow x -> at 1")
    with pytest.raises(InputError, match="2020-10-15 needs an origin"):
        dated(model)
    assert starting_values(dated(model, date(2020, 10, 5)))["x"] == 0.1
    assert dated(load("sir")).origin is None


@pytest.mark.parametrize("unit", ["days", "weeks", "months", "years"])
def test_a_date_comes_back_from_its_time(unit):
    origin = date(1665, 9, 7)
    days = [date.fromordinal(origin.toordinal() + k) for k in range(-400, 4000, 13)]
    assert [to_date(to_time(day, origin, unit), origin, unit) for day in days] == days


@pytest.mark.parametrize("block", [1, 10**6])
def test_each_run_of_a_batch_has_the_values_that_it_would_have_alone(block, monkeypatch):
    monkeypatch.setattr(evaluate, "BLOCK", block)
    k, corner = np.random.default_rng(0).uniform(1, 2, (2, 7))
    exprs = [constant(STRATA, text) for text in ("sum(G)", "diagonal[v] / k", "cells")]
    given = {"A": np.array([[9, 8, np.nan], [np.nan] * 3])}
    found = values_over_runs(STRATA, exprs, [("k", None, k), ("A", (0, 1), corner)], given)
    for run in range(7):
        A = np.array([[9, corner[run], 3], [4, 5, 3 * k[run]]])
        G = A @ A.T
        assert found[:, run] == pytest.approx([G.sum(), G[1, 1] / k[run], 6], rel=1e-14)
        alone = values_over_runs(STRATA, exprs, [("k", None, k[[run]]), ("A", (0, 1), corner[[run]])], given)
        assert np.array_equal(alone[:, 0], found[:, run])


def test_what_a_name_reads_is_followed_up_to_the_names_to_stop_at():
    model = parse("param a = 1\nparam b = 2 * a\nlet c = b * t\nstate x = 1\nx' = c")
    assert prerequisites(model, ["c"]) == {"a", "b", "c", "t"}
    assert prerequisites(model, ["c"], stop_at={"b"}) == {"b", "c", "t"}
