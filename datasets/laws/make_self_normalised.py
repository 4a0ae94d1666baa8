"""Write self_normalised.csv: quantiles of the limit law of the self-normalised CUSUM statistic.

A maximum over n points falls short of the limit by a multiple of 1/sqrt(n). So each walk is
measured at n and at n/16 points, and the two quantiles are extrapolated to infinite n.

Run as ``python datasets/laws/make_self_normalised.py``.
"""

from pathlib import Path

import numpy as np

from aggstudy.kernels.aggregate import aggregate_tile
from aggstudy.kernels.mean_change import self_normalised
from aggstudy.kernels.random import INNOVATIONS, Streams

N, REPLICATES, SEED, TILE = 4096, 4_000_000, 2010, 32


def main() -> None:
    no_path = np.empty((0, 0))
    statistics = np.empty((2, REPLICATES))
    for low in range(0, REPLICATES, TILE):
        x = Streams(SEED, INNOVATIONS, np.arange(low, low + TILE)).normal(N)
        for row, series in enumerate([x, aggregate_tile(x, np.ones(16), 1.0)]):
            statistics[row, low : low + TILE] = self_normalised(series, 0, no_path)[0]
    body = np.arange(99, 0, -1) / 100
    tails = np.concatenate([[0.9999, 0.999, 0.995], body, np.geomspace(0.01, 1e-4, 13)[1:]])
    fine, coarse = np.quantile(statistics, 1 - tails, axis=1).T
    header = (
        f"Made by make_self_normalised.py from {REPLICATES} normal series of {N} values.\n"
        "upper tail probability,quantile"
    )
    table = np.column_stack([tails, fine + (fine - coarse) / 3])
    np.savetxt(Path(__file__).with_name("self_normalised.csv"), table, "%.6g", ",", header=header)


if __name__ == "__main__":
    main()
