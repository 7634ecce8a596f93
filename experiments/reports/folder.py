"""Finding the stored results in a folder, and reporting on them."""

from pathlib import Path

from drsim.core.errors import InputError
from drsim.experiments.records.files import Folder, writable_folder
from drsim.experiments.records.record import load_record
from drsim.experiments.records.study_folder import MANIFEST
from drsim.experiments.reports.analyses.record import record_findings
from drsim.experiments.reports.analyses.study import study_findings
from drsim.experiments.reports.analyses.validation import (
    VALIDATION,
    load_validation,
    validation_findings,
)
from drsim.experiments.reports.findings import Findings
from drsim.experiments.reports.page import write_report

_STORED = (MANIFEST, VALIDATION, "run.nc", "plan.nc")


def report(source: Folder, *, out: Folder | None = None, overwrite: bool = False) -> Findings:
    """Write `report.html` for stored results, with its tables and figures as files beside it.

    Parameters
    ----------
    source
        A folder that an `out` argument filled, or one stored file in it. The page covers all the
        results that the folder holds, finished or not.
    out
        Folder for the report. By default it goes beside the results.
    overwrite
        Whether to replace files that are not from an earlier report.

    Returns
    -------
    Findings
        Those of the page's first section.
    """
    path = Path(source).expanduser()
    stored = [path] if path.is_file() else [path / n for n in _STORED if (path / n).is_file()]
    if not stored:
        raise InputError(f"{path} holds none of {', '.join(_STORED)}; give a folder from --out")
    sections = [findings_in(file) for file in stored]
    folder = writable_folder(stored[0].parent if out is None else out)
    sections[0].files.extend(write_report(sections, folder, overwrite))
    return sections[0]


def findings_in(file: Path) -> Findings:
    if file.suffix == ".jsonl":
        return study_findings(file)
    if file.suffix == ".json":
        return validation_findings(load_validation(file))
    return record_findings(load_record(file))
