"""`study` and `compare`: a sweep, and then its findings."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from drsim.controllers.resolve import ControllerSource, resolve_controller
from drsim.core.errors import InputError
from drsim.experiments.loop.keeping import Progress
from drsim.experiments.loop.processes import Placement
from drsim.experiments.records.files import Folder, writable_folder
from drsim.experiments.reports.analyses.study import study_findings
from drsim.experiments.reports.findings import Findings
from drsim.experiments.reports.folder import report
from drsim.experiments.studies.description import Study, StudySource, load_study
from drsim.experiments.studies.frontier import Sweeps, chosen_values, frontier_study
from drsim.experiments.studies.runner import sweep
from drsim.scenario.file import AnySource, load_scenario
from drsim.scenario.street import Street

# A node limit, so that the bound repeats wherever the time limit is not reached.
_BOUND_OPTIONS = {"gap": 0.003, "node_limit": 1}


def study(
    source: StudySource,
    *,
    changes: Mapping[str, Any] | None = None,
    out: Folder | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Findings:
    """Run every combination of a study's factors, and analyse the results.

    Parameters
    ----------
    source
        A preset ("quick", "paper" or "closed-loop"), a study's TOML file, or its keys in a dict.
    changes
        Keys of the study to replace, by dotted name, such as `{"set.duration": "12h"}`.
    out
        Folder for the results and the report. Cases that it already holds are not run again.
    workers
        Number of processes. By default one for each core; 0 runs the cases in this process.
    scheduler
        Address of a dask cluster on which to run the cases instead.
    progress
        Called with the number of cases done and the number in all.

    Returns
    -------
    Findings
        One row for each case, and the tables and figures of the study's `analysis`.
    """
    placement = Placement(workers=workers, scheduler=scheduler)
    return _findings(load_study(source, changes or {}), out, placement, progress)


def compare(
    scenario: AnySource | Sequence[AnySource] = "reference",
    controllers: Sequence[ControllerSource] | Mapping[str, ControllerSource] = (
        "thermostat",
        "mpc",
    ),
    *,
    seeds: Iterable[int] = (0,),
    frontier: Sweeps = False,
    bound: bool = True,
    time_limit_s: float = 60,
    out: Folder | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Findings:
    """Run controllers on the same scenarios and seeds, and compare each with the first.

    Parameters
    ----------
    scenario
        A built-in name, a TOML file, a `Scenario` or a `Street`, or a list of them.
    controllers
        Each as `run` takes it, such as "mpc,horizon=6h". In a dict, the keys are their labels.
    seeds
        Seeds of the runs. Differences are paired by seed.
    frontier
        If true, sweep each controller's comfort setting, add a tuned "setpoint", and compare
        costs at equal discomfort. A list gives the margins to sweep [K], and a dict gives the
        values by controller, as `{"mpc": [0, 2, 5]}`.
    bound
        Whether to prove a lower bound on the MILP's objective under perfect foresight.
    time_limit_s
        Time limit for proving each bound. [s]
    out
        Folder for the results and the report. Runs that it already holds are not repeated.
    workers
        Number of processes that take the cases. 0 runs them in this process, and is the default
        unless there is a street, for which it is one for each core.
    scheduler, progress
        As in `study`.

    Returns
    -------
    Findings
        Its table "controllers" has the means over seeds. With several seeds, "differences" gives
        Student's 95 % intervals for the differences from the first controller. "flexibility" has
        the energy shifted, the peak cut and the like, also against the first. A frontier has
        the tables "equal_discomfort" and "frontier" instead. For streets, "homes" has the spread
        of cost and discomfort over homes.
    """
    sources: Sequence[Any] = scenario if isinstance(scenario, list | tuple) else [scenario]
    scenarios = [load_scenario(source) for source in sources]
    has_street = any(isinstance(each, Street) for each in scenarios)
    if workers is None and not has_street:
        workers = 0
    placement = Placement(workers=workers, scheduler=scheduler)
    scenario_names = _distinct([each.name for each in scenarios])
    if not isinstance(controllers, Mapping):
        listed = [controllers] if isinstance(controllers, str) else list(controllers)
        controllers = dict(zip(_distinct(list(map(_name, listed))), listed, strict=True))
    if not controllers:
        raise InputError("is empty; name at least one", ("controllers",))
    for each in controllers.values():
        resolve_controller(each, {})
    values = None
    if frontier is not False and frontier is not None:
        if has_street:
            raise InputError("takes single homes; compare a street without it", ("frontier",))
        controllers, values = chosen_values(controllers, frontier)
    levels: list[dict[str, Any]] = [{"name": n, "controller": c} for n, c in controllers.items()]
    if bound:
        # A street cannot prove so small a gap, and would always run to the time limit.
        only_streets = all(isinstance(each, Street) for each in scenarios)
        options = {**({} if only_streets else _BOUND_OPTIONS), "time_limit_s": time_limit_s}
        levels.append({"name": "(bound)", "job": "plan", "options": options})
    factors = {
        "scenario": [
            {"name": n, "scenario": s} for n, s in zip(scenario_names, scenarios, strict=True)
        ],
        "seed": list(range(seeds) if isinstance(seeds, int) else seeds),
        "controller": levels,
    }
    name = f"Controllers on {', '.join(scenario_names)}"
    described = Study(name=name, analysis="controllers", factors=factors)
    if values is not None:
        if out is not None:
            writable_folder(out)  # before tuning, which can take minutes
        described = frontier_study(described, controllers, values)
    return _findings(described, out, placement, progress)


def _name(controller: ControllerSource) -> str:
    if isinstance(controller, str):
        return controller
    return getattr(controller, "__name__", type(controller).__name__)


def _distinct(names: list[str]) -> list[str]:
    return [
        name if names.count(name) == 1 else f"{name} ({names[: place + 1].count(name)})"
        for place, name in enumerate(names)
    ]


def _findings(
    described: Study, out: Folder | None, placement: Placement, progress: Progress | None
) -> Findings:
    if out is None:
        with TemporaryDirectory() as scratch:
            return study_findings(sweep(described, Path(scratch), placement, progress))
    folder = writable_folder(out)
    try:
        sweep(described, folder, placement, progress)
    except KeyboardInterrupt as error:
        error.add_note(f"The cases that ended are in {folder}. The same command resumes.")
        raise
    return report(folder)
