"""Labelled axes, the clock, the NaN rule, and what a method is."""
