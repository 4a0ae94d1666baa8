"""Figures, on Matplotlib. Each function returns its Figure.

With ``ax=`` (an Axes for each panel) or ``figure=`` (an empty Figure or SubFigure), a function
draws there and leaves pyplot alone. With neither, pyplot makes a new figure.
"""

from aggstudy.views.figures.densities import densities
from aggstudy.views.figures.heatmap import heatmap
from aggstudy.views.figures.history import forecast, series
from aggstudy.views.figures.lines import curves, efficiency, power
from aggstudy.views.figures.paths import differencing, path
from aggstudy.views.figures.roots import roots
from aggstudy.views.figures.standard import study

__all__ = [
    "curves",
    "densities",
    "differencing",
    "efficiency",
    "forecast",
    "heatmap",
    "path",
    "power",
    "roots",
    "series",
    "study",
]
