"""Time the estimators beside their peers: ``python tests/benchmarks/estimation.py``.

The series are ARMA(1,1) with a mean and n = 100. aggstudy fits a batch on two threads, and each
peer fits series one after another. The ratio of CPU times shows the gain on equal cores.
"""

import importlib.util
import time
import warnings

import dask
import numpy as np
from statsmodels.tsa.arima.estimators.hannan_rissanen import hannan_rissanen
from statsmodels.tsa.arima.model import ARIMA

import aggstudy as ag

SERIES, PEER_SERIES = 20_000, 200


def per_series(work, count):
    """The best wall and CPU microseconds of three runs, after one that warms up."""
    times = []
    for _ in range(4):
        start = np.array([time.perf_counter(), time.process_time()])
        work()
        times.append([time.perf_counter(), time.process_time()] - start)
    return np.min(times[1:], axis=0) / count * 1e6


def compare(name, ours, peer_name, peer, rows, target=None):
    theirs = per_series(lambda: [peer(row) for row in rows], len(rows))
    wall, cpu = theirs / ours
    verdict = f" (target {target}x: {'met' if wall >= target else 'MISSED'})" if target else ""
    print(
        f"{name}: {ours[0]:.1f} us a series, {peer_name}: {theirs[0]:.0f} us: "
        f"{wall:.0f}x{verdict}; {cpu:.0f}x in CPU time"
    )


def main():
    warnings.simplefilter("ignore")
    x = ag.simulate(ag.ARIMA(ar=[0.5], ma=[0.3], mean=1), 100, SERIES, seed=1).compute()
    rows, x = x.values[:PEER_SERIES], x.chunk(replicate=SERIES // 4)
    with dask.config.set(scheduler="threads", num_workers=2):
        stages = per_series(lambda: ag.hannan_rissanen(x, 1, 1, select=False).compute(), SERIES)
        fit = per_series(lambda: ag.fit(x, (1, 0, 1)).compute(), SERIES)

    compare("hannan_rissanen", stages, "statsmodels", lambda y: hannan_rissanen(y, 1, 1), rows, 100)
    compare("fit", fit, "statsmodels", lambda y: ARIMA(y, order=(1, 0, 1)).fit(), rows[:30])
    if importlib.util.find_spec("statsforecast") is None:
        print("fit beside statsforecast: skipped, because statsforecast is not installed")
        return
    from statsforecast import models

    compare("fit", fit, "statsforecast", lambda y: models.ARIMA((1, 0, 1)).fit(y), rows, 50)


if __name__ == "__main__":
    main()
