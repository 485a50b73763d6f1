import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import kermack as km

REGIONS = 203
MODEL = km.parse(f"""
    dim age = 1..3
    dim region = 1..{REGIONS}
    param M[region, region] = 0
    param more = 0
    state x[age, region] = 0
    state y[region, age] = 0
    state z[region] = 0
    x[a in age, r in region]' = sum(M[r, q] * x[a, q] for q in region)
    y[r in region, a in age]' = sum(M[q, r] * y[q, a] for q in region)
    z[r in region]' = sum((M[r, q] + more) * z[q] for q in region)
    when t = 1: more = 0.5
""")


@settings(max_examples=5)
@given(st.integers(0, 2**32), st.sampled_from([0.0, 0.001, 0.02, 1.0]))
def test_a_sum_over_a_large_table_is_its_product_whatever_its_zeros_and_after_an_event_fills_them(
    seed, share
):
    rng = np.random.default_rng(seed)
    table = rng.random((REGIONS, REGIONS)) * (rng.random((REGIONS, REGIONS)) < share)
    x, y, z = rng.random((3, REGIONS)), rng.random((REGIONS, 3)), rng.random(REGIONS)
    run = km.run(MODEL, params={"M": table, "x": x, "y": y, "z": z}, at=[2], method="euler", steps=2)
    for more in (0, 0.5):
        x, y, z = x + x @ table.T, y + table.T @ y, z + (table + more) @ z
    for name, exact in zip("xyz", (x, y, z), strict=True):
        assert run[name][0] == approx(exact, rel=1e-13)
