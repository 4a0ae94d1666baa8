"""Time `read_series` beside `pandas.read_csv`, which is told each file's format.

Run with ``python tests/benchmarks/reading.py [ROWS]``. The times are CPU seconds.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from aggstudy import read_series

FORMS = {
    "ISO dates, commas": {"sep": ",", "decimal": ".", "date_format": "%Y-%m-%d %H:%M:%S"},
    "day first, decimal commas": {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"},
}


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def main(rows):
    index = pd.date_range("2000", periods=rows, freq="min", name="date")
    series = pd.Series(np.random.default_rng(0).normal(size=rows).round(4), index, name="x")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "series.csv")
        for name, form in FORMS.items():
            series.to_csv(path, **form)
            ours, seconds = timed(read_series, path)
            theirs, peer = timed(pd.read_csv, path, index_col=0, parse_dates=True, **form)
            np.testing.assert_array_equal(ours.time, theirs.index)
            np.testing.assert_allclose(ours, theirs.x)
            print(f"{name}, {rows:,} rows: read_series {seconds:.1f} s, pandas {peer:.1f} s")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3_000_000)
