import re

import pytest

# The mean and the 95% interval, from 200 long chains
SWISS = {
    "beta": (2.23, 1.05, 3.72),
    "gamma": (0.691, 0.271, 1.27),
    "a": (0.227, 0.089, 0.58),
    "phi": (0.1247, 0.0868, 0.174),
    "p": (0.0322, 0.0256, 0.0405),
    "eta": (0.217, 0.040, 0.462),
    "nu": (7.59, 6.15, 9.00),
    "xi": (0.824, 0.507, 1.44),
}


@pytest.mark.slow
def test_the_swiss_posterior_is_the_reference_and_its_other_mode_is_named(example, shared_data, tmp_path):
    """Within four Monte Carlo errors at 1,000 effective draws, which for a long tail is 15% of the
    interval."""
    printed = example("switzerland", shared_data / "inference" / "swiss_covid_2020.csv", tmp_path)
    for name, (mean, low, high) in SWISS.items():
        found = [float(word) for word in re.search(rf"^{name} .*", printed, re.MULTILINE)[0].split()[1:5]]
        assert found[0] == pytest.approx(mean, abs=0.035 * (high - low))
        assert found[1:3] == pytest.approx([low, high], abs=0.15 * (high - low))
        assert found[3] <= 1.01
    assert re.search(r"separate modes.*gamma = 0\.003", printed)


def test_the_interventions_example_answers_both_questions(example, tmp_path):
    printed = example("interventions", tmp_path)
    least = 2.338063  # in closed form, which daily steps cannot beat
    assert least <= float(re.search(r"least cost: ([\d.]+)", printed)[1]) < 1.002 * least
    assert "kept throughout: D <= 2000" in printed
    assert len(list(tmp_path.glob("*.png"))) == 2
