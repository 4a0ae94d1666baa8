import arma_definitions as slow
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import aggstudy as ag
from aggstudy.datasets import FOLDER

CELLS = ["lambda1", "lambda2", "m"]


def study(estimation=None, **settings):
    defaults = {"n": 30, "count": "aggregated", "replicates": 70, "seed": 3, "m": 3}
    defaults["model"] = {"ar_roots": [0.8, -0.4], "mean": 2.0}
    return ag.Study(**defaults | settings, estimation={"p": 2, "q": 2, **(estimation or {})})


def kept(*arguments, **settings):
    return ag.run(study(*arguments, **settings), keep_replicates=True).compute().isel(m=0)


def test_records_are_what_the_functions_give():
    result = kept({"fits": ["true", "full", "selected", "ml", "full-ml"], "sign_reversed": True})
    model = ag.ARIMA.from_roots([0.8, -0.4], mean=2)
    y = ag.aggregate(ag.simulate(model, 93, 70, 3), 3).compute().dropna("time")
    past, future = y[:, :-1], y.values[:, -1]
    fits = {
        "full": ag.hannan_rissanen(past, 2, 2, select=False),
        "selected": ag.hannan_rissanen(past, 2, 2),
        "ml": ag.fit(past, max_order=(2, 2)),
        "full-ml": ag.fit(past, (2, 0, 2)),
    }
    truth = model.aggregate(3)
    for name, fit in fits.items():
        own = result.sel(fit=name)
        np.testing.assert_array_equal(own.ar.T, fit.ar)
        np.testing.assert_allclose(own.ma_bias, ag.bias(fit.ma, truth.ma).value)
        np.testing.assert_allclose(own.ar_median_bias, (fit.ar - truth.ar).median("replicate"))
        np.testing.assert_allclose(own.sigma2_bias, fit.sigma2.mean() - truth.sigma2)
        good = fit.status == 0
        assert own.inadmissible_rate == (~(fit.stationary & fit.invertible))[good].mean()
        assert own.noninvertible_rate == (~fit.invertible)[good].mean()
        assert own.nonstationary_rate == (~fit.stationary)[good].mean()
        for p, q in np.ndindex(3, 3):
            assert own.order_rate[p, q] == ((fit.p == p) & (fit.q == q))[good].mean()
    for name, model in (("true", truth), ("ml", fits["ml"])):
        expected = future - ag.forecast(past, model, 1).forecast.values[:, 0]
        np.testing.assert_allclose(result.one_step_error.sel(fit=name), expected, atol=1e-6)

    full, own = fits["full"], result.sel(fit="full")
    sides = list(
        zip(full.ar.values, full.ma.values, y.values - full.mu.values[:, None], strict=True)
    )
    errors = np.array([lfilter(np.r_[1, -ar], np.r_[1, ma], w)[-1] for ar, ma, w in sides])
    np.testing.assert_allclose(own.one_step_error, errors, 1e-7)
    np.testing.assert_allclose(own.mse, np.mean(errors**2))
    np.testing.assert_allclose(own.relative_mse, own.mse / truth.sigma2)
    np.testing.assert_allclose(own.robust_mse, np.median(errors**2) / 0.6744897502**2)
    np.testing.assert_allclose(own.largest_error, np.abs(errors).max())
    assert own.wild_rate == np.mean(np.abs(errors) > 10 * np.sqrt(truth.sigma2.item())) > 0
    wrong = [abs(np.r_[np.roots([1, *ar]), np.roots([1, *-ma])]).max() >= 1 for ar, ma, _ in sides]
    assert own.sign_reversed_count.item() == pytest.approx(1000 * np.mean(wrong))


@pytest.mark.parametrize(
    ("model", "order", "how"),
    [({"ar": [0.6], "ma": [0.3]}, (1, 0, 1), "mean"), ({"ar": [0.6], "d": 2}, (1, 2, 1), "first")],
)
def test_the_disaggregate_error_is_that_of_fit_and_forecast(model, order, how):
    fits = [{"fit": "full-ml", "p": 0, "original_p": 1, "q": 1}]
    options = {"n": 82, "count": "original", "m": 4, "model": model, "how": how, "replicates": 9}
    own = kept({"fits": fits, "disaggregate": True}, **options).isel(fit=0)
    x = ag.simulate(ag.ARIMA(**model), 84, 9, 3).compute()
    ahead = ag.forecast(x[:, :80], ag.fit(x[:, :80], order, mean=True), 1, m=4, how=how)
    errors = ag.aggregate(x, 4, how).values[:, -1] - ahead.forecast.values[:, 0]
    np.testing.assert_allclose(own.disaggregate_error, errors, atol=1e-6)
    np.testing.assert_allclose(own.estimated_efficiency, np.mean(errors**2) / own.mse, 1e-6)


def test_stage_two_forecasts_the_original_series_by_its_recursion():
    own = kept({"fits": ["full"], "p": 1, "q": 1, "disaggregate": True}, replicates=5).isel(fit=0)
    x = ag.simulate(ag.ARIMA.from_roots([0.8, -0.4], mean=2), 93, 5, 3).compute()
    fit = ag.hannan_rissanen(x[:, :90], 1, 1, select=False)
    for i, w in enumerate(x.values - fit.mu.values[:, None]):
        ar, ma = [1, -fit.ar[i].item()], [1, fit.ma[i].item()]
        ahead = lfilter(ma, ar, np.r_[lfilter(ar, ma, w[:90]), 0, 0, 0])
        assert own.disaggregate_error[i].item() == pytest.approx((w - ahead)[90:].sum())


def test_the_true_model_attains_the_exact_efficiency():
    options = {"model": {"ar": [0.9]}, "replicates": 4000}
    own = ag.run(study({"fits": ["true"], "disaggregate": True}, **options)).squeeze()
    exact = ag.efficiency(ag.ARIMA(ar=[0.9]), 3, 1).efficiency.item()
    assert abs(own.estimated_efficiency - exact) < 4 * own.estimated_efficiency_mcse
    assert abs(own.relative_mse - 1) < 4 * own.relative_mse_mcse
    # Since the worse error is the better one plus an independent part, the ratio's error is known.
    expected = 2 * exact * np.sqrt((1 - exact) / 4000)
    assert own.estimated_efficiency_mcse.item() == pytest.approx(expected, rel=0.15)


def test_the_conditional_mse_estimates_the_mse_with_less_noise():
    options = {"n": 8, "m": 1, "model": {"ma": [-0.95]}, "replicates": 6000}
    result = ag.run(study({"fits": ["true", "selected"], "p": 1, "q": 0}, **options)).squeeze()
    true, own = result.sel(fit="true"), result.sel(fit="selected")
    model = {"ar": [], "ma": [-0.95], "sigma2": 1, "mu": 0, "period": 1}
    variance = slow.best_prediction(np.zeros(8), model, 1)[1].item()
    assert true.conditional_mse.item() == pytest.approx(variance) and variance > 1.05
    assert abs(own.conditional_mse - own.mse) < 4 * own.mse_mcse
    assert own.conditional_mse_mcse < 0.7 * own.mse_mcse


@pytest.mark.parametrize(
    "settings", [{"innovations": "t(5)"}, {"start": "zero"}, {"change": {"level": 1.0}}]
)
def test_the_conditional_mse_is_left_out_where_it_is_not_exact(settings):
    result = ag.run(study({"fits": ["selected"]}, **settings))
    assert "conditional_mse" not in result and np.isfinite(result.mse).all()


def test_failures_are_counted_apart():
    result = ag.run(study({"disaggregate": True}, n=[1, 3, 30], model={"d": 1})).squeeze()
    short = result.sel(n=[1, 3], fit="ml")
    for name in ("mse", "inadmissible_rate", "order_rate", "ar_bias", "estimated_efficiency"):
        assert short[name].isnull().all() and (short[f"{name}_failed"] == 70).all()
        assert (result[f"{name}_valid"].sel(n=30) == 70).all()


def test_an_overflowing_forecast_is_wild_and_not_failed():
    options = {"n": 3000, "m": 1, "model": {}, "replicates": 40}
    own = ag.run(study({"fits": ["full"], "long_order": 6}, **options)).squeeze()
    assert own.mse == np.inf and own.mse_failed == 0 and own.wild_rate > 0
    assert np.isfinite(own.robust_mse)


def test_a_cell_does_not_depend_on_the_rest_of_the_study():
    whole = ag.run(study(m=[2, 3], tests=["cusum"]), workers=2)
    alone = ag.run(study({"fits": ["ml"]}), workers=1)
    xr.testing.assert_equal(whole[list(alone)].sel(m=[3], fit=["ml"]), alone)


@pytest.mark.parametrize(
    ("estimation", "message"),
    [
        ({"fits": ["selcted"]}, "Did you mean 'selected'"),
        ({"fits": ["ml", "ml"]}, "twice"),
        ({"fits": []}, "empty"),
        ({"p": -1}, "p = -1"),
        ({"p": 20, "q": 20}, "40 coefficients"),
        ({"fits": [{"fit": "true", "p": 1}]}, "remove p"),
        ({"fits": [{"fit": "ml", "original_q": 1}]}, "disaggregate = true"),
        ({"long_order": [3, 1]}, "at least 3"),
        ({"demeen": True}, "Did you mean 'demean'"),
    ],
)
def test_bad_settings(estimation, message):
    with pytest.raises(ag.InputError, match=message):
        study(estimation)


@pytest.mark.parametrize("name", ["shin-lee", "estimated-efficiency"])
def test_the_bundled_studies_run(name):
    result = ag.run(ag.Study.load(name).replace(n=[25], m=[3], replicates=3))
    assert np.isfinite(result.robust_mse).all()


def test_shin_and_lee_at_n_100():
    paper = ag.Study.load("shin-lee")
    fits = paper.estimation.model_dump(exclude_none=True) | {"fits": ["full", "selected"]}
    result = ag.run(paper.replace(n=[100], estimation=fits)).squeeze()
    selected = result.sel(fit="selected")
    assert selected.relative_mse.median(CELLS) <= 1.06
    assert 1 < (selected.conditional_mse / selected.innovation_variance).median(CELLS) <= 1.06
    printed = pd.read_csv(FOLDER / "published" / "shin_lee_inadmissible_counts.csv")
    both = printed.query("n == 100").merge(
        result.sign_reversed_count.to_dataframe().reset_index(), on=["fit", *CELLS]
    )
    assert len(both) == 200
    for _, table in both.groupby("fit"):
        assert table.value.corr(table.sign_reversed_count) > 0.95
    assert result.largest_error.sel(fit="full").median(CELLS) > 1e6


def test_the_true_model_is_exact_with_crowded_roots():
    own = ag.run(study({"fits": ["true"]}, model={"ar_roots": [0.999] * 4}, replicates=400))
    assert abs(own.relative_mse.item() - 1) < 4 * np.sqrt(2 / 400)
    assert own.conditional_mse.item() == pytest.approx(own.innovation_variance.item())


def test_an_aggregate_without_a_model_is_reported():
    with pytest.raises(ag.ConvergenceError, match="m = 3"):
        ag.run(study(model={"ar": [0.5], "sigma2": 1e308}))
