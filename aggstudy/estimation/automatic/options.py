"""The arguments of `fit` that say how much of the model is automatic."""

from typing import Any

from aggstudy.errors import InputError
from aggstudy.estimation.automatic.selection import Automatic
from aggstudy.estimation.likelihood import MaximumLikelihood
from aggstudy.estimation.regression import lag_count
from aggstudy.labelled import checks

MOST_KEPT = 50


def is_automatic(order: Any) -> bool:
    """Whether `order` holds text, which must then be ``"auto"`` or ``("auto", d, "auto")``."""
    entries = order if isinstance(order, tuple | list) else [order]
    return any(isinstance(entry, str) for entry in entries)


def automatic_estimator(
    order: Any, seasonal_order: Any, mean: Any, max_order: Any, restarts: Any, keep: Any
) -> Automatic:
    """The estimator for these arguments of `fit`, which are checked."""
    p, d, q = entries("order", [order] * 3 if isinstance(order, str) else order, "p, d, q")
    if not (_is_auto(p) and _is_auto(q)):
        raise InputError(
            f'order = {order!r} is not allowed: give "auto", ("auto", d, "auto") or (p, d, q)'
        )
    given = [None] * 4 if seasonal_order is None else seasonal_order
    *seasonal, period = entries("seasonal_order", given, "P, D, Q, period")
    big_p, big_d, big_q = (
        _optional(f"the seasonal {name}", value)
        for name, value in zip("PDQ", seasonal, strict=True)
    )
    if big_p or big_d or big_q:
        period = checks.whole("the period", period, 2)
    keep = None if keep is None else checks.whole("keep", keep, 1)
    if keep and keep > MOST_KEPT:
        raise InputError(f"keep = {keep} is too high: keep at most {MOST_KEPT} models")
    p, q = (lag_count("max_order", v) for v in entries("max_order", max_order, "p, q"))
    largest = MaximumLikelihood(
        (p, p),
        (q, q),
        seasonal_p=big_p or 1,
        seasonal_q=big_q or 1,
        restarts=checks.flag("restarts", restarts),
    )
    mean = None if mean is None else checks.flag("mean", mean)
    period = _optional("the period", period, 1)
    return Automatic(largest, _optional("d", d), big_p, big_d, big_q, period, mean, keep)


def entries(name: str, value: Any, names: str) -> list[Any]:
    """The entries of the argument `name`, which must have one for each of `names`."""
    is_list = isinstance(value, tuple | list) or getattr(value, "ndim", 0) == 1
    if not is_list or len(value) != len(names.split()):
        raise InputError(f"{name} = {value!r} is not allowed: give ({names})")
    return list(value)


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _optional(name: str, value: Any, minimum: int = 0) -> int | None:
    return None if value is None or _is_auto(value) else checks.whole(name, value, minimum)
