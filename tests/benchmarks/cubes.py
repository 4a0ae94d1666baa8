"""The labelled cubes and the user's own code, beside a study of the same sweep."""

import sys

import dask
import numpy as np
from sweeps import grid, measured
from timing import best_of, in_turns, report

N = 1200


def tables(phi, m, replicates, cell=None):
    import aggstudy as ag

    model = ag.ARIMA(ar=[ag.axis("phi", phi)])
    x = ag.aggregate(ag.simulate(model, N, replicates, seed=1), m)
    x, told = x.isel(cell or {}), model.aggregate(m)
    tests = ag.lr_test(x, model=told), ag.cusum_test(x)
    return dask.compute(*(ag.percentiles(test.statistic) for test in tests))


LARGE = {
    "50 phi x 6 m x 100,000 (288 GB)": (grid(50), [1, 2, 3, 4, 6, 12], 100_000),
    "5 phi x 120 m x 2,000": (grid(5), list(range(1, 121)), 2000),
}


def own_statistic():
    import aggstudy as ag

    def largest_sum(x):
        sums = np.cumsum(x - x.mean(axis=1, keepdims=True), axis=1)
        return np.abs(sums).max(axis=1) / x.std(axis=1)

    def study(test):
        settings = {"n": N, "replicates": 10_400, "seed": 1, "m": [1, 3, 6, 12], "tests": [test]}
        return ag.run(settings | {"axes": {"phi": grid(5)}, "model": {"ar": ["phi"]}}, workers=1)

    tiles = [np.random.default_rng(1).normal(size=(208, N // m)) for m in (1, 3, 6, 12)]
    own = ag.statistic(largest_sum, vectorized=True)
    alone, cusum, whole = in_turns(
        lambda: [largest_sum(tile) for tile in tiles * 5 * 50],
        lambda: study("cusum"),
        lambda: study(own),
    )
    print(f"a vectorised own statistic: {whole:.2f} s; itself {alone:.2f} s, CUSUM {cusum:.2f} s")


def main():
    for name in LARGE:
        seconds, megabytes = measured(__file__, name)
        print(f"through the cubes, {name}: {seconds:.0f} s, {megabytes:.0f} MB")
    sweep = grid(50), [1, 2, 3, 4, 6, 12], 10_000
    one = best_of(lambda: tables(*sweep, {"phi": 7, "m": 0}), 3)
    report("one cell of 300, at m = 1", one, "all", best_of(lambda: tables(*sweep), 2))
    own_statistic()


if __name__ == "__main__":
    tables(*LARGE[sys.argv[1]]) if sys.argv[1:] else main()
