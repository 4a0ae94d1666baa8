"""Speed of the estimators, beside statsmodels and statsforecast.

Run: python tests/benchmarks/estimation.py

statsforecast is not a dependency, and is skipped if it is absent. It limits the versions of other
packages, so give it an environment of its own:

    python -m venv peer && peer/bin/pip install statsforecast
    python tests/benchmarks/estimation.py peer/bin/python

The series are ARMA(1,1) with a mean and n = 100. aggstudy fits a batch on two threads. The peers
take one series at a time, so they are timed on a sample and scaled up.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import dask
import numpy as np
from statsmodels.tsa.arima.estimators.hannan_rissanen import hannan_rissanen
from statsmodels.tsa.arima.model import ARIMA
from timing import best_of, report

import aggstudy as ag

SERIES, SAMPLE = 20_000, 200

STATSFORECAST = """
import importlib.util, sys
if importlib.util.find_spec("statsforecast"):
    import numpy as np
    from statsforecast.models import ARIMA
    from timing import best_of
    rows = np.load(sys.argv[1])
    print(best_of(lambda: [ARIMA((1, 0, 1)).fit(y) for y in rows], 3))
"""


def scaled_up(peer, rows):
    with warnings.catch_warnings(action="ignore"):
        return best_of(lambda: [peer(y) for y in rows], 3) * SERIES / len(rows)


def statsforecast_seconds(python, rows):
    """The same for statsforecast under the interpreter `python`; None if that lacks it."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "rows.npy", rows)
        command = [Path(python).absolute(), "-W", "ignore", "-c", STATSFORECAST, path]
        printed = subprocess.check_output(command, cwd=Path(__file__).parent, text=True)
    return float(printed) * SERIES / len(rows) if printed else None


def main(python=sys.executable):
    x = ag.simulate(ag.ARIMA(ar=[0.5], ma=[0.3], mean=1), 100, SERIES, seed=1).compute()
    rows, x = x.values[:SAMPLE], x.chunk(replicate=SERIES // 4)
    with dask.config.set(scheduler="threads", num_workers=2):
        stages = best_of(lambda: ag.hannan_rissanen(x, 1, 1, select=False).compute())
        fit = best_of(lambda: ag.fit(x, (1, 0, 1)).compute(), 3)

    peer = scaled_up(lambda y: hannan_rissanen(y, 1, 1), rows)
    report("20,000 hannan_rissanen (target: 1/100)", stages, "statsmodels", peer)
    peer = scaled_up(lambda y: ARIMA(y, order=(1, 0, 1)).fit(), rows[:30])
    report("20,000 fit", fit, "statsmodels", peer)
    if peer := statsforecast_seconds(python, rows):
        report("20,000 fit (target: 1/50)", fit, "statsforecast", peer)
    else:
        print(
            "Skipped statsforecast: pip install it in any environment, and give that one's python "
            "to tests/benchmarks/estimation.py as its argument."
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
