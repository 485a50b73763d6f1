"""`Model.parameters`, `states` and `flows`."""

import pickle
from datetime import date

import pytest

import kermack as km

TEXT = """
dim age = young, old
param beta = 2 * gamma in [0, 5 * gamma]  # transmission
param gamma = 0.25
param N[age] = [300, 700]
param closing = 2020-03-10 in [2020-03-01, 2020-04-01]
time 2020-02-20 to 2020-06-01
state S[a in age] = N[a] - I[a]  # susceptible
state I[age] = 2
state drift ~ normal(1, 0.1)
flow infection[a in age]: S[a] -> I[a] at if(t < closing, beta, 0) * S[a] * sum(I) / sum(N)
flow recovery[a in age]: I[a] -> after 1 / gamma in 3 stages
"""


def test_parameters_have_values_bounds_and_descriptions():
    found = km.parse(TEXT).parameters
    assert list(found) == ["beta", "gamma", "N", "closing"]
    assert found["beta"] == (0.5, (0, 1.25), "transmission", {})
    assert (found["N"].value.tolist(), found["N"].bounds) == ([300, 700], None)
    assert found["N"].dimensions == {"age": ("young", "old")}
    assert found["closing"][:2] == (date(2020, 3, 10), (date(2020, 3, 1), date(2020, 4, 1)))


def test_states_and_flows_are_as_written_without_their_stages():
    model = km.parse(TEXT)
    assert list(model.states) == ["S", "I", "drift"]
    assert [model.states[name].value.tolist() for name in "SI"] == [[298, 698], [2, 2]]
    assert (model.states["S"].description, model.states["drift"].value) == ("susceptible", 1)
    assert {name: flow[:2] for name, flow in model.flows.items()} == {
        "infection": ("S", "I"),
        "recovery": ("I", None),
    }


def test_flows_without_names_are_all_kept():
    model = km.parse("state A = 1\nstate B = 0\nflow A -> B at A\nflow A -> B at 2 * A")
    assert len(model.flows) == 2 and "A -> B" in model.flows


def test_nothing_can_be_changed_through_them():
    model = km.parse(TEXT)
    with pytest.raises(TypeError):
        model.parameters["beta"] = 1
    with pytest.raises(ValueError, match="read-only"):
        model.parameters["N"].value[0] = 1
    with pytest.raises(AttributeError):
        model.parameters["beta"].value = 1
    assert pickle.loads(pickle.dumps(model.parameters["N"])).dimensions == {"age": ("young", "old")}


@pytest.mark.parametrize("name", [row["name"] for row in km.models().rows])
def test_the_counts_of_a_built_in_model_agree(name):
    model = km.load(name)
    sizes = [getattr(each.value, "size", 1) for each in model.parameters.values()]
    assert sum(sizes) == km.check(model).counts["parameters"] and model.states
