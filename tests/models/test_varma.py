import numpy as np
import pandas as pd
import pytest
import xarray as xr
from exact_moments import aggregation_error, levels
from numpy.testing import assert_allclose, assert_array_equal

import aggstudy as ag
from aggstudy.kernels.aggregate_vector import aggregate_vector
from aggstudy.kernels.interpreted import interpreted
from aggstudy.models.arima import model_table
from aggstudy.models.varma import systems_of

AR = np.array([[[0.5, 0.3], [-0.2, 0.4]], [[0.1, 0.0], [0.2, -0.3]]])
MA = np.array([[[0.3, -0.4], [0.6, 0.2]]])
COV = np.array([[1.0, 0.6], [0.6, 4.0]])
# The second series corrects half of its distance from the first, a random walk.
COINTEGRATED = [[[1, 0], [0.5, 0.5]]]


def assert_same_model(model, expected):
    assert_allclose(model_table(model), model_table(expected), rtol=1e-10, atol=1e-14)


def test_moments_agree_with_their_definitions():
    model = ag.VARMA(AR, MA, COV, d=[1, 0])
    dense = levels(AR, MA, COV, [[1], [1]], 6)[0].reshape(6, 2, 6, 2)
    assert_allclose(model.autocovariance(6), dense[:, :, 0])
    core = [np.eye(2), AR[0] + MA[0], AR[0] @ (AR[0] + MA[0]) + AR[1]]
    assert_allclose(model.psi(3).sel(series=0), np.cumsum(core, axis=0)[:, 0])
    assert_allclose(model.psi(3).sel(series=1), np.array(core)[:, 1])
    for root in model.roots().ar.values:
        assert abs(np.linalg.det(root**2 * np.eye(2) - root * AR[0] - AR[1])) < 1e-14


def test_independent_series_keep_their_own_models():
    model = ag.VARMA(
        [np.diag([0.8, -0.4])], [np.diag([0, 0.3])], np.diag([2, 5]), d=[0, 2], mean=[1, 3]
    )
    alone = ag.ARIMA([0.8], sigma2=2, mean=1), ag.ARIMA([-0.4], [0.3], 2, sigma2=5, mean=3)
    for how in ("sum", "mean", "first"):
        coarse = model.aggregate([1, 3, 12], how)
        assert coarse.sigma2.dims == ("series", "m")
        for i, m in [(0, 1), (0, 3), (1, 1), (1, 12)]:
            found, expected = (
                np.trim_zeros(model_table(item).values, "b")
                for item in (coarse.sel(series=i, m=m), alone[i].aggregate(m, how))
            )
            assert_allclose(found, expected, rtol=1e-12)


def test_weights_over_series_leave_time_to_how():
    model = ag.VARMA(AR, MA, COV, mean=[1, 2], series=["a", "b"])
    weights = xr.DataArray([2.0, -1.0], {"series": ["a", "b"]})
    expected = model.aggregate(3, weights=np.tile([2 / 3, -1 / 3], (3, 1)))
    assert_same_model(model.aggregate(3, "mean", weights), expected)
    with pytest.raises(ag.InputError, match="labels of 'series' do not match"):
        model.aggregate(3, weights=weights[::-1])


def test_unit_roots_in_ar_are_differences():
    written = ag.VARMA([np.diag([1.5, 0.3]), np.diag([-0.5, 0])], cov=COV)
    differenced = ag.VARMA([np.diag([0.5, 0.3])], cov=COV, d=[1, 0])
    for weights in ([[1, 1]] * 3, [[0, 1]] * 3, [[1, 0], [0, 2], [-1, 0]]):
        assert_same_model(
            *(model.aggregate(3, weights=weights) for model in (written, differenced))
        )


def test_a_cointegrating_sum_is_stationary():
    model = ag.VARMA(COINTEGRATED, cov=COV, mean=[3, 1])
    gap = ag.ARIMA([0.5], sigma2=1 + 4 - 2 * 0.6, mean=2)
    assert_same_model(model.aggregate(4, weights=[[1, -1]] * 4), gap.aggregate(4))
    assert model.aggregate(4).d == 1
    assert_same_model(model.aggregate(1, weights=[[1, 0]]), ag.ARIMA(d=1))


def test_drifts_add_and_lower_orders_drop_out():
    model = ag.VARMA(cov=np.eye(3), d=[1, 1, 0], mean=[1, 2, 50])
    total = model.aggregate(3, weights=np.tile([1, 2, 1], (3, 1)))
    assert (total.d, total.mean) == (1, 3 * 3 * (1 + 2 * 2))


@pytest.mark.parametrize(
    "given",
    [
        {"ar": AR, "ma": MA, "cov": [[1, 2], [2, 4]]},
        {"ar": AR, "ma": [], "cov": [[1, 0], [0, 0]], "d": [0, 1]},
        {"ar": AR * [[1, 1e-9], [1e9, 1]], "ma": [], "cov": COV * [[1, 1e9], [1e9, 1e18]]},
        {"ar": [[[0.999, 1], [0, 0.999]]], "ma": [], "cov": COV},
        {"ar": [1.998 * np.eye(2), -(0.999**2) * np.eye(2)], "ma": MA, "cov": COV},
        {"ar": [[[0, 1], [0, 0]]], "ma": [], "cov": COV},
    ],
)
@pytest.mark.parametrize("m", [1, 2, 12])
def test_awkward_models_agree_with_brute_force(given, m):
    for weights in ([1.0, 1.0], [1.0, 0.0]):
        assert aggregation_error(given, np.tile(weights, (m, 1)))[1] < 1e-8


def test_a_model_that_doubles_cannot_hold_is_refused():
    roots = np.array([0.999, 0.998, 0.997])
    model = ag.VARMA([np.diag(2 * roots), np.diag(-(roots**2))])
    with pytest.raises(ag.ConvergenceError, match="double precision"):
        model.aggregate(1, weights=[[1, 1, 1]])
    given = {"ar": model.ar.values, "ma": [], "cov": np.eye(3)}
    assert aggregation_error(given, np.ones((365, 3)))[1] < 1e-8


def test_plain_python_gives_the_bits_of_the_compiled_kernel():
    (system,) = systems_of(ag.VARMA(AR, MA, COV))[1]
    arguments = (np.array([[1.0, 0.3], [0.2, 1.0]]), system.ar, system.ma, system.root, 1, 2)
    plain, compiled = interpreted(aggregate_vector)(*arguments), aggregate_vector(*arguments)
    for first, second in zip(plain, compiled, strict=True):
        assert_array_equal(first, second)


def test_any_entry_may_be_an_axis_and_fields_round_trip():
    phi, rho = ag.axis("phi", [0.2, 0.7]), ag.axis("rho", [-0.5, 0, 0.5])
    grid = ag.VARMA([[[phi, 0.1], [0, 0.4]]], cov=[[1, rho], [rho, 1]], series=["a", "b"])
    cell = ag.VARMA([[[0.7, 0.1], [0, 0.4]]], cov=[[1, 0.5], [0.5, 1]])
    assert grid.ar.dims == ("phi", "rho", "lag", "series", "source")
    total = grid.aggregate([2], weights=np.ones((2, 2))).sel(phi=0.7, rho=0.5, m=2)
    assert_same_model(total, cell.aggregate(2, weights=np.ones((2, 2))))
    assert repr(ag.VARMA(grid.ar, grid.ma, grid.cov, d=grid.d, mean=grid.mean)) == repr(grid)


def test_pandas_labels_count():
    cov = pd.DataFrame(COV, ["a", "b"], ["a", "b"])
    assert ag.VARMA(cov=cov).cov.sel(series="b", source="b") == 4
    with pytest.raises(ag.InputError, match="do not match"):
        ag.VARMA(cov=cov, mean=pd.Series({"b": 1, "a": 2}))


def test_it_prints_its_equations():
    model = ag.VARMA([[[-0.5, 0], [0, 0]]], [[[0, 0], [0.2, 0]]], d=[0, 1], mean=[3, 0])
    assert repr(model).splitlines() == [
        "VARMA(1,1) of the series [0, 1]",
        "  w0[t] = -0.5 w0[t-1] + e0[t],  w0[t] = x0[t] - 3",
        "  w1[t] = e1[t] + 0.2 e0[t-1],  w1[t] = (1 - B) x1[t]",
        "  cov(e) = [[1, 0], [0, 1]]",
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "how many series"),
        ({"cov": [[1, 2], [2, 1]]}, "not positive semi-definite"),
        ({"cov": [[1e12, 0], [0, -1e-6]]}, "not positive semi-definite"),
        ({"cov": [[0, 0.1], [0.1, 1]]}, "not positive semi-definite"),
        ({"cov": [[1, 0.2], [0.3, 1]]}, "not symmetric"),
        ({"cov": [[0, 0], [0, 0]]}, "all zero"),
        ({"cov": [[1, np.nan], [np.nan, 1]]}, "finite"),
        ({"cov": [1, 2]}, "2 x 2 matrix"),
        ({"ar": AR[0]}, "list of 2 x 2 matrices"),
        ({"ar": AR, "cov": np.eye(3)}, "2 x 2 matrix"),
        ({"ar": [[[1, 0], [0]]]}, "ragged"),
        ({"ar": [1.1 * np.eye(2)]}, "explosive"),
        ({"ar": [-np.eye(2)]}, "unit circle"),
        ({"ar": AR, "d": [1, 0.5]}, "whole number"),
        ({"ar": AR, "mean": [1, 2, 3]}, "one number, or 2"),
        ({"ar": AR, "series": ["a", "a"]}, "twice"),
    ],
)
def test_bad_models(arguments, message):
    with pytest.raises(ag.InputError, match=message):
        ag.VARMA(**arguments)


@pytest.mark.parametrize(
    ("weights", "message"),
    [(np.ones((2, 3)), r"\(2, 2\)"), (np.zeros((2, 2)), "all zero"), ([[2, -1]] * 2, "randomness")],
)
def test_bad_weights(weights, message):
    with pytest.raises(ag.InputError, match=message):
        ag.VARMA(cov=[[1, 2], [2, 4]]).aggregate(2, weights=weights)
