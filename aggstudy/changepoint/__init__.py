"""Tests for a change in a series."""

from aggstudy.changepoint.mean import cusum_test, lr_test

__all__ = ["cusum_test", "lr_test"]
