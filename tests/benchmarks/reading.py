"""Time and memory of `read_series` beside `pandas.read_csv`, which is told each file's format.

Run with ``python tests/benchmarks/reading.py [ROWS]``. Each read has a process of its own. The
times are its CPU seconds without imports, and the memory is its peak resident size.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

FORMS = {
    "ISO dates, commas": {"sep": ",", "decimal": ".", "date_format": "%Y-%m-%d %H:%M:%S"},
    "day first, decimal commas": {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"},
}


def write(path, rows, form):
    index = pd.date_range("2000", periods=rows, freq="min", name="date")
    values = np.random.default_rng(0).normal(size=rows).round(4)
    pd.Series(values, index, name="x").to_csv(path, **form)


def read(path, form=None):
    if form is None:
        from aggstudy import read_series
    start = time.process_time()
    if form is None:
        x = read_series(path).to_series()
    else:
        x = pd.read_csv(path, index_col=0, parse_dates=True, **form).x
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return x, f"{seconds:.1f} s and {peak / (1e6 if sys.platform == 'darwin' else 1e3):,.0f} MB"


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(function, *arguments).result()


def main(rows):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "series.csv")
        for name, form in FORMS.items():
            apart(write, path, rows, form)
            (ours, cost), (theirs, peer) = apart(read, path), apart(read, path, form)
            np.testing.assert_array_equal(ours.index, theirs.index)
            np.testing.assert_allclose(ours, theirs)
            print(f"{name}, {rows:,} rows: read_series {cost}, pandas {peer}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3_000_000)
