import gc
import signal
from typing import NamedTuple

import pytest

from drsim.experiments.cli import main

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without


def pytest_collection_finish():
    """Spare the garbage collector the million objects that the imports have made."""
    gc.freeze()
    gc.set_threshold(20_000)


class Ended(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Call the command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Ended(ended.value.code, *capfd.readouterr())

    return call
