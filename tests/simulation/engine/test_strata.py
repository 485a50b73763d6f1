import numpy as np
import pytest
from scipy.linalg import expm

from kermack.language.load import load, parse
from kermack.model.flatten import flatten
from kermack.simulation.ensemble.sweep import sweep
from kermack.simulation.run import run

TIGHT = {"rtol": 1e-10}
EPIDEMIC = """
param q = 0.04
state S[a in age] = N[a] - 1
state I[age] = 1
state R[age] = 0
let force[a in age] = q * sum(C[a, b] * I[b] / N[b] for b in age)
let attack[a in age] = R[a] / N[a]
flow infection[a in age]: S[a] -> I[a] at force[a] * S[a]
flow recovery[a in age]:  I[a] -> R[a] at 0.2 * I[a]
"""
TWO_AGES = (
    "dim age = child, adult\nparam N[age] = [2e5, 8e5]\nparam C[age, age] = [[8, 4], [1, 5]]" + EPIDEMIC
)
FROM_FILES = 'dim age = file("{0}")\nparam N[age] = file("{0}")\nparam C[age, age] = file("{1}")' + EPIDEMIC


def final(model, show, **options):
    return [values[-1] for values in run(model, until=1000, show=show, **options).values.values()]


def test_a_row_of_the_contact_matrix_is_the_person_who_has_the_contacts():
    assert final(parse(TWO_AGES), ["attack"]) == pytest.approx([0.81246, 0.46730], abs=1e-5)


def test_the_order_of_labels_in_files_does_not_matter():
    files = {"n.csv": b"age,n\nadult,8e5\nchild,2e5\n", "c.csv": b"age,adult,child\nchild,4,8\nadult,5,1\n"}
    model = parse(FROM_FILES.format(*files), files=files)
    assert final(model, ["attack[child]", "attack[adult]"]) == pytest.approx([0.81246, 0.46730], abs=1e-5)


def test_attack_rates_with_published_british_contacts(shared_data):
    text = FROM_FILES.format("prem2021_GBR_population.csv", "prem2021_GBR_all_contacts.csv")
    show = ["sum(R) / sum(N)", 'attack["15-19"]', 'attack["75+"]']
    found = final(parse(text, folder=shared_data), show, params={"q": 0.03})
    assert found == pytest.approx([0.71994, 0.93289, 0.43707], abs=1e-5)


def test_uniform_mixing_equals_the_plain_model():
    model = parse("""
        dim age = child, adult, senior
        dim town = north, south
        param N[age, town] = [[100, 50], [400, 250], [120, 80]]
        state S[a in age, r in town] = 0.999 * N[a, r]
        state I[a in age, r in town] = 0.001 * N[a, r]
        flow infection[a in age, r in town]: S[a, r] -> I[a, r] at 0.3 * S[a, r] * sum(I) / sum(N)
        flow I[a in age, r in town] -> at 0.1 * I[a, r]
    """)
    times = np.arange(0, 141, 7.0)
    strata = run(model, at=times, show=["sum(I)", "new(infection)"], **TIGHT)
    plain = run(load("sir"), at=times, show=["I", "new(infection)"], **TIGHT)
    assert strata["sum(I)"] == pytest.approx(plain["I"], rel=1e-7)
    assert strata["new(infection)"][1:] == pytest.approx(plain["new(infection)"][1:], rel=1e-6)


def test_ageing_and_travel_conserve_people_and_follow_the_matrix_exponential():
    model = parse("""
        dim age = child, adult
        dim town = u, v, w
        param M[town, town] = [[9, 0.1, 0], [0.3, 0, 0.2], [0.05, 0, 0]]
        state S[age, town] = [[10, 0, 5], [0, 20, 0]]
        flow ageing[r in town]: S[child, r] -> S[adult, r] at 0.1 * S[child, r]
        flow travel[a in age, r in town, q in town]: S[a, r] -> S[a, q] at M[r, q] * S[a, r]
    """)
    moving = np.array([[0, 0.1, 0], [0.3, 0, 0.2], [0.05, 0, 0]])
    rates = np.kron(np.eye(2), moving.T - np.diag(moving.sum(1))) + np.kron([[-0.1, 0], [0.1, 0]], np.eye(3))
    result = run(model, at=[0, 2, 8], show=["S", "sum(S)", "total(ageing)"], **TIGHT)
    expected = expm(8 * rates) @ [10, 0, 5, 0, 20, 0]
    assert [values[-1] for values in result.values.values()][:6] == pytest.approx(expected, rel=1e-8)
    assert result["sum(S)"] == pytest.approx(35, rel=1e-13)
    assert result["total(ageing)"][-1] == pytest.approx(15 * (1 - np.exp(-0.8)), rel=1e-8)


def test_flows_among_many_strata_add_up_as_they_would_one_by_one():
    model = parse("""
        dim age = child, adult
        dim town = 1..9
        param M[town, town] = 0
        state S[age, town] = 0
        state H = 0
        flow [a in age, r in town, q in town]: S[a, r] -> S[a, q] at M[r, q] * S[a, r] / 4
        flow [r in town, q in town]: S[child, r] -> S[adult, q] at S[child, r] * S[adult, q]
        flow [r in town, q in town]: S[adult, r] -> H at M[r, q] * S[child, q] / (1 + S[adult, r])
        flow [r in town, q in town]: S[child, q] -> S[adult, r] at min(S[child, q], S[adult, r])
    """)
    rng = np.random.default_rng(0)
    moving, start = rng.random((9, 9)), rng.random((2, 9))
    (child, adult), change = start, (start @ moving - start * moving.sum(1)) / 4
    ageing, leaving = np.outer(child, adult) + np.minimum.outer(child, adult), moving @ child / (1 + adult)
    change += [-ageing.sum(1), ageing.sum(0) - leaving]
    result = run(model, params={"M": moving, "S": start}, at=[0.01], method="euler", steps=1)
    assert result["S"][0] == pytest.approx(start + 0.01 * change, rel=1e-13)
    assert result["H"][0] == pytest.approx(0.01 * leaving.sum(), rel=1e-13)


def test_an_event_sets_one_element_or_all_from_the_old_values():
    model = parse("""
        dim g = u, v
        param k[g] = [1, 2]
        state x[g] = 0
        x[a in g]' = k[a]
        when t = 1: x[u] = x[v], x[v] = x[u]
        when t = 2: k[a in g] = sum(k) - k[a], x[a in g] = x[a] / sum(x)
    """)
    result = run(model, at=[1.5, 3])
    assert result["x[u]"] == pytest.approx([2.5, 2.5])
    assert result["x[v]"] == pytest.approx([2, 1.5])


def test_a_stratified_model_equals_itself_written_out_in_scalars():
    model = load("seir-age")
    loops, scalars = (run(each, at=[50, 100, 150], **TIGHT).values for each in (model, flatten(model)))
    assert list(loops) == list(scalars)
    assert np.array([*loops.values()]) == pytest.approx(np.array([*scalars.values()]), rel=1e-7)


def test_an_element_can_be_set_and_swept():
    contacts = [2.0, 8.0, 12.0]
    many = sweep(parse(TWO_AGES), {"C[child, child]": contacts}, at=[1000], show=["attack[child]"])
    edited = [final(parse(TWO_AGES.replace("[[8,", f"[[{c},")), ["attack[child]"])[0] for c in contacts]
    assert many["attack[child]"][:, 0] == pytest.approx(edited, rel=1e-5)
    assert final(parse(TWO_AGES), ["attack[child]"], params={"C[child,child]": 12}) == pytest.approx(
        edited[2:]
    )
