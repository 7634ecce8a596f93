"""Running the cases of a study that its folder does not hold yet."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from drsim.controllers.resolve import resolve_controller
from drsim.core.errors import InputError
from drsim.core.version import installed_versions
from drsim.experiments.loop.keeping import Progress
from drsim.experiments.loop.processes import Placement, default_workers
from drsim.experiments.records.study_folder import MANIFEST, StudyFolder, read_manifest
from drsim.experiments.studies.description import Study
from drsim.experiments.studies.task import Preparer, Task
from drsim.experiments.studies.workers import execute_all
from drsim.planning.options import PlanOptions


def sweep(
    study: Study, folder: Path, placement: Placement, progress: Progress | None = None
) -> Path:
    """Run what is missing, and return the manifest. It never holds all the cases in memory."""
    store, preparer = StudyFolder(folder), Preparer(study)
    heading = {**study.heading(), "versions": installed_versions()}
    store.declare(heading, _entries(study, preparer))

    def keys() -> Iterator[str | None]:
        entries = read_manifest(folder / MANIFEST)
        next(entries)
        return (entry["key"] for entry in entries)

    total = sum(1 for _ in keys())
    waiting = {key for key in keys() if key and not store.is_done(key)}
    left = len(waiting)

    def tasks() -> Iterator[tuple[str, Task]]:
        for key, case in zip(keys(), study.cases(), strict=True):
            if key in waiting:
                waiting.remove(key)
                task = preparer.task(case)
                if task.is_repeatable and task.key() != key:
                    raise InputError("a file of the study changed while it ran; run it again")
                yield key, task

    report = progress or (lambda done, total: None)
    report(total - left, total)
    if left:
        workers = default_workers() if placement.workers is None else placement.workers
        with closing(execute_all(tasks(), workers, placement.scheduler)) as results:
            for key, result in results:
                store.put(key, result)
                left -= 1
                report(total - left, total)
    return folder / MANIFEST


def _entries(study: Study, preparer: Preparer) -> Iterator[dict[str, Any]]:
    """A case with bad input is listed as failed. If all have, it is the study that is wrong."""
    errors: list[InputError] = []
    usable = False
    for case in study.cases():
        try:
            task = preparer.task(case)
            _check_options(task)
        except InputError as error:
            errors = errors or [error]
            yield {"key": None, "labels": case.labels, "facts": {}, "error": str(error)}
        else:
            usable = True
            yield {"key": task.key(), "labels": case.labels, "facts": task.facts()}
    if not usable:
        raise errors[0]


def _check_options(task: Task) -> None:
    if task.job == "plan":
        PlanOptions(**task.options)
    elif isinstance(task.controller, str):
        resolve_controller(task.controller, task.options)
