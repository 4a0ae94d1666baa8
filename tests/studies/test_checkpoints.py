import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import filelock
import pytest
from small_studies import SMALL, SMALL_TOML, assert_same_figures

import aggstudy as ag
from aggstudy.studies import runner
from aggstudy.studies.checkpoints import claim

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def finished(folder):
    return sorted(folder.glob("out.nc.parts/*/*.part"))


def stop_before_saving(study, output, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(runner.netcdf, "write", interrupt)
        ag.run(study, output)


def start(folder, **options):
    command = [sys.executable, "-m", "aggstudy", "run", "study.toml", "-o", "out.nc"]
    return subprocess.Popen(
        command, cwd=folder, text=True, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, **options
    )


def wait_for_parts(folder, process, count):
    while len(finished(folder)) < count:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.002)


@pytest.fixture
def long_study(tmp_path):
    text = SMALL_TOML.replace("n = 60", "n = 3000").replace(
        "replicates = 150", "replicates = 15000"
    )
    (tmp_path / "study.toml").write_text(text)
    return tmp_path / "study.toml"


@posix
def test_killed_at_five_random_moments_and_resumed(tmp_path, long_study):
    expected, moments = ag.run(long_study), random.Random(1)
    for _ in range(5):
        with start(tmp_path) as process:
            wait_for_parts(tmp_path, process, len(finished(tmp_path)) + moments.randint(1, 3))
            time.sleep(moments.uniform(0, 0.03))
            process.kill()
    before = set(finished(tmp_path))
    with start(tmp_path) as process:
        assert f"Going on from {len(before)} finished parts" in process.stderr.read()
    assert_same_figures(ag.load(tmp_path / "out.nc"), expected)
    assert {path.name for path in tmp_path.iterdir()} == {"study.toml", "out.nc"}


@posix
def test_a_second_run_is_refused_and_ctrl_c_keeps_the_parts(tmp_path, long_study):
    with start(
        tmp_path, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        wait_for_parts(tmp_path, process, 1)
        process.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(ag.InputError, match="another run is writing"):
                ag.run(SMALL, tmp_path / "out.nc")
        finally:
            process.send_signal(signal.SIGINT)
            process.send_signal(signal.SIGCONT)
        message = process.stderr.read()
    assert process.returncode == 130
    assert "Run the same command" in message
    assert "Traceback" not in message
    assert finished(tmp_path)


@posix
@pytest.mark.parametrize("room", [10_000, 60_000])  # too little for a part; for the result
def test_a_disk_that_fills_gives_a_message_and_loses_nothing(tmp_path, room):
    import resource

    (tmp_path / "study.toml").write_text(SMALL_TOML)
    expected = ag.run(SMALL)
    with start(
        tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    ) as process:
        message = process.stderr.read()
    assert process.returncode == 2
    assert "cannot be written" in message
    assert "Traceback" not in message
    assert not (tmp_path / "out.nc").exists()
    assert room < 20_000 or len(finished(tmp_path)) == 2
    assert_same_figures(ag.run(SMALL, tmp_path / "out.nc"), expected)


@pytest.mark.parametrize(
    "damage", [lambda raw: raw[:-9], lambda raw: raw[:900] + b"x" + raw[901:], lambda raw: b""]
)
def test_a_damaged_part_is_recomputed(tmp_path, monkeypatch, capsys, damage):
    stop_before_saving(SMALL, tmp_path / "out.nc", monkeypatch)
    part = finished(tmp_path)[0]
    part.write_bytes(damage(part.read_bytes()))
    assert_same_figures(ag.run(SMALL, tmp_path / "out.nc", progress=True), ag.run(SMALL))
    assert "1 damaged" in capsys.readouterr().err


def test_parts_of_another_study_are_neither_used_nor_lost(tmp_path, monkeypatch):
    other = {**SMALL, "seed": 6}
    stop_before_saving(other, tmp_path / "out.nc", monkeypatch)
    foreign = {path: path.read_bytes() for path in finished(tmp_path)}
    stop_before_saving(SMALL, tmp_path / "out.nc", monkeypatch)
    for own, raw in zip(
        sorted(set(finished(tmp_path)) - set(foreign)), foreign.values(), strict=True
    ):
        Path(own).write_bytes(raw)
    assert_same_figures(ag.run(SMALL, tmp_path / "out.nc"), ag.run(SMALL))
    assert finished(tmp_path) == list(foreign)


def test_a_smaller_run_keeps_the_parts_of_a_larger_one(tmp_path, monkeypatch):
    stop_before_saving(SMALL, tmp_path / "out.nc", monkeypatch)
    parts = finished(tmp_path)
    assert_same_figures(
        ag.run(SMALL, tmp_path / "out.nc", replicates=9), ag.run(SMALL, replicates=9)
    )
    assert finished(tmp_path) == parts


def test_a_run_that_starts_as_another_ends_keeps_its_folder(tmp_path, monkeypatch):
    output, release, later = tmp_path / "out.nc", filelock.FileLock.release, []

    def release_and_start(lock, *arguments, **options):
        held = lock.is_locked
        release(lock, *arguments, **options)
        if held and not later:
            later.append(claim(output))
            (later[0].__enter__() / "study").mkdir()

    monkeypatch.setattr(filelock.FileLock, "release", release_and_start)
    with claim(output):
        pass
    assert (tmp_path / "out.nc.parts" / "study").is_dir()
    with pytest.raises(ag.InputError, match="another run is writing"), claim(output):
        pass
    later[0].__exit__(None, None, None)


def test_names_that_cannot_be_saved_are_refused_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "start_workers", None)
    ohm = "\u2126"
    study = SMALL | {"axes": {ohm: [0.1], "delta": [1.0]}, "model": {"ar": [ohm]}}
    with pytest.raises(ag.InputError, match=ohm):
        ag.run(study, tmp_path / "out.nc")
    assert list(tmp_path.iterdir()) == []
