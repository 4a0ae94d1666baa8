"""The tests by name, as study files and commands give them."""

from collections.abc import Callable
from typing import Any

from aggstudy.changepoint.autocovariance import AcfCusum
from aggstudy.changepoint.base import ChangeTest
from aggstudy.changepoint.mean import Cusum, EstimatedLR, KnownLR
from aggstudy.changepoint.parameters import CusumOfSquares, ScoreCusum
from aggstudy.errors import InputError
from aggstudy.labelled import checks

# Each name's builder, and the options that it takes.
TESTS: dict[str, tuple[Callable[..., ChangeTest], tuple[str, ...]]] = {
    "lr": (KnownLR, ()),
    "lr-estimated": (EstimatedLR, ("p",)),
    "cusum": (lambda: Cusum("self"), ()),
    "cusum-lee-wei": (lambda: Cusum("lee-wei"), ()),
    "cusum-hac": (lambda: Cusum("hac"), ()),
    "cusum-known": (lambda: Cusum("known"), ()),
    "cusum-squares": (CusumOfSquares, ("p",)),
    "score-cusum": (ScoreCusum, ("p",)),
    "acf-cusum": (AcfCusum, ("lags", "d", "bandwidth", "ar_order")),
}


def build_test(name: str, **options: Any) -> ChangeTest:
    """The test called `name`, with its options checked."""
    builder, allowed = TESTS[checks.choice("test", name, TESTS)]
    for option in options:
        if option not in allowed:
            raise InputError(
                f"the test {name!r} has no option {option!r}. {checks.suggestion(option, allowed)}"
            )
    return builder(**options)
