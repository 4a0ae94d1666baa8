"""Lag polynomials, held as their coefficients from the constant upwards."""

import numpy as np

from aggstudy.kernels.compiled import Floats, kernel


@kernel
def multiply(a: Floats, b: Floats) -> Floats:
    """The product of two polynomials."""
    product = np.zeros(len(a) + len(b) - 1)
    for i in range(len(a)):
        for j in range(len(b)):
            product[i + j] += a[i] * b[j]
    return product


@kernel
def divide(numerator: Floats, denominator: Floats, n: int) -> Floats:
    """The first `n` terms of the power series of a ratio whose denominator starts with 1."""
    series = np.zeros(n)
    for t in range(n):
        term = numerator[t] if t < len(numerator) else 0.0
        for lag in range(1, min(t + 1, len(denominator))):
            term -= denominator[lag] * series[t - lag]
        series[t] = term if abs(term) > 1e-290 or term != term else 0.0  # subnormals are slow
    return series


@kernel
def is_stable(polynomial: Floats, radius: float) -> bool:
    """Whether every inverse root is smaller than `radius`, by the Schur-Cohn recursion."""
    a = np.empty(len(polynomial))
    scale = 1.0
    for i in range(len(a)):
        a[i] = polynomial[i] / scale
        scale *= radius
    for order in range(len(a) - 1, 0, -1):
        reflection = a[order]
        if not abs(reflection) < 1.0:
            return False
        shrink = (1.0 - reflection) * (1.0 + reflection)
        for i in range(1, order // 2 + 1):
            low, high = a[i], a[order - i]
            a[i] = (low - reflection * high) / shrink
            a[order - i] = (high - reflection * low) / shrink
    return True


@kernel
def autocovariance(ar: Floats, ma: Floats, n: int) -> Floats:
    """Lags 0 to ``n - 1`` of a stationary ARMA process with unit innovation variance."""
    p, q = len(ar) - 1, len(ma) - 1
    psi = divide(ma, ar, q + 1)
    gamma = np.zeros(max(n, p + 1, q + 1))
    for lag in range(q + 1):
        for j in range(lag, q + 1):
            gamma[lag] += ma[j] * psi[j - lag]
    system = np.zeros((p + 1, p + 1))
    for lag in range(p + 1):
        for i in range(p + 1):
            system[lag, abs(lag - i)] += ar[i]
    solve(system, gamma)
    for lag in range(p + 1, len(gamma)):
        for i in range(1, p + 1):
            gamma[lag] -= ar[i] * gamma[lag - i]
    return gamma[:n]


@kernel
def solve(matrix: Floats, right: Floats) -> None:
    """Solve a square system in place by elimination with pivoting; `right` gets the solution."""
    n = matrix.shape[0]
    for column in range(n):
        pivot = column
        for i in range(column + 1, n):
            if abs(matrix[i, column]) > abs(matrix[pivot, column]):
                pivot = i
        for j in range(column, n):
            matrix[column, j], matrix[pivot, j] = matrix[pivot, j], matrix[column, j]
        right[column], right[pivot] = right[pivot], right[column]
        for i in range(column + 1, n):
            ratio = matrix[i, column] / matrix[column, column]
            if ratio != 0.0:
                for j in range(column + 1, n):
                    matrix[i, j] -= ratio * matrix[column, j]
                right[i] -= ratio * right[column]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            right[i] -= matrix[i, j] * right[j]
        right[i] /= matrix[i, i]


@kernel
def semidefinite_root(covariance: Floats) -> Floats:
    """A lower triangular L with ``L L' = covariance``; a singular direction gets a zero column."""
    n = covariance.shape[0]
    root = np.zeros((n, n))
    for j in range(n):
        for i in range(j, n):
            rest = covariance[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            if i > j:
                root[i, j] = rest / root[j, j]
            elif rest > 1e-14 * covariance[j, j] and rest > 0.0:
                root[j, j] = np.sqrt(rest)
            else:
                break
    return root
