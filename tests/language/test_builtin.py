"""The built-in models against values computed independently with SciPy, and against theory."""

import numpy as np
import pytest
from scipy.optimize import brentq

from kermack.language.load import builtin_names, load
from kermack.model.evaluate import parameter_values
from kermack.simulation.run import run

TIGHT = {"rtol": 1e-10}


@pytest.mark.parametrize("name", builtin_names())
def test_a_built_in_model_runs_without_a_warning_and_starts_within_its_bounds(name):
    model = load(name)
    assert run(model).warnings == []
    values = parameter_values(model)
    for parameter in model.parameter_parts:
        if parameter.bounds:
            assert parameter.bounds[0].value <= values[parameter.name] <= parameter.bounds[1].value


def test_sir_on_day_49():
    result = run(load("sir"), at=[42, 49], show=["I", "new(infection)", "total(infection)"])
    assert [values[-1] for values in result.values.values()] == pytest.approx(
        [208.985, 98.369, 856.034], abs=2e-3
    )


def test_a_latent_period_leaves_the_final_size_as_it_is():
    escaped = brentq(lambda s: s - 999 * np.exp(-3 * (1 - s / 1000)), 1, 500)
    assert run(load("seir"), at=[2000], **TIGHT)["S"][-1] == pytest.approx(escaped, rel=1e-7)


def test_waning_immunity_settles_at_the_endemic_level():
    assert run(load("sirs"), at=[5000], **TIGHT)["S"][-1] == pytest.approx(1000 / 3, rel=1e-7)


@pytest.mark.parametrize(("b", "survivors"), [(0, 6543.34473), (10, 8418.29530)])
def test_survivors_with_and_without_treatment(b, survivors):
    result = run(load("treatment"), at=[15], show=["survivors"], params={"b": b}, **TIGHT)
    assert result["survivors"][-1] == pytest.approx(survivors, abs=1e-4)


def test_the_peak_in_iran():
    peak = run(load("iran-covid"), **TIGHT).summary["peak"]["I"]
    assert (peak["t"], peak["value"]) == pytest.approx((21.2719, 8934.100), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "stop", "recovered"),
    [
        ("sir-dae", 63.57195, 0.952822),
        ("sir-delay", 25.59417, 0.952823),
        ("sir-space", 62.95918, 0.952889),
        ("sir-space-vaccination", 25.57833, 0.389290),
    ],
)
def test_one_epidemic_in_several_forms(name, stop, recovered):
    result = run(load(name), **TIGHT)
    assert result.stopped == pytest.approx(stop, abs=1e-4)
    assert result["R"][-1] == pytest.approx(recovered, abs=1e-6)


def test_the_delay_equations_as_published_never_stop():
    result = run(load("sir-delay"), params={"printed": 1}, **TIGHT)
    assert result.stopped is None
    assert [result[name][-1] for name in "SIR"] == pytest.approx([0.0399563, 0.0057420, 0.9543017], abs=1e-7)


@pytest.mark.parametrize(("params", "alternates"), [({}, True), ({"amplitude": 0.02}, False)])
def test_measles_comes_every_other_year_unless_the_seasons_are_weak(params, alternates):
    years = [198.5, 199.5, 200.5, 201.5]
    cases = run(load("measles"), at=years, show=["new(infection)"], params=params)["new(infection)"][1:]
    assert cases[2] == pytest.approx(cases[0], rel=1e-3)
    assert (max(cases) / min(cases) > 2) == alternates
    assert cases[:2].mean() == pytest.approx(0.02 * 5e6 * (1 - 1 / 17), rel=0.02)
