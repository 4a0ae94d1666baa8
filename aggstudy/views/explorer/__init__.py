"""The explorer: one offline HTML page on which a cube is sliced, drawn and downloaded."""

from aggstudy.views.explorer.page import Explorer, explore

__all__ = ["Explorer", "explore"]
