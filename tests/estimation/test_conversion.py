import numpy as np
import pytest
import xarray as xr
from statsmodels.tsa.api import ARIMA, SARIMAX, VAR, VARMAX

import aggstudy as ag

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SEA = ag.datasets.el_nino()[:96]
RATES = ag.datasets.us_macro()[["infl", "unemp"]].to_dataarray("series")
FRAME = RATES.T.to_pandas().asfreq("QS")
FIELDS = ("ar", "ma", "seasonal_ar", "seasonal_ma", "d", "seasonal_d", "mean", "sigma2")


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (ARIMA, {"order": (2, 0, 1)}),
        (ARIMA, {"order": ([1, 0, 1], 0, 0), "concentrate_scale": True}),
        (ARIMA, {"order": (1, 1, 0), "trend": "t"}),
        (ARIMA, {"order": (1, 0, 0), "seasonal_order": (0, 1, 1, 12), "trend": "t"}),
        (ARIMA, {"order": (0, 1, 1), "seasonal_order": (1, 1, 0, 4), "trend": [0, 0, 1]}),
        (SARIMAX, {"order": (1, 1, 1)}),
        (SARIMAX, {"order": (1, 1, 0), "seasonal_order": (2, 0, 0, 4), "trend": "c"}),
    ],
)
def test_a_converted_model_forecasts_as_statsmodels_does(kind, options):
    quietly = {"disp": False} if kind is SARIMAX else {}
    results = kind(SEA.values, **options).fit(**quietly)
    expected, model = results.get_forecast(14), ag.ARIMA.from_statsmodels(results)
    found = ag.forecast(SEA, model, 14)
    np.testing.assert_allclose(found.forecast, expected.predicted_mean, atol=2e-3)
    np.testing.assert_allclose(found.variance, expected.var_pred_mean, 1e-3)

    back = model.to_statsmodels(SEA)
    np.testing.assert_allclose(back.forecast(14), found.forecast, atol=2e-3)
    again = ag.ARIMA.from_statsmodels(back)
    for name in FIELDS:
        np.testing.assert_allclose(getattr(again, name), getattr(model, name), err_msg=name)


def test_a_fit_keeps_its_likelihood_and_dates():
    yearly = ag.aggregate(ag.datasets.el_nino(), 12)
    fit = ag.fit(yearly, (1, 0, 1))
    results = ag.ARIMA.from_fit(fit).to_statsmodels(yearly)
    assert results.llf == pytest.approx(fit.loglik.item())
    assert str(results.forecast().index[0].date()) == "2011-12-01"


@pytest.mark.parametrize(
    "build",
    [
        lambda: VAR(FRAME).fit(2),
        lambda: VAR(FRAME.values - 5).fit(1, trend="n"),
        lambda: VARMAX(FRAME[:80], order=(2, 1)).fit(maxiter=3, disp=False),
        lambda: VARMAX(FRAME[:80], order=(0, 2), error_cov_type="diagonal").fit(maxiter=3, disp=0),
    ],
)
def test_vector_models_convert_both_ways(build):
    results = build()
    x, model = RATES[:, : len(results.model.endog)], ag.VARMA.from_statsmodels(results)
    if isinstance(results.model, VAR):
        expected, spread = results.forecast(FRAME.values, 4), results.mse(4)
    else:
        ahead = results.get_forecast(4)
        expected, spread = ahead.predicted_mean, ahead.var_pred_mean
    back = model.to_statsmodels(x)
    np.testing.assert_allclose(back.forecast(4), expected, 1e-8)
    np.testing.assert_allclose(back.get_forecast(4).var_pred_mean, spread, 1e-8, 1e-12)
    found = ag.forecast(x, model, 4).forecast.transpose("step", "series")
    np.testing.assert_allclose(found, expected, 1e-6)
    xr.testing.assert_allclose(ag.VARMA.from_statsmodels(back).ma.variable, model.ma.variable)


@pytest.mark.parametrize(
    ("convert", "model"),
    [
        (ag.ARIMA, ARIMA(SEA.values, order=(1, 0, 0), trend="ct")),
        (ag.ARIMA, ARIMA(SEA.values, order=(1, 0, 0), trend="t")),
        (ag.ARIMA, ARIMA(SEA.values, exog=np.sin(np.arange(96)), order=(1, 0, 0))),
        (ag.ARIMA, SARIMAX(SEA.values, trend="t")),
        (ag.ARIMA, SARIMAX(SEA.values, measurement_error=True)),
        (ag.ARIMA, SARIMAX(SEA.values, exog=np.sin(np.arange(96)), mle_regression=False)),
        (ag.VARMA, VARMAX(FRAME, trend="ct")),
        (ag.VARMA, VARMAX(FRAME, trend="t")),
        (ag.VARMA, VARMAX(FRAME, trend="n", measurement_error=True)),
    ],
)
def test_terms_that_would_be_lost_are_refused(convert, model):
    with pytest.raises(ag.InputError, match="terms that these models lack"):
        convert.from_statsmodels(model.filter(model.start_params, cov_type="none"))


def test_other_refusals():
    with pytest.raises(ag.InputError, match="lack"):
        ag.VARMA.from_statsmodels(VAR(FRAME).fit(1, trend="ct"))
    with pytest.raises(ag.InputError, match="lack"):
        ag.VARMA.from_statsmodels(VAR(FRAME, np.sin(np.arange(203))).fit(1, trend="n"))
    with pytest.raises(ag.InputError, match="what fit"):
        ag.ARIMA.from_statsmodels(ARIMA(SEA.values))
    with pytest.raises(ag.InputError, match="grid"):
        ag.ARIMA(ar=[ag.axis("phi", [0.1, 0.2])]).to_statsmodels(SEA)
    with pytest.raises(ag.SeriesError, match="gap"):
        ag.ARIMA().to_statsmodels(ag.datasets.co2())
    with pytest.raises(ag.InputError, match="unit roots"):
        ag.VARMA(cov=np.eye(2), d=1).to_statsmodels(RATES)


def test_zero_padding_is_no_seasonal_term():
    padded = ag.ARIMA(ar=[0.5, 0.0], seasonal_ma=[0.0], period=1)
    assert padded.to_statsmodels(ag.datasets.nile()).model.order == (1, 0, 0)
