import numpy as np
import pytest
from scipy import stats

from aggstudy.kernels import random

LEVEL = 1e-4  # of each goodness-of-fit test


def streams(seed=1, lanes=50):
    return random.Streams(seed, random.INNOVATIONS, np.arange(lanes))


def test_the_generator_is_numpys_sfc64():
    state = streams().state
    peer = np.random.SFC64()
    peer.state = {**peer.state, "state": {"state": state[:, 3].copy()}}
    assert [random._next(state, 3) for _ in range(100)] == peer.random_raw(100).tolist()


def test_normals_follow_the_normal_law_into_the_tails():
    z = streams().normal(200_000).ravel()
    edges = np.concatenate([[-np.inf, -4.3, -4], np.linspace(-3.8, 3.8, 305), [4, 4.3, np.inf]])
    expected = len(z) * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(z, edges)[0], expected).pvalue > LEVEL


@pytest.mark.parametrize(
    ("draw", "law"),
    [
        (lambda s: s.student(4000, 5.0), stats.t(5, scale=np.sqrt(3 / 5))),
        (lambda s: s.skewed(4000, 2.0), stats.expon(-1)),
        (lambda s: s.skewed(4000, 4.0), stats.gamma(0.25, loc=-0.5, scale=2)),
        (lambda s: -s.skewed(4000, -1.0), stats.gamma(4, loc=-2, scale=0.5)),
    ],
)
def test_other_laws(draw, law):
    assert stats.kstest(draw(streams()).ravel(), law.cdf).pvalue > LEVEL


def test_integers_are_uniform():
    counts = np.bincount(streams().integers(2000, 7).ravel())
    assert len(counts) == 7
    assert stats.chisquare(counts).pvalue > LEVEL


def test_neighbouring_streams_are_uncorrelated_from_their_first_draw():
    numbers = np.arange(100_000)
    base = random.Streams(1, 0, numbers).normal(3)
    neighbours = [(2, 0, numbers), (1, 1, numbers), (1, 0, numbers + 1), (1, 0, numbers, 1)]
    for other in (random.Streams(*arguments).normal(3) for arguments in neighbours):
        products = base @ other.T / np.sqrt(len(numbers))
        assert np.abs(products).max() < 4.5
    assert stats.kstest(base[0], "norm").pvalue > LEVEL
