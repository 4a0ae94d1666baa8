import os

import pytest
import xarray as xr
from small_studies import SMALL, assert_same_figures

import aggstudy as ag
from aggstudy.studies import workers

LARGER = {
    **SMALL,
    "m": [2, 3, 1],
    "tests": ["cusum-hac", "lr", "cusum"],
    "axes": {"delta": [0.5, 0.7, 1.0], "phi": [-0.3, 0.0, 0.6]},
}
OLD_CELLS, NEW_CELLS = 2 * 2 * 2 * (1 + 2), 3 * 3 * 3 * (1 + 3)


@pytest.fixture
def computed(monkeypatch):
    """How many replicates of cells each part computes."""
    sizes, compute = [], workers.compute

    def counting(study, part):
        sizes.append(len(part.cells) * (part.stop - part.start))
        return compute(study, part)

    monkeypatch.setattr(workers, "compute", counting)
    return sizes


def test_only_what_is_new_is_computed(tmp_path, computed):
    ag.run(SMALL, tmp_path / "out.nc")
    computed.clear()
    extended = ag.run(LARGER, tmp_path / "out.nc", extend=True, replicates=260)
    assert sum(computed) == NEW_CELLS * 260 - OLD_CELLS * 150
    xr.testing.assert_identical(extended, ag.run(LARGER, tmp_path / "fresh.nc", replicates=260))


def test_new_cells_need_no_kept_replicates(tmp_path, computed):
    ag.run(SMALL, tmp_path / "out.nc", keep_replicates=False)
    computed.clear()
    extended = ag.run(LARGER, tmp_path / "out.nc", extend=True)
    assert sum(computed) == (NEW_CELLS - OLD_CELLS) * 150
    assert_same_figures(extended, ag.run(LARGER))
    more = ag.run(LARGER, tmp_path / "out.nc", extend=True, replicates=200)
    assert_same_figures(more, ag.run(LARGER, replicates=200))


def test_other_levels_need_no_new_run(tmp_path, computed):
    ag.run(SMALL, tmp_path / "out.nc")
    computed.clear()
    other = {**SMALL, "q": [80], "alpha": [0.2]}
    extended = ag.run(other, tmp_path / "out.nc", extend=True)
    assert computed == []
    assert_same_figures(extended, ag.run(other))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"seed": 6}, "seed = 5"),
        ({"n": 61}, "n = 60"),
        ({"m": [1]}, "m = 3"),
        ({"replicates": 100}, "--replicates 150"),
        ({"tests": ["lr", {"test": "cusum-hac", "label": "cusum"}]}, "test = 'cusum'"),
        ({"model": {"ar": ["phi"], "sigma2": 2}}, "model = "),
    ],
)
def test_another_study_is_refused_and_the_file_stays(tmp_path, settings, message):
    ag.run(SMALL, tmp_path / "out.nc")
    before = (tmp_path / "out.nc").read_bytes()
    with pytest.raises(ag.InputError, match=message):
        ag.run({**SMALL, **settings}, tmp_path / "out.nc", extend=True)
    assert (tmp_path / "out.nc").read_bytes() == before


@pytest.mark.parametrize(
    "edit",
    [
        lambda result: result.sortby("phi", ascending=False),
        lambda result: result.sel(m=[3]),
        lambda result: result.isel(replicate=slice(5, None)),
        lambda result: result.drop_vars("power"),
        lambda result: result.assign(mine=result.power * 2),
    ],
)
def test_an_edited_result_is_not_extended(tmp_path, edit):
    path = tmp_path / "out.nc"
    ag.save(edit(ag.run(SMALL, path)), path)
    with pytest.raises(ag.InputError, match="edited after its run"):
        ag.run(SMALL, path, replicates=200, extend=True)


def test_a_missed_target_is_extended_from_the_saved_count(tmp_path):
    path = tmp_path / "out.nc"
    ag.run(SMALL, path, target_mcse=1e-4, max_replicates=300)
    result = ag.run(SMALL, path, target_mcse=1e-4, max_replicates=400, extend=True)
    assert result.sizes["replicate"] == 400


def test_the_result_is_closed_before_it_is_replaced(tmp_path, monkeypatch):
    """As Windows demands."""
    psutil = pytest.importorskip("psutil")
    output, replace, held = tmp_path / "out.nc", os.replace, []

    def watching(source, target):
        if os.fspath(target) == str(output):
            held.append(
                [file for file in psutil.Process().open_files() if file.path == str(output)]
            )
        replace(source, target)

    ag.run(SMALL, output)
    monkeypatch.setattr(os, "replace", watching)
    ag.run(SMALL, output, extend=True, replicates=160)
    assert held == [[]]
