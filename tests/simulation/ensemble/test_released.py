"""What a release computed or left on disk still holds. `released/` has sweeps that 71fd503 began."""

import shutil
from pathlib import Path

import pytest

import kermack as km

RELEASED = Path(__file__).with_name("released")
VARY = {"beta": "0.2:0.002:0.398"}
INTERRUPTED = {
    "plain": ("sir", {"at": [0, 20]}),
    "options": (
        "aged.epi",
        {"at": [20], "show": ["I", "new(infection)"], "params": {"I[old]": 5, "N": 400}}
        | {"origin": "2020-01-01", "method": "rk45", "rtol": 1e-5, "atol": 1e-7},
    ),
    "summary": ("sir", {"until": 30, "summary": "peak,total", "show": "I", "method": "rk4", "step": 0.5}),
    "random": ("sir", {"at": [20], "show": "R", "method": "gillespie"}),
}


@pytest.mark.parametrize("name", INTERRUPTED)
def test_a_sweep_that_a_release_began_is_finished(name, tmp_path, monkeypatch):
    pytest.importorskip("pyarrow.parquet")
    monkeypatch.chdir(shutil.copytree(RELEASED, tmp_path / "released"))
    model, options = INTERRUPTED[name]
    with pytest.warns(km.KermackWarning, match="resumed: 64 of 100 runs"):
        resumed = km.sweep(model, VARY, output=f"{name}.parquet", **options)
    seed = {} if resumed.seed is None else {"seed": resumed.seed}
    # The stored runs are kept, and that release's `auto` chose dop853.
    for method, runs in (("dop853", slice(64)), ("auto", slice(64, None))):
        for output, values in km.sweep(model, VARY, **{"method": method} | options, **seed).values.items():
            assert resumed[output][runs] == pytest.approx(values[runs], rel=1e-12)
    assert not list(Path().glob(f"{name}.*.partial"))


@pytest.mark.parametrize(
    ("options", "plain", "forced"),
    [
        ({"method": "gillespie"}, [1, 811, 846, 1, 784, 1], [168, 2, 147, 1, 361, 127]),
        ({"method": "tau-leap"}, [822, 861, 565, 1, 659, 1], [217, 381, 128, 1, 150, 1]),
        ({"method": "tau-leap", "step": 0.5}, [855, 1, 1, 1, 569, 758], [442, 1, 1, 1, 387, 398]),
    ],
)
def test_a_seed_gives_the_numbers_that_it_gave_in_a_release(options, plain, forced):
    def recovered(model):
        return km.run(model, seed=7, replicates=6, at=[60], show="R", **options)["R"][:, 0].tolist()

    text = km.load("sir").text.replace("beta * S", "beta * (1 + 0.3 * sin(t / 5)) * S")
    assert recovered("sir") == plain
    assert recovered(km.parse(f"{text}\nwhen I > 50: beta = beta / 2")) == forced
