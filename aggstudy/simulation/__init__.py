"""Simulated series, as lazy labelled cubes."""

from aggstudy.simulation.changes import LevelShift, ModelChange
from aggstudy.simulation.cube import simulate

__all__ = ["LevelShift", "ModelChange", "simulate"]
