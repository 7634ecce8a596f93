"""A case made ready for a worker, and the key of everything that determines its result."""

import hashlib
import os
import platform
import sys
import uuid
from dataclasses import dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from inspect import isfunction
from pathlib import Path
from typing import Any

from drsim.controllers.loading import code_digest, parse_controller
from drsim.core.dotted import with_changes, with_options
from drsim.core.errors import InputError
from drsim.core.user_code import SOURCE_FOLDERS
from drsim.core.version import installed_versions
from drsim.experiments.records.files import plain, to_json
from drsim.experiments.records.storage import pack_scenario
from drsim.experiments.studies.description import Case, Job, Study
from drsim.planning.extensions import parse_extensions
from drsim.planning.formulations import BUILTIN, FORMULATIONS, Definition
from drsim.planning.options import PlanOptions
from drsim.scenario.file import load_scenario
from drsim.scenario.street import Street
from drsim.scenario.validated import Scenario

_SOLVER_PACKAGES = {"scip": "pyscipopt", "gurobi": "gurobipy", "highs": "highspy"}
# Options that change how a problem is written or solved, but not the problem.
_METHOD = ("formulation", "eliminate_temperatures", "solver", "solver_seed", "decompose", "method")
# Folders whose code only presents results.
_PRESENTING = {"cli", "reports"}
_KEPT_SCENARIOS = 32


@dataclass(frozen=True)
class Task:
    job: Job
    scenario: Any  # a Scenario, or a Street
    scenario_digest: str
    controller: Any
    options: dict[str, Any]
    seed: int
    deadline_s: float
    sampled_states: int
    keep_record: bool
    software: str
    # A formulation that was registered in the driver, and so is unknown to a worker.
    formulation: Definition | None = None

    @property
    def solves(self) -> bool:
        return self.job == "plan" or self.controller in ("mpc", "plan", "coordinated")

    @property
    def is_repeatable(self) -> bool:
        is_named = isinstance(self.controller, str) and plain(self.options) == self.options
        return is_named and all(self._model_code())

    def key(self) -> str:
        """Results of code that cannot be identified, such as an object's, are never reused."""
        if not self.is_repeatable:
            return uuid.uuid4().hex[:24]
        controller = None if self.job == "plan" else self._controller_identity()
        particular = {
            "plan": [],
            "run": [controller, self.deadline_s, self.keep_record],
            "same-states": [controller, self.deadline_s, self.sampled_states],
        }
        common = [self.job, self.scenario_digest, sorted(self.options.items()), self.seed]
        return digest(
            [*common, particular[self.job], self._model_code(), self.software, processor()], 24
        )

    def _model_code(self) -> list[str | None]:
        """The source of extensions and formulations. A closure's values lie outside its source."""
        if not self.solves or not self.options.keys() & {"extend", "formulation"}:
            return []
        chosen = PlanOptions(
            **{k: self.options[k] for k in ("extend", "formulation") if k in self.options}
        )
        functions = [each.function for each in chosen.extensions] + [chosen.model_form.levels]
        is_plain = all(f is None or (isfunction(f) and not f.__closure__) for f in functions)
        return [each["sha256"] if is_plain else None for each in chosen.sources()]

    def _controller_identity(self) -> Any:
        """Its code, and any files that its options name."""
        named = [Path(v) for v in self.options.values() if isinstance(v, str) and os.path.isfile(v)]  # noqa: PTH113
        contents = [hashlib.sha256(path.read_bytes()).hexdigest() for path in named]
        if ":" in (estimator := str(self.options.get("estimator"))):
            contents.append(code_digest(estimator))
        return [self.controller, code_digest(self.controller), contents]

    def facts(self) -> dict[str, Any]:
        """What analyses group by, whichever factors the study used to set it."""
        defaults = PlanOptions()
        method = {key: self.options.get(key, getattr(defaults, key)) for key in _METHOD}
        # A result's own `method` says what ran.
        if method.pop("method") == "branch_and_bound":
            method["decompose"] = False
        method["formulation"] = str(method["formulation"]).rpartition(":")[2]
        if self.solves and (extend := self.options.get("extend")):
            method["extend"] = ", ".join(Path(each.name).name for each in parse_extensions(extend))
        others = sorted(item for item in self.options.items() if item[0] not in _METHOD)
        household = digest([self.scenario_digest, self.seed])
        return {
            "job": self.job,
            "step_seconds": self.scenario.timeline.step_s,
            "seed": self.seed,
            "currency": _households(self.scenario)[0].tariff.currency,
            "varies": any(map(_depends_on_seed, _households(self.scenario))),
            "scenario_id": self.scenario_digest,
            "problem_id": digest([household, others]),
            **(method if self.solves else {}),
        }


class Preparer:
    """Turns cases into tasks. It keeps recent scenarios, whose data files are slow to read."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._scenarios: dict[str, tuple[Scenario | Street, str]] = {}

    def task(self, case: Case) -> Task:
        settings, study = case.settings, self._study
        scenario, scenario_digest = self._scenario(settings.scenario, settings.set)
        if isinstance(scenario, Street):
            _check_takes_street(settings.job, study.analysis)
        controller, options = settings.controller, with_changes({}, settings.options)
        if isinstance(controller, os.PathLike):  # a file beside the study
            controller = os.fspath(controller)
        if isinstance(controller, str) and settings.job != "plan":
            controller, own_options = parse_controller(controller)
            options = with_options(options, own_options)
        options = {key: _as_text(value) for key, value in options.items()}
        named = str(options.get("formulation"))
        return Task(
            settings.job,
            scenario,
            scenario_digest,
            controller,
            options,
            settings.seed,
            (study.deadline or scenario.step).total_seconds(),
            study.sampled_states,
            study.keep_records,
            software(str(options.get("solver", "highs"))),
            None if named in BUILTIN else FORMULATIONS.get(named),
        )

    def _scenario(self, source: Any, changes: dict[str, Any]) -> tuple[Scenario | Street, str]:
        # The study keeps these objects alive, so their ids stand for them.
        recipe = repr([id(source), [(key, id(value)) for key, value in changes.items()]])
        if recipe not in self._scenarios:
            if len(self._scenarios) == _KEPT_SCENARIOS:
                del self._scenarios[next(iter(self._scenarios))]
            scenario = load_scenario(source, **changes)
            scenario.warn()
            values, arrays = pack_scenario(scenario)
            contents = [hashlib.sha256(array.tobytes()).hexdigest() for array in arrays.values()]
            code = [each for home in _households(scenario) for each in _own_code(home)]
            self._scenarios[recipe] = scenario, digest([values, contents, *code], 24)
        return self._scenarios[recipe]


def _check_takes_street(job: Job, analysis: str) -> None:
    if job == "same-states":
        raise InputError('takes one home; for a street, use "run" or "plan"', ("job",), job)
    if analysis == "formulations":
        raise InputError('takes one home; for a street, use "table"', ("analysis",), analysis)


def _households(scenario: Scenario | Street) -> list[Scenario]:
    return [g.scenario for g in scenario.homes] if isinstance(scenario, Street) else [scenario]


def _depends_on_seed(scenario: Scenario) -> bool:
    is_noisy = scenario.sensors.temperature_sd_k or scenario.forecast.is_random
    return bool(scenario.variation or scenario.latest_start or is_noisy)


def _as_text(value: Any) -> Any:
    if isinstance(value, list):
        return [_as_text(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


@cache
def processor() -> str:
    """Timings depend on it. So can a search's path, through the rounding of vector instructions."""
    from llvmlite import binding  # numba's own view of the processor

    features = digest(binding.get_host_cpu_features().flatten(), 6)
    return f"{platform.machine()} {binding.get_host_cpu_name()} {features}"


def _own_code(scenario: Scenario) -> list[str]:
    """Of the kinds that are not drsim's. One with no file is never taken as unchanged."""
    digests, parts = [], [*scenario.devices.values(), *scenario.tariff.charges]
    for kind in dict.fromkeys([*map(type, parts), *scenario.forecast.kinds]):
        if not kind.__module__.startswith("drsim."):
            file = getattr(sys.modules.get(kind.__module__), "__file__", None)
            has_file = file and Path(file).is_file()
            digests.append(
                code_digest(f"{kind.__module__}:{kind.__name__}") if has_file else uuid.uuid4().hex
            )
    return digests


def digest(value: Any, length: int = 12) -> str:
    return hashlib.sha256(to_json(value).encode()).hexdigest()[:length]


@cache
def software(solver: str) -> str:
    """A fingerprint of drsim's code and of the libraries that compute."""
    code = hashlib.sha256()
    files = {
        file: file.relative_to(folder.parent).parts
        for folder in SOURCE_FOLDERS
        for file in folder.rglob("*.py")
    }
    for file, parts in sorted(files.items(), key=lambda item: item[1]):
        if not _PRESENTING.intersection(parts):
            code.update(file.read_bytes().replace(b"\r\n", b"\n"))
    try:
        solver_version = version(_SOLVER_PACKAGES.get(solver, solver))
    except (PackageNotFoundError, ValueError):
        solver_version = None
    libraries = {**installed_versions(), "python": sys.version_info[:2], "solver": solver_version}
    return digest([code.hexdigest(), libraries])
