"""A comparison in which each controller is run at several values of its comfort setting."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from drsim.controllers.comfort import ComfortSetting
from drsim.controllers.heating_curve import HeatingCurve
from drsim.controllers.loading import load, parse_controller
from drsim.controllers.resolve import ControllerSource, resolve_controller
from drsim.controllers.setpoint import (
    FixedSetpoint,
    SetpointOptions,
    Setpoints,
    as_option,
    setpoints_in,
    thermal_loads,
    usual_setpoints,
)
from drsim.core.dotted import with_changes
from drsim.core.errors import InputError, located, suggest
from drsim.core.spec import Spec
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.rules.setpoint import allowed_setpoints_c
from drsim.experiments.records.files import plain, to_json
from drsim.experiments.reports.quantities import as_given
from drsim.experiments.reports.wording import listed
from drsim.experiments.studies.description import MAX_CASES, Case, Study
from drsim.experiments.studies.margins import (
    defended_limits,
    parse_margins_k,
    widest_margins_k,
    with_margins,
)
from drsim.experiments.studies.tuning import tuned
from drsim.scenario.validated import Scenario
from drsim.scenario.views import all_starts

Sweeps = bool | Sequence[Any] | Mapping[str, Sequence[Any]]

BASELINE, MARGIN = "setpoint", "margin_k"
# Shifts towards comfort, in units of the thermostat's margin: 5 K for a tank and 0.5 K otherwise.
_MARGINS = (-1, -0.5, 0, 0.5, 1, 2, 3)
_SETPOINT_SHIFTS = (-3, -2, -1.5, -1, -0.5, 0, 0.5, 1, 2)


@dataclass(frozen=True)
class Point:
    """One value of a comfort setting, and the `changes` to a case that give it."""

    setting: str
    value: Any
    is_default: bool
    changes: dict[str, Any]


class FrontierStudy(Study):
    """`points` are by the labels of the scenario and the controller."""

    points: Any = None
    notes: tuple[str, ...] = ()

    def cases(self) -> Iterator[Case]:
        for case in super().cases():
            points = self.points.get((case.labels["scenario"], case.labels["controller"]))
            if points is None:  # the bound
                yield case
                continue
            for point in points:
                labels = {key: getattr(point, key) for key in ("setting", "value", "is_default")}
                yield Case(case.labels | labels, case.settings.replace(**point.changes))

    def heading(self) -> dict[str, Any]:
        scenarios = {level.label: level.settings["scenario"] for level in self.levels()["scenario"]}
        return super().heading() | {
            "analysis": "frontier",
            "factors": [*self.levels(), "setting", "value"],
            "discomfort_per_k_h": {k: s.penalties.discomfort_per_k_h for k, s in scenarios.items()},
            "notes": list(self.notes),
        }


@dataclass(frozen=True)
class Swept:
    """A controller, as a name or class with its `options` if it can be made again with others."""

    source: Any
    options: dict[str, Any] | None
    declared: ComfortSetting | None
    holds_setpoints: bool
    has_curve: bool

    @classmethod
    def of(cls, source: ControllerSource) -> "Swept":
        found: Any = source
        options: dict[str, Any] | None = {}
        if isinstance(source, str):
            source, given = parse_controller(source)
            found, options = load(source), with_changes({}, given)
        if hasattr(found, "act") and not isinstance(found, type):
            source, options = _maker_of(found) or (source, None)
        declared = getattr(found, "comfort_setting", None)
        if not isinstance(declared, ComfortSetting | None):
            raise InputError("must be a drsim.ComfortSetting", ("comfort_setting",), declared)
        kind = found if isinstance(found, type) else type(found)
        return cls(
            source,
            options,
            declared,
            issubclass(kind, FixedSetpoint),
            issubclass(kind, HeatingCurve),
        )

    @property
    def takes_margin(self) -> bool:
        return not self.declared and not self.holds_setpoints

    def with_option(self, option: str, value: Any) -> dict[str, Any]:
        if self.options is None:
            problem = f"is an object, so its {option} cannot be swept; give its class instead"
            raise InputError(problem)
        options = with_changes(self.options, {option: value})
        resolve_controller(self.source, options)
        return {"controller": self.source, "options": options}


def _maker_of(controller: Any) -> tuple[type, dict[str, Any]] | None:
    """The class and options of a controller that keeps its options as the built-in ones do."""
    if not isinstance(options := getattr(controller, "options", None), Spec):
        return None
    given = {k: v for k, v in options if k in options.model_fields_set and v is not None}
    return type(controller), given


def chosen_values(
    controllers: Mapping[str, ControllerSource], sweeps: Sweeps
) -> tuple[dict[str, ControllerSource], dict[str, list[Any]]]:
    """The controllers with the baseline among them, and the user's values by label."""
    swept = {label: Swept.of(each) for label, each in controllers.items()}
    compared = dict(controllers)
    if not any(
        each.holds_setpoints and not (each.options or each.has_curve) for each in swept.values()
    ):
        compared[f"tuned {BASELINE}" if BASELINE in compared else BASELINE] = BASELINE
    if isinstance(sweeps, bool | np.bool_):
        return compared, {}
    by_label = dict(sweeps) if isinstance(sweeps, Mapping) else {MARGIN: sweeps}
    values = {}
    if MARGIN in by_label and MARGIN not in compared:
        margins = _as_list(by_label.pop(MARGIN), ("frontier",))
        values = {label: margins for label, each in swept.items() if each.takes_margin}
        if not values:
            raise InputError("no controller takes margins; give its name too", ("frontier",))
    for label, given in by_label.items():
        if label not in compared:
            raise InputError(f"is not compared; {suggest(label, compared)}", ("frontier", label))
        if label not in controllers and isinstance(given, list | tuple) and not given:
            del compared[label]
        else:
            values[label] = _as_list(given, ("frontier", label))
    return compared, values


def _as_list(given: Any, place: tuple[str, ...]) -> list[Any]:
    is_list = hasattr(given, "__len__") and not isinstance(given, str | Mapping)
    if not is_list or not len(given):
        raise InputError("must be a list of the values to sweep", place, given)
    values = [each.item() if isinstance(each, np.generic) else each for each in given]
    if len({to_json(each) for each in values}) < len(values):
        raise InputError("gives one value twice; keep one", place, values)
    return values


@dataclass
class Sweeper:
    """The points of each controller on one scenario."""

    scenario: Scenario
    seeds: list[int]
    notes: list[str] = field(default_factory=list)
    _by_margins: dict[str, Scenario] = field(default_factory=dict)

    def points(self, swept: Swept, values: list[Any] | None) -> list[Point]:
        """Values that come to the same are run once."""
        if swept.declared:
            points = self._declared(swept, swept.declared, values)
        elif not defended_limits(self.scenario):
            raise InputError(f"{self.scenario.name!r} has no thermal load, so no comfort to trade")
        elif swept.holds_setpoints and thermal_loads(self.scenario):
            points = self._setpoints(swept, values)
        else:
            points = self._margins(values)
        return list({to_json(point.value): point for point in points}.values())

    def _declared(
        self, swept: Swept, declared: ComfortSetting, values: list[Any] | None
    ) -> Iterator[Point]:
        default: Any = (swept.options or {}).get(declared.option)
        is_given = default is not None
        if not is_given:
            stated = declared.default
            default = stated(self.scenario) if callable(stated) else stated
        if values is None and len(declared.factors):
            if not default:
                problem = f"{declared.option} is 0, so its multiples do not differ; give the values"
                raise InputError(problem)
            values = [default * factor for factor in declared.factors]
            values = [v if v == default else float(f"{v:.12g}") for v in values]
        elif values is None:
            values = [*declared.values, *[default] * is_given]
        for value in values:
            changes = swept.with_option(declared.option, value)
            yield Point(declared.option, _label(value), bool(value == default), changes)

    def _margins(self, values: list[Any] | None) -> Iterator[Point]:
        widest_k, usual_k = widest_margins_k(self.scenario), LoadDescription.thermostat_margins_k
        loads = {name: self.scenario.devices[name] for name in widest_k}
        units_k = {
            n: getattr(each, "thermostat_margins_k", usual_k)[0] for n, each in loads.items()
        }
        for value in values or ({k: n * unit for k, unit in units_k.items()} for n in _MARGINS):
            margins_k = parse_margins_k(value, self.scenario)
            if not values or (len(loads) > 1 and not isinstance(value, Mapping)):
                for name in (name for name in loads if margins_k[name] > widest_k[name]):
                    margins_k[name] = widest_k[name]
                    self.notes.append(
                        f"the margin of {name} stops at {widest_k[name]:g} K, "
                        "which leaves a quarter of its narrowest band"
                    )
            if (key := to_json(margins_k)) not in self._by_margins:
                self._by_margins[key] = with_margins(self.scenario, margins_k)
            changes = {"scenario": self._by_margins[key]}
            yield Point(MARGIN, _by_load(margins_k), not any(margins_k.values()), changes)

    def _setpoints(self, swept: Swept, values: list[Any] | None) -> Iterator[Point]:
        scenario, loads = self.scenario, thermal_loads(self.scenario)
        tried = [setpoints_in(SetpointOptions(setpoint_c=v), scenario) for v in values or ()]
        centre: Setpoints = {}
        stated = SetpointOptions(setpoint_c=(swept.options or {}).get("setpoint_c"))
        if (given := setpoints_in(stated, scenario)) or swept.has_curve:
            centre = usual_setpoints(all_starts(scenario)) | given
        elif not tried or any(len(each) < len(loads) for each in tried):
            centre = self._tuned
        for shift in () if tried else _SETPOINT_SHIFTS:
            tried.append({})
            for name, each in loads.items():
                shift_k = shift * each.thermostat_margins_k[0]
                moved_c = {way: c + way * shift_k for way, c in centre[name].items()}
                tried[-1][name] = allowed_setpoints_c(each, moved_c)
        for setpoints_c in (centre | each for each in tried):
            option = as_option(setpoints_c)
            changes = swept.with_option("setpoint_c", option)
            yield Point("setpoint_c", _by_load(option), setpoints_c == centre, changes)

    @cached_property
    def _tuned(self) -> Setpoints:
        best = tuned(self.scenario, self.seeds)
        held = listed(f"{name} {_text(c)} °C" for name, c in as_option(best).items())
        self.notes.append(f"the best fixed setpoints, tuned on these very runs, are {held}")
        return best


def frontier_study(
    plain_study: Study, controllers: Mapping[str, ControllerSource], values: dict[str, list[Any]]
) -> FrontierStudy:
    """`plain_study` compares the `controllers`, each at one setting."""
    levels, points, notes = plain_study.levels(), {}, []
    seeds = [level.label for level in levels["seed"]]
    swept = {label: Swept.of(each) for label, each in controllers.items()}
    each_seed = sum(len(values.get(label, _SETPOINT_SHIFTS)) for label in swept)
    if (count := each_seed * len(seeds) * len(levels["scenario"])) > MAX_CASES:
        problem = f"spans up to {count:,} cases, and a study may have {MAX_CASES:,}; split it"
        raise InputError(problem, ("frontier",))
    sweepers = {s.label: Sweeper(s.settings["scenario"], seeds) for s in levels["scenario"]}
    # Tuning comes last, so that bad input is refused before it.
    for label in sorted(swept, key=lambda label: swept[label].holds_setpoints):
        for name, sweeper in sweepers.items():
            with located("frontier", label):
                points[name, label] = sweeper.points(swept[label], values.get(label))
    for name, sweeper in sweepers.items():
        for note in dict.fromkeys(sweeper.notes):
            notes.append(f"On {name}, {note}.")
    return FrontierStudy(**dict(plain_study), points=points, notes=tuple(notes))


def _by_load(values: Mapping[str, Any]) -> Any:
    """One number if the loads share it."""
    first, *others = values.values()
    if all(each == first for each in others):
        return _label(first)
    return ", ".join(f"{name} {_text(each)}" for name, each in values.items())


def _label(value: Any) -> Any:
    """A number or a text, which a table's cell can hold."""
    is_scalar = isinstance(value, str | int | float) and plain(value) is not None
    return value if is_scalar else _text(value)


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    return as_given("", value) if isinstance(value, float) else str(value)
