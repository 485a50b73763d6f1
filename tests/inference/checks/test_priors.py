"""A fit says which estimates are the priors' own."""

import numpy as np
import pytest

import kermack as km

MODEL = km.parse("""
    param level = 0 in [-100, 100] ~ normal(0, 1)
    param noise = 1
    state x = 0
    observe y ~ normal(level, noise)
""")
SAID = "Much of what is known of 'level'"


@pytest.mark.parametrize("way", ["map", "posterior"])
@pytest.mark.parametrize(("noise", "led"), [(0.9, False), (1.5, True)])
def test_the_note_comes_when_the_prior_gives_over_a_quarter_of_the_precision(way, noise, led):
    """Four rows have a precision of 4 / noise^2, against the prior's 1."""
    data = {"t": np.arange(1, 5), "y": [1.5, 0.2, 2.4, 0.9]}
    fit = km.fit(MODEL, data, free="level", params={"noise": noise}, **{way: True})
    assert (SAID in str(fit)) == led and fit.warnings == []


def test_the_note_is_saved_with_the_fit(tmp_path):
    data = {"t": [1, 2], "y": [1.5, 0.2]}
    km.fit(MODEL, data, free="level", params={"noise": 9}, map=True).save(tmp_path / "fit.json")
    assert SAID in str(km.load_fit(tmp_path / "fit.json"))
