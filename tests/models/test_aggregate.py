import numpy as np
import pytest
import xarray as xr
from exact_moments import (
    aggregation_error,
    exact,
    expanded,
    filtered_autocovariance,
    own_autocovariance,
    random_case,
)
from numpy.testing import assert_allclose, assert_array_equal

import aggstudy as ag
from aggstudy.kernels import rows
from aggstudy.kernels.aggregate_model import aggregate_model_rows
from aggstudy.kernels.extended import extend
from aggstudy.kernels.interpreted import interpreted
from aggstudy.kernels.spectral import factorise
from aggstudy.models.aggregate import aggregate_models
from aggstudy.models.arima import model_table
from aggstudy.models.weights import block_weights


def check_random_models(seeds, vector):
    for seed in seeds:
        model, error = aggregation_error(*random_case(seed, vector))
        assert error < 1e-8 or error < rounding_floor(model), seed
        assert abs(model.roots().ma.values).max(initial=0) < 1 + 1e-6, seed
        yield error


def rounding_floor(model):
    """How far the variance can move when the AR coefficients are rounded to doubles."""
    ar = np.append(1, -model.ar.values)
    nearest = np.exp(1j * np.angle(np.roots(ar)))
    return 2.0**-52 * abs(ar).sum() / abs(np.polyval(ar, nearest)).min(initial=1)


@pytest.mark.parametrize(("vector", "count"), [(False, 120), (True, 20)])
def test_random_models_agree_with_brute_force(vector, count):
    assert max(check_random_models(range(count), vector)) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize(("vector", "count"), [(False, 3000), (True, 500)])
def test_many_random_models_miss_only_where_doubles_must(vector, count):
    errors = np.array(list(check_random_models(range(count), vector)))
    print(vector, np.quantile(errors, [0.5, 0.99, 1]), (errors >= 1e-8).sum())


@pytest.mark.parametrize("m", [2, 3, 12, 365])
@pytest.mark.parametrize("roots", [[0.999] * 2, [0.999] * 3, [-0.999] * 3, [0.999, -0.999] * 2])
def test_repeated_roots_near_the_unit_circle(roots, m):
    given = {"ar": -np.poly(roots)[1:], "ma": [0.5], "d": 1}
    assert aggregation_error(given, np.ones((m, 1)))[1] < 1e-8


@pytest.mark.parametrize("m", [2, 3])
def test_a_fourfold_root_is_as_good_as_doubles_allow(m):
    given = {"ar": -np.poly([0.999] * 4)[1:], "ma": []}
    model, error = aggregation_error(given, np.ones((m, 1)))
    assert error < rounding_floor(model) < 1e-3


def test_shin_and_lees_table_1_in_one_call():
    first, second = ag.axis("a", [0.8, 0.4, -0.8]), ag.axis("b", [0.8, 0.4, 0, -0.4, -0.8])
    model = ag.ARIMA.from_roots(ar=[first, second]).aggregate([3, 6, 7, 12])
    table = {
        (3, 0.8, 0.4): [-0.3199, -0.0132],
        (3, 0.8, 0): [-0.2138, 0],
        (3, 0.8, -0.4): [-0.0998 + 0.068j, -0.0998 - 0.068j],
        (6, 0.8, 0.4): [-0.2827, -0.0088],
        (6, 0.8, -0.8): [-0.1951, 0],  # the printed 0.2621 is 0.8**6, and cancels an AR root
        (7, 0.8, 0.4): [-0.2682, -0.0064],
        (12, 0.8, 0.4): [-0.2071, -0.0013],
        (3, 0.8, 0.8): [-0.3788, -0.0201],  # the paper is wrong for repeated roots
        (3, 0.4, 0.4): [-0.2554, -0.0091],
        (12, -0.8, -0.8): [0.7530, -0.1125],
    }
    roots = model.roots()
    for (m, a, b), expected in table.items():
        found = roots.ma.sel(m=m, a=a, b=b).values
        assert_allclose(found.real, np.real(expected), atol=6e-5)
        assert_allclose(found.imag, np.imag(expected), atol=6e-4)
    assert_allclose(roots.ar.sel(m=6, a=0.8, b=-0.8), [0.8**6, 0])
    assert_allclose(model.sigma2.sel(m=3, a=0.8, b=0.8), 53.752, atol=6e-4)
    assert_allclose(model.sigma2.sel(m=12, a=-0.8, b=-0.8), 11.388, atol=6e-4)


@pytest.mark.parametrize("m", [2, 3, 6, 12, 365])
@pytest.mark.parametrize("phi", [-0.5, 0.3, 0.5, 0.8, 0.95])
def test_lee_and_weis_lemma_3_1(phi, m):
    sums = np.cumsum(phi ** np.arange(m))
    squares = sums @ sums + (sums[-1] - sums[:-1]) @ (sums[-1] - sums[:-1])
    eta = squares / (sums[:-1] @ (sums[-1] - sums[:-1]))
    theta = min(np.roots([1, eta, 1]), key=abs)
    model = ag.ARIMA(ar=[phi], sigma2=3).aggregate(m)
    assert_allclose(model.ar, [phi**m], rtol=1e-13)
    assert_allclose(model.ma, [-theta], rtol=1e-9)
    assert_allclose(model.sigma2, 3 * squares / (1 + theta**2), rtol=1e-12)


@pytest.mark.parametrize("how", ["sum", "mean", "first", "last"])
@pytest.mark.parametrize("m", [2, 3, 5, 8, 12, 24])
def test_seasonal_models_are_exact_for_any_m(m, how):
    seasons = {"seasonal_ar": [0.4], "seasonal_ma": [-0.6], "seasonal_d": 1, "period": 12}
    model = ag.ARIMA(ar=[0.7], ma=[-0.4], d=1, mean=0.3, **seasons)
    coarse, (ar, ma, difference) = model.aggregate(m, how), expanded(model)
    spread = np.kron(expanded(coarse)[2], np.eye(m)[0])[: 1 - m]
    extra, rest = np.polydiv(spread, difference)
    weights = np.convolve(extra, block_weights(m, how).scaled[::-1])
    truth = filtered_autocovariance(ar, ma, 1, exact(weights), m, 30)
    assert not rest.any()
    assert_allclose(own_autocovariance(coarse, 30), truth, atol=1e-11 * truth[0])
    assert_allclose(coarse.mean, 0.3 * weights.sum())
    assert coarse.period == {2: 6, 3: 4, 5: 12, 8: 3}.get(m)
    if m in (2, 3):
        assert (coarse.seasonal_ar.item(), coarse.seasonal_ma.item()) == (0.4, -0.6)
    assert (coarse.d, coarse.seasonal_d) == ((2, 0) if m % 12 == 0 else (1, 1))


@pytest.mark.parametrize(
    ("model", "m", "weights", "ar", "ma"),
    [
        (ag.ARIMA.from_roots([0.8, -0.8]), 4, [0, 0, 0, 1], [0.8**4], []),
        (ag.ARIMA(ar=[0.9, -0.81]), 3, [0, 0, 1], [-0.729], []),
        (ag.ARIMA(ar=[0] * 11 + [0.9]), 12, [1] * 12, [0.9], []),
        (ag.ARIMA(ar=[0.5]), 2, [-0.5, 1], [], []),
        (ag.ARIMA(ar=[0.5]), 2, [1, -0.5], [], []),
        (ag.ARIMA.from_roots([0.7, 0.3], [0.3]), 2, [0, 1], [0.49], []),
        (ag.ARIMA(ar=[1e-9], ma=[-1.01e-9]), 1, [2], [1e-9], [-1.01e-9]),
        (ag.ARIMA(ar=[0.5], ma=[-0.500001]), 1, [2], [0.5], [-0.500001]),
    ],
)
def test_factors_cancel_only_when_they_are_common(model, m, weights, ar, ma):
    coarse = model.aggregate(m, weights=weights)
    assert_allclose(coarse.ar.values, ar, rtol=1e-12, strict=True)
    assert_allclose(coarse.ma.values, ma, rtol=1e-12, strict=True)


def test_weights_that_add_to_zero_use_up_a_unit_root_and_keep_the_drift():
    change = ag.ARIMA(d=1, mean=2).aggregate(3, weights=[-1, 0, 1])
    assert (change.d, change.mean.item(), change.sigma2.item(), change.ma.size) == (0, 4, 2, 0)


def test_the_mean_is_that_of_the_aggregated_trend():
    model = ag.ARIMA(ar=[0.5], d=2, mean=0.7, sigma2=1e-24)
    x, weights = ag.simulate(model, 20, 1, seed=1), [0, 3, -1, 0.5, 0]
    totals = ag.aggregate(x, 5, weights=weights).dropna("time")
    assert_allclose(np.diff(totals, 2), model.aggregate(5, weights=weights).mean.item())


@pytest.mark.parametrize(
    "ma", [[-1], [2, 1], [-3, 3, -1], [0, 1], [0, 2, 0, 1], [0, 3, 0, 3, 0, 1]]
)
def test_roots_on_the_boundary_stay_there(ma):
    model, error = aggregation_error({"ar": [0.3], "ma": ma}, np.full((1, 1), 2.0))
    assert error < 1e-12
    assert_allclose(model.ma, ma, atol=1e-12 if len(ma) < 4 else 1e-2)


def test_m_1_keeps_an_invertible_model_and_reflects_any_other():
    model = ag.ARIMA(ar=[0.1, 0.2], ma=[0.3], sigma2=0.7, mean=0.1, seasonal_ma=[0.1], period=4)
    assert_array_equal(model_table(model.aggregate(1)), model_table(model))
    other = ag.ARIMA(ma=[2], seasonal_ma=[-4], period=4).aggregate(1)
    assert_allclose([other.ma.item(), other.seasonal_ma.item(), other.sigma2], [0.5, -0.25, 64])


def test_aggregating_twice_is_aggregating_once():
    model = ag.ARIMA(ar=[0.6, 0.2], ma=[0.4], d=1, mean=1, seasonal_ma=[-0.5], period=12)
    twice, once = model.aggregate(2).aggregate(3), model.aggregate(6)
    assert_allclose(model_table(twice), model_table(once), rtol=1e-12)


@pytest.mark.parametrize("scale", [1e-100, 3.0, 1e100])
def test_weights_only_scale_the_variance(scale):
    model = ag.ARIMA(ar=[0.6], ma=[0.4], mean=2)
    plain, scaled = (model.aggregate(2, weights=[s, 2 * s]) for s in (1, scale))
    assert_allclose(scaled.ma, plain.ma, rtol=1e-14)
    assert_allclose([scaled.sigma2 / scale**2, scaled.mean / scale], [plain.sigma2, plain.mean])


def test_a_cell_does_not_depend_on_its_grid():
    grid = {"phi": [0.0, -0.7], "d": [0, 2], "period": [4, 7]}

    def model(phi, d, period):
        return ag.ARIMA(ar=[0.2, phi], d=d, seasonal_d=1, seasonal_ma=[0.3], period=period)

    whole = model(**{name: ag.axis(name, values) for name, values in grid.items()})
    whole = whole.aggregate([1, 4, 6])
    for cell in (
        dict(zip(grid, values, strict=True)) for values in zip(*grid.values(), strict=True)
    ):
        for m in (4, 6):
            alone = model_table(model(**cell).aggregate(m)).values
            assert_array_equal(
                np.trim_zeros(model_table(whole.sel(m=m, **cell)).values, "b"), alone
            )


def test_plain_python_gives_the_bits_of_the_compiled_kernel():
    for seed in range(25):
        given, weights = random_case(seed, False)
        row = model_table(ag.ARIMA(**given, mean=0.3, seasonal_ma=[0.5], period=2)).values[None]
        weights, outs = weights[:7, 0] + 0.1, np.zeros((2, 1, 40))
        aggregate_model_rows(row, weights, len(weights), outs[0])
        interpreted(aggregate_model_rows)(row, weights, len(weights), outs[1])
        assert_array_equal(*outs)


@pytest.mark.parametrize("m", [1, 3])
def test_failed_and_explosive_fits_give_nan(m):
    fit = xr.Dataset(
        {"ar": (("i", "lag"), [[0.5], [np.nan], [1.5]]), "ma": ("lag", [0.2]), "sigma2": 1.0}
    )
    model = ag.ARIMA.from_fit(fit).aggregate(m)
    assert_allclose(model.ar[:, 0], [0.5**m, np.nan, np.nan])
    assert np.isnan(aggregate_models(np.full((1, rows.HEADER), np.nan), block_weights(m))).all()


def test_a_factorisation_that_fails_is_reported():
    assert np.isnan(factorise(extend(np.array([1.0, 0.6])))[1])  # no MA(1) has this correlation
    with pytest.raises(ag.ConvergenceError, match=r"m = 12 \(at s = 1e\+308\)"):
        ag.ARIMA(sigma2=ag.axis("s", [1, 1e308])).aggregate(12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"m": 0}, "m = 0"),
        ({"m": 2.5}, "m = 2.5"),
        ({"m": 3, "weights": [1, 1]}, r"shape \(2,\)"),
        ({"m": 2, "weights": [[1, 1], [1, 1]]}, "VARMA"),
        ({"m": 2, "weights": [0, 0]}, "all zero"),
        ({"m": 2, "weights": [1, np.nan]}, "finite"),
        ({"m": 2, "how": "total"}, "Choose from"),
        ({"m": ag.axis("phi", [2, 3])}, "already a dimension"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ag.InputError, match=message):
        ag.ARIMA(ar=[ag.axis("phi", [0.1, 0.2])]).aggregate(**arguments)
