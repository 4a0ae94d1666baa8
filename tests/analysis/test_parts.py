import numpy as np
import pytest

from aggstudy.analysis.multiplicity import judge
from aggstudy.analysis.regression import Structure, fit_regression
from aggstudy.analysis.seasons import adjuster
from aggstudy.analysis.shifts import best_bend


def test_exactly_alpha_of_exchangeable_series_get_a_verdict_of_change():
    rng = np.random.default_rng(0)
    pooled = np.abs(rng.normal(size=(2, 3, 200)) + rng.normal(size=200))
    weights = np.array([1, 0.5, 0.125])
    rejected = [judge(np.roll(pooled, k, -1), weights, 0.05)[1].min() <= 0.05 for k in range(200)]
    assert sum(rejected) == 10


def test_a_test_of_small_weight_can_decide_the_verdict_with_few_draws():
    pooled = np.abs(np.random.default_rng(0).normal(size=(3, 8, 200)))
    pooled[2, 7, 0] = 50
    alone, adjusted, *_ = judge(pooled, np.array([1] * 7 + [0.125]), 0.05)
    assert alone[2, 7] == 1 / 200
    assert adjusted[2, 7] <= 0.05


@pytest.mark.parametrize("n", [19, 40, 101])
def test_the_best_bend_is_that_of_brute_force(n):
    t = np.arange(n)
    for y in np.random.default_rng(0).normal(size=(20, n)).cumsum(axis=1):
        squares = {
            k: np.linalg.lstsq(np.c_[np.ones(n), t, np.maximum(t - k, 0)], y)[1][0]
            for k in range(5, n - 5)
        }
        assert best_bend(np.diff(y)) == (min(squares, key=squares.get),)


@pytest.mark.parametrize("period", [4, 7, 12])
@pytest.mark.parametrize("moving", [False, True])
def test_adjustment_removes_a_pattern_and_leaves_a_line(period, moving):
    t = np.arange(5 * period + 3)
    pattern = np.random.default_rng(0).normal(size=period)
    tile = (3 + 0.5 * t + (pattern - pattern.mean())[t % period])[:, None]
    adjusted = adjuster(Structure(1, True, period, moving), t)(tile)
    np.testing.assert_allclose(adjusted[:, 0], 3 + 0.5 * t)


@pytest.mark.filterwarnings("ignore")
def test_a_shift_in_an_integrated_series_is_that_of_statsmodels():
    from statsmodels.tsa.arima.model import ARIMA

    t, e = np.arange(200), np.random.default_rng(0).normal(size=201)
    y = (e[1:] - 0.6 * e[:-1] + 0.2).cumsum() + 4 * (t >= 120)
    fit = fit_regression(y, t, Structure(1, True, shifts=(120,)), (0, 1))
    drift, shift = ARIMA(y, 1.0 * (t >= 120), (0, 1, 1), trend="t").fit().params[:2]
    np.testing.assert_allclose(fit.coefficients, [shift, drift], rtol=2e-3)
