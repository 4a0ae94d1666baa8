import contextlib
import io
import sys
from dataclasses import dataclass

import dask
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val):
    """Compressed bytes hold the time, and xdist's workers must agree on every test's name."""
    return "bytes" if isinstance(val, bytes) else None


@pytest.fixture
def no_compute():
    """A context in which any Dask computation fails the test."""

    def refuse(*args, **kwargs):
        raise AssertionError("Dask computed")

    return lambda: dask.config.set(scheduler=refuse)


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def command(monkeypatch, tmp_path):
    """Run `aggstudy ...` in this process and in an empty folder."""
    from aggstudy.cli.app import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["aggstudy", *map(str, arguments)])
        out, err = io.StringIO(), io.StringIO()
        with (
            contextlib.redirect_stdout(out),
            contextlib.redirect_stderr(err),
            pytest.raises(SystemExit) as stop,
        ):
            main()
        return Outcome(stop.value.code, out.getvalue(), err.getvalue())

    return run
