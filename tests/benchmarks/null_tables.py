"""Lee & Wei's null tables (lr and cusum): aggstudy beside a whole-array NumPy/SciPy version."""

import dask
import numpy as np
from scipy.signal import lfilter
from timing import best_of, in_turns, report

import aggstudy as ag

PHI, M, N, REPLICATES = [-0.5, 0.3, 0.5, 0.8, 0.95], [1, 3, 6, 12], 1200, 10_000
Q = [25, 50, 75, 90, 95, 99]


def aggregate_ar1(phi, m):
    """The AR and MA polynomials and the innovation variance, by Lee & Wei's Lemma 3.1."""
    c = np.convolve(np.ones(m), phi ** np.arange(m))
    variance, covariance = c @ c, c[m:] @ c[: m - 1]
    if m == 1:
        return [1, -phi], [1], 1.0
    rho = covariance / variance
    theta = (1 - np.sqrt(1 - 4 * rho**2)) / (2 * rho)
    return [1, -(phi**m)], [1, theta], variance / (1 + theta**2)


def numpy_lr(x, ar, ma, sigma2):
    residuals = lfilter(ar, ma, x)
    scores = np.cumsum(lfilter(ar, ma, residuals[:, ::-1]), axis=1)[:, :-1]
    information = np.cumsum(lfilter(ar, ma, np.ones(x.shape[1] - 1)) ** 2)
    return (np.abs(scores) / np.sqrt(sigma2 * information)).max(axis=1)


def numpy_cusum(x):
    n = x.shape[1]
    k = np.arange(1.0, n)
    j = n - k
    s = np.cumsum(x - x.mean(axis=1, keepdims=True), axis=1)[:, :-1]
    left = np.cumsum(s * k, axis=1) / k
    right = np.cumsum((s * j)[:, ::-1], axis=1)[:, ::-1] / j
    weight = (k + 1) * (2 * k + 1) / (6 * k) + (j + 1) * (2 * j + 1) / (6 * j) + 1
    squares = s * s
    v = squares.sum(axis=1, keepdims=True) - 2 * s * (left + right) + weight * squares
    return np.sqrt(n * (squares / v).max(axis=1))


def baseline():
    noise = np.random.default_rng(1).standard_normal((REPLICATES, N))
    table = np.empty((2, len(PHI), len(M), len(Q)))
    for i, phi in enumerate(PHI):
        start = noise[:, :1] * (1 / np.sqrt(1 - phi**2) - 1)
        x = lfilter([1], [1, -phi], noise, zi=start)[0]
        for j, m in enumerate(M):
            z = x if m == 1 else x.reshape(REPLICATES, -1, m) @ np.ones(m)
            table[0, i, j] = np.percentile(numpy_lr(z, *aggregate_ar1(phi, m)), Q)
            table[1, i, j] = np.percentile(numpy_cusum(z), Q)
    return table


def study(workers=None):
    settings = {"n": N, "replicates": REPLICATES, "seed": 1, "m": M, "tests": ["lr", "cusum"]}
    return ag.run({**settings, "axes": {"phi": PHI}, "model": {"ar": ["phi"]}}, workers=workers)


def labelled():
    model = ag.ARIMA(ar=[ag.axis("phi", PHI)])
    x = ag.aggregate(ag.simulate(model, N, REPLICATES, seed=1), M)
    tests = ag.lr_test(x, model=model.aggregate(M)), ag.cusum_test(x)
    return dask.compute(*(ag.percentiles(test.statistic) for test in tests))


def main():
    result = study()
    distance = np.abs(baseline() - result.percentile) / (np.sqrt(2) * result.percentile_mcse)
    assert distance.max() < 5, "the two versions disagree"
    peer = best_of(baseline, 3)
    floor = best_of(lambda: np.random.default_rng(1).standard_normal((REPLICATES, N)))
    as_study, as_cubes = in_turns(study, labelled, repeats=15)
    print(f"the cubes take {as_cubes / as_study:.2f} times the study's time")
    report("null tables, as a study", as_study, "NumPy/SciPy", peer)
    report("null tables, as a study, one core", best_of(lambda: study(1)), "NumPy/SciPy", peer)
    report("null tables, through the labelled API", as_cubes, "NumPy/SciPy", peer)
    report("floor: NumPy draws the normals, one core", floor, "NumPy/SciPy", peer)


if __name__ == "__main__":
    main()
