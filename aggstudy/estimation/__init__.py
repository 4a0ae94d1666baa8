"""Estimating ARIMA models: Hannan and Rissanen's three stages, and the way back from aggregates."""

from aggstudy.estimation.disaggregation import disaggregate
from aggstudy.estimation.fitting import fit
from aggstudy.estimation.regression import hannan_rissanen

__all__ = ["disaggregate", "fit", "hannan_rissanen"]
