import arma_definitions as slow
import mpmath
import numpy as np
import pytest

from aggstudy.kernels import likelihood, rows


def polynomial(rng, order):
    return np.atleast_1d(np.poly(rng.uniform(-0.9, 0.9, order)))[1:]


@pytest.mark.parametrize("seed", range(40))
def test_random_seasonal_models_against_the_covariance_matrix(seed):
    rng = np.random.default_rng(seed)
    sizes, period, n = rng.integers(0, [4, 4, 3, 3]), rng.integers(2, 6), rng.integers(3, 50)
    signed = zip(rows.PARTS, (-1, 1, -1, 1), sizes, strict=True)
    parts = {name: sign * polynomial(rng, size) for name, sign, size in signed}
    y, point = rng.normal(size=(n, 1)) + 1, np.hstack(list(parts.values()))[None]
    orders = np.append(sizes, period)

    cost, mean, variance, weight = likelihood.evaluate(y, np.zeros(1, int), point, orders, True)
    model = {**parts, "period": period, "mu": mean[0], "sigma2": variance[0]}
    expected = -slow.loglik(y[:, 0], model) - n * (1 + np.log(2 * np.pi)) / 2
    assert cost[0] == pytest.approx(expected, abs=1e-5)
    weights = np.linalg.solve(slow.covariance(model, n) / variance, np.ones(n))
    assert (weight[0], mean[0]) == pytest.approx((weights.sum(), weights @ y[:, 0] / weights.sum()))

    _, spread, ahead = likelihood.predict(y, point, orders, 7)
    expected, covariance = slow.best_prediction(y[:, 0], model | {"mu": 0, "sigma2": 1}, 7)
    np.testing.assert_allclose(ahead[:, 0], expected, 1e-5, 1e-7)
    assert spread[0] == pytest.approx(covariance[0, 0])


def test_roots_that_nearly_cancel_beside_the_unit_circle_keep_their_digits():
    ar, ma = np.poly([0.9999 + 0.002j, 0.9999 - 0.002j]), np.poly([0.999 + 0.003j, 0.999 - 0.003j])
    n, y = 30, np.random.default_rng(1).normal(size=(30, 1))
    with mpmath.workdps(60):
        a, b = ([mpmath.mpf(v) for v in side] for side in (ar, ma))
        pure = [(1 + a[2]) / (1 - a[2]) / ((1 + a[2]) ** 2 - a[1] ** 2)]
        pure.append(-a[1] * pure[0] / (1 + a[2]))
        for _ in range(n):
            pure.append(-a[1] * pure[-1] - a[2] * pure[-2])
        pairs = list(np.ndindex(3, 3))
        gamma = [sum(b[i] * b[j] * pure[abs(h + i - j)] for i, j in pairs) for h in range(n)]
        matrix = mpmath.matrix([[gamma[abs(s - t)] for s in range(n)] for t in range(n)])
        squares = mpmath.fdot(y[:, 0], mpmath.lu_solve(matrix, y[:, 0]))
        expected = float(n * mpmath.log(squares / n) + mpmath.log(mpmath.det(matrix))) / 2
    point, orders = np.r_[-ar[1:], ma[1:]][None], np.array([2, 2, 0, 0, 1])
    found = likelihood.evaluate(y, np.zeros(1, int), point, orders, False)[likelihood.COST]
    assert found[0] == pytest.approx(expected, abs=1e-9)


def test_a_point_that_is_not_stationary_has_no_likelihood():
    y, points = np.arange(5.0)[:, None], np.array([[1.0, 0], [0.5, 0.6], [0, 1.2], [0.5, 0.2]])
    found = likelihood.evaluate(y, np.zeros(4, int), points, np.array([2, 0, 0, 0, 1]), False)
    assert np.isnan(found[likelihood.COST]).tolist() == [True, True, True, False]
