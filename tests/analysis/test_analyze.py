import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import kermack as km
from kermack.analysis.context import AnalysisContext
from kermack.analysis.dynamics.conservation import linear_invariants
from kermack.analysis.errors import Undefined
from kermack.analysis.symbolic import worker
from kermack.analysis.system.parameterized import ParameterizedSystem

pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")

HEAD = "param beta = 0.3\nparam gamma = 0.1\nstate S = 999\nstate I = 1\nstate R = 0\n"
FLOWS = "flow infection: S -> I at beta*S*I/N\nflow recovery: I -> R at gamma*I\n"
EQUATIONS = "S' = -beta*S*I/N\nI' = beta*S*I/N - gamma*I\nR' = gamma*I\n"
SIR = HEAD + "param N = 1000\n" + FLOWS
AGES = """param N[age] = {people}
param C[age, age] = {contacts}
state S[a in age] = N[a] - 1
state I[age] = 1
state R[age] = 0
let force[a in age] = {q} * sum(C[a, b] * I[b] / N[b] for b in age)
flow infection[a in age]: S[a] -> I[a] at force[a] * S[a]
flow recovery[a in age]:  I[a] -> R[a] at 0.2 * I[a]
"""


def steady(model, texts, until=60):
    run = km.run(model, show=texts, until=until, rtol=1e-11)
    return all(np.ptp(run[text]) <= 1e-7 * max(1, np.abs(run[text]).max()) for text in texts)


@pytest.mark.parametrize("total", ["param N = 1000\n", "let N = S + I + R\n"])
@pytest.mark.parametrize("rates", [FLOWS, EQUATIONS])
def test_the_simple_epidemic_has_its_closed_forms_however_it_is_written(total, rates):
    model = km.parse(HEAD + total + rates)
    found = km.analyze(model)
    assert (found.R0, found.herd_immunity, found.growth_rate) == approx((3, 2 / 3, 0.2), rel=1e-12)
    assert found.doubling_time == approx(math.log(2) / 0.2)
    assert (found.elasticities["beta"], found.elasticities["gamma"]) == (1, -1)
    assert found.threshold == {"name": "S", "value": approx(1000 / 3), "formula": "N * gamma / beta"}
    assert found.peak["I"]["value"] == approx(1000 - 1000 / 3 * (1 + math.log(2.997)), rel=1e-12)
    escaped = brentq(lambda s: s - 1000 - 1000 / 3 * math.log(s / 999), 1, 300, xtol=1e-13)
    assert found.final == approx({"S": escaped, "I": 0, "R": 1000 - escaped}, rel=1e-11)
    assert len(found.conserved) == 2 and "log(S)" in found.conserved[1] and steady(model, found.conserved)
    (line,) = found.equilibria
    assert (line["dimension"], line["free"], line["stable"]) == (1, ["S", "R"], False)
    assert "always escape" in str(found)


def test_the_command_gives_the_formula_as_text_and_latex(kermack):
    found = kermack("analyze", "sir", "--set", "beta=0.05", "--json").json
    assert (found["R0"], found["R0_formula"]) == (approx(0.5), "beta / gamma")
    assert found["R0_latex"] == r"\frac{\beta}{\gamma}"
    assert found["peak"]["I"] == {"t": 0, "value": 1}
    assert found["equilibria"][0]["stable"] and found["doubling_time"] is None


def test_R0_in_iran_counts_the_two_first_cases_among_the_susceptibles():
    found = km.analyze("iran-covid")
    assert approx(7.4306, abs=5e-5) == found.R0
    assert found.peak["I"] == {"t": approx(21.2719, abs=5e-5), "value": approx(8934.100, abs=5e-4)}


def test_the_endemic_equilibrium_of_a_rare_disease_is_found_and_is_stable():
    births = "flow -> S at mu*N\n" + "".join(f"flow {x} -> at mu*{x}\n" for x in "SIR")
    free, endemic = km.analyze(km.parse(SIR + births + "param mu = 4e-5"), until=100).equilibria
    assert free["state"] == approx({"S": 1000, "I": 0, "R": 0}) and free["stable"] is False
    number = 0.3 / 0.10004
    assert endemic["state"]["S"] == approx(1000 / number, rel=1e-10)
    assert endemic["state"]["I"] == approx(4e-5 * 1000 * (number - 1) / 0.3, rel=1e-10)
    assert endemic["stable"] is True and "spiral" in endemic["description"]


def test_a_model_with_no_end_runs_until_it_settles_though_a_counter_grows():
    text = SIR + "flow R -> S at 0.05*R\nstate C = 0\nC' = infection"
    found = km.analyze(km.parse(text), params={"I": 1e-9, "S": 1000})
    assert found.settled and found.final["I"] == approx(2000 / 9, rel=1e-6)
    assert found.to_dict()["equilibria"][1]["state"]["C"] is None


def test_settling_waits_for_a_late_event_and_conservation_allows_for_it():
    found = km.analyze(km.parse(SIR + "when t = 5000: S = S + 500"))
    assert sum(found.final.values()) == approx(1500)
    assert found.conserved == [] and "before any 'when' event" in found.warnings[0]


def test_a_switch_that_is_on_for_one_day_breaks_conservation():
    found = km.analyze(km.parse(SIR + "flow S -> at if(t >= 100 and t < 101, 0.5, 0) * S"), until=10)
    assert found.conserved == []


def test_deaths_are_part_of_the_plain_total():
    model = km.parse(SIR + "state D = 0\nflow I -> D at 0.013*I")
    found = km.analyze(model)
    assert found.conserved[0] == "S + I + R + D" and len(found.conserved) == 3
    assert steady(model, found.conserved)


def test_fixed_doses_have_no_R0_and_the_rest_is_given(kermack):
    found = kermack("analyze", "treatment", "--json").json
    assert found["R0"] is None and "'medication' takes a fixed number" in found["undefined"]["R0"]
    assert found["conserved"] == ["S + I + M + D"] and found["final"]["M"] == approx(500)
    assert kermack("analyze", "treatment", "--set", "b=0", "--json").json["R0"] == approx(6.90675)


@pytest.mark.parametrize(
    ("name", "number", "conserved"),
    [
        ("sir-dae", 3.2, "S + I + R"),
        ("sir-delay", None, "S + I + R"),
        ("sir-space", None, "integral(S + I + R)"),
    ],
)
def test_other_kinds_of_model_get_a_right_answer_or_a_reason(name, number, conserved):
    found = km.analyze(name)
    assert (number and approx(number)) == found.R0
    assert number or "R0 is not defined, because" in str(found)
    assert found.conserved[0] == conserved and found.final["R"] == approx(0.9528, abs=1e-4)


@pytest.mark.parametrize(
    "text",
    ["x' = y\ny' = -sin(x)", "x' = x*(1.5 - y)\ny' = y*(0.5*x - 2)"],
    ids=["pendulum", "predator and prey"],
)
def test_an_oscillator_has_a_first_integral_and_no_R0(text):
    model = km.parse("state x = 1\nstate y = 1\n" + text)
    found = km.analyze(model)
    assert found.R0 is None and not found.settled and "does not settle" in found.warnings[0]
    assert len(found.conserved) == 1 and steady(model, found.conserved)
    assert {each["stable"] for each in found.equilibria} == {None, False}


def test_a_guess_about_new_infections_or_births_comes_with_a_warning():
    head = "state I = 0.01\nstate R = 0.5\nR' = 0.1*I - 0.02*R\n"
    hidden = km.analyze(km.parse(head + "I' = 0.6*I*(1 - I - R) - 0.12*I"), until=1, algebra_seconds=0)
    assert (hidden.R0, hidden.births) == (approx(2.5), False) and "R0 is 5" in hidden.warnings[0]
    linear = km.analyze(km.parse("state I = 1\nI' = 0.3*I - 0.1*I"), until=1, algebra_seconds=0)
    assert approx(3) == linear.R0 and "0.3 * I in I'" in linear.warnings[0]


def test_lorenz_is_no_epidemic():
    text = "state x = 1\nstate y = 1\nstate z = 1\nx' = 10*(y - x)\ny' = x*(28 - z) - y\nz' = x*y - 8/3*z"
    found = km.analyze(km.parse(text), until=5)
    assert found.R0 is None and "not an epidemic" in found.undefined["R0"]
    assert sorted(each["state"]["x"] for each in found.equilibria) == approx([-(72**0.5), 0, 72**0.5])


def test_rossler_has_its_two_equilibria_and_is_no_epidemic():
    text = "state x = 1\nstate y = 1\nstate z = 1\nx' = -y - z\ny' = x + 0.2*y\nz' = 0.2 + z*(x - 2.5)"
    found = km.analyze(km.parse(text), until=50)
    assert "not an epidemic" in found.undefined["R0"]
    assert sorted(each["state"]["x"] for each in found.equilibria) == approx(
        sorted(np.roots([1, -2.5, 0.04]))
    )


def test_a_run_that_blows_up_leaves_the_equilibria():
    found = km.analyze(km.parse("state x = 2\nx' = x^2 - 1\ntime 0 to 5"))
    assert found.peak == {} and "no peak" in found.warnings[0]
    assert {round(each["state"]["x"]): each["stable"] for each in found.equilibria} == {-1: True, 1: False}


def test_two_ages_have_the_attack_rates_of_the_matrix_as_written():
    text = "dim age = child, adult\n" + AGES.format(people=[2e5, 8e5], contacts=[[8, 4], [1, 5]], q=0.04)
    found = km.analyze(km.parse(text))
    assert approx(1.8) == found.R0 and found.infected == ["I[child]", "I[adult]"]
    assert (found.final["R[child]"] / 2e5, found.final["R[adult]"] / 8e5) == approx(
        (0.81246, 0.46730), abs=5e-6
    )


def test_the_peak_of_a_sum_over_strata_is_that_of_a_run(kermack):
    found = kermack("analyze", "seir-age", "--show", "sum(I)", "--algebra-seconds", 0, "--json").json
    run = km.run("seir-age", show="sum(I)", at="0:0.01:250", rtol=1e-10)
    assert found["peak"] == {
        "sum(I)": {"t": approx(run.t[run["sum(I)"].argmax()], abs=0.01), "value": approx(run["sum(I)"].max())}
    }


@pytest.mark.parametrize("step", ["k{0} + 0.001 * I", "k{0} * k{0} / (1 + k{0})"], ids=["deep", "doubling"])
def test_a_long_chain_of_lets_is_declined_and_the_run_is_given(step):
    count = 60 if "/" in step else 1200
    lets = "let k0 = I\n" + "".join(f"let k{n + 1} = {step.format(n)}\n" for n in range(count))
    found = km.analyze(km.parse(SIR + lets + f"flow I -> R at 0.01 * k{count}"), until=1, algebra_seconds=0)
    assert "lets are written out" in found.undefined["R0"] and sum(found.final.values()) == approx(1000)


def test_sixteen_ages_in_britain(shared_data):
    people, contacts = (f'file("prem2021_GBR_{name}.csv")' for name in ("population", "all_contacts"))
    model = km.parse(
        f"dim age = {people}\n" + AGES.format(people=people, contacts=contacts, q=0.03), folder=shared_data
    )
    found = km.analyze(model)
    ever = {name[1:]: value for name, value in found.final.items() if name[0] == "R"}
    sizes = {age: ever[age] + found.final["S" + age] for age in ever}
    assert approx(2.15713, abs=5e-6) == found.R0
    assert sum(ever.values()) / sum(sizes.values()) == approx(0.71994, abs=5e-6)
    assert [ever[age] / sizes[age] for age in ('["15-19"]', '["75+"]')] == approx(
        [0.93289, 0.43707], abs=5e-6
    )


def test_hundreds_of_strata_that_mix_evenly_have_the_plain_R0():
    labels = ", ".join(f"g{number}" for number in range(320))
    text = f"dim age = {labels}\n" + AGES.format(people=100, contacts="1 / 320", q=0.5)
    found = km.analyze(km.parse(text), until=1, algebra_seconds=0)
    assert (found.R0, found.growth_rate, found.elasticities["C"]) == approx((2.5, 0.3, 1))
    assert len(found.conserved) == 320 and found.equilibria[0]["stable"] is False


def test_the_infected_can_be_named(kermack):
    assert kermack("analyze", "seir", "--infected", "E, I,R", "--json").json["R0"] == approx(
        km.analyze("seir").R0
    )
    assert kermack("analyze", "seir", "--infected", "I", "--json").json["R0"] is None
    for wrong, remedy in [
        ("Ix", "did you mean 'I'"),
        ("beta", "choose from S, E, I, R"),
        (",", "at least one"),
    ]:
        outcome = kermack("analyze", "seir", "--infected", wrong)
        assert outcome.code == 2 and remedy in outcome.err


def test_the_table_and_the_notebook_view_hold_the_numbers():
    found = km.analyze("sir")
    table = found.to_pandas().set_index(["quantity", "name"])["value"]
    assert (table["R0", ""], table["final", "S"]) == approx((3, found.final["S"]))
    assert "<table>" in found._repr_html_()


def test_without_algebra_the_numbers_are_still_given():
    found = km.analyze("sir", algebra_seconds=0)
    assert (
        approx(3) == found.R0 and found.R0_formula is None and "time limit" in found.undefined["R0_formula"]
    )
    assert steady("sir", found.conserved) and len(found.conserved) == 2
    with pytest.raises(km.InputError, match="algebra_seconds"):
        km.analyze("sir", algebra_seconds=-1)


def test_the_time_limit_ends_algebra_that_would_not_finish_from_any_thread():
    power = km.parse("state x = 1\nstate y = 1\nx' = ((((x + y + 1)^8 + x)^8 + y)^8 + 1)^8\ny' = x + y")
    rates = {equation.state.name: equation.rate for equation in power.equations}

    def attempt():
        with worker.Algebra(0.2) as algebra:
            algebra.start()
            process = algebra._process
            with pytest.raises(Undefined, match="time limit"):
                algebra("first_integral", rates, [], {"x": 1.0, "y": 1.0})
        return process.running

    with ThreadPoolExecutor() as pool:
        assert pool.submit(attempt).result() is False
    assert km.analyze("sir").R0_formula == "beta / gamma"


def test_sympy_is_never_loaded_in_the_users_process(tmp_path):
    (tmp_path / "sympy.py").write_text("raise SystemExit('a file in the working folder was run')")
    code = "import sys, kermack; print(kermack.analyze('sir').R0_formula, 'sympy' in sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path, check=True
    )
    assert done.stdout == "beta / gamma False\n"


def equilibria_of(text):
    case = ParameterizedSystem.of(km.parse(text))
    return sorted(each["state"]["x"] for each in AnalysisContext(case).equilibria())


def test_a_distant_equilibrium_is_found_and_a_rate_that_only_fades_has_none():
    assert equilibria_of("state x = 1\nx' = x*(1 - x/1e9)") == approx([0, 1e9])
    assert equilibria_of("state x = 1\nx' = exp(-x)") == []
    assert equilibria_of("state x = 1\nx' = 1 - x/(1 + x)") == []


def test_a_function_of_y_does_not_cancel_that_of_minus_y():
    assert not len(
        linear_invariants(ParameterizedSystem.of(km.parse("state x=1\nstate y=1\nx'=exp(y)-exp(-y)\ny'=-y")))
    )


@pytest.mark.parametrize(("coefficient", "conserved"), [("0.1", [[1, 1]]), ("x", []), ("u", [])])
def test_only_plain_diffusion_conserves_an_integral(coefficient, conserved):
    text = "space x in [0, 1] points 5\nstate u = x\nstate v = 0\nu' = laplacian(u) - u\n"
    case = ParameterizedSystem.of(km.parse(text + f"v' = u + {coefficient} * laplacian(v)"))
    assert linear_invariants(case).tolist() == conserved


def test_a_quiet_spell_before_a_late_pulse_is_not_taken_for_the_end():
    found = km.analyze(km.parse("state x = 0\nx' = max(0, 1 - abs(t - 500))"), algebra_seconds=0)
    assert found.final["x"] == approx(1) and found.settled
