"""`fit(x, order="auto")`: the period, the differences, the drift and the orders of each series."""

from aggstudy.estimation.automatic.advice import warn_of_structure
from aggstudy.estimation.automatic.options import automatic_estimator, entries, is_automatic

__all__ = ["automatic_estimator", "entries", "is_automatic", "warn_of_structure"]
