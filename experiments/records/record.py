"""The result of a run or a plan, with all that is needed to repeat it."""

from pathlib import Path

from drsim.experiments.records.contents import Contents
from drsim.experiments.records.destination import Destination
from drsim.experiments.records.files import Folder
from drsim.experiments.records.storage import read_record


class Record(Contents):
    """The result of a run or a plan, with all that is needed to repeat it.

    docs/results.md lists the keys of `summary` and the variables of `data`.

    Attributes
    ----------
    kind : str
        "run" or "plan".
    scenario : Scenario or Street
        The household or the street, with the data that it read.
    settings : dict
        The `options`, and for a run its `controller` and `seed`.
    data : xarray.Dataset
        The time series. Each numeric variable has an attribute `units`.
    summary : dict
        The totals that `--json` prints. Money is in the scenario's currency.
    versions : dict
        The versions of drsim and its libraries.
    files : list of Path
        The files that were written to `out`.
    """

    def save(self, folder: Folder, overwrite: bool = False) -> list[Path]:
        """Write the record as netCDF, with a CSV table and a figure.

        Parameters
        ----------
        folder
            Where to write them.
        overwrite
            Whether to replace an earlier record there.

        Returns
        -------
        list of Path
            The three files, and for a street a fourth with a row for each home.
        """
        return Destination(folder, self.kind, overwrite, self.is_street).save(self)


def load_record(source: Folder) -> Record:
    """Open a stored run or plan.

    Parameters
    ----------
    source
        Its netCDF file, or the folder that holds it.

    Returns
    -------
    Record
        The record, with its times in the scenario's time zone.
    """
    return Record(**vars(read_record(source)))
