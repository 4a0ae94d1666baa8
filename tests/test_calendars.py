"""Zones, periods, text and the calendars of climate models, through the labelled API."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import aggstudy as ag

AR = ag.ARIMA(ar=[0.5])
ZONES = [
    None,
    "Asia/Tokyo",
    "Asia/Kathmandu",
    "Europe/London",
    "America/New_York",
    "America/Santiago",
    "America/Havana",
    "Australia/Lord_Howe",
]
CALENDARS = ["noleap", "360_day", "all_leap", "julian", "standard"]
RULES = {"day": "D", "week": "W", "month": "MS", "quarter": "QS", "year": "YS"}
# Each frequency, with enough observations for several of each period that it fills.
CASES = [
    ("30min", 30_000, ["day", "week", "month"]),
    ("h", 12_000, ["day", "week", "month", "quarter"]),
    ("6h", 5_000, ["day", "week", "month", "year"]),
    ("D", 2_000, ["week", "month", "quarter", "year"]),
    ("7D", 400, ["month", "quarter", "year"]),
    ("MS", 120, ["quarter", "year"]),
    ("ME", 120, ["quarter", "year"]),
    ("QS", 60, ["year"]),
]


def model_dates(start, periods, freq, calendar="noleap"):
    return xr.date_range(start, periods=periods, freq=freq, calendar=calendar, use_cftime=True)


def series(index, values=None, **attrs):
    values = np.random.default_rng(1).normal(size=len(index)) if values is None else values
    return xr.DataArray(np.asarray(values, float), {"time": ("time", index, attrs)}, "time")


def totals(x, m, **options):
    return ag.aggregate(x, m, **options).dropna("time").values.tolist()


def holds_to_resample(rng, index, periods, resampled):
    """A stretch with holes, cut from `index`, gives the periods that `resampled` finds whole."""
    n = len(index)
    values = rng.normal(size=n)
    kept = np.zeros(n, bool)
    kept[rng.integers(n // 8, n // 4) : -rng.integers(n // 8, n // 4)] = True
    kept[rng.integers(n, size=rng.integers(3))] = False
    x = (
        series(index, values).where(kept)
        if rng.random() < 0.5
        else series(index[kept], values[kept])
    )
    for period in periods:
        how = rng.choice(["sum", "mean", "first", "last"])
        whole = resampled(kept, period, "min") == 1
        if not whole.any() and x.notnull().all():
            with pytest.raises(ag.InputError, match="no calendar block"):
                ag.aggregate(x, period, how)
            continue
        ends = resampled(np.arange(n), period, "max")[whole].astype(int)
        found = ag.aggregate(x, period, how).dropna("time")
        np.testing.assert_allclose(found, resampled(values, period, how)[whole], atol=1e-10)
        expected, labels = index[ends], found.indexes["time"]
        if getattr(expected, "tz", None) and not labels.tz:
            expected, labels = expected.tz_localize(None).normalize(), labels.normalize()
        assert list(labels) == list(expected)


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize(("freq", "n", "periods"), [*CASES, ("B", 1500, ["week", "month"])])
def test_calendar_aggregates_are_those_of_pandas(zone, freq, n, periods):
    rng = np.random.default_rng([ZONES.index(zone), n, len(freq)])
    start = pd.Timestamp("2008-01-01") + pd.Timedelta(days=int(rng.integers(3000)))
    index = pd.date_range(start, periods=n, freq=freq)
    if zone and freq in ("30min", "h", "6h"):
        index = index.tz_localize("UTC").tz_convert(zone)
    elif zone:
        index = index.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")

    def resampled(values, period, how):
        # On the wall clock, since pandas cannot always bin where midnight is skipped or repeated.
        grouped = pd.Series(values * 1.0, index.tz_localize(None)).sort_index(kind="stable")
        if zone not in ("America/Santiago", "America/Havana"):
            grouped = pd.Series(values * 1.0, index)
        return grouped.resample(RULES[period]).agg(how).to_numpy()

    holds_to_resample(rng, index, periods, resampled)


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize(("freq", "n", "periods"), [("6h", 160, ["day"]), *CASES[3:]])
def test_calendar_aggregates_are_those_of_xarray(calendar, freq, n, periods):
    rng = np.random.default_rng([CALENDARS.index(calendar), n, len(freq)])
    start = f"{rng.integers(1, 2300):04}-{rng.integers(1, 13):02}-{rng.integers(1, 29):02}"
    index = model_dates(start, n, freq, calendar)

    def resampled(values, period, how):
        bins = series(index, np.arange(n)).resample(time=RULES[period]).groups.values()
        reduce = {"first": lambda v: v[0], "last": lambda v: v[-1]}.get(how) or getattr(np, how)
        return np.array([reduce(values[rows]) for rows in bins], float)

    holds_to_resample(rng, index, [period for period in periods if period != "week"], resampled)


@pytest.mark.parametrize("dtype", ["int64", "uint8", "Int64", "Float32", object])
def test_a_series_of_whole_numbers(dtype):
    assert totals(pd.Series([1, 2, 3, 4], dtype=dtype), 2) == [3, 7]


def test_tokyo_hours_make_tokyo_months():
    hours = pd.date_range("2021-01-01", "2021-04-30 23:00", freq="h", tz="Asia/Tokyo")
    text = pd.Series(hours.month, [hour.isoformat() for hour in hours])
    for x in (pd.Series(hours.month, hours), series(hours, hours.month).chunk(), text):
        assert totals(x, "month") == [744, 1344, 2232, 2880]
        assert ag.aggregate(x, "month").dropna("time").indexes["time"][-1] == hours[-1]


def test_santiago_days_of_which_one_starts_at_one():
    days = pd.date_range("2023-08-01", "2023-10-31")
    x = pd.Series(1, days.tz_localize("America/Santiago", nonexistent="shift_forward"))
    assert (x.index.hour == 1).sum() == 1
    assert totals(x, "month") == [31, 30, 31]
    assert ag.apply(len, x.cumsum()) == 92


@pytest.mark.parametrize("zone", ["Europe/Paris", "America/Santiago", "America/Nuuk"])
def test_local_days_are_a_series_and_are_forecast(zone):
    hours = pd.date_range("2024-01-01", "2024-12-31 23:00", freq="h", tz=zone)
    lengths = pd.Series(1, hours.tz_localize(None).normalize()).groupby(level=0).sum()
    for m in ("day", 24):
        days = ag.aggregate(pd.Series(1, hours), m, align="calendar")
        assert days.dropna("time").values.tolist() == lengths.tolist()
        assert ag.apply(len, days) == ag.apply(len, days.dropna("time")) == 366
        ahead = ag.forecast(pd.Series(1, hours[:48]), ag.ARIMA(mean=1), 364, m, align="calendar")
        np.testing.assert_allclose(ahead.forecast, lengths[2:])
        assert list(ahead.time.values) == list(hours[lengths.cumsum() - 1][2:].tz_convert(None))
    with pytest.raises(ag.InputError, match="daylight saving"):
        ag.aggregate(pd.Series(1, hours), 24, weights=np.ones(24), align="calendar")


def test_a_lost_hour_of_autumn_is_a_gap():
    hours = pd.date_range("2021-10-30", periods=72, freq="h", tz="Europe/Paris")
    with pytest.raises(ag.SeriesError, match="gap between 2021-10-31T02:00:00\\+02:00 and"):
        ag.cusum_test(series(hours[~hours.tz_localize(None).duplicated()]))


YEARS = pd.date_range("1950", periods=40, freq="YS")
SPELLINGS = {
    "datetime64": YEARS,
    "cftime": model_dates("1950", 40, "YS"),
    "days": YEARS.strftime("%Y-%m-%d"),
    "times": YEARS.strftime("%Y-%m-%dT%H:%M:%SZ"),
    "digits": YEARS.strftime("%Y%m%d"),
    "bytes": pd.Index(YEARS.strftime("%Y-%m-%d").to_numpy().astype("S").tolist()),
    "months": YEARS.strftime("%Y-%m"),
    "years": YEARS.strftime("%Y"),
    "quarters": YEARS.strftime("%YQ1"),
    "periods": YEARS.to_period("Y"),
    "objects": pd.Index(YEARS.date),
    "categories": pd.CategoricalIndex(YEARS.strftime("%Y-%m-%d")),
}


@pytest.mark.parametrize("index", SPELLINGS.values(), ids=SPELLINGS)
def test_reversed_repeated_and_skipped_dates_in_any_spelling(index):
    for order in (np.arange(40)[::-1], np.r_[:20, 19:39]):
        with pytest.raises(ag.InputError, match="time must increase"):
            ag.cusum_test(series(index[order]))
    with pytest.raises(ag.SeriesError, match="gap between 1959-01-01 and 1961-01-01"):
        ag.cusum_test(series(index.delete(10)))
    assert ag.cusum_test(series(index.delete(10)).expand_dims(case=2)).status.values.tolist() == [
        3,
        3,
    ]
    assert ag.cusum_test(series(index) + 20 * (np.arange(40) // 25)).location.dt.year == 1974


@pytest.mark.parametrize("index", [YEARS, YEARS.to_period("Y"), YEARS.astype(str).astype(object)])
def test_a_missing_time_is_named(index):
    with pytest.raises(ag.InputError, match="observation 4 is missing"):
        ag.cusum_test(pd.Series(range(40), index.where(np.arange(40) != 3)))


def test_the_times_in_the_results_of_zoned_hours_are_plain_dates_in_utc(tmp_path):
    hours = pd.date_range("2021-01-01", periods=96, freq="h", tz="Asia/Tokyo")
    x = pd.Series(np.random.default_rng(1).normal(size=96) + 30 * (np.arange(96) > 47), hours)
    tested, ahead = ag.cusum_test(x, path=True), ag.forecast(x, AR, 2, "day")
    assert (tested.location.dt.hour, tested.location.time_zone) == (14, "Asia/Tokyo")
    assert tested.path.sel(time=tested.location) == tested.statistic
    assert ahead.time.dt.strftime("%d %H").values.tolist() == ["05 14", "06 14"]
    assert ag.find_changes(x).location[0] == tested.location
    assert ag.segment(x).location[0] == tested.location
    ahead.to_netcdf(tmp_path / "ahead.nc")


def test_text_that_is_not_quite_a_date():
    with pytest.warns(UserWarning, match="count by position"):
        assert totals(pd.Series(1, YEARS.strftime("%d/%m/%Y")), 20) == [20, 20]
    with pytest.raises(ag.InputError, match="'2001-02-30' is no ISO date"):
        ag.aggregate(pd.Series(1, ["2001-02-28", "2001-02-30"]), 1)
    hours = pd.date_range("2021-03-27", periods=48, freq="h", tz="Europe/Paris")
    with pytest.warns(UserWarning, match="several UTC offsets"):
        assert ag.apply(len, pd.Series(range(48), [hour.isoformat() for hour in hours])) == 48


@pytest.mark.parametrize(
    ("calendar", "year", "february"), [("noleap", 365, 28), ("360_day", 360, 30)]
)
def test_a_models_days_make_its_months_and_years_and_are_forecast(calendar, year, february):
    days = model_dates("1999-01-01", 6 * year, "D", calendar)
    x = series(days[: 4 * year + 10], np.ones(4 * year + 10))
    assert totals(x, "year") == totals(x, year, align="calendar") == [year] * 4
    assert totals(x, "month")[1::12] == [february] * 4
    assert totals(ag.aggregate(x, "month"), "year") == [year] * 4
    for approach in ("disaggregate", "aggregate"):
        ahead = ag.forecast(x, ag.ARIMA(mean=1), 2, "year", approach=approach)
        np.testing.assert_allclose(ahead.forecast, year)
        assert list(ahead.time.values) == [days[5 * year - 1], days[-1]]
    months = ag.forecast(x, ag.ARIMA(mean=1), 14, "month")
    assert months.forecast.values[-1] == february
    assert months.time.values[-1] == days[(days.year == 2004) & (days.month == 2)][-1]


@pytest.mark.parametrize(
    "offset", [pd.DateOffset(day=30), pd.offsets.WeekOfMonth(week=2, weekday=4)]
)
def test_forecasts_keep_the_day_of_the_month(offset):
    dates = pd.DatetimeIndex([day + offset for day in pd.date_range("2018", periods=50, freq="MS")])
    np.testing.assert_array_equal(ag.forecast(series(dates[:36]), AR, 14).time, dates[36:])


def test_forecasts_say_when_the_day_of_the_month_is_unknown():
    late = pd.to_timedelta(np.tile([3, 5, 4, 6, 3, 4], 4), "D")
    with pytest.warns(UserWarning, match="days are unknown"):
        ahead = ag.forecast(series(pd.date_range("2018", periods=24, freq="MS") + late), AR, 3)
    assert ahead.time.dt.month.values.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("index", "m", "expected"),
    [
        (pd.date_range("2021-01-01 18:00", "2021-03-31 05:00", freq="h"), "month", [672]),
        (pd.date_range("2021", "2021-02-28 23:00", freq="h", tz="Asia/Tokyo"), "month", [743, 672]),
        (pd.date_range("2018", "2021-12", freq="MS"), "year", [11, 12, 12, 12]),
        (pd.date_range("2018", "2021-11-30", freq="ME"), "year", [11, 12, 12]),
        (model_dates("2018", 48, "MS", "360_day"), "year", [11, 12, 12, 12]),
        (pd.date_range("2021", "2021-12-31", freq="W-WED"), "year", [51]),
        (pd.date_range("2021-03-01 09:00", "2021-03-12 16:00", freq="bh"), "week", [39, 40]),
        (pd.date_range("2021-03-01 09:00", "2021-03-03 15:00", freq="bh"), "day", [7, 8]),
    ],
)
def test_by_position_all_whole_periods_count_and_no_others(index, m, expected):
    index = index.delete(5)
    assert totals(series(index, np.ones(len(index)), spacing="position"), m) == expected


@pytest.mark.parametrize("lazy", [False, True])
def test_a_masked_noleap_grid_from_days_to_a_file(lazy, tmp_path):
    days = model_dates("0001-01-01", 8 * 365, "D")
    values = np.random.default_rng(2).normal(size=(2, 3, len(days))) + 3 * (days.year > 5)
    values[0, 1] = np.nan
    grid = xr.DataArray(values, {"lat": [10.0, 20.0], "lon": [0.0, 5.0, 10.0], "time": days})
    months = ag.aggregate(grid.chunk(lat=1) if lazy else grid, "month", "mean")
    expected = grid.resample(time="MS").mean()
    np.testing.assert_allclose(months.dropna("time", how="all"), expected)

    tested, fitted = ag.cusum_test(months, "hac"), ag.fit(months, (1, 0, 0))
    ahead = ag.forecast(months, fitted, 2, "year", "mean")
    sea = expected.notnull().all("time").values
    assert (tested.location.values[sea] == days[5 * 365 - 1]).all()
    assert tested.location.isnull().values.tolist() == (~sea).tolist()
    plain = expected.values[1, 2]
    alone = ag.forecast(plain, ag.fit(plain, (1, 0, 0)), 2, 12, "mean")
    np.testing.assert_allclose(ahead.forecast[1, 2], alone.forecast, rtol=1e-8)
    assert list(ahead.time.values[1, 2]) == list(model_dates("0009-01-01", 2, "YE"))

    for k, result in enumerate((months, tested, fitted, ahead)):
        ag.save(result, tmp_path / f"{k}.nc")
        xr.testing.assert_identical(ag.load(tmp_path / f"{k}.nc"), result.compute())
