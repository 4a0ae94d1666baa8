"""The tests when the errors are not independent and Gaussian."""

import numpy as np
import pytest
import xarray as xr
from change_series import after, ar_series, autoregression, standard_error
from scipy.linalg import solve_discrete_lyapunov

import aggstudy as ag
from aggstudy.changepoint.sieve import fit_sieve
from aggstudy.kernels.resampling import remove_bias

pytestmark = pytest.mark.filterwarnings("error")
OF_MEAN = ["lr", "lr-exact", "lr-estimated", "cusum", "cusum-lee-wei", "cusum-hac", "cusum-known"]


@pytest.mark.parametrize("p", range(1, 8))
def test_the_bias_is_that_of_popes_formula(p):
    ar = -np.poly(np.random.default_rng(p).uniform(-0.8, 0.8, p))[1:]
    a, one = np.vstack([ar, np.eye(p)[:-1]]), np.eye(p)
    noise, inv = np.outer(one[0], one[0]), np.linalg.inv
    terms = inv(one - a.T) + a.T @ inv(one - a.T @ a.T)
    terms = terms + sum(root * inv(one - root * a.T) for root in np.linalg.eigvals(a))
    bias = -(noise @ terms @ inv(solve_discrete_lyapunov(a, noise)))[0].real / 100
    coefficients = np.append(0.0, ar)[:, None].copy()
    remove_bias(coefficients, np.array([p]), 100 + p)
    np.testing.assert_allclose(coefficients[1:, 0], ar - bias, atol=1e-9)


def test_a_wild_draw_keeps_each_residual_in_its_place():
    x = ar_series([0.5, -0.4], 150, seed=1)
    sieve = fit_sieve(x[:, None], "wild")
    p, draws = int(sieve.fit.orders[0]), sieve.sample(400, seed=1) - x.mean()
    lagged = sum(a * draws[p - j : -j] for j, a in enumerate(sieve.fit.coefficients[1:, 0], 1))
    signs = (draws[p:] - lagged) / autoregression(x, p)[1][:, None]
    np.testing.assert_allclose(abs(signs), np.sqrt((150 - p) / (149 - 2 * p)), rtol=1e-8)
    assert abs(np.corrcoef(signs) - np.eye(150 - p)).max() < 5.5 / np.sqrt(400)


@pytest.mark.parametrize(
    ("phi", "design"),
    [
        (0.95, {"innovations": "t(5)"}),
        (0.8, {"change": ag.ModelChange(ag.ARIMA(ar=[0.8], sigma2=9), at=0.75)}),
    ],
)
@pytest.mark.parametrize("known", [False, True])
def test_the_wild_bootstrap_holds_the_size_where_the_residual_one_fails(phi, design, known):
    model = ag.ARIMA(ar=[phi])
    x = ag.simulate(model, 200, 600, seed=1, **design).compute()
    wild, residual = (
        ag.lr_test(x, model if known else None, bootstrap=19, resample=resample)
        for resample in (None, "residual")
    )
    assert abs((wild.pvalue <= 0.05).mean() - 0.05) < 3 * standard_error(0.05, 600)
    assert (residual.pvalue <= 0.05).mean() > 0.05 + 6 * standard_error(0.05, 600)
    assert (wild.attrs["resample"], residual.attrs["resample"]) == ("wild", "residual")


@pytest.mark.parametrize(("phi", "shift"), [(0.0, 1.0), (0.5, 2.0), (0.8, 8.0), (0.95, 50.0)])
def test_a_clear_shift_does_not_hide_in_the_wild_sieve(phi, shift):
    x = ar_series([phi], 200, seed=1, count=100)
    pvalue = ag.lr_test(x + shift * after(x, 100), bootstrap=19).pvalue
    assert (pvalue <= 0.05).mean() > 0.95 - 3 * standard_error(0.95, 100)


def test_the_residual_scheme_gives_the_pvalues_of_the_first_release():
    x, draws = ag.datasets.nile()[30:], {"bootstrap": 999, "resample": "residual"}
    told = ag.ARIMA(ar=[0.2], mean=850, sigma2=15000)
    results = ag.lr_test(x, **draws), ag.cusum_test(x, **draws), ag.lr_test(x, told, **draws)
    assert [float(result.pvalue) for result in results] == [0.846, 0.372, 0.633]


def test_the_self_normalised_squares_are_the_cusum_of_the_squared_residuals():
    x = ar_series([0.5], 200, seed=1)
    result = ag.cusum_squares_test(x, 2, scale="self", path=True)
    plain = ag.cusum_test(autoregression(x, 2)[1] ** 2, path=True)
    np.testing.assert_allclose(result.path[2:], plain.path, rtol=1e-8)
    assert result.location == plain.location + 2
    assert result.pvalue == pytest.approx(float(plain.pvalue))


def test_clustered_volatility_is_warned_of_and_a_break_is_not():
    x = ag.simulate(ag.ARIMA(), 500, 500, seed=1, innovations="garch(0.1, 0.85)").compute()
    with pytest.warns(UserWarning, match='scale="self"'):
        assert (ag.cusum_squares_test(x).pvalue < 0.05).mean() > 0.5
    own_scale = ag.cusum_squares_test(x, scale="self").pvalue < 0.05
    assert own_scale.mean() < 0.11 + 3 * standard_error(0.11, 500)
    calm = ar_series([0.5], 500, seed=1, count=40)
    assert (ag.cusum_squares_test(calm * (1 + 2 * after(calm, 300))).pvalue < 0.05).all()


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["normal", "t(5)", "skewed(2)", "garch(0.15, 0.8)", "break"])
def test_each_series_own_draws_hold_the_size_too(errors):
    model = ag.ARIMA(ar=[ag.axis("phi", [0.8, 0.95])])
    louder = ag.ModelChange(ag.ARIMA(ar=[ag.axis("phi", [0.8, 0.95])], sigma2=9), at=0.75)
    design = {"change": louder} if errors == "break" else {"innovations": errors}
    x, draws = ag.simulate(model, 200, 2000, seed=11, **design).compute(), {"bootstrap": 19}
    results = [ag.lr_test(x, model, start="exact", **draws), ag.lr_test(x, **draws)]
    results += [ag.cusum_test(x, **draws), ag.lr_test(x, resample="residual", **draws)]
    sizes = np.array([(result.pvalue <= 0.05).mean("replicate") for result in results])
    print(errors, sizes.round(3).tolist())
    assert (sizes[:3] < 0.075 + 2 * standard_error(0.075, 2000)).all()


@pytest.mark.slow
def test_the_size_table():
    """That of docs/change-tests.md, which ``-s`` prints."""
    rates = ag.run("robustness").rejection_rate.squeeze("alpha", drop=True)
    for test in rates.test.values:
        rows = [rates.sel(test=test, errors=errors) for errors in rates.errors.values]
        print(f"| `{test}` |", *(f"{row.min():.3f} to {row.max():.3f} |" for row in rows))
    sizes = rates.sel(test=OF_MEAN)
    false_scale = (sizes.test == "cusum-known") & (sizes.errors == "break")
    xr.testing.assert_equal(((sizes > 0.025) & (sizes < 0.075)) ^ false_scale, sizes.notnull())
