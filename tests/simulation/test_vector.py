import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import aggstudy as ag

AR, MA = np.array([[[0.8, 0.3], [-0.2, 0.6]]]), np.array([[[0.3, -0.4], [0.6, 0.2]]])
COV = np.array([[1.0, 6.0], [6.0, 400.0]])
MODEL = ag.VARMA(AR, MA, COV, mean=[2, -1], series=["a", "b"])


def recursion(x, e, ar, ma, mean, times):
    for t in times:
        x[t] = mean + ar @ (x[t - 1] - mean) + e[t] + ma @ e[t - 1]


@pytest.mark.parametrize("innovations", ["normal", "t(9)"])
def test_the_first_values_have_the_stationary_moments(innovations):
    x = ag.simulate(MODEL, 3, 20_000, seed=1, innovations=innovations).compute() - MODEL.mean
    assert x.dims == ("replicate", "series", "time")
    for lag in range(3):
        products = x.isel(time=lag, drop=True) * x.isel(time=0, drop=True).rename(series="source")
        error = products.mean("replicate") - MODEL.autocovariance(3).sel(lag=lag)
        assert (abs(error) < 4 * products.std("replicate") / np.sqrt(20_000)).all()


def test_given_innovations_follow_the_recursion_through_a_change():
    draws = np.random.default_rng(0).normal(size=(1, 2, 8))
    after = ag.VARMA(AR / 2, cov=4 * COV, mean=[5, 5])
    size = xr.DataArray([10, 20], {"series": ["a", "b"]})
    changes = [ag.ModelChange(after, at=0.5), ag.LevelShift(size, at=0.75)]
    found = ag.simulate(MODEL, 8, 1, seed=1, change=changes, innovations=draws)
    e = np.vstack([[0, 0], draws[0].T @ np.linalg.cholesky(COV).T])
    e[5:] *= 2
    x = np.tile([2.0, -1.0], (9, 1))
    recursion(x, e, AR[0], MA[0], np.array([2, -1]), range(1, 5))
    recursion(x, e, AR[0] / 2, 0 * MA[0], np.array([5, 5]), range(5, 9))
    x[7:] += [10, 20]
    assert_allclose(found[0].T, x[1:])


def test_integrated_series_are_sums_from_zero():
    plain = ag.simulate(MODEL, 30, 3, seed=2).values
    summed = ag.simulate(ag.VARMA(AR, MA, COV, mean=[2, -1], d=[2, 0]), 30, 3, seed=2).values
    assert_allclose(summed[:, 0], plain[:, 0].cumsum(-1).cumsum(-1))
    assert_allclose(summed[:, 1], plain[:, 1])


def test_cointegrated_series_stay_together():
    x = ag.simulate(ag.VARMA([[[1, 0], [0.5, 0.5]]]), 100, 4000, seed=3).values
    for values, variance in ((x[:, 0, -1] - x[:, 0, 0], 99), (x[:, 0, -1] - x[:, 1, -1], 2 / 0.75)):
        assert abs(values.var() / variance - 1) < 4 * np.sqrt(2 / 4000)


@pytest.mark.parametrize("innovations", ["normal", "skewed(1)"])
def test_numbers_depend_on_seed_replicate_and_time_alone(innovations, no_compute):
    phi = ag.axis("phi", [0.0, 0.5])
    with no_compute():
        grid = ag.VARMA([np.eye(3) * 0.2, [[phi, 0, 0], [0.1, 0, 0], [0, 0, 0]]])
        cube = ag.simulate(grid, [10, 20], 70, seed=4, innovations=innovations, chunks=9)
    alone = ag.simulate(grid.sel(phi=0.5), 10, 66, seed=4, innovations=innovations)
    assert_array_equal(cube.sel(phi=0.5, n=20)[:66, :, :10], alone)
    assert cube.sel(n=10)[..., 10:].isnull().all()


def test_aggregates_have_the_autocovariances_of_the_aggregate_model():
    model, weights = ag.VARMA(AR, MA, COV, d=[1, 0], mean=[2, -1]), [[1, 0], [2, 0.1], [0, -0.3]]
    totals = ag.aggregate(ag.simulate(model, 12, 20_000, seed=5), 3, weights=weights)
    coarse = model.aggregate(3, weights=weights)
    w = np.diff(totals.compute().dropna("time").values) - coarse.mean.item()
    products = w * w[:, :1]
    error = products.mean(axis=0) - coarse.autocovariance(3).values
    assert (abs(error) < 4 * products.std(axis=0) / np.sqrt(20_000)).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"change": ag.ModelChange(ag.ARIMA())}, "kind of model"),
        ({"change": ag.ModelChange(ag.VARMA(cov=np.eye(3)))}, "2 series"),
        ({"innovations": np.zeros((1, 10))}, r"\(1, 2, 10\)"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ag.InputError, match=message):
        ag.simulate(MODEL, 10, 1, seed=1, **arguments)
