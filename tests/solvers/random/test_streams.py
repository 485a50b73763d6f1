"""The generator against its definition, and the samplers against exact distributions."""

import ctypes

import numpy as np
import pytest
from scipy import stats

from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.jit import Native
from kermack.codegen.llvm.values import INTEGER, POINTER
from kermack.codegen.llvm.vector_math import ROUGH_LOG_ERROR, exp, rough_log
from kermack.solvers.random.streams import Streams, binomial_enclosure

WIDTH, COUNT, SEED = 4, 400_000, 12345


def sampler(draw):
    k = Builder(WIDTH)

    def body(arguments, out, blocks):
        streams = Streams(k.value(SEED, INTEGER), k.lane_numbers())
        for i in k.loop(0, blocks):
            out[i] = draw(streams, arguments[0], arguments[1], k.value(1, k.truth))

    k.function("sample", [POINTER, POINTER, INTEGER], body, inline=None)
    native = Native(k)

    def sample(a=0.0, b=0.0):
        arguments, out = np.repeat([float(a), float(b)], WIDTH), np.empty(COUNT)
        call = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)(native.address("sample"))
        call(None, None, arguments.ctypes.data, out.ctypes.data, COUNT // WIDTH)
        return out

    return sample


@pytest.fixture(scope="module")
def binomial():
    return sampler(lambda streams, n, p, where: streams.binomial(n, p, where))


@pytest.fixture(scope="module")
def poisson():
    return sampler(lambda streams, mean, _, where: streams.poisson(mean, where))


def agrees(draws, law):
    """Pearson's test, on classes that are about equally likely and on both tails."""
    levels = np.concatenate([[1e-4, 1e-3], np.linspace(0.01, 0.99, 60), [0.999, 0.9999]])
    edges = np.unique(np.floor(law.ppf(levels)))
    edges = edges[law.cdf(edges) < 1 - 2e-5]
    expected = np.diff([0, *law.cdf(edges), 1]) * len(draws)
    return (
        stats.chisquare(np.bincount(np.searchsorted(edges, draws), minlength=len(expected)), expected).pvalue
        > 1e-3
    )


def test_each_lane_is_xoshiro256_plus_seeded_by_splitmix64():
    mask, draws = 2**64 - 1, sampler(lambda streams, *_: streams.uniform())().reshape(-1, WIDTH)

    def splitmix(count):
        z = (SEED + count * 0x9E3779B97F4A7C15) & mask
        z = ((z ^ z >> 30) * 0xBF58476D1CE4E5B9) & mask
        z = ((z ^ z >> 27) * 0x94D049BB133111EB) & mask
        return z ^ z >> 31

    for lane in range(WIDTH):
        s = [splitmix(4 * lane + i) for i in (1, 2, 3, 4)]
        for drawn in draws[:50, lane]:
            assert drawn == (((s[0] + s[3]) & mask) >> 12) / 2**52
            shifted = s[1] << 17 & mask
            s[2] ^= s[0]
            s[3] ^= s[1]
            s[1] ^= s[2]
            s[0] ^= s[3]
            s[2] ^= shifted
            s[3] = (s[3] << 45 | s[3] >> 19) & mask


@pytest.mark.parametrize(
    ("n", "p"),
    [
        (1, 0.3),
        (5, 0.865),
        (19, 0.5),
        (20, 0.5),
        (99, 0.1),
        (101, 0.1),
        (400, 0.97),
        (1e4, 0.3),
        (1e12, 3e-12),
        (1e12, 2e-11),
    ],
)
def test_binomial_draws_follow_their_law(binomial, n, p):
    draws = binomial(n, p)
    assert agrees(draws, stats.binom(int(n), p))
    assert 0 <= draws.min() <= draws.max() <= n


@pytest.mark.parametrize("mean", [0.01, 1, 9.99, 10, 14, 300, 1e7])
def test_poisson_draws_follow_their_law(poisson, mean):
    assert agrees(poisson(mean), stats.poisson(mean))


def test_huge_counts_lose_no_accuracy(binomial, poisson):
    assert agrees(binomial(4e15, 0.25), stats.norm(1e15, np.sqrt(0.75e15)))
    assert agrees(poisson(1e15), stats.norm(1e15, np.sqrt(1e15)))


def test_certain_draws_are_certain(binomial, poisson):
    assert (binomial(7, 1.0) == 7).all()
    assert not binomial(7, 0.0).any() and not binomial(0, 0.4).any() and not poisson(0).any()


def test_the_shortcuts_of_a_binomial_draw_keep_within_their_stated_errors():
    def enclosed(streams, n, p, part):
        k, mean, variance = streams.k, n * p, n * p * (1.0 - p)
        j = k.intrinsic("floor", mean + (streams.uniform() - 0.5) * k.intrinsic("sqrt", variance) * 12.0)
        return (j, *binomial_enclosure(mean, p, variance, 1.0 / variance, k.intrinsic("floor", mean + p), j))[
            part
        ]

    parts = [sampler(lambda streams, n, p, _, part=part: enclosed(streams, n, p, part)) for part in range(3)]
    for n, p in [(20, 0.5), (70, 0.3), (11_000, 1e-3), (5000, 0.04), (1e6, 0.45), (1e9, 3e-7)]:
        j, centre, error = (part(n, p)[:2000] for part in parts)
        exact = stats.binom.logpmf(j, n, p) - stats.binom.logpmf(np.floor((n + 1) * p), n, p)
        assert (abs(exact - centre) <= error).all()
    off = sampler(lambda streams, *_: rough_log(exp(x := streams.uniform() * 40.0 - 30.0)) - x)
    assert abs(off()).max() < ROUGH_LOG_ERROR
