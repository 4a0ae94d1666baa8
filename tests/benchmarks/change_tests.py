"""CPU time of the change tests, beside the CUSUM of squares written with statsmodels."""

import time

import numpy as np
from statsmodels.tsa.ar_model import AutoReg

import aggstudy as ag
from aggstudy.changepoint.registry import build_test
from aggstudy.kernels.compiled import TILE, floats
from aggstudy.labelled.batch import Batch


def nanoseconds(function, batch, repeats):
    function(batch)
    start = time.process_time()
    for _ in range(repeats):
        function(batch)
    return (time.process_time() - start) / repeats / batch.values.size * 1e9


def peer(batch):
    squares = np.array([AutoReg(x, 2).fit().resid ** 2 for x in batch.values.T]).T
    sums = np.abs(np.cumsum(squares - squares.mean(axis=0), axis=0))
    return sums.max(axis=0) / squares.std(axis=0) / np.sqrt(len(squares))


def main():
    cases = [("cusum-squares", {"p": 2})]
    cases += [(name, {}) for name in ("cusum-squares", "score-cusum", "acf-cusum", "lr-estimated")]
    for n in (200, 1200):
        x = ag.simulate(ag.ARIMA(ar=[0.5]), n, TILE, seed=1)
        batch = Batch(floats(x.values.T), np.arange(TILE))
        print(f"n = {n}, ns per observation; statsmodels, p = 2: {nanoseconds(peer, batch, 2):.0f}")
        for name, options in cases:
            test = build_test(name, **options)
            plain = nanoseconds(test.method(pvalue=False), batch, 20)
            warp = nanoseconds(test.method(pvalue=False, bootstrap="warp"), batch, 20)
            print(f"  {name} {options}: {plain:.0f} (cost {test.cost:.0f}), one draw {warp:.0f}")


if __name__ == "__main__":
    main()
