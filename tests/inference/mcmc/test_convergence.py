import numpy as np
import pytest

from kermack.inference.mcmc.convergence import effective_size, r_hat


def autoregression(memory, chains, steps):
    values = np.random.default_rng(0).normal(size=(chains, steps, 1))
    for step in range(1, steps):
        values[:, step] = memory * values[:, step - 1] + np.sqrt(1 - memory**2) * values[:, step]
    return values


def test_diagnostics_agree_with_the_theory_of_an_autoregression():
    memory = 0.8
    chains = autoregression(memory, 32, 2000)
    assert effective_size(chains)[0] == pytest.approx(64_000 * (1 - memory) / (1 + memory), rel=0.1)
    assert r_hat(chains)[0] < 1.01
    assert r_hat(chains + (np.arange(32) < 8)[:, None, None])[0] > 1.05
    assert r_hat(chains * (1 + 3 * (np.arange(32) < 8))[:, None, None])[0] > 1.05


@pytest.mark.filterwarnings("ignore::FutureWarning")
class TestAgainstArviz:
    FEW = (np.arange(32) < 8)[:, None, None]
    MIXED = autoregression(0.8, 32, 1001)

    @pytest.mark.parametrize(
        "chains",
        [MIXED, MIXED + FEW, MIXED * (1 + 3 * FEW), np.exp(3 * MIXED), np.round(MIXED)],
        ids=["mixed", "shifted", "wider", "skewed", "tied"],
    )
    def test_r_hat_is_the_same(self, chains):
        arviz = pytest.importorskip("arviz")
        assert r_hat(chains)[0] == pytest.approx(arviz.rhat(chains[..., 0]), rel=1e-9)

    @pytest.mark.parametrize("memory", [0.0, 0.5, 0.9])
    def test_the_effective_size_of_long_chains_is_within_one_percent(self, memory):
        """ArviZ splits each chain in two and scales its autocorrelations otherwise: both fade with length."""
        arviz = pytest.importorskip("arviz")
        chains = np.exp(autoregression(memory, 32, 8000))
        assert effective_size(chains)[0] == pytest.approx(arviz.ess(chains[..., 0]), rel=0.01)
