"""The whole workflow for one series: prepare it, test it, model it and forecast it."""

from aggstudy.analysis.workflow import analyze

__all__ = ["analyze"]
