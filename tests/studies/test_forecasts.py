import numpy as np
import pytest
from numpy.testing import assert_allclose

import aggstudy as ag

STUDY = {
    "n": 14,
    "replicates": 100,
    "seed": 3,
    "m": [1, 4],
    "how": "mean",
    "axes": {"phi": [0.2, 0.8]},
    "model": {"ar": ["phi"], "ma": [0.7], "d": 1, "mean": 0.5},
    "forecast": {"steps": [1, 3], "level": 0.8},
}


@pytest.mark.parametrize("approach", ["disaggregate", "aggregate"])
def test_a_study_gives_what_the_functions_give(approach, tmp_path):
    result = ag.run(ag.Study(**STUDY), tmp_path / "out.nc").sel(approach=approach, phi=0.8, m=4)
    model = ag.ARIMA([0.8], [0.7], 1, mean=0.5)
    x = ag.simulate(model, 24, 100, seed=3).compute()
    truth = ag.aggregate(x, 4, "mean").sel(time=[16, 24]).values
    own, best = (
        ag.forecast(x[:, :14], model, [1, 3], 4, "mean", approach=name, level=0.8)
        for name in (approach, "disaggregate")
    )
    squares, least = ((truth - item.forecast) ** 2 for item in (own, best))
    assert_allclose(result.forecast_mse, squares.mean("replicate"))
    assert_allclose(result.forecast_bias, (own.forecast - truth).mean("replicate"))
    assert_allclose(result.forecast_variance, own.variance[0])
    assert_allclose(result.finite_efficiency, (best.variance / own.variance)[0])
    assert_allclose(result.simulated_efficiency, least.sum("replicate") / squares.sum("replicate"))
    assert_allclose(result.coverage, ((own.lower < truth) & (own.upper > truth)).mean("replicate"))
    exact = ag.efficiency(model, 4, [1, 3], "mean").efficiency
    assert_allclose(result.efficiency, exact if approach == "aggregate" else 1)


def test_pino_morettin_agrees_with_the_exact_values(tmp_path):
    result = ag.run(ag.Study.load("pino-morettin").replace(replicates=2000), tmp_path / "out.nc")
    pairs = {
        "simulated_efficiency": result.efficiency,
        "forecast_mse": result.forecast_variance,
        "coverage": 0.95,
    }
    for name, exact in pairs.items():
        assert (abs(result[name] - exact) <= 4 * result[f"{name}_mcse"] + 1e-12).all()
        assert {"phi", "m", "step"} < set(result[name].dims)


def test_a_change_spoils_the_intervals(tmp_path):
    study = ag.Study(**{**STUDY, "m": 1, "change": {"variance_ratio": 100}})
    result = ag.run(study, tmp_path / "out.nc")
    assert "efficiency" not in result
    assert (result.coverage < 0.4).all()


def test_too_few_blocks_count_as_failures(tmp_path):
    study = ag.Study(**{**STUDY, "m": [1, 8], "model": {"ar": ["phi"], "d": 2}})
    result = ag.run(study, tmp_path / "out.nc").sel(m=8, phi=0.2)
    assert result.coverage_failed.values.tolist() == [0, 100]
    assert np.isnan(result.coverage.sel(approach="aggregate")).all()


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"steps": 0}, "steps = 0"),
        ({"level": 95}, "level = 95"),
        ({"approaches": ["agregate"]}, "Did you mean 'aggregate'"),
        ({"approaches": []}, "give some of"),
        ({"step": 2}, "Did you mean 'steps'"),
    ],
)
def test_bad_settings(section, message):
    with pytest.raises(ag.InputError, match=message):
        ag.Study(**{**STUDY, "forecast": section})
