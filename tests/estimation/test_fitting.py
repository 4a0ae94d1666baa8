import warnings

import arma_definitions as slow
import numpy as np
import pytest
import xarray as xr
from statsmodels.tools.numdiff import approx_hess3
from statsmodels.tsa.arima.model import ARIMA as Peer

import aggstudy as ag
from aggstudy.kernels import maximise

NILE = ag.datasets.nile()
SEA = ag.datasets.el_nino()[:180]
PARTS = ("ar", "ma", "seasonal_ar", "seasonal_ma")


def peer_fit(y, order, seasonal=(0, 0, 0, 0), **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return Peer(y, order=order, seasonal_order=seasonal, **options).fit(cov_type="none")


def aggregates(count, seed=1, m=6, roots=(0.8, 0.4), n=100):
    x = ag.simulate(ag.ARIMA.from_roots(ar=roots), n * m, count, seed)
    return ag.aggregate(x, m).compute().dropna("time")


def test_nile_matches_r():
    # R 4.2.2: arima(Nile, order=c(1,0,1), method="ML") with reltol=1e-14.
    fit = ag.fit(NILE, (1, 0, 1))
    assert fit.loglik.item() == pytest.approx(-637.038784533336, abs=1e-6)
    assert fit.aic.item() == pytest.approx(1282.07756906667, abs=1e-5)
    assert fit.bic.item() == pytest.approx(2 * 637.038784533336 + 4 * np.log(100), abs=1e-5)
    found = [fit[name].item() for name in ("ar", "ma", "mu", "sigma2")]
    np.testing.assert_allclose(found, [0.86103255, -0.51767769, 920.694518, 19891.6933], 1e-4)
    errors = [fit[f"{name}_se"].item() for name in ("ar", "ma", "mu")]
    np.testing.assert_allclose(errors, [0.10665649, 0.19078498, 46.6648078], 2e-3)


@pytest.mark.parametrize(
    ("order", "seasonal", "mean"),
    [
        ((0, 0, 0), None, True),
        ((3, 0, 0), None, True),
        ((0, 1, 3), None, True),
        ((2, 1, 1), None, False),
        ((0, 1, 1), (0, 1, 1, 12), False),
        ((1, 0, 1), (1, 0, 1, 12), True),
        ((3, 0, 0), (2, 0, 0, 4), True),
        ((1, 0, 0), (0, 1, 2, 4), False),
    ],
)
def test_loglik_is_the_density_and_at_least_statsmodels(order, seasonal, mean):
    fit = ag.fit(SEA, order, seasonal, mean=mean)
    big_p, big_d, big_q, period = seasonal or (0, 0, 0, 0)
    w = np.diff(SEA.values, order[1])
    w = w[period:] - w[:-period] if big_d else w
    assert fit.nobs == len(w)
    assert fit.loglik.item() == pytest.approx(slow.loglik(w, fit), abs=1e-5)
    peer = peer_fit(w, (order[0], 0, order[2]), (big_p, 0, big_q, period), trend="nc"[mean])
    assert fit.loglik > peer.llf - 1e-3
    assert (fit.aic + 2 * fit.loglik).item() == pytest.approx(peer.aic + 2 * peer.llf)
    assert (fit.bic + 2 * fit.loglik).item() == pytest.approx(peer.bic + 2 * peer.llf)


def test_standard_errors_are_the_observed_information():
    model = ag.ARIMA(ar=[0.6], ma=[0.3], seasonal_ar=[0.7], seasonal_ma=[-0.2], period=4, mean=5)
    y = ag.simulate(model, 120, 1, 2).values[0]
    fit, names = ag.fit(y, (1, 0, 1), (1, 0, 1, 4)), (*PARTS, "mu", "sigma2")

    def cost(values):
        return -slow.loglik(y, {"period": 4} | dict(zip(names, values, strict=True)))

    hessian = approx_hess3(np.array([fit[name].item() for name in names]), cost, 1e-4)
    errors = [fit[f"{name}_se"].item() for name in names]
    np.testing.assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(hessian))), 2e-3)


def test_mean_is_estimated_only_without_differencing():
    gdp = np.log(ag.datasets.us_macro().realgdp)
    plain, drift = ag.fit(gdp, (0, 1, 0)), ag.fit(gdp, (0, 1, 0), mean=True)
    assert plain.mu == 0 and plain.mu_se.isnull()
    assert drift.mu.item() == pytest.approx(np.diff(gdp).mean())
    assert drift.mu_se.item() == pytest.approx(np.diff(gdp).std() / np.sqrt(len(gdp) - 1))


def test_selected_orders_are_those_of_stage_two():
    x = aggregates(40, m=3)
    fit, stage_two = ag.fit(x, max_order=(2, 2)), ag.hannan_rissanen(x, 2, 2)
    xr.testing.assert_equal(fit[["p", "q"]], stage_two[["p", "q"]])
    assert len(np.unique(10 * fit.p + fit.q)) > 1
    for i in range(6):
        p, q = int(fit.p[i]), int(fit.q[i])
        assert ag.fit(x[i], (p, 0, q)).aic == fit.aic[i]
        assert not fit.ar[i, p:].any() and fit.ar_se[i, p:].isnull().all()
    assert (ag.fit(x.cumsum("time"), (None, 1, 0)).q == 0).all()


@pytest.mark.parametrize(
    "y",
    [
        np.cumsum(np.cumsum(slow.arma_series([], [], 200, 1))),
        np.diff(slow.arma_series([], [], 200, 2), 2),
        1.05 ** np.arange(100) + slow.arma_series([], [], 100, 3),
        np.r_[np.zeros(30), 1.0, np.zeros(30)],
    ],
    ids=["twice integrated", "overdifferenced", "explosive", "spike"],
)
@pytest.mark.parametrize("order", [(1, 0, 1), (2, 0, 0), (0, 0, 2), (2, 0, 2)])
def test_estimates_are_admissible_whatever_the_series(y, order):
    fit = ag.fit(y, order)
    roots = ag.ARIMA.from_fit(fit).roots()
    assert (abs(roots.ar) < 1).all() and (abs(roots.ma) < 1).all()
    assert fit.loglik.item() == pytest.approx(slow.loglik(y, fit), abs=1e-3)


def test_a_maximum_on_the_unit_circle_is_reached():
    fit = ag.fit(slow.arma_series([], [], 150, 7), (0, 1, 1))
    assert -1 < fit.ma.item() < -0.999 and fit.invertible
    assert 0.005 < fit.ma_se.item() < 0.1


def test_restarts_find_higher_maxima():
    x = aggregates(40)
    gain = ag.fit(x, (2, 0, 2)).loglik - ag.fit(x, (2, 0, 2), restarts=False).loglik
    assert (gain > -2e-3).all() and (gain > 0.1).any()


@pytest.mark.parametrize("count", [1, pytest.param(10, marks=pytest.mark.slow)])
def test_rarely_falls_below_statsmodels_on_aggregates(count):
    roots = [0.8, 0.4, 0.0, -0.4, -0.8]
    cells = [(a, b, m) for a in roots for b in roots for m in (3, 6, 7, 12)]
    short = []
    for seed, (a, b, m) in enumerate(cells if count > 1 else cells[::5]):
        x = aggregates(count, seed, m, (a, b))
        peer = [peer_fit(y, (2, 0, 2)).llf for y in x.values]
        short += list(~(ag.fit(x, (2, 0, 2)).loglik.values >= np.array(peer) - 0.01))
    print(f"{sum(short)} of {len(short)} fall short")
    assert np.mean(short) <= 0.01


@pytest.mark.parametrize(("scale", "shift"), [(1e-120, 0), (-3, 1e7), (1e120, 0)])
def test_scale_and_shift(scale, shift):
    base, moved = ag.fit(NILE, (1, 0, 1)), ag.fit(scale * NILE + shift, (1, 0, 1))
    np.testing.assert_allclose(moved.ar, base.ar, 1e-6)
    np.testing.assert_allclose((moved.mu - shift) / scale, base.mu, 1e-6)
    np.testing.assert_allclose(moved.mu_se / abs(scale), base.mu_se, 1e-3)
    np.testing.assert_allclose(moved.loglik + 100 * np.log(abs(scale)), base.loglik, atol=1e-6)


@pytest.mark.parametrize("orders", [[None], [(2, 0, 2)], [(1, 0, 1), (1, 0, 1, 4)]])
def test_a_series_does_not_depend_on_its_batch(orders):
    x = aggregates(70, n=40)
    whole = ag.fit(x, *orders)
    xr.testing.assert_identical(ag.fit(x.chunk(replicate=9), *orders).compute(), whole)
    xr.testing.assert_identical(ag.fit(x[66], *orders), whole.isel(replicate=66))


def test_bad_series_get_a_status():
    x = aggregates(7, n=30)
    x[1], x[2, 5], x[3, 5], x[4, 4:] = 2.0, np.nan, np.inf, np.nan
    x[5], x[6] = 1e200 * x[5], 0.1 * np.arange(30)
    fit = ag.fit(x, (1, 1, 1), mean=True)
    assert fit.status.values.tolist() == [0, 2, 3, 4, 1, 5, 5]
    assert fit.loglik[1:].isnull().all() and not fit.invertible[1:].any()


def test_a_search_that_is_cut_short_is_a_status(monkeypatch):
    monkeypatch.setattr(maximise, "ROUNDS", 2)
    x = aggregates(20)
    fit = ag.fit(x, (2, 0, 2))
    failed = fit.status == 6
    assert failed.any() and (fit.loglik.isnull() == failed).all()
    with pytest.raises(ag.ConvergenceError):
        ag.fit(x[failed][0], (2, 0, 2))


def test_a_likelihood_lost_to_rounding_is_not_a_fit():
    with pytest.raises(ag.ConvergenceError):
        ag.fit(np.arange(50.0) ** 2, (3, 0, 0))


@pytest.mark.parametrize("order", [(1, 0, 1), (2, 1, 2)])
def test_fixed_seasons_converge_where_the_seasonal_roots_cancel(order):
    y = ag.datasets.el_nino().values[:240]
    fit = ag.fit(y, order, (1, 0, 1, 12))
    assert fit.seasonal_ar > 0.999 and fit.seasonal_ma < -0.95
    assert fit.loglik.item() == pytest.approx(slow.loglik(np.diff(y, order[1]), fit), abs=1e-3)


def test_overfitted_trending_series_converge():
    x = ag.simulate(ag.ARIMA(d=1, mean=0.3), 100, 40, 1)
    assert (ag.fit(x, (3, 0, 3)).status != 0).mean() <= 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": (1, 1)}, "p, d, q"),
        ({"order": "101"}, "p, d, q"),
        ({"order": (1, None, 1)}, "d = None"),
        ({"order": (1.5, 0, 0)}, "p = 1.5"),
        ({"order": (10**9, 0, 0)}, "p = 1000000000"),
        ({"order": (20, 0, 20)}, "40 coefficients"),
        ({"seasonal_order": (1, 0, 0)}, "P, D, Q, period"),
        ({"seasonal_order": (1, 0, 0, 1)}, "period = 1"),
        ({"seasonal_order": (0, 1, 1, 52)}, "too short"),
        ({"mean": 3.0}, "True or False"),
        ({"max_order": 3}, "p, q"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ag.InputError, match=message):
        ag.fit(NILE, **options)


@pytest.mark.parametrize("roots", [[0.995] * 3, [0.999] * 3, [0.98] * 4])
def test_rounding_beside_a_repeated_root_is_not_taken_for_a_maximum(roots):
    # The true variance is 1, and its estimate has a standard error of 0.14.
    fit = ag.fit(ag.simulate(ag.ARIMA.from_roots(roots), 100, 100, 1), (len(roots), 0, 0)).compute()
    assert (fit.status == 0).any()
    assert fit.sigma2.max() < 1.7
