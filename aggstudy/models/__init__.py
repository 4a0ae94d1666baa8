"""The models and their algebra."""

from aggstudy.models.arima import ARIMA

__all__ = ["ARIMA"]
