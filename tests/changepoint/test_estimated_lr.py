import numpy as np
import pytest
from change_series import after, ar_series, autoregression, warp_rate
from scipy.optimize import minimize_scalar

import aggstudy as ag


def profile(x, p):
    """The root of the likelihood ratio at each cut, maximised over the step by brute force."""

    def squares(size, cut):
        return np.sum(autoregression(x - size * after(x, cut), p)[1] ** 2)

    grid, best = np.linspace(-1.5, 1.5, 31) * np.ptp(x), []
    for cut in range(p + 1, len(x)):
        near = min(grid, key=lambda size: squares(size, cut)) + (grid[1] - grid[0]) * np.array(
            [-1, 1]
        )
        best.append(minimize_scalar(squares, bounds=near, args=(cut,)))
    ratios = [(len(x) - p) * np.log(squares(0, 0) / found.fun) for found in best]
    return np.sqrt(np.maximum(ratios, 0)), [found.x for found in best]


@pytest.mark.parametrize(("p", "shift"), [(0, 1), (1, 0), (1, 3), (2, 3), (2, 40)])
def test_the_search_reaches_the_maximum_likelihood(p, shift):
    x = ar_series([0.5], 60, seed=p)
    x += shift * after(x, 25)
    exact, sizes = profile(x, p)
    result = ag.lr_test(x, p=p, path=True)
    assert result.statistic == pytest.approx(exact.max(), rel=1e-3)
    assert result.location == p + 1 + exact.argmax()
    assert result.magnitude == pytest.approx(sizes[exact.argmax()], rel=0.01)
    assert (result.path[p:-1] <= exact + 1e-5).all()
    assert result.path.max() == result.statistic


def test_with_no_lags_the_nile_gives_the_sums_of_squares_of_r():
    result = ag.lr_test(ag.datasets.nile(), p=0)  # strucchange::breakpoints(Nile ~ 1)
    assert result.statistic**2 == pytest.approx(100 * np.log(2835156.75 / 1597457.19444444))
    assert result.magnitude == pytest.approx(849.972222222222 - 1097.75)


def test_the_nile_changed_after_1898():
    result = ag.lr_test(ag.datasets.nile(), bootstrap=999)
    assert result.location.dt.year == 1898 and result.pvalue < 0.01


@pytest.mark.parametrize("phi", [0.0, 0.8, 0.95])
def test_a_larger_shift_never_loses_power(phi):
    x = ar_series([phi], 200, seed=1, count=400)
    x = x + ag.axis("shift", [1, 2, 4, 8, 50, 1e4]) * after(x, 100)
    power = warp_rate("lr-estimated", x, resample="residual").values
    assert (np.diff(power) > -0.03).all() and (power[3:] > 0.99).all()
    largest = ag.lr_test(x.sel(shift=1e4))
    assert (largest.location == 100).all()
    np.testing.assert_allclose(largest.magnitude, 1e4, atol=6)


def test_a_step_with_no_noise_is_singular():
    with pytest.raises(ag.SeriesError, match="singular"):
        ag.lr_test(0.1 + after(np.zeros(50), 20))


def test_an_order_goes_with_no_model():
    with pytest.raises(ag.InputError, match="either model or p"):
        ag.lr_test(ar_series([], 50, seed=1), ag.ARIMA(), p=1)
