import numpy as np
import pytest
from pytest import approx

import kermack as km


@pytest.fixture
def heat(model):
    return model(
        "param n = 9",
        "space x in [0, 1], y in [0, 2] points n",
        "state u = 2 + cos(pi * x) * cos(pi * y)",
        "u' = 0.1 * laplacian(u)",
    )


@pytest.mark.parametrize(
    ("name", "stopped", "recovered"),
    [("sir-space", 62.95918, 0.952889), ("sir-space-vaccination", 25.57833, 0.389290)],
)
def test_the_spatial_epidemics_end_as_the_reference_says(name, stopped, recovered):
    run = km.run(name)
    assert (run.stopped, run["R"][-1]) == (approx(stopped, abs=2e-5), approx(recovered, abs=1e-6))
    assert run.field("I")[-1].mean() == approx(run["I"][-1])


def test_the_laplacian_is_the_kronecker_sum_and_the_kernel_applies_it(model):
    bumpy = model("space x in [0, 1], y in [0, 1] points 5", "state u = exp(x) * sin(3 * y + x)")
    run = km.run(bumpy, at=[0], show=["u", "laplacian(u)"])
    line = np.diag([-2.0] * 5) + np.diag([2, 1, 1, 1], 1) + np.diag([1, 1, 1, 2], -1)
    matrix = 16 * (np.kron(line, np.eye(5)) + np.kron(np.eye(5), line))
    x, y = run.coordinates["x"], run.coordinates["y"][:, None]
    assert run.laplacian().toarray() == approx(matrix)
    assert run.field("u")[0] == approx(np.exp(x) * np.sin(3 * y + x))
    assert run.field("laplacian(u)")[0].ravel() == approx(matrix @ run.field("u")[0].ravel())


def test_diffusion_converges_at_second_order_and_conserves_the_integral(heat):
    error = "integral((u - 2 - exp(-0.2 * pi^2 * t) * cos(pi * x) * cos(pi * y))^2)"
    many = km.sweep(heat, {"n": [17, 33]}, at=[0.5], show=[error, "integral(u)"], rtol=1e-9)
    assert np.log2(many[error][0, 0] / many[error][1, 0]) / 2 == approx(2, abs=0.05)
    assert many["integral(u)"] == approx(np.full((2, 1), 4.0), rel=1e-13)


def test_auto_takes_stiff_steps_on_a_fine_grid(model):
    line = model("space x in [0, 1] points 801", "state u = 2 + cos(pi * x)", "u' = laplacian(u)")
    run = km.run(line, at=[0.2])
    decay = np.exp(-0.2 * (2 * 800 * np.sin(np.pi / 1600)) ** 2)
    assert run.method == "bdf"
    assert run.field("u")[0] == approx(2 + decay * np.cos(np.pi * run.coordinates["x"]), rel=1e-5)


def test_a_uniform_field_is_the_plain_model_with_events_rations_delays_and_totals(sir):
    lines = ["state V = 0", "flow S -> V up to 8", "flow R -> S at 0.01 * lag(R, 5)"]
    show = ["I", "V", "new(infection)", "new(infection) / (1 + I)", "lag(I, 3)"]
    plain = km.run(sir(*lines, "when I > 50: beta = 0.2"), at="0:10:150", show=show)
    field = sir(*lines, "space x in [0, 1] points 4", "when mean(I) > 50: beta = 0.2")
    run = km.run(field, at="0:10:150", show=[*show, "integral(new(infection))"])
    for name in show:
        assert run[name] == approx(plain[name], rel=1e-4, abs=1e-4)
        assert run.field(name)[:, 2] == approx(run[name], abs=1e-9)
    assert run["integral(new(infection))"] == approx(run["new(infection)"], abs=1e-9)


def test_what_would_need_a_dense_jacobian_or_too_much_memory_is_refused(heat):
    with pytest.raises(km.InputError, match="dense Jacobian"):
        km.run(heat, until=1, method="rosenbrock")
    with pytest.raises(km.InputError, match="too many"):
        km.run(heat, until=1, params={"n": 100_000})
