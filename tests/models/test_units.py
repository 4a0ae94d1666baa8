"""statsmodels' results for a model do not depend on the series' units or level."""

import pickle

import numpy as np
import pytest

import aggstudy as ag

SEA = ag.datasets.el_nino()[:120]
MODELS = [
    {"ma": [-0.4], "d": 1, "seasonal_ma": [-0.6], "seasonal_d": 1, "period": 12},
    {"ar": [0.5], "ma": [-0.9], "d": 2},
    {"ma": [-0.8], "d": 1, "mean": 0.1},
    {"ar": [0.7], "ma": [0.9], "mean": 23.0},
]


@pytest.mark.parametrize(("scale", "level"), [(1, 0), (1e4, 0), (1e-6, 0), (1e-30, 0), (1e30, 1e7)])
@pytest.mark.parametrize("fields", MODELS)
def test_statsmodels_forecasts_as_forecast_does(fields, scale, level):
    mean = scale * (fields.get("mean", 0) + level * ("d" not in fields))
    x, model = scale * (SEA + level), ag.ARIMA(**fields | {"mean": mean, "sigma2": scale**2})
    wanted = ag.forecast(x, model, 14)
    early = model.to_statsmodels(x[:100])
    later = x[100:].to_pandas().asfreq("MS")
    for results in (
        model.to_statsmodels(x),
        pickle.loads(pickle.dumps(early)).append(later),
        early.extend(later),
    ):
        found = results.get_forecast(14)
        np.testing.assert_allclose(found.predicted_mean, wanted.forecast, 0, 1e-5 * scale)
        np.testing.assert_allclose(found.var_pred_mean, wanted.variance, 1e-6)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_likelihood_is_that_of_the_fit(scale):
    fit = ag.fit(scale * SEA, (1, 1, 1))
    results = ag.ARIMA.from_fit(fit).to_statsmodels(scale * SEA)
    assert results.llf == pytest.approx(fit.loglik.item(), abs=1e-5)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_vector_forecasts_agree_too(scale):
    x = scale * ag.datasets.us_macro()[["infl", "unemp"]].to_dataarray("series")[:, :40]
    model = ag.VARMA([[[0.5, 0.2], [0.1, 0.4]]], [[[0.9, 0], [0.3, -0.8]]], scale**2 * np.eye(2))
    wanted = ag.forecast(x, model, 3).forecast.transpose("step", "series")
    np.testing.assert_allclose(model.to_statsmodels(x).forecast(3), wanted, 1e-6)
