import numpy as np

import kermack as km


def test_wide_bounds_do_not_carry_the_plausible_sets_out_of_a_closed_interval():
    """The likelihood of a large k is low but flat, so by it alone nearly all the weight would lie there."""
    model = km.parse("param k = 5 in [0.1, 1e4]\nstate x = 20\nx' = 0\nobserve y ~ negbin(x, k)")
    fit = km.fit(model, {"t": range(1, 9), "y": [10, 29, 14, 27, 20, 12, 30, 18]}, free="k")
    high = fit.intervals["k"][1]
    assert high < 1e3 and np.median(fit._record.draws()["k"]) < high
