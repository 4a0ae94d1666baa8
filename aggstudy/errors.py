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


class CodeError(InputError):
    """Your own statistic, process or innovations raised an exception or returned nonsense.

    Examples
    --------
    >>> import aggstudy as ag
    >>> ag.statistic(lambda x: 1 / 0)([1.0, 3.0, 2.0, 5.0])
    Traceback (most recent call last):
    aggstudy.errors.CodeError: <lambda> raised ZeroDivisionError...
    """

    def __init__(self, message: str, replicate: int | None = None) -> None:
        super().__init__(message, replicate)
        self.replicate = replicate

    def __str__(self) -> str:
        return str(self.args[0])


class OutputError(InputError, OSError):
    """A file cannot be written."""
