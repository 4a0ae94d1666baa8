import numpy as np
import pandas as pd
import pytest
import xarray as xr
from change_series import ar_series, autoregression, lee_park_design, standard_error

import aggstudy as ag
from aggstudy.datasets import FOLDER
from aggstudy.kernels import status

RATES = pd.read_csv(FOLDER / "published" / "lee_park_rejection_rates.csv")


def gamma(x, lag):
    lag, z = abs(lag), x - x.mean()
    return z[lag:] @ z[: len(z) - lag] / len(z) if lag < len(z) else 0.0


def covariance(x, lags, width, order):
    u = autoregression(x, order)[1]
    kurtosis = np.mean(u**4) / np.mean(u**2) ** 2 - 3

    def entry(i, j):
        reach = range(-width, width + 1)
        total = sum((gamma(x, i + r) + gamma(x, i - r)) * gamma(x, j + r) for r in reach)
        return kurtosis * gamma(x, i) * gamma(x, j) + total

    return np.array([[entry(i, j) for j in range(lags + 1)] for i in range(lags + 1)])


@pytest.mark.parametrize(("lags", "d"), [(0, 0), (1, 0), (1, 1), (3, 2)])
def test_the_path_follows_section_2(lags, d):
    x = 3 + ar_series([0.4], 150, seed=lags)
    n, integrated = len(x), x
    for _ in range(d):
        integrated = np.append(0, integrated).cumsum()
    inverse = np.linalg.inv(covariance(x, lags, int(n**0.25), int(np.log(n) ** 2)))
    sums = np.array(
        [[k * (gamma(x[:k], h) - gamma(x, h)) for h in range(lags + 1)] for k in range(1, n)]
    )
    path = np.sum(sums @ inverse * sums, axis=1) / n
    result = ag.acf_cusum_test(integrated, lags, d, path=True)
    np.testing.assert_allclose(result.path[d:-1], path, atol=1e-8)
    assert result.location == d + 1 + path.argmax()


def test_a_covariance_that_is_not_positive_definite_is_a_status():
    signs = np.random.default_rng(1).permutation(np.repeat([-1.0, 1.0], 20))
    x = xr.DataArray([signs, ar_series([], 40, seed=1)], dims=("case", "time"))
    assert covariance(signs, 0, 0, 0)[0, 0] == pytest.approx(0, abs=1e-12)
    result = ag.acf_cusum_test(x, 0, bandwidth=0, ar_order=0)
    assert result.status.values.tolist() == [status.SINGULAR, status.OK]
    assert result.pvalue.isnull().values.tolist() == [True, False]


def test_the_bandwidth_keeps_up_with_the_lags():
    x = ar_series([0.3], 200, seed=1)
    assert np.linalg.matrix_rank(covariance(x, 12, 3, 28), tol=1e-10) == 4
    assert ag.acf_cusum_test(x, 12).statistic == ag.acf_cusum_test(x, 12, bandwidth=12).statistic
    with pytest.raises(ag.InputError, match="always singular"):
        ag.acf_cusum_test(x, 12, bandwidth=3)


def test_the_rounding_in_a_differenced_line_is_not_a_series():
    with pytest.raises(ag.SeriesError, match="singular"):
        ag.acf_cusum_test(0.1 * np.arange(100), d=1)


def test_the_bootstrap_resamples_the_differences():
    x = xr.DataArray(np.round(64 * ar_series([0.5], 100, seed=1)), dims="time").cumsum()
    inside = ag.acf_cusum_test(x, d=1, bootstrap=199)
    assert inside.pvalue == ag.acf_cusum_test(x.diff("time"), bootstrap=199).pvalue


def disagreements(cells, replicates):
    """The cells that are more than 3.5 standard errors off: 6% of runs have one among 135."""
    found = []
    for cell in cells.itertuples():
        design = (cell.d, cell.d_after, cell.phi, cell.phi_after, cell.n)
        result = ag.acf_cusum_test(
            lee_park_design(*design, replicates, cell.Index), d=max(design[:2])
        )
        statistic = result.statistic.compute().dropna("replicate")
        rate = float((statistic > 2.054).mean())
        pooled = (rate * replicates + cell.value * 500 + 1) / (replicates + 502)
        error = np.hypot(standard_error(pooled, replicates), standard_error(pooled, 500))
        if abs(rate - cell.value) > 3.5 * error:
            found.append((cell.table, *design[2:], cell.value, rate))
    return found


def test_the_rates_of_table_1_at_300():
    assert disagreements(RATES[(RATES.table == 1) & (RATES.n == 300)], 1000) == []


@pytest.mark.slow
def test_all_but_one_of_the_135_rates():
    """The one is listed in docs/reproduction.md: 0.926 is printed, and it comes out near 0.965."""
    assert [cell[:4] for cell in disagreements(RATES, 4000)] == [(1, 0.8, 0.2, 300)]
