"""CPU time of the change tests, beside the CUSUM of squares written with statsmodels."""

import time

import numpy as np
from statsmodels.tsa.ar_model import AutoReg

import aggstudy as ag
from aggstudy.changepoint.registry import build_test
from aggstudy.changepoint.sieve import fit_sieve
from aggstudy.kernels.compiled import floats, tile_lanes
from aggstudy.labelled.batch import Batch
from aggstudy.models.arima import model_table

TESTS = ("lr", "lr-exact", "lr-estimated", "cusum", "cusum-squares", "score-cusum", "acf-cusum")


def nanoseconds(functions, batch, repeats=15):
    """The median for each observation. The functions take turns, so that they share any noise."""
    times = np.empty((repeats + 1, len(functions)))
    for row in times:
        for k, function in enumerate(functions):
            start = time.process_time()
            function(batch)
            row[k] = time.process_time() - start
    return np.median(times[1:], axis=0) / batch.values.size * 1e9


def peer(batch):
    squares = np.array([AutoReg(x, 2).fit().resid ** 2 for x in batch.values.T]).T
    sums = np.abs(np.cumsum(squares - squares.mean(axis=0), axis=0))
    return sums.max(axis=0) / squares.std(axis=0) / np.sqrt(len(squares))


def main():
    model = ag.ARIMA(ar=[0.5])
    others = {
        "the wild sieve": lambda batch: fit_sieve(batch.values, "wild"),
        "the residual sieve": lambda batch: fit_sieve(batch.values, "residual"),
        "an own vectorised statistic that does nothing": (
            ag.statistic(lambda rows: rows[:, 0], vectorized=True).tried().method()
        ),
    }
    for n in (200, 1200):
        x = ag.simulate(model, n, tile_lanes(n), seed=1)
        models = model_table(model).values[None].repeat(len(x), 0)
        batch = Batch(floats(x.values.T), np.arange(len(x)), {"model": models})
        same = build_test("cusum-squares", p=2).method(pvalue=False)
        theirs, ours = nanoseconds([peer, same], batch.take(np.arange(64)), 3)
        print(f"n = {n}, ns per observation")
        print(f"  cusum-squares, p = 2: {ours:.1f}; with statsmodels {theirs:.0f}")
        for name in TESTS:
            test = build_test(name)
            warps = [test.method(pvalue=False, bootstrap="warp", resample=s) for s in test.schemes]
            plain, *drawn = nanoseconds([test.method(pvalue=False), *warps], batch)
            print(f"  {name}: {plain:.1f} (cost {test.cost:.0f})", end="")
            for scheme, both in zip(test.schemes, drawn, strict=True):
                print(f"; with one {scheme} draw {both:.0f}, {both / plain:.1f} times", end="")
            print()
        for name, cost in zip(others, nanoseconds([*others.values()], batch), strict=True):
            print(f"  {name}: {cost:.1f}")


if __name__ == "__main__":
    main()
