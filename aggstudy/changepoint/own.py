"""The user's own statistic, as a test like the built-in ones."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np
import xarray as xr

from aggstudy.changepoint.autoregression import NO_PATH
from aggstudy.changepoint.base import ChangeTest
from aggstudy.changepoint.bootstrap import RESIDUAL, WILD, NullStatistics
from aggstudy.changepoint.options import prepare
from aggstudy.changepoint.sieve import SieveFitter, fit_sieve
from aggstudy.engine.own_statistic import Code
from aggstudy.errors import AggstudyError, CodeError, InputError
from aggstudy.kernels.compiled import Floats, Ints
from aggstudy.kernels.random import Streams
from aggstudy.labelled import checks
from aggstudy.labelled.batch import Batch, Output, Results
from aggstudy.labelled.series import SeriesLike
from aggstudy.labelled.tails import TAILS

_OWN_KEYWORDS = ("bootstrap", "seed", "resample", "path", "dim")
_OWN_OUTPUTS = ("status", "bootstrap_failed", "bootstrap_statistic")
_TRIAL_LENGTHS = (240, 1200, 60)


class Statistic:
    """What `statistic` returns. Call it as you would a built-in test.

    Attributes
    ----------
    name, function, tail, vectorized
        The function's name, the function as it was written, and the arguments of `statistic`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        tail: str = "upper",
        vectorized: bool = False,
        outputs: Iterable[str] | None = None,
    ) -> None:
        if isinstance(function, Statistic):
            function = function.function
        if not callable(function):
            raise InputError(
                f"function = {function!r} cannot be called: write @statistic, or name the "
                'arguments, as in @statistic(tail="lower")'
            )
        functools.update_wrapper(self, function, updated=())
        self.function: Callable[..., Any] = function
        self.name = str(getattr(function, "__name__", "statistic"))
        self.tail = checks.choice("tail", tail, TAILS)
        self.vectorized = checks.flag("vectorized", vectorized)
        named = [outputs] if isinstance(outputs, str) else outputs
        self._declared = None if named is None else self._checked_outputs(named)
        for name in {*_OWN_KEYWORDS} & {parameter.name for parameter in self._parameters()}:
            raise InputError(
                f"{self.name} has an option {name!r}, which every test takes for itself: "
                "give yours another name"
            )

    def __repr__(self) -> str:
        return f"<statistic {self.name}, {self.tail} tail>"

    def __call__(
        self,
        x: SeriesLike,
        /,
        *values: Any,
        bootstrap: int | None = None,
        seed: int | None = None,
        resample: str | None = None,
        path: bool = False,
        dim: str = "time",
        **options: Any,
    ) -> xr.Dataset:
        """The statistic of every series of `x`, with the function's own options."""
        places = [p.name for p in self._parameters() if p.kind is p.POSITIONAL_OR_KEYWORD]
        if len(values) > len(places) or options.keys() & set(places[: len(values)]):
            raise InputError(
                f"{self.name} was given too many values, or one twice: after the series it takes "
                f"{', '.join(places) or 'none'}"
            )
        options = dict(zip(places, values, strict=False)) | options
        numbered = "replicate" in (*getattr(x, "dims", ()), *getattr(x, "coords", ()))
        prepared = prepare(functools.partial(self.tried, numbered), options)
        if path and not any("path" in getattr(test, "outputs", ()) for test in prepared.tests):
            raise InputError(
                f'path = True is not allowed: {self.name} returns no "path". Add one to its '
                "dict, with a number for each observation"
            )
        return prepared.run(
            x, bootstrap=bootstrap, seed=seed, resample=resample, path=path, dim=dim
        )

    def build(
        self, options: Mapping[str, Any], outputs: Sequence[str] = (), numbered: bool = True
    ) -> "OwnTest":
        """The test with these `options`, whose further `outputs` are known."""
        parameters = self._parameters()
        if not any(p.kind is p.VAR_KEYWORD for p in parameters):
            known_options(self.name, options, [p.name for p in parameters])
        for p in parameters:
            if p.default is p.empty and p.kind is not p.VAR_KEYWORD and p.name not in options:
                raise InputError(f"the test {self.name!r} needs its option {p.name!r}: give it")
        code = Code(self.name, self.function, self.vectorized, dict(options), numbered)
        # Plain defaults are written out, so that a result says what was computed.
        plain = {p.name: p.default for p in parameters if isinstance(p.default, int | float | str)}
        return OwnTest(code, tuple(outputs), plain, self.name, self.tail)

    def tried(self, numbered: bool = True, /, **options: Any) -> "OwnTest":
        """As `build`, with the outputs that the function gives for a made-up series.

        A lazy result needs their names before any real series exists.
        """
        if self._declared is not None:
            return self.build(options, self._declared, numbered)
        code, rng = self.build(options).code, np.random.default_rng(0)
        for length in _TRIAL_LENGTHS:
            trial = Batch(10 + rng.uniform(size=(length, 2)), np.arange(2))
            try:
                with np.errstate(all="ignore"):
                    found = code(trial if self.vectorized else trial.take(np.array([0])))
            except AggstudyError:  # if the fault is the function's, a real series will show it
                continue
            if len(found) > 1 or not np.isnan(found["statistic"]).all():
                return self.build(options, self._checked_outputs(found), numbered)
        return self.build(options, (), numbered)

    def _parameters(self) -> list[inspect.Parameter]:
        """Those after the series."""
        try:
            after = list(inspect.signature(self.function).parameters.values())[1:]
        except (TypeError, ValueError):  # a compiled function need not show any
            return []
        return [p for p in after if p.kind not in (p.VAR_POSITIONAL, p.POSITIONAL_ONLY)]

    def _checked_outputs(self, names: Iterable[Any]) -> tuple[str, ...]:
        further = tuple(name for name in names if name != "statistic")
        for name in further:
            if not isinstance(name, str) or not name.isidentifier() or name in _OWN_OUTPUTS:
                raise InputError(
                    f"{self.name} cannot have an output {name!r}: name it with letters, digits "
                    f"and underscores, and not {', '.join(_OWN_OUTPUTS)}"
                )
        return further


@dataclass(frozen=True)
class OwnTest(ChangeTest):
    """A `Statistic` with its options settled. `outputs` are those besides the statistic."""

    code: Code
    outputs: tuple[str, ...]
    defaults: Mapping[str, Any] = field(default_factory=dict)
    title: str = ""
    side: str = "upper"

    null = alternative = "as the statistic defines it"
    schemes = (RESIDUAL, WILD)

    @property
    def options(self) -> dict[str, Any]:
        return {**self.defaults, **self.code.options}

    @property
    def min_length(self) -> int:
        return 2

    @property
    def cost(self) -> float:
        return 30.0 if self.code.vectorized else 300.0

    @property
    def locates(self) -> bool:
        return "location" in self.outputs

    @property
    def has_limit_law(self) -> bool:
        return "pvalue" in self.outputs

    @property
    def extras(self) -> Mapping[str, Output]:
        return {name: Output(name) for name in self.outputs if name not in ("location", "path")}

    def statistics(self, batch: Batch, path: Floats) -> Results:
        (n, count), results = batch.values.shape, self.code(batch)
        for name in results.keys() - {"statistic", *self.outputs}:
            names = [key for key in dict.fromkeys([*self.outputs, *results]) if key != "statistic"]
            raise InputError(
                f"{self.title} returned {name!r}, which it did not for a made-up trial series: "
                f"name its outputs, as in @statistic(outputs={names})"
            )
        if (own := results.pop("path", None)) is not None and len(path):
            path[:] = own.T
        for name in {*self.outputs} - {"path", *results}:
            results[name] = np.full(count, np.nan)
        if self.locates:
            where = np.where(np.isfinite(results["statistic"]), results["location"], np.nan)
            for lane in np.flatnonzero((where >= n) | (where > np.floor(where))):
                raise self.code.fault(
                    f"{self.title} returned the location {where[lane]:g} for {n} observations",
                    batch,
                    int(lane),
                    "give the index, from 0, of the last one before the change",
                )
        return results

    def tail(self, results: Results) -> Floats | None:
        return results.get("pvalue")

    def trimmed(self, batch: Batch, margin: int) -> Results:
        # The function cannot be told of the margin, so a location within it moves to its edge.
        results = self.statistics(batch, NO_PATH)
        good = np.isfinite(results["statistic"])
        if margin:
            good &= results["location"] >= 0
            results["location"] = results["location"].clip(
                margin - 1, len(batch.values) - margin - 1
            )
        return results | {"statistic": np.where(good, results["statistic"], np.nan)}

    def null_statistics(
        self, batch: Batch, scheme: str, margin: int = 0, fitter: SieveFitter = fit_sieve
    ) -> NullStatistics:
        null = super().null_statistics(batch, scheme, margin, fitter)

        def drawn(series: Ints, streams: Streams) -> Floats:
            try:
                return null(series, streams)
            except CodeError as error:
                message = f"{error}, in a bootstrap draw"
                raise CodeError(message, error.replicate) from error.__cause__

        return drawn


def known_options(name: str, options: Iterable[str], allowed: Sequence[str]) -> None:
    """Refuse an option that the test called `name` does not have."""
    for option in options:
        if option not in allowed:
            raise InputError(
                f"the test {name!r} has no option {option!r}. {checks.suggestion(option, allowed)}"
            )


@overload
def statistic(
    function: Callable[..., Any],
    *,
    tail: str = ...,
    vectorized: bool = ...,
    outputs: Iterable[str] | None = ...,
) -> Statistic: ...


@overload
def statistic(
    *, tail: str = ..., vectorized: bool = ..., outputs: Iterable[str] | None = ...
) -> Callable[[Callable[..., Any]], Statistic]: ...


def statistic(
    function: Callable[..., Any] | None = None,
    *,
    tail: str = "upper",
    vectorized: bool = False,
    outputs: Iterable[str] | None = None,
) -> Statistic | Callable[[Callable[..., Any]], Statistic]:
    """Make your function a test, for cubes, studies and `find_changes`.

    Call the result as ``test(x, **options, bootstrap=, seed=, resample=, path=, dim=)``. Any option
    may be an `axis`. The bootstrap draws stationary autoregressions without a change, so it suits
    only that null. It resamples the residuals, unless you pass ``resample="wild"``.

    Parameters
    ----------
    function : callable
        Takes the values of one series as a 1-D array of its own, then its options. It returns a
        number, or a dict with ``"statistic"`` and further numbers. Among them, ``"location"`` is
        the index, from 0, of the last observation before a change, and ``"pvalue"`` gives a study
        its nominal size. A ``"path"`` has a number for each observation. A statistic that is not
        finite counts the series as failed; an exception stops the run with a `CodeError`.
    tail : {"upper", "lower", "both"}
        Where the test rejects. ``"both"`` gives each tail half of the level.
    vectorized : bool
        Pass many series at once, as a (series, time) array, and take one number for each.
    outputs : list of str, optional
        The further outputs. By default a call on a made-up series finds them.

    Returns
    -------
    Statistic
        A test whose result has ``statistic``, the further outputs and ``status``. The function
        itself stays available as its ``function``.

    Examples
    --------
    >>> import aggstudy as ag
    >>> @ag.statistic(tail="both")
    ... def rise(x, k=1):
    ...     return (x[k:] - x[:-k]).mean()
    >>> rise([1.0, 2.0, 4.0, 7.0], k=ag.axis("k", [1, 3])).statistic.values
    array([2., 6.])
    """
    make = functools.partial(Statistic, tail=tail, vectorized=vectorized, outputs=outputs)
    return make if function is None else make(function)
