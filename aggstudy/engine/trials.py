"""What trial draws, as a (time, call) tile, tell of the user's innovations."""

import numpy as np

from aggstudy.kernels.compiled import Floats

# Standard errors. Steady draws pass all of the thousand or so comparisons but once in 20,000.
_LIMIT = 5.5


def is_steady(draws: Floats) -> bool:
    """Whether no time, and no stretch of times, has another level or spread than the rest."""
    for ranks in _ranks(draws):
        for width in (1, 4, 16, 64):
            means = ranks[: len(ranks) // width * width].reshape(-1, width, ranks.shape[1]).mean(1)
            if _stands_out(means).any():
                return False
    return True


def usual_rows(draws: Floats) -> Floats:
    """`draws` without the times that hold an outlier."""
    odd = np.logical_or(*map(_stands_out, _ranks(draws)))
    return draws if odd.all() else draws[~odd]


def moments(draws: Floats) -> tuple[float, float]:
    """The mean and the standard deviation; exactly 0 and 1 where the draws agree with that."""
    mean = _mean(draws, 0.0, np.inf)
    return mean, float(np.sqrt(_mean((draws - mean) ** 2, 1.0, 0.2)))


def _mean(draws: Floats, usual: float, reach: float) -> float:
    means = draws.mean(axis=0)
    error = means.std() / np.sqrt(len(means))
    return usual if abs(means.mean() - usual) <= min(4 * error, reach) else float(means.mean())


def _ranks(draws: Floats) -> list[Floats]:
    """Of the draws and of their distances from the middle. Ranks make heavy tails harmless."""
    found = []
    for values in (draws, np.abs(draws - np.median(draws))):
        _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
        found.append((np.cumsum(counts) - counts / 2)[index].reshape(values.shape))
    return found


def _stands_out(rows: Floats) -> Floats:
    means, error = rows.mean(axis=1), np.sqrt(rows.var(axis=1).mean() / rows.shape[1])
    return np.asarray(np.abs(means - np.median(means)) > _LIMIT * error)
