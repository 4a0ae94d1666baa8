"""Models past the limits are refused at once, and a lag polynomial is noticed."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray as xr

import aggstudy as ag

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
import numpy as np
import aggstudy as ag
from aggstudy.cli.app import main

for build in (
    lambda: ag.ARIMA(seasonal_ar=[0.5], period=10**9),
    lambda: ag.ARIMA(d=10**9),
    lambda: ag.ARIMA(d=1e300),
    lambda: ag.ARIMA(d=ag.axis("d", [1, 10**9])),
    lambda: ag.ARIMA(seasonal_d=10**9, period=12),
    lambda: ag.ARIMA(ma=np.broadcast_to(0.1, 10**9)),
    lambda: ag.ARIMA.from_roots(ar=range(10**9)),
    lambda: ag.VARMA(cov=np.eye(2), d=[0, 10**9]),
    lambda: ag.VARMA(series=range(10**5)),
    lambda: ag.VARMA(ar=np.broadcast_to(0.0, (10**9, 2, 2))),
):
    try:
        build()
    except ag.InputError as error:
        print(error)
for model in ("seasonal_ar = [0.5]\\nperiod = 1000000000", "d = 1000000000"):
    with open("study.toml", "w") as file:
        file.write(f'tests = ["cusum"]\\nn = 100\\nreplicates = 100\\nseed = 1\\n[model]\\n{model}')
    sys.argv[1:] = ["run", "study.toml", "--dry-run"]
    try:
        main()
    except SystemExit as stop:
        assert stop.code == 2
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
def test_huge_models_are_refused_under_a_memory_cap(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", CAPPED], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("the limit") == 10
    assert done.stderr.count("the limit") == 2


def test_the_limits_are_where_the_manual_puts_them():
    ag.ARIMA(seasonal_ma=[0.5, 0.0], period=2500, d=20)
    ag.ARIMA(ar=[0.5], seasonal_d=1, period=10_000)
    for fields in (
        {"ma": [0.1], "seasonal_ma": [0.5], "period": 2500},
        {"d": 21},
        {"period": 10_001},
        {"seasonal_d": 2, "period": 5001},
    ):
        with pytest.raises(ag.InputError, match="the limit"):
            ag.ARIMA(**fields)


@pytest.mark.parametrize(
    ("build", "advice"),
    [
        (lambda: ag.ARIMA(ar=[1, -0.5]), r"write ar=\[0.5\]"),
        (lambda: ag.ARIMA(ma=np.array([1, 0.4, 0.2])), r"write ma=\[0.4, 0.2\]"),
        (lambda: ag.ARIMA(seasonal_ma=[1, -0.6], period=4), r"write seasonal_ma=\[-0.6\]"),
        (lambda: ag.ARIMA(ar=[1, -ag.axis("phi", [0.3, 0.5])]), "change the other signs"),
        (lambda: ag.VARMA(ma=[np.eye(2), 0.3 * np.eye(2)]), "the identity"),
    ],
)
def test_a_lag_polynomial_is_warned_of(build, advice):
    with pytest.warns(UserWarning, match=advice) as caught:
        build()
    assert [warning.filename for warning in caught] == [__file__]


def test_a_coefficient_of_1_that_is_meant_passes():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        double = ag.ARIMA.from_roots(ar=[0.5, 0.5])
        assert ag.ARIMA(ar=double.ar).ar.values.tolist() == [1, -0.25]
        ag.ARIMA(ar=xr.DataArray([1, -0.5], dims="lag"))
        ag.ARIMA(ma=[1])
        ag.ARIMA(ma=[1, 1])
        ag.ARIMA(ar=[ag.axis("phi", [0.5, 1.0]), -0.5])
