"""The folder that receives a record: its netCDF file, a CSV table and a figure."""

import io
from itertools import count
from pathlib import Path

from drsim.core.errors import InputError
from drsim.experiments.records.contents import Contents
from drsim.experiments.records.files import Folder, csv_bytes, writable_folder, write_files
from drsim.experiments.records.storage import netcdf_bytes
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
        self._write({".nc": netcdf_bytes(record)})

    def save_without_figure(self, record: Contents) -> None:
        self._write(self._data_files(record))

    def save(self, record: Contents) -> list[Path]:
        try:
            record.plot().savefig(figure := io.BytesIO(), format="png", dpi=130)
        except BaseException:  # the record matters more than its figure
            self.save_without_figure(record)
            raise
        self._write({**self._data_files(record), ".png": figure.getvalue()})
        return self.paths

    def _data_files(self, record: Contents) -> dict[str, bytes]:
        files = {".nc": netcdf_bytes(record), ".csv": csv_bytes(step_table(record.data))}
        if _STREET_ENDING in self._endings:
            files[_STREET_ENDING] = csv_bytes(home_table(record.data))
        return files

    def _write(self, by_ending: dict[str, bytes]) -> None:
        """Files with the other endings are removed, since they show an earlier record."""
        was_claimed = self._claimed
        self._claim()
        try:
            write_files(dict(zip(self.paths, map(by_ending.get, self._endings), strict=True)))
        except BaseException:
            if not was_claimed:  # the claim is an empty file
                self.paths[0].unlink()
                self._claimed = False
            raise

    def _claim(self) -> None:
        """Another run may have written here meanwhile. Then this one takes run-2, and so on."""
        stem, numbers = self._stem, count(2)
        while not self._claimed:
            try:
                self.paths[0].touch(exist_ok=False)
                self._claimed = True
            except FileExistsError:
                self._stem = f"{stem}-{next(numbers)}"
