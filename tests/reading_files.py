"""Shared steps of the reader's tests."""

import tempfile
from pathlib import Path

import numpy as np
import pytest

import aggstudy as ag


def read(content, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "series.csv")
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ag.read_series(path, **options)


def refusal(content, **options):
    with pytest.raises(ag.InputError) as caught:
        read(content, **options)
    return str(caught.value)


def dates(first, count, step=1):
    """`count` dates from `first`, in steps of its own unit: "1995" gives years."""
    return (np.datetime64(first) + step * np.arange(count)).astype("M8[s]")


def check(x, times, values, name=None):
    times = np.asarray(times)
    times = times.astype("M8[s]") if times.dtype.kind == "U" else times
    assert (x.dims, x.dtype, x.time.dtype.kind) == (("time",), np.float64, times.dtype.kind)
    np.testing.assert_array_equal(x.time, times)
    np.testing.assert_array_equal(x, values)
    assert name in (None, x.name)


def table(labels, values=None, header="date,value", delimiter=","):
    values = squares(len(labels)) if values is None else values
    rows = (f"{label}{delimiter}{value}" for label, value in zip(labels, values, strict=True))
    return "\n".join([header, *rows]) + "\n"


def squares(count):
    return [n * n + 0.5 for n in range(count)]
