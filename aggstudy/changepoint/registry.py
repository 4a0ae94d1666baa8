"""The tests by name, as study files and commands give them."""

from collections.abc import Callable
from functools import partial
from typing import Any

from aggstudy.changepoint.autocovariance import AcfCusum, acf_cusum_test
from aggstudy.changepoint.base import ChangeTest
from aggstudy.changepoint.mean import Cusum, EstimatedLR, KnownLR
from aggstudy.changepoint.mean_tests import cusum_test, lr_test, prepare_cusum, prepare_lr
from aggstudy.changepoint.options import Prepared, prepare
from aggstudy.changepoint.own import Statistic, known_options
from aggstudy.changepoint.parameters import (
    CusumOfSquares,
    ScoreCusum,
    cusum_squares_test,
    score_cusum_test,
)
from aggstudy.changepoint.shifts import BrokenLine, SeveralShifts, SlopeLR
from aggstudy.errors import InputError
from aggstudy.labelled import checks

# Each name's builder, and the options that it takes.
TESTS: dict[str, tuple[Callable[..., ChangeTest], tuple[str, ...]]] = {
    "lr": (KnownLR, ("at",)),
    "lr-exact": (partial(KnownLR, start="exact"), ("at",)),
    "lr-estimated": (EstimatedLR, ("p", "at")),
    "cusum": (partial(Cusum, "self"), ("at",)),
    "cusum-lee-wei": (partial(Cusum, "lee-wei"), ("at",)),
    "cusum-hac": (partial(Cusum, "hac"), ("at",)),
    "cusum-known": (partial(Cusum, "known"), ("at",)),
    "shifts": (SeveralShifts, ()),
    "lr-slope": (SlopeLR, ()),
    "bend": (BrokenLine, ()),
    "cusum-squares": (CusumOfSquares, ("p", "scale")),
    "score-cusum": (ScoreCusum, ("p",)),
    "acf-cusum": (AcfCusum, ("lags", "d", "bandwidth", "ar_order")),
}

_FUNCTIONS: dict[Callable[..., Any], str] = {
    lr_test: "lr",
    cusum_test: "cusum",
    cusum_squares_test: "cusum-squares",
    score_cusum_test: "score-cusum",
    acf_cusum_test: "acf-cusum",
}


def build_test(name: str, **options: Any) -> ChangeTest:
    """The test called `name`, with its options checked."""
    builder, allowed = TESTS[checks.choice("test", name, TESTS)]
    known_options(name, options, allowed)
    return builder(**options)


def prepare_test(test: str | Callable[..., Any], /, **options: Any) -> Prepared:
    """A test given by name, as its public function or as a `Statistic`, with its options."""
    if isinstance(test, Statistic):
        return prepare(test.tried, options)
    name = _FUNCTIONS.get(test) if callable(test) else checks.choice("test", test, TESTS)
    if name is None:
        functions = ", ".join(function.__name__ for function in _FUNCTIONS)
        raise InputError(
            f"test = {test!r} is not allowed: give one of {functions} itself, with its options "
            f"as further keywords; one of the names {', '.join(TESTS)}; or your own function, "
            "under @aggstudy.statistic"
        )
    if name == "lr":
        known_options(name, options, ("model", "p", "start", "at"))
        return prepare_lr(**options)
    if name == "lr-exact":
        known_options(name, options, ("model", "at"))
        if options.get("model") is None:
            raise InputError("the test 'lr-exact' needs model=, the model of the series")
        return prepare_lr(**options, start="exact")
    if name == "cusum-known" and isinstance(options.get("scale", ""), str):
        raise InputError("the test 'cusum-known' needs scale=, the long-run standard deviation")
    if name in ("cusum", "cusum-known"):
        known_options(name, options, ("scale", "at"))
        return prepare_cusum(**options)
    return prepare(partial(build_test, name), options)
