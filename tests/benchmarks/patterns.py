"""Regressors, gaps and aggregates: speed beside statsmodels, and at ten times the length.

Run: python tests/benchmarks/patterns.py

The series are ARMA(1,1) with a mean. Times are CPU seconds on one thread.
"""

import time
import warnings

import numpy as np
from statsmodels.tsa.arima.model import ARIMA
from timing import report

import aggstudy as ag

MODEL, ORDER, SERIES, SAMPLE = ag.ARIMA(ar=[0.7], ma=[0.3], mean=1), (1, 0, 1), 64, 5


def seconds(function):
    times = []
    for _ in range(3):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def jobs(n):
    """The calls on series of length n, and statsmodels' for a few of them."""
    x = ag.simulate(MODEL, n, SERIES, seed=1).compute()
    z, gapped, totals = (
        np.random.default_rng(1).normal(size=(n, 2)),
        x.where(x.time % 10 != 3),
        ag.aggregate(x, 4),
    )
    own = {
        "fit, 2 regressors": lambda: ag.fit(x, ORDER, regressors=z),
        "fit, a tenth missing": lambda: ag.fit(gapped, ORDER, missing="skip"),
        "fit AR(1) to sums of 4": lambda: ag.fit(totals, (1, 0, 0), observed="sum"),
        "disaggregate, 2 regressors": lambda: ag.disaggregate(totals, 4, regressors=z),
    }
    peers = {
        "fit, 2 regressors": lambda: [ARIMA(y, z, ORDER).fit() for y in x.values[:SAMPLE]],
        "fit, a tenth missing": lambda: [
            ARIMA(y, None, ORDER).fit() for y in gapped.values[:SAMPLE]
        ],
    }
    return own, peers


def main():
    (short, peers), (long, _) = jobs(600), jobs(6000)
    for name, job in short.items():
        first, second = seconds(job), seconds(long[name])
        print(f"{name:44}{first:9.3g} s   {second / first:.1f} times that at n = 6000")
        if name in peers:
            with warnings.catch_warnings(action="ignore"):
                peer = seconds(peers[name]) * SERIES / SAMPLE
            report(f"  {SERIES} series, n = 600", first, "statsmodels", peer)


if __name__ == "__main__":
    main()
