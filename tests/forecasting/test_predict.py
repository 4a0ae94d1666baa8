import numpy as np
import pandas as pd
import pytest
import xarray as xr
from exact_moments import best_linear, block_sums, expanded, levels
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.statespace.sarimax import SARIMAX

import aggstudy as ag
from aggstudy.kernels import rows
from aggstudy.kernels.covariance import precise_start_root
from aggstudy.kernels.extended import extend
from aggstudy.kernels.simulate import start_root
from aggstudy.models.arima import model_table

MODELS = [
    ag.ARIMA(),
    ag.ARIMA(ar=[0.5, -0.3, 0.2], mean=4, sigma2=2),
    ag.ARIMA(ar=[0.8], ma=[-0.9, 0.2], d=1, mean=0.5),
    ag.ARIMA(ma=[-1], d=2, mean=0.1),
    ag.ARIMA(ar=[0.3], ma=[2.5]),
    ag.ARIMA(ar=[0.5], ma=[-0.5]),
    ag.ARIMA(ma=[-0.4], seasonal_ar=[0.3], seasonal_ma=[-0.6], seasonal_d=1, period=6, mean=1),
]
AR1 = ag.ARIMA(ar=[0.8], mean=1)


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def dated(start, count, frequency):
    return pd.Series(noise(count), pd.date_range(start, periods=count, freq=frequency))


def conditional(x, model, seen, wanted):
    """The mean and variance of ``wanted @ x`` given ``seen @ x``, from dense matrices."""
    (ar, ma, difference), total = expanded(model), seen.shape[1]
    covariance, free = levels(ar, ma, [[model.sigma2.item()]], [difference], total)
    steps = sum(c * np.eye(total, k=-lag) for lag, c in enumerate(difference))
    trend = np.linalg.solve(steps, np.full(total, model.mean.item()))
    weights = best_linear(covariance, free, seen, wanted)
    point = wanted @ trend + weights[:, : len(x)] @ (x - trend[: len(x)])
    return point, np.diag((wanted - weights) @ covariance @ (wanted - weights).T)


@pytest.mark.parametrize("approach", ["disaggregate", "aggregate"])
@pytest.mark.parametrize(("n", "weights"), [(9, [1]), (12, [1, 1, 1]), (14, [2, -0.5, 0])])
@pytest.mark.parametrize("model", MODELS)
def test_forecasts_are_the_gaussian_conditional_moments(model, n, weights, approach):
    x, m = noise(n), len(weights)
    sums = block_sums(weights, n // m + 3)
    seen = sums[:-3] if approach == "aggregate" else np.eye(n, sums.shape[1])
    point, variance = conditional(x, model, seen, sums[-3:])
    result = ag.forecast(x, model, 3, m, weights=weights, approach=approach)
    assert_allclose(result.forecast, point, atol=1e-7)
    assert_allclose(result.variance, variance, rtol=1e-7, atol=1e-9)
    assert_array_equal(result.time, m * (n // m + np.arange(1, 4)))


@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize("model", [MODELS[1], MODELS[2]])
def test_a_history_shorter_than_the_orders_is_still_exact(model, n):
    point, variance = conditional(noise(n), model, np.eye(n, n + 4), np.eye(n + 4)[n:])
    result = ag.forecast(noise(n), model, 4)
    assert_allclose([result.forecast, result.variance], [point, variance])


@pytest.mark.parametrize("roots", [[0.999] * 2, [0.999] * 3, [0.999] * 4])
def test_crowded_roots_behave_as_the_unit_roots_that_they_nearly_are(roots):
    x = noise(8)
    near = ag.forecast(x, ag.ARIMA.from_roots(roots, [-0.8]), 1)
    limit = ag.forecast(x, ag.ARIMA(ma=[0.8], d=len(roots)), 1)
    assert_allclose([near.forecast, near.variance], [limit.forecast, limit.variance], rtol=0.02)


@pytest.mark.parametrize("model", MODELS)
def test_both_precisions_give_the_same_start(model):
    ar, ma, _ = rows.polynomials(model_table(model).values)
    plain, precise = start_root(ar, ma), precise_start_root(extend(ar), extend(ma))
    assert_allclose(plain @ plain.T, precise @ precise.T, atol=1e-12)


def test_statsmodels_agrees_on_real_data():
    x = ag.datasets.el_nino().values
    seasons = {"seasonal_ar": [0.9], "seasonal_ma": [-0.7], "period": 12}
    peer = SARIMAX(x - 23, order=(1, 0, 1), seasonal_order=(1, 0, 1, 12))
    peer = peer.filter([0.8, 0.3, 0.9, -0.7, 0.4]).get_forecast(30)
    result = ag.forecast(x, ag.ARIMA([0.8], [0.3], sigma2=0.4, mean=23, **seasons), 30, level=0.8)
    assert_allclose([result.lower - 23, result.upper - 23], peer.conf_int(alpha=0.2).T, atol=1e-6)


def test_airline_errors_agree_with_r():
    # R 4.2.2: predict(arima(log(AirPassengers), c(0, 1, 1), c(0, 1, 1)), 24)$se
    fitted = {"ma": [-0.401826782408448], "seasonal_ma": [-0.556946638276518]}
    model = ag.ARIMA(**fitted, d=1, seasonal_d=1, period=12, sigma2=0.00134803447251231)
    expected = [0.0367156177436713, 0.0427829251008588, 0.0900848501530951, 0.138434171264684]
    assert_allclose(ag.forecast(noise(144), model, [1, 2, 13, 24]).variance ** 0.5, expected, 1e-6)


@pytest.mark.parametrize("approach", ["disaggregate", "aggregate"])
@pytest.mark.parametrize("model", [MODELS[2], MODELS[6]])
def test_simulated_errors_have_the_exact_variances(model, approach):
    count, x = 8000, ag.simulate(model, 36, 8000, seed=1).compute()
    result = ag.forecast(x.sel(time=slice(25)), model, 3, m=4, approach=approach)
    truth = ag.aggregate(x, 4).sel(time=result.time[0].values).values
    scores = (truth - result.forecast.values) / np.sqrt(result.variance.values)
    inside = (result.lower.values < truth) & (truth < result.upper.values)
    assert abs(scores.mean(axis=0)).max() < 4 / np.sqrt(count)
    assert abs((scores**2).mean(axis=0) - 1).max() < 4 * np.sqrt(2 / count)
    assert abs(inside.mean(axis=0) - 0.95).max() < 4 * np.sqrt(0.95 * 0.05 / count)


@pytest.mark.parametrize("blocks", [{"m": "year"}, {"m": 12, "align": "calendar"}])
def test_this_years_total_in_august_uses_the_observed_months(blocks):
    x = dated("2018-03-01", 42, "MS")
    months, year = ag.forecast(x, AR1, 16), ag.forecast(x, AR1, 2, **blocks)
    expected = [x["2021"].sum() + months.forecast[:4].sum(), months.forecast[4:].sum()]
    assert_allclose(year.forecast, expected)
    assert_allclose(year.variance[0], (np.cumsum(0.8 ** np.arange(4)) ** 2).sum())
    assert_array_equal(year.time, np.array(["2021-12-01", "2022-12-01"], "M8[D]"))
    coarse = ag.forecast(x, AR1, 2, approach="aggregate", **blocks)
    alone = ag.forecast(ag.aggregate(x, **blocks), AR1.aggregate(12), 2)
    xr.testing.assert_allclose(coarse, alone)


@pytest.mark.parametrize("frequency", ["D", "B"])
def test_months_of_days_vary_in_length(frequency):
    x = dated("2024-01-01", 40, frequency)
    days = ag.forecast(x, AR1, 120).forecast.swap_dims(step="time").to_series()
    months = ag.forecast(x, AR1, 3, "month", "mean")
    assert_allclose(months.forecast, pd.concat([x, days]).resample("MS").mean()[1:4])
    assert months.time[0] == np.datetime64("2024-02-29")
    second = ag.forecast(x, AR1, 2, "month").variance[1]
    ahead = days.index.month[days.index.month < 4]
    assert_allclose(
        second, ag.forecast(x, AR1, 1, len(ahead), weights=1.0 * (ahead == 3), align="end").variance
    )
    with pytest.raises(ag.InputError, match="vary in length"):
        ag.forecast(x, AR1, 3, "month", approach="aggregate")


def test_end_alignment_starts_after_the_last_observation():
    x = noise(10)
    result = ag.forecast(x, AR1, 2, 3, align="end")
    assert_allclose(result.forecast, ag.forecast(x, AR1, 6).forecast.values.reshape(2, 3).sum(1))
    coarse = ag.forecast(x, AR1, 2, 3, align="end", approach="aggregate")
    assert_allclose(coarse.forecast, ag.forecast(x[1:], AR1, 2, 3, approach="aggregate").forecast)
    assert_array_equal([result.time, coarse.time], [[13, 16]] * 2)


def test_a_cube_of_aggregates_is_dated_on_the_original_clock():
    x = ag.simulate(AR1, [12, 18], 2, seed=1)
    direct = ag.forecast(ag.aggregate(x, [1, 3]), AR1.aggregate([1, 3]), 2).compute()
    xr.testing.assert_allclose(direct, ag.forecast(x, AR1, 2, [1, 3], approach="aggregate"))
    assert_array_equal(direct.time.sel(n=12, replicate=0), [[13, 14], [15, 18]])


def test_lazy_fits_stay_lazy_and_chunks_change_nothing(no_compute):
    x = ag.simulate(ag.ARIMA(ar=[ag.axis("phi", [0.2, 0.7])]), 60, 70, seed=1, chunks=16)
    fit = ag.hannan_rissanen(x, 1, 0, select=False)
    with no_compute():
        lazy = ag.forecast(x, fit, 2, [1, 3])
        assert (lazy.upper - lazy.lower).chunks
    assert lazy.forecast.dims == ("phi", "m", "replicate", "step")
    xr.testing.assert_identical(lazy.compute(), ag.forecast(x.compute(), fit.compute(), 2, [1, 3]))
    cell = {"phi": 0.7, "replicate": 69}
    alone = ag.forecast(x.sel(cell).compute(), fit.sel(cell).compute(), 2, 3)
    assert_array_equal(alone.forecast, lazy.forecast.sel(m=3, **cell))


def test_lanes_of_a_shared_model_do_not_affect_each_other():
    x = xr.DataArray(noise(70, 50), dims=("replicate", "time"))
    together = ag.forecast(x, MODELS[6], 3, 2).forecast
    assert_array_equal(together[67], ag.forecast(x[67], MODELS[6], 3, 2).forecast)


def test_forecasts_follow_a_shift_and_a_scale():
    plain = ag.forecast(noise(30), ag.ARIMA([0.5], [0.7]), 3, 2, "mean")
    model = ag.ARIMA([0.5], [0.7], mean=1e9, sigma2=1e12)
    moved = ag.forecast(1e9 + 1e6 * noise(30), model, 3, 2, "mean")
    assert_allclose((moved.upper - 1e9) / 1e6, plain.upper)


@pytest.mark.parametrize("approach", ["disaggregate", "aggregate"])
def test_bad_series_and_fits_get_a_status(approach):
    x = xr.DataArray(noise(6, 12), dims=("i", "time"))
    x[1, 4], x[2, 3], x[3, 1:] = np.nan, np.inf, np.nan
    ar = (("i", "lag"), [[0.5]] * 4 + [[np.nan], [1.5]])
    fit = xr.Dataset({"ar": ar, "ma": ("lag", [0.0]), "sigma2": 1.0, "d": 2})
    result = ag.forecast(x, fit, 2, 2, approach=approach)
    assert result.status.values.tolist() == [0, 3, 4, 1, 7, 7]
    assert result.forecast.notnull().all("step").values.tolist() == [True] + [False] * 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": ag.ARIMA(d=1, seasonal_d=1, period=12)}, "10 observations .* at least 13"),
        ({"m": 12, "approach": "aggregate"}, "too short"),
        ({"x": dated("2020-03-01", 6, "MS"), "m": "year"}, "too short"),
        ({"steps": 0}, "steps = 0"),
        ({"steps": [1, 1.5]}, "steps = 1.5"),
        ({"level": 95}, "level = 95"),
        ({"approach": "direct"}, "Choose from"),
        ({"align": "calendar", "m": 3}, "dates"),
        ({"m": "year"}, "dates"),
        ({"m": 2, "weights": [1, 2, 3]}, "shape"),
        ({"m": 2, "weights": [0, 0]}, "all zero"),
        ({"m": 2, "weights": np.ones((2, 2))}, "VARMA"),
        ({"model": "arima"}, "must be an ARIMA"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ag.InputError, match=message):
        ag.forecast(**{"x": noise(10), "model": AR1, "steps": 2, **arguments})


@pytest.mark.parametrize(("steps", "m"), [(10**12, 1), (1, 10**11), (10**4, 10**4)])
def test_a_reach_that_memory_cannot_hold_is_refused(steps, m):
    with pytest.raises(ag.InputError, match="10,000,000"):
        ag.forecast(noise(9), ag.ARIMA(), steps, m)


def test_dates_without_a_spacing_have_no_future_months():
    days = pd.bdate_range("2023-01-02", periods=60).delete([10, 30])
    x = xr.DataArray(np.ones(58), {"time": ("time", days, {"spacing": "position"})})
    with pytest.raises(ag.InputError, match="future month is unknown"):
        ag.forecast(x, ag.ARIMA(), 1, "month")
