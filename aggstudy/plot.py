"""Figures, on Matplotlib. Each function returns its Figure.

With ``ax=`` (an Axes for each panel) or ``figure=`` (an empty Figure or SubFigure), a function
draws there and leaves pyplot alone. With neither, pyplot makes a new figure.
"""

from aggstudy.views.figures.history import forecast, series
from aggstudy.views.figures.lines import curves, efficiency, power
from aggstudy.views.figures.paths import differencing, path

__all__ = ["curves", "differencing", "efficiency", "forecast", "path", "power", "series"]
