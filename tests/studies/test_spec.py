import pytest
from small_studies import SMALL, SMALL_TOML

import aggstudy as ag
from aggstudy.studies.spec import bundled


@pytest.mark.parametrize("name", bundled())
def test_bundled_studies_run(name):
    result = ag.run(name, replicates=3)
    assert all(variable.attrs["long_name"] for variable in result.variables.values())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    (tmp_path / "s.toml").write_bytes(SMALL_TOML.replace("\n", newline).encode(encoding))
    assert ag.Study.load(tmp_path / "s.toml") == ag.Study(**SMALL)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"replicate": 5}, "unknown key replicate. Did you mean 'replicates'"),
        ({"model": {"arr": ["phi"]}}, "unknown key model.arr. Did you mean 'ar'"),
        (
            {"change": {"level": "delta", "model": {"sigma": 1}}},
            "change.model.sigma. Did you mean 'sigma2'",
        ),
        ({"change": {"level": "delta", "seed": 1}}, "move seed above"),
        ({"model": {"ar": ["phy"]}}, "'phy' is neither a number nor an axis.*'phi'"),
        ({"model": {"ar": "phi"}}, "model.ar = 'phi' is not allowed: it must be a list"),
        ({"model": {"ar": [0.5]}}, "'phi' is never used"),
        ({"axes": {"phi": [0.5, 1.5], "delta": [1]}}, r"phi = 1.5\) is explosive"),
        ({"axes": {"phi": [], "delta": [1]}}, "'phi' is empty"),
        ({"axes": {"phi": ["a"], "delta": [1]}}, "real numbers"),
        ({"axes": {"phi": [0.5], "delta": [1], "power": [1]}}, "its own 'power'"),
        ({"axes": {"k": {"phi": [0.5], "delta": [1, 2]}}}, "same length"),
        ({"change": {"level": "delta", "ar_step": [0.5]}}, "after the change.*explosive"),
        ({"change": {"level": "delta", "at": 30}}, "change.at = 30"),
        ({"m": [1, 61]}, "m = 61 is larger than n = 60"),
        ({"m": [1, 2.5]}, r"m\[1\] = 2.5 is not allowed: it must be a whole number"),
        ({"replicates": True}, "replicates = True"),
        ({"replicates": 0}, "replicates = 0"),
        ({"seed": -1}, "seed = -1"),
        ({"tests": ["cusun"]}, "Did you mean 'cusum'"),
        ({"tests": ["lr", "lr"]}, "twice"),
        ({"tests": [{"test": "lr", "lag": 1}]}, "no option 'lag'"),
        (
            {"tests": [{"test": "lr", "bootstrp": "warp"}]},
            "no option 'bootstrp'. Did you mean 'bootstrap'",
        ),
        ({"tests": [{"test": "lr", "critical": [2.8, 3.0, 3.5]}]}, "in the same order"),
        ({"axes": {"phi": [0.5], "delta": [1], "changed_pvalue": [1]}}, "its own 'changed_pvalue'"),
        ({"tests": []}, "nothing to compute"),
        ({"how": "total"}, "how = 'total'.*sum, mean"),
        ({"weights": [1.0, 2.0]}, "weights have shape"),
        ({"innovations": "__import__('os')"}, "innovations = "),
        ({"alpha": [5]}, "alpha = 5"),
        ({"replicates": 10**12}, "too large.*PB.*limit is"),
        ({"n": 10**400}, "n = "),
        (
            {"axes": {"phi": [k / 5000 for k in range(4000)], "delta": list(range(4000))}},
            "1,000,000 cells",
        ),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(ag.InputError, match=message):
        ag.Study(**{**SMALL, **settings})


def test_a_missing_key_is_named():
    with pytest.raises(ag.InputError, match="key seed is missing"):
        ag.Study(n=10, replicates=10, tests=["lr"])
