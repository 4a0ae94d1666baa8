import numpy as np
import xarray as xr
from view_cubes import noise, study_cube

from aggstudy.views import tables


def test_a_study_shows_its_headline_or_else_its_first_variable():
    cube = study_cube()
    assert tables.choose(cube, None) == "percentile"
    assert tables.choose(cube, None, ["delta"]) == "power"
    assert tables.choose(cube.assign_attrs(study='{"headline": "size"}'), None) == "size"
    assert tables.choose(cube.assign_attrs(study="not JSON"), None) == "percentile"


def test_rounding_hides_no_small_value_and_keeps_counts_whole():
    values = [0.0, -0.0004, 0.05271, 239604.072, 2.857e21, np.nan]
    cube = xr.Dataset({"x": ("i", values), "count": ("j", [12])})
    cells = [row[1] for row in tables.wide(cube, "x").rows]
    assert cells == ["0.000", "-0.0004", "0.053", "239604", "2.86e+21", "-"]
    assert tables.wide(cube, "count").rows == [["0", "12"]]


def test_a_shortened_table_keeps_every_fit():
    axes = {"fit": ["a", "b", "c"], "phi": [0.1, 0.2], "n": [25, 50, 100], "m": [3, 12]}
    cube = xr.Dataset({"mse": noise(tuple(axes), 0, axes)})
    table = tables.wide(cube, "mse", most=10)
    assert table.title.endswith("n = 50") and "one label of n" in table.notes[-1]
    expected = cube.mse.sel(n=50).values.reshape(6, 2)
    assert [row[2:] for row in table.rows] == [[f"{v:.3f}" for v in row] for row in expected]
