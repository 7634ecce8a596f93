"""The result of a run or a plan, with all that is needed to repeat it."""

from pathlib import Path

from drsim.experiments.records.contents import Contents
from drsim.experiments.records.destination import Destination
from drsim.experiments.records.files import Folder
from drsim.experiments.records.storage import read_record


class Record(Contents):
    """`data` holds every step, and `summary` the figures of `--json`.

    `settings` holds the `options`, and for a run its `controller` and `seed`. `files` are
    those that `out` received.
    """

    def save(self, folder: Folder, overwrite: bool = False) -> list[Path]:
        """Write the netCDF record, a CSV table and the figure, and return their paths."""
        return Destination(folder, self.kind, overwrite).save(self)


def load_record(source: Folder) -> Record:
    """Open a record's netCDF file, or the folder that holds it."""
    return Record(**vars(read_record(source)))
