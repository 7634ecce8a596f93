"""Keeping a record: as a run goes, at its end, and when an error or Ctrl-C cuts it short."""

import shlex
import warnings
from collections.abc import Callable, Iterator
from math import isfinite
from time import monotonic
from typing import Protocol

from drsim.experiments.records.destination import Destination
from drsim.experiments.records.files import WriteError
from drsim.experiments.records.record import Record

CHECKPOINT_S = 120

Progress = Callable[[int, int], None]


class Loop(Protocol):
    @property
    def steps_done(self) -> int: ...
    def steps(self) -> Iterator[int]: ...
    def record(self) -> Record: ...


def run_to_the_end(
    loop: Loop, total: int, destination: Destination | None, progress: Progress | None
) -> Record:
    saved_s = monotonic()
    try:
        for done in loop.steps():
            if progress:
                progress(done, total)
            if destination and monotonic() - saved_s > CHECKPOINT_S:
                _checkpoint(loop.record(), destination)
                saved_s = monotonic()
        record = loop.record()  # a large street's takes seconds, in which Ctrl-C may come
    except BaseException as error:
        if loop.steps_done:
            keep(loop.record(), destination, error)
        raise
    return saved(record, destination)


def _checkpoint(record: Record, destination: Destination) -> None:
    """A failure does not end the run, because there may be room again by its end."""
    try:
        destination.checkpoint(record)
    except WriteError as error:
        warnings.warn(f"{error} The run goes on, and will try again.", stacklevel=1)


def keep(record: Record, destination: Destination | None, error: BaseException) -> None:
    vars(error)["record"] = record
    if record.kind == "plan":
        objective, gap = (record.data.attrs[key] for key in ("objective", "gap"))
        proof = f"a gap of {gap:.2%}" if isfinite(gap) else "no bound yet"
        error.add_note(f"The best plan so far has an objective of {objective:.4f}, and {proof}.")
    if destination is None:
        return
    is_interrupt = isinstance(error, KeyboardInterrupt)
    try:
        # The figure takes seconds that a scheduler may not grant.
        (destination.save_without_figure if is_interrupt else destination.save)(record)
    except WriteError as failure:
        error.add_note(f"Its record is not saved: {failure}")
        return
    path = destination.paths[0]
    kept = "It is" if record.kind == "plan" else f"The first {record.summary['steps']} steps are"
    error.add_note(f"{kept} in {path}.")
    if is_interrupt:
        error.add_note(f"For its figure: drsim report {shlex.quote(str(path))}")


def saved(record: Record, destination: Destination | None) -> Record:
    try:
        record.files.extend(destination.save(record) if destination else [])
    except WriteError as error:
        vars(error)["record"] = record
        raise
    return record
