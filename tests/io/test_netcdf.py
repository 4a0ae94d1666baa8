import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr

import aggstudy as ag
from aggstudy.io import netcdf


@pytest.fixture(params=["at once", "streamed"])
def path(request, tmp_path, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setattr(netcdf, "WRITE_BYTES", 100)
    return tmp_path / "cube.nc"


def cube(seed=1):
    model = ag.ARIMA([ag.axis("phi", [0.1, 0.7])])
    return ag.aggregate(ag.simulate(model, 60, 40, seed, chunks=15), [1, 12])


@pytest.mark.parametrize("seed", [1, 2**63, 2**128])
def test_a_simulation_reopens_lazily_and_tests_the_same(path, seed):
    ag.save(cube(seed), path)
    with ag.load(path, chunks=10) as again:
        assert again.chunksizes["replicate"] == (10,) * 4
        assert again.attrs["seed"] == seed
        xr.testing.assert_identical(again, cube(seed))
        xr.testing.assert_identical(ag.cusum_test(again), ag.cusum_test(cube(seed)))
    with xr.open_dataset(path) as plain:
        assert plain.x.long_name == "simulated series"
        assert plain.x.encoding["zlib"]
        assert plain.aggstudy_format == 1


def test_dates_flags_text_and_odd_attributes_survive(path):
    years = np.arange("1500", "1560", dtype="M8[Y]").astype("M8[s]")
    x = cube().assign_coords(time=years).where(lambda z: z.replicate != 3)
    result = ag.cusum_test(x).assign(big=lambda r: r.statistic > 3, name=("phi", ["=1+1", "é"]))
    result.attrs |= {"none": None, "flag": True, "table": {"a": [1]}, "list": ["a"]}
    ag.save(result, path)
    assert result.location.isnull().any()
    xr.testing.assert_identical(ag.load(path), result)


def test_unnamed_and_complex_arrays(path):
    for data in (
        xr.DataArray([1.0, 2.0], dims="k"),
        ag.axis("phi", [0.5]),
        ag.ARIMA([0.5, -0.6]).roots(),
    ):
        ag.save(data, path)
        xr.testing.assert_identical(ag.load(path), data)


def test_a_failed_write_leaves_the_old_file_whole(path):
    ag.save(cube(), path)
    before = path.read_bytes()
    with pytest.raises(ZeroDivisionError):
        ag.save(ag.apply(lambda values: 1 // 0, cube()), path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_lazy_file_can_be_saved_over_itself(path):
    ag.save(cube(), path)
    with ag.load(path, chunks={}) as again:
        ag.save(2 * again, path)
    xr.testing.assert_equal(ag.load(path), 2 * cube())


@pytest.mark.skipif(not shutil.which("ncdump"), reason="ncdump is not installed")
def test_ncdump_sees_long_names(tmp_path):
    ag.run("lee-wei", tmp_path / "out.nc", replicates=10)
    header = subprocess.run(
        ["ncdump", "-h", tmp_path / "out.nc"], capture_output=True, text=True, check=True
    )
    assert 'power:long_name = "size-adjusted power"' in header.stdout
    assert 'm:long_name = "order of aggregation"' in header.stdout


def test_refusals(tmp_path):
    with pytest.raises(ag.InputError, match="does not exist"):
        ag.save(cube(), tmp_path / "no" / "x.nc")
    (tmp_path / "text.nc").write_text("hello")
    with pytest.raises(ag.InputError, match="cannot be read as netCDF"):
        ag.load(tmp_path / "text.nc")
    xr.Dataset(attrs={"aggstudy_format": 2}).to_netcdf(tmp_path / "new.nc")
    with pytest.raises(ag.InputError, match="upgrade"):
        ag.load(tmp_path / "new.nc")
