"""Labelled axes, the clock, and the one bridge from xarray to a kernel."""
