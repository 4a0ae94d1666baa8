"""The exact LR test against dense GLS, tests at a known date, and the signed path."""

import warnings

import numpy as np
import pytest
import xarray as xr
from change_series import after, ar_series, standard_error
from scipy import optimize, stats
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acovf

import aggstudy as ag
from aggstudy.changepoint import known
from aggstudy.kernels import status
from aggstudy.models.arima import model_table

pytestmark = pytest.mark.filterwarnings("error")
PERSISTENT = ag.ARIMA(ar=[1.8, -0.81])


def spread(coefficients, period=1):
    polynomial = np.zeros(len(coefficients) * period + 1)
    polynomial[::period] = [1, *coefficients]
    return polynomial


def random_model(rng):
    """A model, and its AR, MA and differencing polynomials."""
    ar, ma = (np.atleast_1d(np.poly(rng.uniform(-0.95, 0.95, rng.integers(3))))[1:] for _ in "ab")
    sar, sma = (rng.uniform(-0.8, 0.8, rng.integers(2)) for _ in "ab")
    d, seasonal_d, period = int(rng.integers(3)), int(rng.integers(2)), int(rng.choice([2, 4, 12]))
    model = ag.ARIMA(
        -ar, ma, d=d, seasonal_ar=sar, seasonal_ma=sma, seasonal_d=seasonal_d, period=period,
        mean=0.7, sigma2=2.5,
    )  # fmt: skip
    difference = np.convolve(np.poly([1] * d), spread([-1] * seasonal_d, period))
    sides = np.convolve([1, *ar], spread(-sar, period)), np.convolve([1, *ma], spread(sma, period))
    return model, *sides, difference


def dense_gls(x, ar, ma, difference):
    """The t-ratio and the size of a step after each time."""
    n, lost = len(x), len(difference) - 1
    operator = toeplitz(np.pad(difference, (0, n - lost - 1)), np.zeros(n))[lost:]
    covariance = toeplitz(arma_acovf(ar, ma, n - lost, sigma2=2.5))
    steps = operator @ np.tri(n)[:, 1:]
    weighted = np.linalg.solve(covariance, steps)
    score, information = (operator @ x - 0.7) @ weighted, (steps * weighted).sum(axis=0)
    with np.errstate(invalid="ignore"):
        return score / np.sqrt(information), score / information


@pytest.mark.parametrize("seed", range(40))
def test_the_exact_statistic_is_dense_gls(seed):
    rng = np.random.default_rng(seed)
    (model, *polynomials), n = random_model(rng), int(rng.choice([17, 40, 90]))
    x = ag.simulate(model, n, 1, seed=seed).values[0] + 3 * after(np.zeros(n), n // 2)
    ratios, sizes = dense_gls(x, *polynomials)
    result = ag.lr_test(x, model, start="exact", path=True)
    np.testing.assert_allclose(result.signed_path[:-1], ratios, rtol=1e-8, atol=1e-8)
    k = int(result.location) - 1
    assert result.statistic == pytest.approx(np.nanmax(np.abs(ratios)), rel=1e-8)
    assert result.statistic == pytest.approx(abs(ratios[k]), rel=1e-8)
    assert result.magnitude == pytest.approx(sizes[k], rel=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_a_wild_draw_has_the_residuals_that_it_was_given(seed):
    rng = np.random.default_rng(seed)
    models = model_table(random_model(rng)[0]).values[None].repeat(3, 0)
    e = known.exact_residuals(rng.normal(size=(50, 3)), models) * rng.choice([-1, 1], (50, 3))
    again = known.exact_residuals(known.series_from(e.copy(), models), models)
    np.testing.assert_allclose(again, e, atol=1e-8)


def test_a_bad_model_or_a_short_series_has_its_status():
    x = ar_series([], 4, seed=1)
    model = ag.ARIMA(ma=[ag.axis("ma1", [0.5, 2])], d=ag.axis("d", [1, 4]))
    result = ag.lr_test(x, model, start="exact", bootstrap=9).status.transpose("ma1", "d")
    assert result[0].values.tolist() == [0, status.TOO_SHORT] and result[1, 0] == status.BAD_MODEL


def test_the_start_from_zeros_warns_only_where_it_distorts():
    x = ag.aggregate(ag.simulate(PERSISTENT, 1200, 400, seed=1), [1, 3, 12]).compute()
    for m, distorts in ((1, True), (3, True), (12, False)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            zero = ag.lr_test(x.sel(m=m), PERSISTENT.aggregate(m)).statistic
        exact = ag.lr_test(x.sel(m=m), PERSISTENT.aggregate(m), start="exact").statistic
        assert (zero.quantile(0.95) > 1.1 * exact.quantile(0.95)) == distorts
        assert ['start="exact"' in str(warning.message) for warning in caught] == [True] * distorts
    paper, m = ag.ARIMA(ar=[ag.axis("phi", [-0.5, 0.3, 0.5, 0.8, 0.95])]), [1, 3, 6, 12]
    ag.lr_test(ag.aggregate(ag.simulate(paper, 1200, 1, seed=1), m), paper.aggregate(m))


@pytest.mark.parametrize("start", ["zero", "exact"])
def test_a_known_date_is_one_point_of_the_path(start):
    model = ag.ARIMA(ar=[0.5], ma=[0.3])
    x = ag.aggregate(ag.simulate(model, 60, 5, seed=1), [1, 4])
    test = {"model": model.aggregate([1, 4]), "start": start}
    path = ag.lr_test(x, **test, path=True).signed_path.sel(time=28, drop=True)
    result = ag.lr_test(x, **test, at=28)
    xr.testing.assert_allclose(result.statistic * np.sign(result.magnitude), path)
    np.testing.assert_allclose(result.pvalue, 2 * stats.norm.sf(abs(path)))
    assert ag.lr_test(x, **test, at=30).location.max("replicate").values.tolist() == [30, 28]
    assert ag.lr_test(x, **test, at=0.5).location.max("replicate").values.tolist() == [30, 28]


def test_the_cusum_at_a_known_date_is_lee_and_weis():
    x = ar_series([], 50, seed=1)
    c = np.array([(x[k:] - x.mean()).sum() / (2 * np.sqrt(50)) for k in range(1, 50)])
    np.testing.assert_allclose(ag.cusum_test(x, 2.0, path=True).signed_path[:-1], c)
    assert ag.cusum_test(x, 2.0, at=20).statistic == pytest.approx(abs(c[19]))
    np.testing.assert_array_equal(np.sign(ag.cusum_test(x, path=True).signed_path[:-1]), np.sign(c))


def test_the_estimated_test_at_a_known_date_maximises_the_likelihood():
    x = ar_series([0.6], 120, seed=1)
    x -= after(x, 40)

    def squares(size):
        level = x - size * after(x, 40)
        return np.polyfit(level[:-1], level[1:], 1, full=True)[1][0]

    best, result = optimize.minimize_scalar(squares), ag.lr_test(x, p=1, at=40, path=True)
    assert result.statistic**2 == pytest.approx(119 * np.log(squares(0) / best.fun), rel=1e-4)
    assert result.magnitude == pytest.approx(best.x, rel=1e-2) and best.x < 0
    assert result.signed_path.sel(time=40) == pytest.approx(-float(result.statistic))


@pytest.mark.parametrize("at", [0.1, 0.5])
@pytest.mark.parametrize("scale", ["self", "hac", 1.0, None])
def test_pvalues_at_a_known_date_are_uniform(scale, at):
    x = ag.simulate(ag.ARIMA(), 1000, 3000, seed=1).compute()
    pvalue = (ag.cusum_test(x, scale, at=at) if scale else ag.lr_test(x, p=1, at=at)).pvalue
    for alpha in (0.05, 0.5):
        assert abs((pvalue < alpha).mean() - alpha) < 3.5 * standard_error(alpha, 3000)


def test_a_date_may_be_text_or_a_location():
    nile = ag.datasets.nile()
    anywhere = ag.lr_test(nile)
    for at in ("1898", anywhere.location, anywhere.location.values[()]):
        result = ag.lr_test(nile, at=at, bootstrap=99)
        assert result.location == anywhere.location and result.pvalue == 0.01
    for at in (1898, "1700", "2000", "soon", 0, True, [0.2, 0.4]):
        with pytest.raises(ag.InputError, match="last time before the change"):
            ag.cusum_test(nile, at=at)
    with pytest.raises(ag.InputError, match="known model"):
        ag.lr_test(nile, start="exact")


def test_series_that_start_from_zeros_get_no_warning_of_the_start():
    model = ag.ARIMA(ar=[1.8, -0.81])
    with warnings.catch_warnings(action="error"):
        ag.lr_test(ag.simulate(model, 200, 5, seed=1, start="zero"), model)
    with pytest.warns(UserWarning, match="exact"):
        ag.lr_test(ag.simulate(model, 200, 5, seed=1), model)


def test_a_scheme_without_a_bootstrap_is_refused():
    with pytest.raises(ag.InputError, match="needs a bootstrap"):
        ag.cusum_test(ag.datasets.nile(), resample="wild")


def test_a_studys_axis_may_mix_fractions_and_times():
    settings = {"n": 40, "m": [1, 2], "replicates": 50, "seed": 1, "axes": {"when": [0.25, 10]}}
    found = ag.run(settings | {"tests": [{"test": "lr-exact", "at": "when"}]}).percentile
    np.testing.assert_array_equal(found.sel(when=0.25), found.sel(when=10))
