"""A write that cannot complete gives one message, and leaves the folder as it was."""

import errno
import os
import subprocess
import sys

import pytest

import drsim
from drsim.experiments.loop import keeping

from homes import EVENING, home

RUN = ["run", EVENING, "--controller", "thermostat", "--out", "out", "--overwrite"]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def fill_disk(monkeypatch, room_for_files):
    """A full disk may accept a write and fail only when the file is flushed."""
    room = iter(range(room_for_files))

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)


@pytest.mark.parametrize(
    ("earlier", "later", "room_for_files"),
    [
        (RUN, [*RUN, "--duration", "1h"], 0),
        (RUN, [*RUN, "--duration", "1h"], 2),
        (["init", "out"], ["init", "out", "--scenario", "winter", "--overwrite"], 0),
        (RUN, ["report", "out"], 1),
    ],
)
@pytest.mark.slow
def test_earlier_result_stays_whole(cli, tmp_path, monkeypatch, earlier, later, room_for_files):
    assert cli(*earlier).code == 0
    before = contents(tmp_path)
    fill_disk(monkeypatch, room_for_files)
    ended = cli(*later)
    assert (ended.code, ended.err.count("\n")) == (1, 1)
    assert "cannot write out" in ended.err and "No space left" in ended.err
    assert contents(tmp_path) == before


def test_run_outlasts_a_failed_checkpoint_and_hands_over_its_record(tmp_path, monkeypatch):
    monkeypatch.setattr(keeping, "CHECKPOINT_S", -1)
    fill_disk(monkeypatch, 0)
    with pytest.warns(UserWarning, match="The run goes on"), pytest.raises(OSError) as caught:
        drsim.run(home(duration="1h"), "thermostat", out=tmp_path)
    assert caught.value.record.summary["steps"] == 4
    assert not contents(tmp_path)


def test_interrupt_on_a_full_disk_stays_an_interrupt(tmp_path, monkeypatch):
    def interrupt(done, total):
        raise KeyboardInterrupt

    fill_disk(monkeypatch, 0)
    with pytest.raises(KeyboardInterrupt) as caught:
        drsim.run(home(), "thermostat", out=tmp_path, progress=interrupt)
    assert "not saved" in caught.value.__notes__[0]


@pytest.mark.slow
def test_write_that_the_system_cuts_short_does_not_crash_hdf5(cli, tmp_path):
    resource = pytest.importorskip("resource")
    assert cli(*RUN).code == 0
    before = contents(tmp_path)
    ended = subprocess.run(
        [sys.executable, "-B", "-m", "drsim", *map(str, RUN)],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000)),
        capture_output=True,
        text=True,
    )
    assert (ended.returncode, ended.stderr.count("\n")) == (1, 1), ended.stderr
    assert contents(tmp_path) == before
