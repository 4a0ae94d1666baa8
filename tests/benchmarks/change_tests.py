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


def nanoseconds(function, batch, repeats):
    """The least CPU time of several calls, for each observation."""
    times = []
    for _ in range(repeats + 1):
        start = time.process_time()
        function(batch)
        times.append(time.process_time() - start)
    return min(times) / batch.values.size * 1e9


def peer(batch):
    squares = np.array([AutoReg(x, 2).fit().resid ** 2 for x in batch.values.T]).T
    sums = np.abs(np.cumsum(squares - squares.mean(axis=0), axis=0))
    return sums.max(axis=0) / squares.std(axis=0) / np.sqrt(len(squares))


def main():
    cases = [("cusum-squares", {"p": 2})]
    cases += [(name, {}) for name in ("cusum-squares", "score-cusum", "acf-cusum", "lr-estimated")]
    cases += [(name, {}) for name in ("lr", "lr-exact", "cusum")]
    model = ag.ARIMA(ar=[0.5])
    for n in (200, 1200):
        x = ag.simulate(model, n, tile_lanes(n), seed=1)
        models = model_table(model).values[None].repeat(len(x), 0)
        batch = Batch(floats(x.values.T), np.arange(len(x)), {"model": models})
        print(f"n = {n}, ns per observation; statsmodels, p = 2: {nanoseconds(peer, batch, 1):.0f}")
        for name, options in cases:
            test = build_test(name, **options)
            plain = nanoseconds(test.method(pvalue=False), batch, 8)
            print(f"  {name} {options}: {plain:.1f} (cost {test.cost:.0f})", end="")
            for scheme in test.schemes:
                warp = test.method(pvalue=False, bootstrap="warp", resample=scheme)
                both = nanoseconds(warp, batch, 8)
                print(f"; with one {scheme} draw {both:.0f}, {both / plain:.1f} times", end="")
            print()
        for scheme in ("wild", "residual"):
            cost = nanoseconds(lambda own, s=scheme: fit_sieve(own.values, s), batch, 8)
            print(f"  the {scheme} sieve alone: {cost:.0f}")
        own = ag.statistic(lambda rows: rows[:, 0], vectorized=True).tried().method()
        print(f"  an own vectorised statistic that does nothing: {nanoseconds(own, batch, 50):.1f}")


if __name__ == "__main__":
    main()
