"""A series as seasons, a trend and dated changes, plus ARIMA noise."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from aggstudy.errors import SeriesError
from aggstudy.estimation.likelihood import MaximumLikelihood, difference
from aggstudy.kernels import likelihood, rows, status
from aggstudy.kernels.compiled import Floats, Ints, floats, ints
from aggstudy.labelled.batch import Batch

Order = tuple[int, int]

PILOT: Order = (1, 1)
_HIGHEST = 3
# Observations for each coefficient, beyond which an order is not tried.
_PER_COEFFICIENT = 5
# A longer series gets shorter searches: its first estimates are close, and its fits are slow.
LONG = 1000
# Residuals below this share of a series' range are its rounding errors.
_EXACT = 1e-9


@dataclass(frozen=True)
class Structure:
    """What is taken out of a series to leave stationary noise.

    Attributes
    ----------
    period
        Observations in a short cycle, or 1. Each of its seasons has an effect of its own.
    moving
        Whether those effects move, which takes a seasonal difference and a seasonal MA term.
    waves
        The length of each long cycle, and how many pairs of sine waves describe it.
    shifts, bends
        How many observations precede each change in the level, and each in the slope.
    """

    d: int = 0
    trend: bool = False
    period: int = 1
    moving: bool = False
    waves: tuple[tuple[float, int], ...] = ()
    shifts: tuple[int, ...] = ()
    bends: tuple[int, ...] = ()

    @property
    def unit_roots(self) -> int:
        """The differences of both kinds."""
        return self.d + self.moving

    @property
    def has_mean(self) -> bool:
        """Whether the differenced noise has a mean: its level, or its drift."""
        return self.unit_roots == 0 or (self.unit_roots == 1 and self.trend)

    def cuts(self, kind: str) -> tuple[int, ...]:
        """The shifts or the bends, by the kind of change that they are."""
        return {"level": self.shifts, "slope": self.bends}.get(kind, ())

    def differenced(self, tile: Floats) -> Floats:
        """`tile` after the differences of both kinds."""
        return difference(tile, self.d, self.moving, self.period)

    def seasons(self, slots: Ints) -> Floats:
        """The columns of the fixed seasonal effects, which sum to zero over a cycle."""
        columns = [np.empty((len(slots), 0))]
        if not self.moving:
            season = slots[:, None] % self.period
            columns.append((season == np.arange(1, self.period)) - 1.0 * (season == 0))
        for length, count in self.waves:
            angles = 2 * np.pi * slots[:, None] * np.arange(1, count + 1) / length
            columns.append(np.stack([np.cos(angles), np.sin(angles)], -1).reshape(len(slots), -1))
        return np.hstack(columns)

    def changes(self, n: int) -> Floats:
        """The columns of the shifts and the bends."""
        t = np.arange(n, dtype=float)[:, None]
        return np.hstack([t >= np.array(self.shifts), np.maximum(t + 1 - np.array(self.bends), 0)])

    def columns(self, slots: Ints) -> Floats:
        """The changes, the seasons, and the trend unless it is the drift of the noise."""
        line = np.arange(len(slots))[:, None][:, : self.trend and not self.unit_roots]
        return np.hstack([self.changes(len(slots)), self.seasons(slots), line])


@dataclass(frozen=True)
class Noise:
    """A fitted ARIMA model as a row, and the number of its ARMA coefficients."""

    row: Floats
    order: Order
    size: int
    bic: float


@dataclass(frozen=True)
class Regression:
    """A structure fitted by generalised least squares.

    `coefficients` belong to the structure's columns, and end with the mean of the noise if it has
    one. `residuals` are the one-step errors, each scaled to the variance of an innovation.
    """

    structure: Structure
    coefficients: Floats
    covariance: Floats
    noise: Noise
    residuals: Floats
    bic: float

    @property
    def ratios(self) -> Floats:
        """The t-ratio of each coefficient."""
        return np.asarray(self.coefficients / np.sqrt(np.diag(self.covariance)))

    def fixed(self, slots: Ints) -> Floats:
        """The part of the series that is not noise, at its slots from the first onwards."""
        columns = self.structure.columns(slots)
        return np.asarray(columns @ self.coefficients[: columns.shape[1]])

    def changes(self, n: int) -> Floats:
        """The part of `fixed` that the shifts and the bends make."""
        columns = self.structure.changes(n)
        return np.asarray(columns @ self.coefficients[: columns.shape[1]])


def fit_noise(values: Floats, structure: Structure, order: Order | None = None) -> Noise | None:
    """The exact maximum likelihood fit, or None if there is none.

    Without an `order`, the search goes from neighbour to neighbour while BIC falls.
    """
    batch = Batch(floats(values[:, None]), ints([0]))
    seasonal = int(structure.moving)
    room = len(structure.differenced(values)) // _PER_COEFFICIENT

    @cache
    def fit(p: int, q: int) -> Noise | None:
        shape = (structure.d, 0, seasonal, seasonal, structure.period if seasonal else 1)
        estimator = MaximumLikelihood(
            (p, p), (q, q), *shape, structure.has_mean, len(values) <= LONG, errors=False
        )
        found = {name: array[0] for name, array in estimator.method()(batch).items()}
        if found["status"] != status.OK:
            return None
        parts = {"ar": found["ar"][:p], "ma": found["ma"][:q], "seasonal_ar": np.empty(0)}
        row = rows.pack({**found, **parts, "mean": found["mu"]})
        return Noise(row, (p, q), p + q + seasonal, float(found["bic"]))

    def best_of(orders: list[Order]) -> Noise | None:
        fits = (fit(p, q) for p, q in orders if 0 <= min(p, q) <= max(p, q) <= _HIGHEST)
        return min(filter(None, fits), key=lambda noise: noise.bic, default=None)

    if order is not None:
        return fit(*order) or fit(0, 0)
    best = best_of([(p, q) for p, q in [(0, 0), (1, 0), (0, 1), PILOT] if p + q <= room])
    while best:
        p, q = best.order
        near = [(p + i, q + j) for i in (-1, 0, 1) for j in (-1, 0, 1) if p + i + q + j <= room]
        if (better := best_of(near)) is best:
            break
        best = better
    return best


def whiten(tile: Floats, row: Floats) -> Floats:
    """The exact one-step errors of differenced columns under the ARMA part of a model."""
    sizes = row[: rows.D].astype(int)
    points = np.tile(row[rows.HEADER : rows.HEADER + sizes.sum()], (tile.shape[1], 1))
    orders = ints([*sizes, row[rows.PERIOD]])
    return likelihood.predict(floats(tile), floats(points), orders, 0)[0]


def fit_regression(
    values: Floats, slots: Ints, structure: Structure, order: Order | None = None
) -> Regression:
    """Fit the columns and the noise in turn. The `order` is selected unless it is given."""
    columns = structure.columns(slots)
    count = columns.shape[1]
    table = structure.differenced(np.column_stack([values, columns]))
    table = np.column_stack([table, np.ones((len(table), int(structure.has_mean)))])
    coefficients, _, residuals = _least_squares(table)
    for attempt in [order or PILOT] * (count > 0) + [order]:
        exact = np.abs(residuals).max(initial=0) <= _EXACT * np.ptp(values)
        rest = values - columns @ coefficients[:count]
        if exact or (found := fit_noise(rest, structure, attempt)) is None:
            raise SeriesError(
                "a trend, seasons or steps describe the series exactly, or leave too little of it "
                "for a model: check that it is the right column, and not a counter or a flag"
            )
        noise = found
        coefficients, covariance, residuals = _least_squares(whiten(table, noise.row))
    if structure.has_mean:
        noise.row[rows.MEAN] = coefficients[-1]
    # Maximum likelihood takes no account of the variance that the columns have used up.
    noise.row[rows.SIGMA2] *= len(table) / max(len(table) - count, 1)
    bic = noise.bic + count * math.log(len(table))
    return Regression(structure, coefficients, covariance, noise, residuals, bic)


def _least_squares(table: Floats) -> tuple[Floats, Floats, Floats]:
    """The coefficients of the first column on the others, their covariance, and the residuals."""
    inverse = np.linalg.pinv(table[:, 1:])
    coefficients = inverse @ table[:, 0]
    residuals = table[:, 0] - table[:, 1:] @ coefficients
    variance = residuals @ residuals / max(len(residuals) - len(coefficients), 1)
    return coefficients, variance * inverse @ inverse.T, residuals
