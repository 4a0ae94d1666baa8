"""The result of `analyze` for people and for programs: words, tables, JSON and one page."""

from aggstudy.views.report.page import Report, report

__all__ = ["Report", "report"]
