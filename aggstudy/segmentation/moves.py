"""Moves far beyond the usual ones: spikes, lasting jumps and turning points."""

import numpy as np
from scipy.ndimage import median_filter

from aggstudy.kernels.compiled import Bools, Floats

# Standard deviations. Noise with normal tails reaches them once in some 100,000 values.
_SPIKE, JUMP = 4.5, 5.0
# A lasting jump has one move this surprising, and its others half so. It spans this share of the
# series' range, and half of it is still there over so many values.
_HUGE, _PART, _SHARE, _STAY = 6.0, 3.0, 0.2, 12
_PER_MEDIAN, _NEARBY = 1.4826, 21


def usual_size(moves: Floats) -> Floats:
    """A robust standard deviation about zero: that nearby, but at least that of all the moves."""
    sizes = np.abs(moves)
    nearby = median_filter(sizes, min(_NEARBY, len(sizes)), mode="mirror")
    return np.asarray(_PER_MEDIAN * np.maximum(nearby, max(np.median(sizes), 1e-9 * sizes.max())))


def find_spikes(y: Floats) -> Bools:
    """The values, alone or in pairs, that lie far from those on both sides.

    A running median of five follows any step and any slope, so neither is taken for a spike.
    """
    moves = np.diff(y)
    # Most moves of a small count are zero, and a move of one is no spike if it recurs.
    steps = np.sort(np.abs(moves[moves != 0]))
    noise = np.maximum(usual_size(moves) / np.sqrt(2), steps[0] / 2 if len(steps) > 6 else 0)
    away = np.abs(y - median_filter(y, 5, mode="mirror"))
    far = np.pad(away > _SPIKE * np.append(noise[0], noise), 1)
    # A value that overshoots a jump is far from the median, but close to one of its neighbours.
    sides = np.abs(np.pad(moves, 1, "edge"))
    alone = 3 * np.minimum(sides[:-1], sides[1:]) > np.maximum(sides[:-1], sides[1:])
    return np.asarray(far[1:-1] & (alone | far[:-2] | far[2:]))


def surprises(y: Floats) -> Floats:
    """How far each move is from those nearby, in standard deviations of the usual moves."""
    moves = _centred(y)
    return np.asarray(moves / np.maximum(usual_size(moves), 1e-9 * np.ptp(y)))


def lasting_jumps(y: Floats) -> list[tuple[int, int]]:
    """The values before each run of moves that is huge and stays, and the moves in that run."""
    scores, found = surprises(y), []
    signs = np.sign(scores) * (np.abs(scores) > _PART)
    for run in np.split(np.arange(len(scores)), np.flatnonzero(np.diff(signs)) + 1):
        cut, end = int(run[0]) + 1, int(run[-1]) + 1
        great = abs(y[end] - y[cut - 1]) > _SHARE * np.ptp(y)
        if great and np.abs(scores[run]).max() > _HUGE and _stays(y, cut, end):
            found.append((cut, len(run)))
    return found


def slides(y: Floats) -> list[tuple[int, int]]:
    """As `lasting_jumps`, for two fifths of the range crossed in up to a fifth of the time.

    The move is far beyond what so many usual ones add up to, and thrice those on both sides.
    """
    n, moves, found = len(y), np.diff(y), []
    drift = np.median(moves)
    usual = _PER_MEDIAN * np.median(np.abs(moves - drift))
    for width in np.unique(np.geomspace(2, max(n // 5, 2), 12).astype(int)).tolist():
        starts = np.arange(2, n - width - 3)
        levels = y[(starts + width * np.arange(-1, 3)[:, None]).clip(0, n - 1)]
        before, size, after = np.abs(np.diff(levels, axis=0))
        score = np.abs(levels[2] - levels[1] - width * drift) / np.sqrt(width)
        good = (score > _SPIKE * usual) & (
            size > np.maximum(0.4 * np.ptp(y), 3 * np.maximum(before, after))
        )
        found += [
            (value, int(at) + 1, width) for value, at in zip(score[good], starts[good], strict=True)
        ]
    kept: list[tuple[int, int]] = []
    for _, cut, width in sorted(found, reverse=True):
        apart = all(cut > other + span or other > cut + width for other, span in kept)
        if apart and _stays(y, cut, cut + width - 1):
            kept.append((cut, width))
    return kept


def turning_points(y: Floats) -> list[tuple[int, int, int]]:
    """The index of each great peak or trough, between those where its two slopes start and end.

    Both slopes span a third of the range, and more than a random walk's moves usually add up to
    over the whole series.
    """
    from scipy.signal import find_peaks

    height = max(np.ptp(y) / 3, np.diff(y).std() * np.sqrt(len(y)))
    # Of two equal peaks with a dip between, each would be as prominent as the other.
    tilted = y + np.linspace(0, 1e-9 * np.ptp(y), len(y))
    turns = sorted(
        int(at) for way in (tilted, -tilted) for at in find_peaks(way, prominence=height)[0]
    )
    if not turns:
        return []
    # The outer slopes reach to the values that lie furthest from their turns.
    first = int(np.abs(y[: turns[0]] - y[turns[0]]).argmax())
    last = turns[-1] + int(np.abs(y[turns[-1] :] - y[turns[-1]]).argmax())
    ends = [first, *turns, last]
    return list(zip(ends, turns, ends[2:], strict=False))


def swings_in_proportion(y: Floats, logs: Floats) -> bool:
    """Whether Laplace's law gives the moves a clearly higher likelihood in `logs` than in `y`."""
    plain, logged = (np.abs(_centred(values)).mean() for values in (y, logs))
    with np.errstate(divide="ignore", invalid="ignore"):
        return bool(len(y) * (np.log(plain / logged) - logs.mean()) > 1)


def power_of_swings(squares: Floats, level: Floats) -> float:
    """The power of the `level`, from 0 to 1, that the errors with these `squares` best follow."""
    powers, logs = np.linspace(0, 1, 11), np.log(level) - np.log(level).mean()
    return float(powers[(np.exp(-2 * np.outer(powers, logs)) @ squares).argmin()])


def _stays(y: Floats, cut: int, end: int) -> bool:
    """Whether half of the move from ``y[cut - 1]`` to ``y[end]`` holds for the values around it."""
    before, after = y[:cut][-_STAY:], y[end:][:_STAY]
    held = (np.median(after) - np.median(before)) / (y[end] - y[cut - 1])
    return bool(min(len(before), len(after)) > 2 and held > 0.5)


def _centred(y: Floats) -> Floats:
    moves = np.diff(y)
    return np.asarray(moves - median_filter(moves, min(_NEARBY, len(moves)), mode="mirror"))
