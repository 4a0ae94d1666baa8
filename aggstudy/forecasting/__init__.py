"""Forecasts of series and of their aggregates, and what aggregating first loses."""

from aggstudy.forecasting.comparison import efficiency
from aggstudy.forecasting.predict import forecast

__all__ = ["efficiency", "forecast"]
