"""Made-up series with the changes that a reader would see in them."""

from pathlib import Path

import aggstudy as ag


def case(name):
    return ag.read_series(Path(__file__).parent / "fixtures" / "series" / f"{name}.csv")
