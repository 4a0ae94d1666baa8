"""Figures on Matplotlib. `aggstudy.plot` names the public ones."""
