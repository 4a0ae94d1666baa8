"""A fit works wherever a model does: alone or batched, lazy or not."""

import warnings

import dask
import numpy as np
import pytest
import xarray as xr

import aggstudy as ag

TRUTH = ag.ARIMA(ar=[ag.axis("phi", [0.3, 0.8])], ma=[0.4], mean=2)
ESTIMATORS = {
    "selected": ag.fit,
    "seasonal": lambda x: ag.fit(x, (1, 1, 0), (0, 0, 1, 4), mean=True),
    "stage two": lambda x: ag.hannan_rissanen(x, 2, 1),
}
USES = {
    "forecast": lambda x, model: ag.forecast(x, model, 3).forecast,
    "forecast of totals": lambda x, model: ag.forecast(x, model, 2, m=4).variance,
    "lr_test": lambda x, model: ag.lr_test(x, model).statistic,
    "efficiency": lambda x, model: ag.efficiency(model, 4, 2).efficiency,
    "simulate": lambda x, model: ag.simulate(model, 20, 2, 5),
}


def never(*_args, **_options):
    raise AssertionError("Dask computed while the result was being built")


def by_hand(fit):
    fields = {name: fit[name].values for name in ("ar", "ma", "seasonal_ma") if name in fit}
    orders = {name: int(fit[name]) for name in ("d", "period") if name in fit}
    return ag.ARIMA(**fields, **orders, sigma2=float(fit.sigma2), mean=float(fit.mu))


@pytest.fixture(scope="module")
def x():
    series = ag.simulate(TRUTH, 80, 3, 1).compute().rename(replicate="sample")
    series[0, 2] = 1.0
    return series


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_each_series_gets_its_own_model(x, estimator, use):
    estimate, apply = ESTIMATORS[estimator], USES[use]
    batched = apply(x, estimate(x)).compute()
    assert batched.isel(phi=0, sample=2).isnull().all()
    for cell in ({"phi": 0, "sample": 0}, {"phi": 1, "sample": 2}):
        one = x.isel(cell)
        expected = apply(one, by_hand(estimate(one)))
        assert np.isfinite(expected).all()
        np.testing.assert_allclose(apply(one, estimate(one)), expected, 1e-10)
        np.testing.assert_allclose(batched.isel(cell), expected, 1e-10)
    lazy = x.chunk(sample=2)
    xr.testing.assert_identical(apply(lazy, estimate(lazy)).compute(), batched)


@pytest.mark.parametrize("use", USES)
def test_a_lazy_fit_stays_lazy(x, use):
    lazy = x.chunk(sample=2)
    with dask.config.set(scheduler=never):
        assert USES[use](lazy, ag.fit(lazy)).chunks


@pytest.mark.parametrize("use", ["lr_test", "simulate"])
def test_regressors_are_not_lost_without_a_word(x, use):
    one = x.isel(phi=1, sample=0)
    fit = ag.fit(one, (1, 0, 0), regressors=np.arange(80))
    with pytest.warns(UserWarning, match="without beta") as caught:
        found = USES[use](one, fit)
    assert {warning.filename for warning in caught} == {__file__}
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(found, USES[use](one, fit.drop_vars("beta")))
        ag.forecast(one[:-1], fit, 1, regressors=np.arange(80))
        ag.efficiency(fit, 4, 1)


def test_fits_over_replicates_simulate_one_series_each():
    fit = ag.fit(ag.simulate(ag.ARIMA(ar=[0.5]), 60, 4, 1), (1, 0, 0))
    again = ag.simulate(fit, 30, 4, 2)
    alone = ag.simulate(by_hand(fit.isel(replicate=3).compute()), 30, 4, 2)
    np.testing.assert_allclose(again.sel(replicate=3), alone.sel(replicate=3))


def test_a_saved_fit_is_still_a_model(x, tmp_path):
    fit = ESTIMATORS["seasonal"](x)
    ag.save(fit, tmp_path / "fit.nc")
    loaded = ag.load(tmp_path / "fit.nc")
    xr.testing.assert_equal(loaded, fit)
    xr.testing.assert_equal(ag.ARIMA.from_fit(loaded).psi(6), ag.ARIMA.from_fit(fit).psi(6))


def test_a_lazy_fit_without_coefficients_is_a_model(x):
    walk = x.isel(phi=1).cumsum("time").chunk(sample=2)
    result = ag.forecast(walk, ag.fit(walk, (0, 1, 0)), 2).isel(step=1)
    np.testing.assert_allclose(result.forecast, walk.isel(time=-1))
    np.testing.assert_allclose(result.variance, 2 * (walk.diff("time") ** 2).mean("time"))
