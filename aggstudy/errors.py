"""The errors that aggstudy raises on purpose. Each message names a cause and a remedy."""


class AggstudyError(Exception):
    """The base of every error that aggstudy raises on purpose.

    Examples
    --------
    >>> import aggstudy as ag
    >>> try:
    ...     ag.axis("phi", [])
    ... except ag.AggstudyError as error:
    ...     print(error)
    axis 'phi' is empty: give it at least one value
    """


class InputError(AggstudyError, ValueError):
    """An argument, a file or a setting is not allowed.

    Examples
    --------
    >>> import aggstudy as ag
    >>> ag.ARIMA(sigma2=-1)
    Traceback (most recent call last):
    aggstudy.errors.InputError: sigma2 = -1 is not allowed: ...
    """


class SeriesError(InputError):
    """A lone series is too short, constant, gapped, infinite or singular.

    In a batch the same faults are a ``status`` instead.

    Examples
    --------
    >>> import aggstudy as ag
    >>> ag.cusum_test([1.0] * 20)
    Traceback (most recent call last):
    aggstudy.errors.SeriesError: the series is constant...
    """


class ConvergenceError(AggstudyError, ArithmeticError):
    """An iteration did not reach an answer that can be trusted.

    Examples
    --------
    >>> import aggstudy as ag
    >>> issubclass(ag.ConvergenceError, ag.AggstudyError)
    True
    """


class OutputError(InputError, OSError):
    """A file cannot be written."""
