"""A study file, and the cases that its factors span."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, time
from itertools import product
from math import inf, prod
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from drsim.core.dotted import leaves, with_changes
from drsim.core.errors import InputError, located, suggest
from drsim.core.spec import Count, Duration, Spec, check_format
from drsim.experiments.records.files import plain, to_json
from drsim.scenario.file import read_toml

FORMAT = 1
MAX_CASES = 1_000_000
_PRESETS = Path(__file__).with_name("presets")
_TABLES = ("set", "options")

Job = Literal["run", "plan", "same-states"]
StudySource = str | PathLike[str] | Mapping[str, Any]


class Settings(Spec):
    """What a case is made of. `set` changes scenario keys, and `options` go to the job."""

    job: Job = "run"
    scenario: Any = "reference"
    controller: Any = "mpc"
    seed: Count = 0
    set: dict[str, Any] = Field(default_factory=dict)
    options: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True)
class Level:
    """One value of a factor: its label, and the settings that it changes."""

    label: Any
    settings: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Case:
    labels: dict[str, Any]
    settings: Settings


class Study(Settings):
    """docs/studies.md lists the keys."""

    format: int = FORMAT
    name: str = "study"
    analysis: Literal["table", "controllers", "formulations", "closed-loop"] = "table"
    factors: dict[str, Any] = Field(default_factory=dict)
    exclude: tuple[dict[str, Any], ...] = ()
    deadline: Duration | None = None
    sampled_states: Annotated[Count, Field(ge=1)] = 24
    keep_records: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        levels = self.levels()
        if (count := prod(map(len, levels.values()))) > MAX_CASES:
            problem = f"span {count:,} cases, and a study may have {MAX_CASES:,}; split it"
            raise InputError(problem, ("factors",))
        for position, excluded in enumerate(self.exclude):
            for name, label in excluded.items():
                if name not in levels:
                    problem = f"no such factor; {suggest(name, levels)}"
                    raise InputError(problem, ("exclude", position, name))
                if label not in [level.label for level in levels[name]]:
                    raise InputError("is not among its levels", ("exclude", position, name), label)
        if next(self.cases(), None) is None:
            raise InputError("leaves no case; exclude less", ("exclude",))
        return self

    def levels(self) -> dict[str, list[Level]]:
        """By the factor's name, which is its key without `set.` or `options.`."""
        factors: dict[str, list[Level]] = {}
        for path, values in leaves(self.factors).items():
            with located("factors", *path):
                name = ".".join(path[1:] if path[0] in _TABLES and path[1:] else path)
                if not isinstance(values, list | tuple) or not values:
                    raise InputError("must be a list of levels in square brackets", value=values)
                factors[".".join(path) if name in factors else name] = _levels(path, values)
        return factors

    def heading(self) -> dict[str, Any]:
        """What its folder says of the whole study."""
        return {"name": self.name, "analysis": self.analysis, "factors": list(self.levels())}

    def cases(self) -> Iterator[Case]:
        """Every combination that is not excluded. The last factor varies fastest."""
        levels = self.levels()
        fixed = {key: getattr(self, key) for key in Settings.model_fields}
        for chosen in product(*levels.values()):
            labels = {name: level.label for name, level in zip(levels, chosen, strict=True)}
            if not any(excluded.items() <= labels.items() for excluded in self.exclude):
                yield Case(labels, _merged(fixed, *(level.settings for level in chosen)))


def _levels(path: tuple[str, ...], values: list[Any] | tuple[Any, ...]) -> list[Level]:
    if path[0] in _TABLES and path[1:]:
        levels = [Level(_label(value), {path[0]: {path[1:]: value}}) for value in values]
    elif all(isinstance(value, Mapping) and "name" in value for value in values):
        levels = [Level(v["name"], {k: v[k] for k in v if k != "name"}) for v in values]
    elif path[0] in Settings.model_fields and path[0] not in _TABLES and len(path) == 1:
        levels = [Level(_label(value), {path[0]: value}) for value in values]
    else:
        raise InputError(
            f"not a setting; write set.{'.'.join(path)} for a scenario key, "
            f"options.{'.'.join(path)} for an option, or give each level a table with a name"
        )
    if len({to_json(level.label) for level in levels}) < len(levels):
        raise InputError("gives one level twice; keep one")
    for level in levels:
        _merged(level.settings)
    return levels


def _label(value: Any) -> Any:
    if isinstance(value, Mapping | list | tuple):
        return to_json(_as_typed(value))
    return plain(_as_typed(value)) if isinstance(value, str | int | float) else str(value)


def _as_typed(value: Any) -> Any:
    """JSON has neither dates nor a limit's `inf`."""
    if isinstance(value, Mapping):
        return {key: _as_typed(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_typed(item) for item in value]
    if isinstance(value, date | time):
        return value.isoformat()
    return "inf" if isinstance(value, float) and value == inf else value


def _merged(*layers: Mapping[str, Any]) -> Settings:
    """Later layers win. In `set` and `options`, keys become paths."""
    merged: dict[str, Any] = {key: {} for key in _TABLES}
    for layer in layers:
        for key, value in layer.items():
            if key in _TABLES and isinstance(value, Mapping):
                merged[key] |= {dotted(path): item for path, item in leaves(value).items()}
            else:
                merged[key] = value
    return Settings(**merged)


def dotted(path: tuple[str, ...]) -> str:
    return ".".join(
        part if part.isidentifier() and part.isascii() else to_json(part) for part in path
    )


def preset_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_PRESETS.glob("*.toml"))}


def load_study(source: StudySource, changes: Mapping[str, Any]) -> Study:
    """A preset, a TOML file, or the same keys in a dict."""
    if isinstance(source, Mapping):
        return _study(with_changes(source, changes))
    presets = preset_files()
    path = presets[source] if isinstance(source, str) and source in presets else Path(source)
    if not path.is_file():
        raise InputError(
            f"no study file at {path}; give the path of a TOML file, "
            f"or a preset: {', '.join(presets)}"
        )
    values = {"name": path.stem, **read_toml(path)}
    try:
        return _changed_study(values, changes)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _changed_study(values: dict[str, Any], changes: Mapping[str, Any]) -> Study:
    """A change that takes a level away takes its exclusions with it."""
    changed = with_changes(values, changes)
    if changes and "exclude" not in changes and isinstance(values.get("exclude"), list):
        before, after = (_labels(each) for each in (values, changed))
        changed["exclude"] = [
            row
            for row in changed["exclude"]
            if not isinstance(row, Mapping)
            or not any(pair in before and pair not in after for pair in row.items())
        ]
    return _study(changed)


def _labels(values: dict[str, Any]) -> list[tuple[str, Any]]:
    check_format(values, FORMAT)
    levels = Study(factors=values.get("factors", {})).levels()
    return [(name, level.label) for name, each in levels.items() for level in each]


def _study(values: dict[str, Any]) -> Study:
    check_format(values, FORMAT)
    return Study(**values)
