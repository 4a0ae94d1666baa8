import numpy as np
import pytest

import aggstudy as ag


@pytest.mark.parametrize("step", [0.1, 0.05, 0.01, 0.001])
def test_arange_gives_the_values_that_people_type(step):
    values = np.arange(-0.9, 0.95, step)
    assert ag.axis("phi", values).values.tolist() == [round(v, 6) for v in values.tolist()]


def test_a_range_that_counts_down_ends_at_zero():
    assert ag.axis("v", [0.9 - 0.3 * k for k in range(4)]).values.tolist() == [0.9, 0.6, 0.3, 0.0]


def test_values_that_are_tiny_on_purpose_survive():
    for values in ([1e-15, 1e-5, 1.0], [1.0, 1e-5, 1e-15], [0.0, 1e-15, 1.0]):
        assert ag.axis("v", values).values.tolist() == values


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("phi", [], "'phi' is empty"),
        ("phi", [0.3, 0.1 + 0.2], "0.3 twice"),
        ("phi", [0.1, np.nan], "finite"),
        ("phi", [0.1, "a"], "real numbers"),
        ("phi", [[1, 2]], "flat list"),
        ("time", [1], "cannot be named"),
    ],
)
def test_refusals(name, values, message):
    with pytest.raises(ag.InputError, match=message):
        ag.axis(name, values)


def test_mismatched_labels_are_an_error_and_not_an_inner_join():
    model = ag.ARIMA(ar=[ag.axis("phi", [0.1, 0.2])])
    x = ag.aggregate(ag.simulate(model, 30, 2, 1), [1, 3])
    other = ag.ARIMA(ar=[ag.axis("phi", [0.2, 0.3])])
    with pytest.raises(ag.InputError, match="labels of 'phi'"):
        ag.lr_test(x, other)
    for wrong in (model.aggregate([1, 2]), model.aggregate([1, 3]).sel(m=1)):
        with pytest.raises(ag.InputError, match="labels of 'm'"):
            ag.lr_test(x.sel(m=3), wrong)
