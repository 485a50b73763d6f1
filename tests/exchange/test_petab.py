"""A PEtab problem's likelihood, against the format's own formulas for a decay that is known exactly."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import kermack as km
from tests.exchange.sbml_files import compartment, event, parameter, reaction, species

pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")

DECAY = (compartment("c"), species("A", 10), parameter("k", 1, True), reaction("J", "A ->", "k * A"))
YAML = """format_version: 1
parameter_file: parameters.tsv
problems:
- sbml_files: [model.xml]
  condition_files: [conditions.tsv]
  observable_files: [observables.tsv]
  measurement_files: [measurements.tsv]
"""
PARAMETERS = "parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate"
MEASUREMENTS = "observableId|simulationConditionId|time|measurement"
TABLES = {
    "parameters": [PARAMETERS, "k|log10|0.01|10|0.3|1"],
    "conditions": ["conditionId", "one"],
    "observables": ["observableId|observableFormula|noiseFormula", "y|A|0.5"],
    "measurements": [MEASUREMENTS, *(f"y|one|{t}|{10 * math.exp(-0.5 * t)}" for t in range(5))],
}


@pytest.fixture
def problem(sbml, tmp_path):
    def save(*parts, listing=YAML, **tables):
        sbml(*DECAY, *parts)
        for name, rows in (TABLES | tables).items():
            (tmp_path / f"{name}.tsv").write_text("\n".join(rows).replace("|", "\t"))
        (tmp_path / "problem.yaml").write_text(listing)
        return tmp_path / "problem.yaml"

    return save


def test_conditions_replicates_overrides_and_noise_models_give_petabs_likelihood(problem, tmp_path):
    path = problem(
        event("time >= 2", {"A": "A + k"}, delay=1, at_trigger=True),
        parameters=[PARAMETERS, "fast|log|0.1|9|0.7|1", "sd|lin|||0.4|0", "gain|lin|0|5|2|1"],
        conditions=["conditionId|k|A", "a|0.2|NaN", "c|fast|4", "unused|3|3"],
        observables=[
            "observableId|observableFormula|noiseFormula|observableTransformation|noiseDistribution",
            "y|observableParameter1_y * A + time|noiseParameter1_y||",
            "z|A**2|sd|log10|normal",
            "w|ln(A)|0.1 * w|lin|laplace",
        ],
        measurements=[
            MEASUREMENTS + "|observableParameters|noiseParameters",
            *(
                "y|a|1|9|1|0.5",
                "y|a|1|8|1|0.6",
                "y|a|0|21|2|0.7",
                "y|c|1|5|gain|sd",
                "z|c|0.5|7",
                "w|a|4|1.5",
            ),
        ],
    )
    late = math.log((10 * math.exp(-0.4) + 0.2) * math.exp(-0.2))
    means = [10 * math.exp(-0.2) + 1] * 2 + [20, 8 * math.exp(-0.7) + 1]
    expected = stats.norm.logpdf([9, 8, 21, 5], means, [0.5, 0.6, 0.7, 0.4]).sum()
    expected += stats.norm.logpdf(math.log10(7), math.log10(16 * math.exp(-0.7)), 0.4) - math.log(
        7 * math.log(10)
    )
    expected += stats.laplace.logpdf(1.5, late, 0.1 * late)
    fit = km.fit(path, nominal=True)
    assert (fit.loss, fit.estimates) == (approx(-expected, rel=1e-6), {})
    fit.save(tmp_path / "fit.json")
    assert km.load_fit(tmp_path / "fit.json").loss == fit.loss


def test_the_command_estimates_what_the_table_frees_on_the_linear_scale(problem, kermack):
    assert kermack("fit", problem(), "--json").json["estimates"] == approx({"k": 0.5}, rel=1e-5)


ONE_VALUE = {
    "observables": ["observableId|observableFormula|noiseFormula", "y|k|2"],
    "measurements": [MEASUREMENTS, "y|one|1|3"],
}
K = np.geomspace(0.01, 10, 200_001)


@pytest.mark.parametrize(
    ("prior", "log_density"),
    [
        ("normal|1;0.5", stats.norm.logpdf(K, 1, 0.5)),
        ("parameterScaleNormal|0;0.3", stats.norm.logpdf(np.log10(K), 0, 0.3)),
        ("logNormal|0;0.5", stats.lognorm.logpdf(K, 0.5)),
        ("logLaplace|0;4", stats.laplace.logpdf(np.log(K), 0, 4) - np.log(K)),
        ("parameterScaleUniform|-1;0", np.where(K <= 1, 0, -np.inf)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_objective_prior_moves_the_optimum_as_petab_defines(problem, prior, log_density):
    rows = [PARAMETERS + "|objectivePriorType|objectivePriorParameters", f"k|log10|0.01|10|0.3|1|{prior}"]
    best = K[np.argmax(log_density + stats.norm.logpdf(3, K, 2))]
    assert km.fit(problem(parameters=rows, **ONE_VALUE), intervals=False).estimates["k"] == approx(
        best, rel=1e-3
    )


def test_a_posterior_is_uniform_on_the_parameters_own_scale(problem):
    fit = km.fit(problem(**ONE_VALUE), posterior=True, seed=1)
    assert fit.estimates["k"] == approx(np.average(K, weights=stats.norm.pdf(3, K, 2)), abs=0.15)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"listing": YAML.replace(": 1", ": 2.0.0")}, "version 2.0.0 of PEtab"),
        ({"listing": YAML.replace("model.xml", "../model.xml")}, "outside the model's folder"),
        ({"listing": YAML.replace("parameters.tsv", "scheme://nowhere.invalid/p.tsv")}, "is an address"),
        ({"listing": "a: [" * 4000}, "nested|not valid YAML"),
        ({"listing": "name: other"}, "not a PEtab problem"),
        ({"measurements": [MEASUREMENTS, "y|one|inf|3"]}, "line 2 uses a measurement at steady state"),
        (
            {"measurements": [MEASUREMENTS + "|preequilibrationConditionId", "y|one|1|3|one"]},
            "pre-equilibration",
        ),
        ({"measurements": [MEASUREMENTS, "y|one|1|3,5"]}, "line 2: measurement is '3,5'"),
        ({"measurements": [MEASUREMENTS, "y|two|1|3"]}, "no condition 'two'"),
        ({"measurements": [MEASUREMENTS, "y|one|1|3|4"]}, "stray tab"),
        ({"measurements": [MEASUREMENTS + "|noiseParameters", "y|one|1|3|4"]}, "need 0"),
        ({"measurements": [MEASUREMENTS.replace("|", ","), "y,one,1,3"]}, "with tabs between"),
        ({"conditions": ["conditionId|k", "one|2"]}, "in the table of parameters"),
        ({"conditions": ["conditionId|B", "one|2"]}, "no parameter, species or compartment 'B'"),
        ({"observables": [TABLES["observables"][0], "y|__import__(A)|1"]}, "the function __import__"),
        ({"observables": [TABLES["observables"][0], "y|B|1"]}, "'B' is not in the model"),
        ({"parameters": [PARAMETERS, "k|log10|0|10|0.3|1"]}, "above 0"),
        ({"parameters": [PARAMETERS, "k|lin|0|10||1"]}, "k has no nominalValue"),
    ],
)
def test_a_faulty_problem_is_refused_with_its_place(problem, changes, words):
    with pytest.raises(km.InputError, match=words):
        km.fit(problem(**changes), nominal=True)


def test_options_that_would_be_ignored_are_refused(problem, kermack):
    assert "leave out --between" in kermack("fit", problem(), "--between", 0, 2).err
    assert "FILE is missing" in kermack("fit", "sir").err
    assert "--nominal scores a PEtab problem" in kermack("fit", "sir", "--nominal").err


@pytest.mark.parametrize(
    ("name", "loss"), [("Bertozzi_PNAS2020", 158.864268), ("Giordano_Nature2020", 287.627761)]
)
def test_published_problems_have_libroadrunners_likelihood(shared_data, name, loss):
    (path,) = (shared_data / "sbml" / name).glob("*.yaml")
    assert km.fit(path, nominal=True).loss == approx(loss, abs=2e-6)
