"""`fit` and `forecast` with regressors and gaps. R's values are from R 4.2.2's arima, method ML."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dense_gaussian import Dense
from numpy.testing import assert_allclose, assert_array_equal

import aggstudy as ag
from aggstudy.kernels import status

NILE = ag.datasets.nile()
DAM = (NILE.time.dt.year > 1898).rename("dam")
MONTHS = pd.date_range("2001-01-01", periods=90, freq="MS")
AIRLINE = {"order": (0, 1, 1), "seasonal_order": (0, 1, 1, 12)}


def months(seed=0, gaps=()):
    """78 months of a seasonal series, and two regressors that run a year longer."""
    rng = np.random.default_rng(seed)
    z = pd.DataFrame({"price": rng.normal(size=90).cumsum(), "step": MONTHS.year > 2003}, MONTHS)
    noise = rng.normal(size=90).cumsum() + rng.normal(size=90) + 3 * np.sin(MONTHS.month)
    x = (100 + 2 * z.price - 5 * z.step + noise)[:78]
    x.iloc[list(gaps)] = np.nan
    return x, z


def test_the_nile_with_gaps_agrees_with_r():
    x = NILE.copy().astype(float)
    x[[*range(20, 30), 60, 79]] = np.nan
    fit = ag.fit(x, (1, 0, 1), missing="skip")
    assert float(fit.loglik) == pytest.approx(-560.1143401, abs=1e-3)
    assert_allclose([*fit.ar, *fit.ma, fit.mu], [0.9686511508, -0.8096989939, 924.7810412], 1e-3)
    assert fit.nobs == 88
    ahead = ag.forecast(x, fit, 2, missing="skip")
    assert_allclose(ahead.forecast, [841.2269598, 843.8462841], 1e-3)
    assert_allclose(ahead.variance**0.5, [139.5214121, 141.2729463], 1e-3)
    assert ahead.time.dt.year.values.tolist() == [1971, 1972]
    xr.testing.assert_identical(ag.fit(x.dropna("time"), (1, 0, 1), missing="skip"), fit)
    with pytest.raises(ag.SeriesError, match="missing='skip'"):
        ag.fit(x, (1, 0, 1))


def test_the_nile_with_a_step_agrees_with_r():
    fit = ag.fit(NILE, (1, 0, 0), regressors=DAM).sel(regressor="dam")
    far = ag.forecast(NILE, fit, [20], regressors=np.append(DAM, np.ones(20)))
    assert far.forecast.item() == pytest.approx(1098.516762 - 249.0747885, rel=1e-3)
    assert float(fit.loglik) == pytest.approx(-624.5389779, abs=1e-3)
    found = [*fit.ar, fit.mu, fit.beta, fit.beta_se]
    assert_allclose(found, [0.159632558, 1098.516762, -249.0747885, 32.80375584], 1e-3)
    assert float(fit.aic) == pytest.approx(8 - 2 * float(fit.loglik))


@pytest.mark.parametrize("gaps", [(), (1, 5, 30, 31, 76)])
def test_a_seasonal_regression_agrees_with_statsmodels(gaps):
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    x, z = months(gaps=gaps)
    fit = ag.fit(x, regressors=z, missing="skip", **AIRLINE)
    peer = SARIMAX(x, z[:78].astype(float), use_exact_diffuse=True, **AIRLINE)
    at = peer.smooth(np.hstack([fit.beta, fit.ma, fit.seasonal_ma, fit.sigma2]), cov_type="approx")
    assert np.abs(peer.score(at.params, approx_complex_step=False)[:3]).max() < 1e-2
    ahead, expected = (
        ag.forecast(x, fit, 12, regressors=z, missing="skip"),
        at.get_forecast(12, exog=z[78:].astype(float)),
    )
    assert_allclose(ahead.forecast, expected.predicted_mean, rtol=1e-7)
    assert_allclose(ahead.variance, expected.var_pred_mean, rtol=1e-6)
    assert_array_equal(ahead.time, MONTHS[78:])


@pytest.mark.parametrize("approach", ["disaggregate", "aggregate"])
@pytest.mark.parametrize("afresh", [False, True])
def test_totals_with_a_gap_in_the_open_block_are_the_dense_ones(approach, afresh):
    x, z = months(1, gaps=(7, 75))
    fit = ag.fit(x, (1, 1, 0), mean=True, regressors=z, missing="skip")
    options = {"approach": approach, "estimated_mean": afresh, "missing": "skip"}
    found = ag.forecast(x, fit, 3, 5, regressors=z, **options)
    blocks, values = np.kron(np.eye(18), np.ones(5)), x.reindex(MONTHS).to_numpy()
    seen = np.eye(90) if approach == "disaggregate" else blocks
    seen = seen[seen @ np.isnan(values) == 0]
    effects = np.hstack([fit.mu, fit.beta]) * (np.nan if afresh else 1)
    dense = Dense.of(fit, z.to_numpy(float))
    mean, variance = dense.predict(seen, seen @ np.nan_to_num(values), blocks[15:], effects)
    assert_allclose(found.forecast, mean, rtol=1e-8)
    assert_allclose(found.variance, variance, rtol=1e-7)


def test_an_estimated_drift_widens_the_interval_as_theory_says():
    x = np.random.default_rng(2).normal(0.3, 1, 41).cumsum()
    fit, h = ag.fit(x, (0, 1, 0), mean=True), np.arange(1, 31)
    plain, wide = ag.forecast(x, fit, 30), ag.forecast(x, fit, 30, estimated_mean=True)
    assert_allclose(wide.forecast, plain.forecast)
    assert_allclose(wide.variance, float(fit.sigma2) * (h + h * h / 40))
    none = ag.forecast(x, ag.fit(x, (0, 1, 0)), 30, estimated_mean=True)
    assert_allclose(none.variance / none.variance[0], h)


def test_intervals_cover_with_an_estimated_drift_and_regressor():
    count, rng = 4000, np.random.default_rng(5)
    z, model = rng.normal(size=45).cumsum(), ag.ARIMA(ar=[0.4], d=1, mean=0.3)
    x = ag.simulate(model, 45, count, seed=1).compute() + 2 * z
    wrong = ag.ARIMA(ar=[0.4], d=1, mean=-5)
    ahead = ag.forecast(x[:, :15], wrong, [1, 30], regressors=z, estimated_mean=True)
    truth = x.sel(time=ahead.time)
    rate = ((ahead.lower < truth) & (truth < ahead.upper)).mean("replicate")
    assert abs(rate - 0.95).max() < 3.5 * np.sqrt(0.95 * 0.05 / count)


def test_complete_series_keep_their_bits_under_skip():
    fit = ag.fit(NILE, (1, 0, 1))
    xr.testing.assert_identical(ag.fit(NILE, (1, 0, 1), missing="skip"), fit)
    xr.testing.assert_identical(
        ag.forecast(NILE, fit, 3, missing="skip"), ag.forecast(NILE, fit, 3)
    )


@pytest.mark.parametrize("scale", [1e-100, 1e-6, 1e9])
def test_units_and_levels_change_nothing_else(scale):
    x, z = months(3, gaps=(0, 2, 40))
    fit = ag.fit(x, (1, 1, 1), regressors=z, missing="skip")
    other = ag.fit((x + 1e5) * scale, (1, 1, 1), regressors=(z + 1e4) / scale, missing="skip")
    assert_allclose(other.ar, fit.ar, atol=1e-5)
    assert_allclose(other.beta / scale**2, fit.beta, rtol=1e-5)
    assert_allclose(other.beta_se / scale**2, fit.beta_se, rtol=1e-3)
    assert_allclose(other.loglik + fit.nobs * np.log(scale), fit.loglik, atol=1e-6)


def test_every_form_of_regressors_gives_the_same():
    x, z = months()
    fit, table = ag.fit(x, (1, 0, 0), regressors=z), z.rename_axis("time").to_xarray()
    ahead = ag.forecast(x, fit, 4, regressors=z).forecast
    trading = x.rename_axis("time").to_xarray()
    trading.time.attrs["spacing"] = "position"
    forms = [
        table,
        table.to_dataarray("regressor"),
        z.to_numpy(float),
        z.to_period("M"),
        dict(table),
    ]
    for form in [*forms, z.reset_index(drop=True)]:
        assert_array_equal(ag.fit(x, (1, 0, 0), regressors=form).beta, fit.beta)
        assert_array_equal(ag.forecast(x, fit, 4, regressors=form).forecast, ahead)
        assert_array_equal(ag.forecast(trading, fit, 4, regressors=form).forecast, ahead)
    assert_array_equal(ag.forecast(x.to_numpy(), fit, 4, regressors=z).forecast, ahead)
    assert_array_equal(ag.forecast(x, fit, 4, regressors=z[["step", "price"]]).forecast, ahead)
    late = ag.fit(x[10:], (1, 0, 0), regressors={"price": table.price[5:], "step": table.step})
    assert_array_equal(
        late.beta, ag.fit(x[10:], (1, 0, 0), regressors=z[10:78].to_numpy(float)).beta
    )


def test_a_lazy_batch_equals_its_series_alone(no_compute):
    rng = np.random.default_rng(4)
    z = xr.DataArray(rng.normal(size=(6, 44)), {"time": np.arange(1, 45)}, ("site", "time"))
    x = (2 * z + rng.normal(size=z.shape))[:, :40]
    x[1, 5] = x[2, 5] = x[3, :4] = z[4, 9] = np.nan
    z[5] = 1.0
    with no_compute():
        fit = ag.fit(x.chunk(site=4), (1, 0, 0), regressors=z.chunk(time=7), missing="skip")
        ahead = ag.forecast(x, fit, 4, regressors=z, missing="skip", estimated_mean=True)
    fit, ahead = fit.compute(), ahead.compute()
    assert fit.status.values.tolist() == [0, 0, 0, 0, status.NO_REGRESSOR, status.COLLINEAR]
    assert fit.beta[4:].isnull().all()
    assert ahead.status[4:].all()
    for site in range(4):
        options = {"regressors": z[site], "missing": "skip"}
        alone = ag.fit(x[site], (1, 0, 0), **options)
        xr.testing.assert_equal(alone, fit.isel(site=site))
        own = ag.forecast(x[site], alone, 4, estimated_mean=True, **options)
        assert_allclose(own.upper, ahead.upper[site], rtol=1e-13)
    assert (
        ag.forecast(x, fit, 5, regressors=z, missing="skip").status == status.NO_REGRESSOR
    ).all()


def test_orders_across_gaps_go_by_the_exact_bic():
    x = ag.simulate(ag.ARIMA(ar=[-0.7]), 150, 1, seed=1).squeeze(drop=True).compute()
    x[np.random.default_rng(0).choice(150, 50, replace=False)] = np.nan
    each = [ag.fit(x, (p, 0, q), missing="skip").bic for p in range(2) for q in range(2)]
    fit = ag.fit(x, max_order=(1, 1), missing="skip")
    assert fit.bic == min(each)
    assert abs(fit.ar[0] + 0.7) < 3 * fit.ar_se[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda z: z.assign(twice=2 * z.price + 1), "collinear.*'twice' is a combination"),
        (lambda z: z.assign(step=1), "'step' is a combination of a constant"),
        (lambda z: z.assign(trend=np.arange(90)), "collinear.*drift"),
        (lambda z: z[3:], "'price' has no finite value at 2001-01-01"),
        (lambda z: z.assign(price=z.price.where(z.index != "2002-02-01")), "at 2002-02-01"),
        (lambda z: z.set_axis(np.arange(1, 91)), "run from 1 to 90"),
        (lambda z: z.resample("D").ffill(), "more than one value for each time"),
        (lambda z: [z.price, z.step], "not a list"),
        (lambda z: z[[]], "no column"),
        (lambda z: z[::-1], "in the regressors, time must increase"),
        (lambda z: z.to_numpy(float)[:50], "50 rows"),
        (lambda z: z.assign(name="a"), "real numbers"),
        (lambda z: z.set_axis(["a", "a"], axis=1), "repeat"),
    ],
)
def test_bad_regressors_are_named(change, message):
    x, z = months()
    with pytest.raises(ag.InputError, match=message):
        ag.fit(x, (1, 1, 0), mean=True, regressors=change(z))


def test_a_forecast_needs_the_regressors_of_its_fit():
    x, z = months()
    fit = ag.fit(x, (1, 0, 0), regressors=z)
    with pytest.raises(ag.SeriesError, match=r"at 2008-07-01.*future values"):
        ag.forecast(x, fit, 13, regressors=z)
    with pytest.raises(ag.InputError, match=r"has regressors \(price, step\)"):
        ag.forecast(x, fit, 1)
    with pytest.raises(ag.InputError, match="those given are price, other"):
        ag.forecast(x, fit, 1, regressors=z.rename(columns={"step": "other"}))
    with pytest.raises(ag.InputError, match="no coefficients"):
        ag.forecast(x, ag.ARIMA(ar=[0.5]), 1, regressors=z)
    with pytest.raises(ag.SeriesError, match="singular"):
        ag.fit(3 * z.price + 1, (1, 0, 0), regressors=z)


def test_a_season_that_is_never_seen_is_not_forecast():
    x, _ = months(gaps=range(8, 78, 12))
    fit = ag.fit(x, missing="skip", **AIRLINE)
    assert fit.nobs == 72 - 12
    assert np.isfinite(ag.forecast(x, fit, 2, missing="skip").forecast).all()
    with pytest.raises(ag.SeriesError, match="never seen"):
        ag.forecast(x, fit, 3, missing="skip")
