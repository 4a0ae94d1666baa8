"""`analyze`: the steps from one series to its result, in order."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from aggstudy import __version__
from aggstudy.analysis import account, results
from aggstudy.analysis.battery import Preparation, run_battery
from aggstudy.analysis.changes import SHORTEST_SEGMENT, Change, Locator, spreads
from aggstudy.analysis.choice import choose_model, clear_changes
from aggstudy.analysis.forecasts import forecast_table, rolling_table
from aggstudy.analysis.models import fit_direct, model_table
from aggstudy.analysis.regression import Regression
from aggstudy.analysis.seasons import find_seasons
from aggstudy.analysis.settings import Settings
from aggstudy.analysis.subject import Subject, subject_of
from aggstudy.errors import SeriesError
from aggstudy.labelled.series import SeriesLike
from aggstudy.models.equation import equation

_SHORTEST_HORIZON = 8


def analyze(
    x: SeriesLike,
    m: int | Sequence[int] | None = None,
    *,
    how: str = "mean",
    log: bool = False,
    calendar: str | None = None,
    frequency: str | None = None,
    period: float | None = None,
    seasonal: str = "auto",
    trend: bool | None = None,
    d: int | None = None,
    missing: str = "error",
    horizon: int | None = None,
    alpha: float = 0.05,
    level: float = 0.95,
    bootstrap: int | None = None,
    seed: int = 0,
    dim: str = "time",
) -> xr.Dataset:
    """Did a series change, when, do its aggregates show it, and how are they best forecast?

    The seasons, the trend and the differences are found first. Tests for a change in the level,
    the slope, the variance and the dynamics then run at each m, and one bootstrap of them all
    gives a verdict that allows for their number.

    Parameters
    ----------
    x : DataArray, Series, list or 1-D array
        One series of 20 to 50,000 observations.
    m : int or list, optional
        Observations per block; 1 is always included. The default suits the frequency. An m that
        leaves fewer than 12 blocks is skipped with a note.
    how : {"mean", "sum", "first", "last"}
        How a block's observations combine.
    log : bool
        Analyse the logs. Means are then geometric, and forecasts return to the units of `x`.
    calendar : {"week", "month", "quarter", "year"}, optional
        First take `x` to whole calendar periods, by `how`.
    frequency : str, optional
        That of a series without dates: annual, half-yearly, quarterly, monthly, weekly, daily,
        business-daily or hourly.
    period : float, optional
        Observations in the seasonal cycle, in place of the frequency's.
    seasonal : {"auto", "none", "fixed", "moving"}
    trend : bool, optional
        Whether there is a linear trend, which after one difference is a drift.
    d : {0, 1, 2}, optional
        The differences, besides the seasonal one that moving seasons take.
    missing : {"error", "interpolate", "drop"}
        As in `read_series`.
    horizon : int, optional
        How many observations ahead to forecast. The default is two of the longest blocks.
    alpha : float
        The level of the verdict.
    level : float
        The coverage of the intervals, for dates and for forecasts.
    bootstrap : int, optional
        The number of draws: by default 1999, and down to 399 for a long series.
    seed : int
        The seed of the draws.
    dim : str
        The time dimension.

    Returns
    -------
    Dataset
        ``changed`` and ``overall_pvalue``; the ``change_`` variables over ``change``; the tests
        over ``m`` and ``test``; the models over ``m`` and ``source``, so that
        ``result.sel(m=3, source="implied")`` serves as a model; and the ``forecast``,
        ``efficiency`` and ``rolling_`` variables. ``attrs["preparation"]`` and ``attrs["notes"]``
        say what was done. Every variable has a ``long_name``.

    Examples
    --------
    >>> import aggstudy as ag
    >>> result = ag.analyze(ag.datasets.nile())
    >>> bool(result.changed), result.change_kind.values, result.change_location.dt.year.values
    (True, array(['level'], dtype='<U5'), array([1898]))
    """
    shape = (calendar, frequency, period, seasonal, trend, d)
    settings = Settings(m, how, log, *shape, horizon, alpha, level, bootstrap, seed)
    subject = subject_of(x, dim, missing, calendar, how, settings.log)
    found = settings.frequency_for(subject)
    aggregates = settings.blocks_for(subject, found)
    values, slots, draws = subject.values, subject.slots(), settings.draws(len(subject.values))

    seasons = find_seasons(values, slots, settings.cycles_for(subject, found), seasonal)
    given = clear_changes(values, slots, seasons, settings.trend)
    null = choose_model(values, slots, given, settings.d, settings.trend)
    prepared = Preparation(values, slots, null)
    outcome = run_battery(prepared, aggregates, draws, settings.seed, settings.alpha)
    if np.isnan(outcome.adjusted).all():
        raise SeriesError("no test gives a statistic for this series: it varies too little")
    locator = Locator(prepared, aggregates, outcome, settings.alpha, settings.level, settings.seed)
    changes = locator.changes()

    fit = _with_changes(subject, settings, null, changes)
    noise = values - fit.fixed(slots)
    direct = [fit.noise, *(fit_direct(noise, fit.structure, blocks) for blocks in aggregates[1:])]
    horizon = settings.horizon or max(2 * aggregates[-1].m, _SHORTEST_HORIZON)
    inflation = _latest_variance(subject, fit, changes)
    tables = [
        results.series_table(subject, found, aggregates),
        results.battery_table(subject, locator),
        results.change_table(subject, changes, fit),
        model_table(noise, fit, aggregates, direct),
        forecast_table(subject, fit, aggregates, direct, horizon, settings.level, inflation),
        rolling_table(subject, fit, aggregates, direct, settings.level),
    ]
    done = account.preparation(subject, found, settings, null.structure, fit.structure)
    return xr.merge(tables, join="exact", compat="equals").assign_attrs(
        analysis_format=results.FORMAT,
        aggstudy_version=__version__,
        name=subject.series.name,
        frequency=found.name,
        how=how,
        log=int(settings.log),
        seasonal=account.seasonal_kind(null.structure),
        trend=int(null.structure.trend),
        differences=null.structure.d,
        alpha=settings.alpha,
        level=settings.level,
        bootstrap=draws,
        bootstrap_seed=str(settings.seed),
        null_model=equation(null.noise.row),
        variance_factor=inflation,
        cautions="\n".join(account.cautions(subject, found, settings, fit)),
        preparation="\n".join(done),
        notes="\n".join(subject.notes),
    )


def _with_changes(
    subject: Subject, settings: Settings, null: Regression, changes: list[Change]
) -> Regression:
    """The model for forecasts, chosen anew if the changes in the mean are not those set aside."""
    shifts, bends = (tuple(results.cuts_of(changes, kind)) for kind in ("level", "slope"))
    given = replace(null.structure, shifts=shifts, bends=bends)
    if given == null.structure:
        return null
    return choose_model(subject.values, subject.slots(), given, settings.d, settings.trend)


def _latest_variance(subject: Subject, fit: Regression, changes: list[Change]) -> float:
    """The variance since its last change over that of the model, if enough has been seen of it."""
    cuts, n = results.cuts_of(changes, "variance"), len(subject.values)
    if not cuts or n - cuts[-1] < SHORTEST_SEGMENT:
        return 1.0
    return float(spreads(fit.residuals, n, cuts)[-1] ** 2 / np.mean(fit.residuals**2))
