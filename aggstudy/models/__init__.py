"""The models and their algebra."""

from aggstudy.models.arima import ARIMA
from aggstudy.models.varma import VARMA

__all__ = ["ARIMA", "VARMA"]
