import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter

import aggstudy as ag


def series(seed, n=40):
    return np.random.default_rng(seed).normal(size=n) + (np.arange(n) > n // 3)


def slow_lr(x, ar, ma, d, sigma2, mean):
    """Regress the residuals on each filtered step."""
    e = lfilter(ar, ma, np.diff(x, d) - mean)
    ratios, sizes = np.full((2, len(x)), np.nan)
    for k in range(max(d, 1), len(x)):
        y = lfilter(ar, ma, np.diff(1.0 * (np.arange(len(x)) >= k), d))
        sizes[k - 1] = e @ y / (y @ y)
        ratios[k - 1] = abs(sizes[k - 1]) * np.sqrt(y @ y / sigma2)
    return ratios, sizes


def slow_cusum(x, delay):
    n, s = len(x), np.append(0, np.cumsum(x - x.mean()))
    path = np.full(n, np.nan)
    for k in range(1 + delay, n):
        v = sum((np.cumsum(part - part.mean()) ** 2).sum() for part in (x[:k], x[k:])) / n
        path[k - delay - 1] = abs(s[k - delay]) / np.sqrt(v)
    return path


@pytest.mark.parametrize(
    ("ar", "ma", "d"),
    [([], [], 0), ([0.8], [], 0), ([0.5, -0.3], [0.4, 0.2], 0), ([0.5], [-0.6], 1), ([], [0.3], 2)],
)
def test_lr_against_the_definition(ar, ma, d):
    x = series(1)
    result = ag.lr_test(x, ag.ARIMA(ar, ma, d, sigma2=2, mean=0.3), path=True)
    ratios, sizes = slow_lr(x, np.append(1, -np.array(ar)), np.append(1, ma), d, 2, 0.3)
    np.testing.assert_allclose(result.path, ratios, rtol=1e-9)
    best = np.nanargmax(ratios)
    np.testing.assert_allclose(
        [result.statistic, result.location, result.magnitude], [ratios[best], best + 1, sizes[best]]
    )


def test_lr_refuses_a_model_whose_residuals_explode():
    with pytest.raises(ag.SeriesError, match="not invertible"):
        ag.lr_test(series(1), ag.ARIMA(ma=[2.0]))


@given(st.integers(0, 1000), st.integers(4, 50), st.sampled_from(["self", "lee-wei"]))
def test_self_normalised_against_the_definition(seed, n, scale):
    x = series(seed, n)
    result, path = ag.cusum_test(x, scale, path=True), slow_cusum(x, int(scale == "lee-wei"))
    np.testing.assert_allclose(result.path, path, rtol=1e-9)
    assert result.statistic == result.path.max()
    assert result.location == np.nanargmax(path) + 1


def test_a_huge_shift_keeps_its_digits():
    x = series(2, 200) + 1e7 * (np.arange(200) >= 80)
    assert ag.cusum_test(x).statistic == pytest.approx(np.nanmax(slow_cusum(x, 0)), rel=1e-6)


def test_hac_against_weighted_autocovariances():
    x = lfilter([1], [1, -0.6], series(3, 300))
    c = x - x.mean()
    rho = c[1:] @ c[:-1] / (c @ c)
    lags = int(1.1447 * (300 * 4 * rho**2 / (1 - rho**2) ** 2) ** (1 / 3))
    variance = (
        c @ c + 2 * sum((1 - j / (lags + 1)) * c[j:] @ c[:-j] for j in range(1, lags + 1))
    ) / 300
    result = ag.cusum_test(x, "hac")
    assert result.statistic == pytest.approx(np.abs(np.cumsum(c)).max() / np.sqrt(300 * variance))
    assert result.pvalue == pytest.approx(stats.kstwobign.sf(float(result.statistic)))


def test_the_nile_against_r():
    nile = ag.datasets.nile()
    # Shao & Zhang's G_n from the R package carelessonset, and strucchange's OLS-CUSUM.
    own = ag.cusum_test(nile)
    assert own.statistic**2 == pytest.approx(228.336383666788)
    assert own.location == nile.time[26 - 1]
    known = ag.cusum_test(nile, scale=169.227500630651)
    assert (float(known.statistic), float(known.pvalue)) == pytest.approx(
        (2.95176610266337, 5.40855346065072e-08)
    )
    assert known.location.dt.year == 1898


def test_the_niles_aggregates_in_one_call():
    nile = ag.datasets.nile()
    result = ag.cusum_test(ag.aggregate(nile, [1, 2, 5]))
    for m in (1, 2, 5):
        path = slow_cusum(nile.values.reshape(-1, m).sum(1), 0)
        assert result.statistic.sel(m=m) == pytest.approx(np.nanmax(path))
        assert result.location.sel(m=m).dt.year == 1870 + m * (np.nanargmax(path) + 1)


@given(st.floats(-1e6, 1e6), st.floats(-30, 30), st.sampled_from(["self", "lee-wei", "hac"]))
def test_cusum_ignores_scale_and_shift(shift, exponent, scale):
    x = series(4)
    moved = ag.cusum_test(-(10**exponent) * (x + shift), scale)
    xr.testing.assert_allclose(moved, ag.cusum_test(x, scale), rtol=1e-6)


def test_statistics_are_bit_identical_across_chunks_and_schedulers():
    model = ag.ARIMA([ag.axis("phi", [-0.5, 0.8])])

    def statistics(replicates, chunks, scheduler):
        x = ag.aggregate(ag.simulate(model, 120, replicates, 1, chunks=chunks), [1, 3])
        tests = [ag.lr_test(x, model.aggregate([1, 3])), ag.cusum_test(x), ag.cusum_test(x, "hac")]
        first = [test.isel(replicate=slice(100)) for test in tests]
        return dask.compute(*first, scheduler=scheduler, num_workers=2)

    expected = statistics(100, None, "synchronous")
    for layout in [(10_000, None, "threads"), (100, 7, "threads"), (100, 33, "processes")]:
        for result, same in zip(statistics(*layout), expected, strict=True):
            xr.testing.assert_identical(result, same)
