"""Estimating ARIMA models: the three stages of Hannan and Rissanen's procedure."""

from aggstudy.estimation.fitting import fit
from aggstudy.estimation.regression import hannan_rissanen

__all__ = ["fit", "hannan_rissanen"]
