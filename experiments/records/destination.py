"""The folder that receives a record: its netCDF file, a CSV table and a figure."""

from itertools import count
from pathlib import Path

from drsim.core.errors import InputError
from drsim.experiments.records.contents import Contents
from drsim.experiments.records.files import Folder, csv_bytes, replacing, writable_folder
from drsim.experiments.records.storage import write_record
from drsim.experiments.records.tables import home_table, step_table

_ENDINGS, _STREET_ENDING = (".nc", ".csv", ".png"), "-homes.csv"


class Destination:
    """Made before the work begins, so that a folder that cannot be used costs nothing."""

    def __init__(self, folder: Folder, stem: str, overwrite: bool, is_street: bool) -> None:
        self._endings = (*_ENDINGS, _STREET_ENDING) if is_street else _ENDINGS
        self._folder, self._stem, self._claimed = writable_folder(folder), stem, overwrite
        if not overwrite and (taken := [path for path in self.paths if path.exists()]):
            raise InputError(
                f"{taken[0]} exists; choose another folder, or pass --overwrite (overwrite=True)"
            )

    @property
    def paths(self) -> list[Path]:
        return [self._folder / f"{self._stem}{ending}" for ending in self._endings]

    def checkpoint(self, record: Contents) -> None:
        self._claim()
        netcdf, *others = self.paths
        write_record(record, netcdf)
        for outdated in others:
            outdated.unlink(missing_ok=True)

    def save_without_figure(self, record: Contents) -> None:
        self.checkpoint(record)
        tables = [path for path in self.paths if path.suffix == ".csv"]
        for path, table in zip(tables, (step_table, home_table), strict=False):
            with replacing(path) as scratch:
                scratch.write_bytes(csv_bytes(table(record.data)))

    def save(self, record: Contents) -> list[Path]:
        self.save_without_figure(record)
        figure = self.paths[0].with_suffix(".png")
        with replacing(figure) as scratch:
            record.plot().savefig(scratch, dpi=130)
        return self.paths

    def _claim(self) -> None:
        """Another run may have written here meanwhile. Then this one takes run-2, and so on."""
        stem, numbers = self._stem, count(2)
        while not self._claimed:
            try:
                self.paths[0].touch(exist_ok=False)
                self._claimed = True
            except FileExistsError:
                self._stem = f"{stem}-{next(numbers)}"
