import json

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from small_studies import SMALL, assert_same_figures

import aggstudy as ag
from aggstudy.datasets import FOLDER
from aggstudy.studies import parts


def test_lee_and_weis_240_percentiles():
    printed = pd.read_csv(FOLDER / "published" / "lee_wei_percentiles.csv")
    printed["test"] = printed["test"].replace({"cusum": "cusum-lee-wei"})
    study = ag.Study.load("lee-wei")
    study = study.replace(change=None, axes={"phi": study.axes["phi"]})
    cells = {dim: printed[dim].to_xarray() for dim in ("test", "phi", "m", "q")}
    ours = ag.run(study).percentile.sel(cells)
    # A run's own error of a 99th percentile is itself uncertain by a tenth, and is smallest just
    # when the percentile falls short. So the error comes from an independent, larger run.
    larger = ag.run(study.replace(seed=2, replicates=100_000))
    error = np.sqrt(10) * larger.percentile_mcse.sel(cells)
    assert len(printed) == 240
    assert (abs(ours - printed.value.values) < 4 * np.sqrt(2) * error).all()


def test_a_study_equals_the_labelled_api_bit_for_bit():
    result = ag.run(SMALL, keep_replicates=True)
    model = ag.ARIMA([ag.axis("phi", [0.0, 0.6])])
    x = ag.aggregate(ag.simulate(model, 60, 150, 5), [1, 3])
    for name, test in {
        "lr": ag.lr_test(x, model.aggregate([1, 3])),
        "cusum": ag.cusum_test(x),
    }.items():
        own = result.sel(test=name, drop=True)
        xr.testing.assert_equal(own.statistic, test.statistic)
        xr.testing.assert_equal(own.percentile_mcse, ag.percentiles(test.statistic).mcse)
        power = ag.power(own.changed_statistic, null=own.statistic)
        xr.testing.assert_equal(own.power, power.value)
        xr.testing.assert_equal(own.power_mcse, power.mcse)
    xr.testing.assert_equal(own["size"], ag.power(test).value)
    assert result["size"].sel(test="lr").isnull().all()
    assert ag.Study(**json.loads(result.attrs["study"])) == ag.Study(**SMALL)


def test_the_changed_series_have_a_stream_of_their_own():
    result = ag.run(
        {**SMALL, "axes": {"phi": [0.0], "delta": [0.0]}, "replicates": 2000}, keep_replicates=True
    )
    assert abs(
        xr.corr(result.statistic, result.changed_statistic, "replicate")
    ).max() < 4 / np.sqrt(2000)
    assert (abs(result.power - result.alpha) < 4 * result.power_mcse).all()


def test_the_numbers_do_not_depend_on_parts_or_workers(monkeypatch, tmp_path):
    expected = ag.run(SMALL, workers=1)
    monkeypatch.setattr(parts, "MOST_CELLS", 3)
    monkeypatch.setattr(parts, "tile_lanes", lambda length: 7)
    monkeypatch.setattr(parts, "LEAST_WORK", 1e4)
    assert_same_figures(ag.run(SMALL, tmp_path / "out.nc", workers=3), expected)
    with dask.config.set(scheduler="synchronous"):
        assert_same_figures(ag.run(SMALL), expected)
    assert [path.name for path in tmp_path.iterdir()] == ["out.nc"]


def test_every_kind_of_axis_and_change_replays():
    study = {
        "n": [20, 30],
        "count": "aggregated",
        "replicates": 70,
        "seed": 2**128,
        "m": [1, 2],
        "how": "mean",
        "innovations": "law",
        "tests": ["cusum-hac"],
        "axes": {
            "law": ["normal", "t(5)"],
            "kind": {
                "kind": ["level", "rest"],
                "delta": [1, 0],
                "ratio": [1, 4],
                "step": [0, -0.3],
            },
        },
        "model": {"ar_roots": [0.8, 0.4]},
        "change": {
            "level": "delta",
            "variance_ratio": "ratio",
            "ar_step": ["step"],
            "model": {"ma": [0.5]},
            "at": [0.3, 0.5],
        },
    }
    result = ag.run(study, keep_replicates=True)
    cell = {"law": "t(5)", "n": 30, "m": 2, "kind": "rest", "at": 0.3}
    replayed = ag.replay(result, 69, **cell)
    assert ag.cusum_test(replayed, "hac").statistic == result.changed_statistic.sel(cell)[0, 69]

    from aggstudy.kernels.random import ALTERNATIVE, derived_seed

    change = ag.ModelChange(ag.ARIMA([0.9, -0.32], [0.5], sigma2=4), 0.3)
    x = ag.simulate(
        ag.ARIMA([1.2, -0.32]), 60, 70, derived_seed(2**128, ALTERNATIVE), change, "t(5)"
    )
    np.testing.assert_allclose(replayed, ag.aggregate(x, 2, "mean")[69])
    with pytest.raises(ag.InputError, match="give law="):
        ag.replay(result, 0, n=30, m=2)


def test_ignoring_aggregation_ruins_the_size():
    result = ag.run("naive-lr", replicates=1000).sel(alpha=0.05)
    exact = result.sel(test="lr")
    assert (abs(exact["size"] - 0.05) < 4 * exact.size_mcse).all()
    assert (result["size"].sel(test="lr-naive", m=12) > 0.9).all()


def test_failed_replicates_are_counted():
    result = ag.run({**SMALL, "m": [1, 30]}).sel(test="cusum")
    assert result.percentile_failed.values.tolist() == [[0, 150]] * 2
    assert result.power.sel(m=30).isnull().all()


def test_a_target_adds_replicates_and_equals_a_plain_run():
    result = ag.run(SMALL, target_mcse={"power": 0.02})
    count = json.loads(result.attrs["study"])["replicates"]
    assert count > 150
    assert result.power_mcse.max() <= 0.02
    xr.testing.assert_equal(result, ag.run(SMALL, replicates=count))
    assert ag.run(SMALL, target_mcse=1e-4, max_replicates=300).target_mcse_reached == 0


def test_a_share_of_zero_does_not_meet_a_target():
    study = {"n": 30, "replicates": 20, "seed": 1, "tests": [{"test": "lr", "critical": [99.0]}]}
    result = ag.run({**study, "alpha": [0.01]}, target_mcse={"size": 0.001})
    assert result.size_valid.item() >= 1000
    with pytest.raises(ag.InputError, match="size is not defined in any cell"):
        ag.run({**study, "tests": ["lr"]}, target_mcse={"size": 0.001})


def test_the_detectable_shift_is_along_the_studys_change():
    sizes = [0.25, 0.5, 1.0, 2.0]
    plain, linked = (
        ag.run({**SMALL, "axes": {"phi": [0.0, 0.3], **axes}})
        for axes in ({"delta": sizes}, {"row": {"delta": sizes}})
    )
    expected = ag.detectable_shift(plain)
    assert expected.value.notnull().any()
    xr.testing.assert_equal(ag.detectable_shift(linked), expected)
    fixed = {"axes": {"rho": [0.0, 0.3]}, "model": {"ar": ["rho"]}, "change": {"level": 1}}
    with pytest.raises(ag.InputError, match="sweep the size"):
        ag.detectable_shift(ag.run(SMALL | fixed))


def test_a_label_is_rounded_as_its_axis_was():
    result = ag.run({**SMALL, "axes": {"phi": [0.0, 1 / 3], "delta": [1.0]}}, replicates=2)
    assert ag.replay(result, 1, phi=1 / 3).phi == result.phi[1]
