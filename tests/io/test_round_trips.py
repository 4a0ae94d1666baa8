"""`load` gives back what `save` was given, or `save` refuses it."""

import datetime
from pathlib import Path

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import aggstudy as ag
from aggstudy.io import netcdf
from aggstudy.io.encoding import check_storable


def objects(*cells):
    return np.fromiter(cells, object, len(cells))


def hours(zone):
    return pd.date_range("2021-10-31 00:00", periods=4, freq="h", tz="UTC").tz_convert(zone)


def calendar(name):
    return xr.date_range("0850-02-27 06:00", periods=4, calendar=name, use_cftime=True)


LABELS = {
    "zoned, over the repeated hour": hours("Europe/Berlin"),
    "offset": hours(datetime.timezone(datetime.timedelta(hours=5.5))),
    "utc": hours("UTC"),
    "months": pd.period_range("2020-11", periods=4, freq="M"),
    "fiscal quarters": pd.period_range("1990Q3", periods=4, freq="Q-MAR"),
    "weeks": pd.period_range("2020-01-01", periods=4, freq="W-WED"),
    "early years": pd.period_range("1200", periods=4, freq="Y"),
    "noleap": calendar("noleap"),
    "360_day": calendar("360_day"),
    "standard cftime": xr.date_range("2001", periods=4, use_cftime=True),
    "nanoseconds": pd.to_datetime([1, 2, 2**62 + 1, None]),
    "days in nanoseconds": pd.date_range("2001", periods=4, unit="ns"),
    "durations": np.array([1, 36, 7200, "NaT"], "m8[s]"),
    "no dates": np.full(4, "NaT", "M8[s]"),
    "bins": pd.interval_range(0.0, 1.0, 4),
    "categories": pd.Categorical(list("abba"), list("bca"), ordered=True),
    "nullable": pd.array([1, None, 2**60 + 1, 4], "Int64"),
    "text": np.array(["", "é", "=1+1", "nan"]),
    "text objects": objects("a", "", "b", "c"),
    "text with gaps": objects("a", np.nan, "", "\0"),
    "bytes": np.array([b"a", b"", b"\xff", b"ab"]),
    "mixed": objects(1, "1", (1, 2), datetime.date(2020, 1, 1)),
    "masked cftime": objects(np.nan, *calendar("noleap")[:3]),
    "masked zoned": objects(*hours("Europe/Berlin")[:3], np.nan),
    "masked periods": objects(np.nan, *pd.period_range("2020-11", periods=3, freq="M")),
    "all masked": objects(*[np.nan] * 4),
    "flags": np.array([True, False, True, True]),
    "extremes": np.array([0, 1, 2**64 - 2, 2**64 - 1], np.uint64),
    "complex": np.array([1j, 2, np.nan, 4], np.complex64),
}
if not pd.__version__.startswith("2."):  # which cannot read the zones of the newest dateutil
    LABELS["dateutil"] = hours("dateutil/Asia/Tokyo")


def again(data, path, **options):
    ag.save(data, path)
    with xr.open_dataset(path, auto_complex=True, decode_timedelta=False) as plain:
        plain.load()
    with ag.load(path, **options) as loaded:
        return loaded.compute()


def assert_same(found, wanted):
    xr.testing.assert_identical(found, wanted)
    for name, variable in wanted.variables.items():
        assert found[name].dtype == variable.dtype
        assert repr(found[name].to_numpy().tolist()) == repr(variable.to_numpy().tolist())
    assert {k: type(v) for k, v in found.indexes.items()} == {
        k: type(v) for k, v in wanted.indexes.items()
    }


@pytest.mark.filterwarnings("ignore:Unable to decode time axis")  # plain xarray, before 1678
@pytest.mark.parametrize("kind", LABELS)
def test_labels_and_values(tmp_path, kind):
    labels = LABELS[kind]
    data = xr.Dataset({"x": ("k", labels), "y": ("k", np.arange(4.0))}, {"k": labels})
    data = data.assign_coords(beside=("k", labels))
    assert_same(again(data, tmp_path / "a.nc"), data)
    assert_same(again(data, tmp_path / "a.nc", chunks={}), data)
    one = [] if kind in ("categories", "nullable") else [1]  # xarray cannot compare those
    for part in (data.isel(k=k) for k in (*one, slice(0))):
        xr.testing.assert_identical(again(part, tmp_path / "a.nc"), part)


def test_lazy_grids_of_every_type(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "WRITE_BYTES", 10)
    grids = {k: v.reshape(2, 2) for k, v in LABELS.items() if isinstance(v, np.ndarray)}
    grids |= {"half": np.eye(2, dtype=np.float16), "ns": LABELS["nanoseconds"].values.reshape(2, 2)}
    data = xr.Dataset({name: (("lat", "lon"), grid) for name, grid in grids.items()})
    data = data.assign_coords(height=2.0, area=(("lat", "lon"), np.eye(2)))
    assert_same(again(data.chunk(lat=1), tmp_path / "a.nc", chunks={}), data)


def test_uneven_chunks_and_large_arrays_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "WRITE_BYTES", 10)
    monkeypatch.setattr(netcdf, "LARGE_BYTES", 10)
    x = xr.DataArray(np.arange(60.0).reshape(6, 10).T, dims=("replicate", "time"))
    data = xr.Dataset({"lazy": x.chunk(replicate=(3, 1, 6), time=4), "held": x})
    for chunks in (None, 4, "auto", {"time": 5}):
        assert_same(again(data, tmp_path / "a.nc", chunks=chunks), data)


def test_dates_stay_dates_for_other_readers(tmp_path):
    names = {"zoned": "zoned, over the repeated hour", "period": "months", "model": "360_day"}
    ag.save(xr.Dataset(coords={k: LABELS[v] for k, v in names.items()}), tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc") as plain:
        assert plain.zoned[1] == np.datetime64("2021-10-31T01:00")
        assert plain.period[1] == np.datetime64("2020-12-01")
        assert plain.model[3] == cftime.Datetime360Day(850, 2, 30, 6)


def test_layouts(tmp_path):
    x = xr.DataArray(np.arange(6.0).reshape(2, 3), {"phi": [0.5, 0.1], "how": list("cab")})
    stacked = x.stack(cell=("phi", "how"))
    for data in (
        stacked,
        stacked.isel(cell=[4, 0]).to_dataset(name="x"),
        stacked.isel(cell=1),
        x.stack(cell=["how"]),
        x.assign_coords({"two words": ("phi", [1, 2])}),
        x.assign_coords(code=("phi", [7, 8])).set_xindex("code"),
        x.drop_indexes("phi"),
        x.groupby_bins("phi", [0, 0.3, 1]).mean(),
        x.rename("phi"),
        x.rename(("a/b", 3)),
        x.to_dataset(name="x").assign_coords(unused=("k", [1, 2])),
        xr.Dataset(),
    ):
        found = again(data, tmp_path / "a.nc")
        xr.testing.assert_identical(found, data)
        assert set(found.xindexes) == set(data.xindexes)


def test_attributes_are_kept_and_never_acted_on(tmp_path):
    attrs = {
        "scale_factor": 10.0,
        "_FillValue": 1.0,
        "missing_value": 2.0,
        "units": "days since 2000-01-01",
        "coordinates": "x",
        "dtype": "bool",
        "NAME": "n",
        "a/b": 1,
        3: "three",
        "": "",
        "empty": "",
        "nul": "a\0b",
        "pair": (1, 2),
        "one": np.array([1.5]),
        "matrix": np.eye(2),
        "flags": np.array([True, False]),
        "words": np.array(["a", "bc"]),
        "when": np.datetime64("2020-01-01"),
        "stamp": pd.Timestamp("2020-01-01", tz="Asia/Tokyo"),
        "keys": {1: b"a", "aggstudy": 1j},
    }
    variables = {"x": ("k", [1.0, 2.0], attrs), "t": ("k", pd.date_range("2001", periods=2), attrs)}
    data = xr.Dataset(variables | {"wait": ("k", [1, 2], {"units": "days"})}, attrs=attrs)
    found = again(data, tmp_path / "a.nc")
    xr.testing.assert_identical(found, data)
    assert found.attrs["one"].shape == (1,)
    with pytest.warns(UserWarning, match="'source'.* saved as text"):
        assert again(xr.Dataset(attrs={"source": Path("a")}), tmp_path / "a.nc").source == "a"


@pytest.mark.parametrize(
    "name", ["\u2126", "e\u0301", "a/b", "", " a", "a ", "-a", "a\n", "\ud800", "é" * 200, 3]
)
def test_bad_names_are_refused_before_any_work(tmp_path, no_compute, name):
    data = xr.Dataset({"x": ([name], [1.0, 2.0])}).chunk()
    with no_compute(), pytest.raises(ag.InputError, match="cannot hold the name"):
        ag.save(data, tmp_path / "a.nc")
    with pytest.raises(ag.InputError, match="cannot hold the name"):
        check_storable({name: [1, 2]})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("values", [objects(object(), 1), np.zeros(2, "i4,f8")])
def test_bad_values_are_refused(tmp_path, values):
    with pytest.raises(ag.InputError, match=r"cannot hold 'x'.*convert it"):
        ag.save(xr.Dataset({"x": ("k", values)}), tmp_path / "a.nc")
    with pytest.raises(ag.InputError, match="cannot hold 'x'"):
        check_storable({"x": values})


@given(st.text(max_size=4))
def test_any_name_round_trips_or_is_refused_by_the_check(tmp_path_factory, name):
    path = tmp_path_factory.mktemp("names") / "a.nc"
    data = xr.Dataset({name + "x": (name, [1.0], {name: name})}, {name: [name]})
    try:
        check_storable({name: [name], name + "x": None})
    except ag.InputError:
        with pytest.raises(ag.InputError):
            ag.save(data, path)
    else:
        ag.save(data, path)
        xr.testing.assert_identical(ag.load(path), data)
