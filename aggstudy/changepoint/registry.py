"""The tests by name, as study files and commands give them."""

from collections.abc import Callable
from typing import Any

from aggstudy.changepoint.autocovariance import AcfCusum, acf_cusum_test
from aggstudy.changepoint.base import ChangeTest
from aggstudy.changepoint.mean import (
    Cusum,
    EstimatedLR,
    KnownLR,
    Prepared,
    cusum_test,
    lr_test,
    prepare_cusum,
    prepare_lr,
)
from aggstudy.changepoint.parameters import (
    CusumOfSquares,
    ScoreCusum,
    cusum_squares_test,
    score_cusum_test,
)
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
    return builder(**known_options(name, options, allowed))


def prepare_test(test: str | Callable[..., Any], **options: Any) -> Prepared:
    """A test given by name or as its public function, and the inputs that its options hold."""
    name = _FUNCTIONS.get(test) if callable(test) else checks.choice("test", test, TESTS)
    if name is None:
        functions = ", ".join(function.__name__ for function in _FUNCTIONS)
        raise InputError(
            f"test = {test!r} is not allowed: give one of {functions} itself, with its options "
            f"as further keywords, or one of the names {', '.join(TESTS)}"
        )
    if name == "lr":
        return prepare_lr(**known_options(name, options, ("model", "p")))
    if name == "cusum-known" and isinstance(options.get("scale", ""), str):
        raise InputError("the test 'cusum-known' needs scale=, the long-run standard deviation")
    if name in ("cusum", "cusum-known"):
        return prepare_cusum(**known_options(name, options, ("scale",)))
    return build_test(name, **options), {}


def known_options(name: str, options: dict[str, Any], allowed: tuple[str, ...]) -> dict[str, Any]:
    """`options`, if the test called `name` has them all."""
    for option in options:
        if option not in allowed:
            raise InputError(
                f"the test {name!r} has no option {option!r}. {checks.suggestion(option, allowed)}"
            )
    return options
