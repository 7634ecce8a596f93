"""`[forecast]`: which kind of forecast each signal gets, and the keys of those kinds."""

from collections.abc import Collection, Iterable, Mapping
from datetime import timedelta
from importlib import import_module
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import AfterValidator, ConfigDict, PlainValidator

from drsim.core.errors import InputError, located, suggest
from drsim.core.plugins import load_installed
from drsim.core.spec import ClockText, FrozenDict, Positive, Spec
from drsim.core.timeline import Timeline, parse_duration
from drsim.devices import KINDS as DEVICE_KINDS
from drsim.grid.charges import CHARGES
from drsim.grid.site import Site
from drsim.scenario.uncertainty import GRID_LIMITS, LIMITS, PRICES
from drsim.signals.fields import Quantity, signal_quantities
from drsim.signals.kinds import Signal
from drsim.signals.places import all_quantities

# Forecasts are a layer above scenarios, so even the built-in kinds come in as a plug-in does.
_BUILTIN_KINDS = "drsim.forecasts"
# For the channels that a charge gives a notice: their kind of forecast, and their signal's name.
ANNOUNCED = "announced"

MOST_HISTORY = timedelta(days=731)

NoiseLevel = Literal["low", "medium", "high"]


class KindDescription:
    """All that a scenario knows of a kind of forecast. `Forecaster` adds the forecasting."""

    # What `kind` calls it in a scenario.
    name: ClassVar[str]
    # Its own keys in `[forecast]`.
    Keys: ClassVar[type[Spec]] = Spec
    # The signals that it can forecast, if not all. The others get persistence.
    only_signals: ClassVar[Collection[str] | None] = None
    # How far before the run it reads, unless its keys have a `history`.
    history: ClassVar[str | timedelta] = "28d"
    # What happens if the data do not reach that far back, or None if that deserves no note.
    with_short_history: ClassVar[str | None] = "the rest of now.past is NaN"
    # Whether it tells the truth, so that a controller may as well be given the data.
    is_truth: ClassVar[bool] = False
    # Whether it depends on the seed, so that homes in a vector environment cannot share it.
    is_random: ClassVar[bool] = False
    # False for a kind that another key chooses, and that a scenario cannot name.
    is_listed: ClassVar[bool] = True

    @classmethod
    def covers(cls, key: str) -> bool:
        return cls.only_signals is None or key in cls.only_signals

    @classmethod
    def is_exact(cls, signal: Signal, timeline: Timeline) -> bool:
        """Whether its forecast of this signal is the truth, if the signal has no variation."""
        return False

    @classmethod
    def is_exact_for(cls, key: str, signal: Signal, timeline: Timeline) -> bool:
        """As `is_exact`, for a kind whose answer depends on the signal's name."""
        return cls.is_exact(signal, timeline)

    @classmethod
    def notes(cls, key: str, signal: Signal, is_varied: bool) -> list[str]:
        """What a user should know about this forecast of the signal called `key`."""
        return []


class Choice(NamedTuple):
    """A kind of forecast, with the values that one scenario gives its keys."""

    kind: type[KindDescription]
    keys: Spec
    # Whether it came as `forecaster`, and the object if it came as one.
    is_own: bool = False
    instance: KindDescription | None = None

    @property
    def name(self) -> str:
        return "your own" if self.is_own else self.kind.name

    @property
    def history(self) -> timedelta:
        return parse_duration(getattr(self.keys, "history", self._described.history))

    @property
    def only_signals(self) -> Collection[str] | None:
        return self._described.only_signals

    @property
    def _described(self) -> KindDescription | type[KindDescription]:
        return self.kind if self.instance is None else self.instance


# Filled by drsim.forecasts.register_forecast.
KINDS: dict[str, type[KindDescription]] = {}


def _listed_kinds(wanted: str) -> dict[str, type[KindDescription]]:
    """The kinds that a scenario may name, with `wanted` among them if a package provides it."""
    import_module(_BUILTIN_KINDS)
    if wanted not in KINDS:
        load_installed("forecast", wanted)  # its module registers it
    return {name: kind for name, kind in KINDS.items() if kind.is_listed}


def _known_kind(name: str) -> str:
    if name not in (kinds := _listed_kinds(name)):
        raise InputError(f"unknown kind; {suggest(name, kinds)}", value=name)
    return name


def _forecastable() -> dict[str, Quantity]:
    tables = [*map(signal_quantities, (*CHARGES.values(), Site))]
    tables += map(all_quantities, DEVICE_KINDS.values())
    found = {key: each for table in tables for key, each in table.items()}
    return {key: quantity for key, quantity in found.items() if key not in LIMITS + GRID_LIMITS}


def _parse_signals(table: object) -> Mapping[str, str | Signal]:
    if not isinstance(table, Mapping):
        raise InputError("must be a table of keys", value=table)
    quantities, parsed = _forecastable(), dict[str, str | Signal]()
    for key, value in table.items():
        with located(key):
            if key in GRID_LIMITS:
                raise InputError("is known exactly once announced; set tariff.limit_notice")
            if key not in quantities:
                raise InputError(f"no such signal; {suggest(key, quantities)}")
            if not isinstance(value, str):
                parsed[key] = quantities[key].parse(value)
                continue
            kinds = [name for name, kind in _listed_kinds(value).items() if kind.covers(key)]
            if value not in kinds:
                raise InputError(f"no such forecast for it; {suggest(value, kinds)}", value=value)
            parsed[key] = value
    return FrozenDict(parsed)


class Forecasting(Spec):
    """`signals` gives some signals a kind of their own, or a signal to be their forecast.

    Beside these keys, the table takes the `Keys` of each kind that it names.
    """

    model_config = ConfigDict(extra="allow")

    kind: Annotated[str, AfterValidator(_known_kind)] = "perfect"
    # Only the noisy kind reads these two, but scenarios of every kind are stored with them.
    level: NoiseLevel = "medium"
    pv_peak_kw: Positive | None = None
    prices_published_at: ClockText | None = None
    signals: Annotated[Mapping[str, Any], PlainValidator(_parse_signals)] = FrozenDict()

    # The classes themselves, so that a scenario works in a process that never registered them.
    _choices: dict[str, Choice]
    _own: Choice | None = None

    def __init__(self, /, **values: Any) -> None:
        common = type(self).model_fields
        super().__init__(**{key: value for key, value in values.items() if key in common})
        named = [self.kind, *(each for each in self.signals.values() if isinstance(each, str))]
        implied = ["perfect", "nominal", "persistence", ANNOUNCED]
        implied += ["published"] if self.prices_published_at else []
        kinds = [KINDS[name] for name in dict.fromkeys([*named, *implied])]
        known = dict.fromkeys([*common, *(key for each in kinds for key in each.Keys.model_fields)])
        for key in values:
            if key not in known:
                raise InputError(f"unknown key; {suggest(key, known)}", (key,))
        self._choices = {kind.name: _choose(kind, values) for kind in kinds}
        own_keys = _merged_keys(self._choices.values(), values)
        self.__pydantic_extra__ = {key: own_keys[key] for key in own_keys if key not in common}

    @property
    def kinds(self) -> list[type[KindDescription]]:
        return [choice.kind for choice in self._choices.values()]

    def of(self, key: str) -> type[KindDescription]:
        """The kind of forecast that the signal called `key` gets."""
        return self.choices([key])[0].kind

    def choices(self, keys: Iterable[str]) -> list[Choice]:
        """For each of these signals, its kind of forecast and that kind's keys."""
        by_name, own = self._choices, self._own
        return [
            own
            if own and _is_forecast_by(own, key)
            else by_name[self._name_for(key, by_name[self.kind].kind)]
            for key in keys
        ]

    def with_own(self, given: KindDescription | type[KindDescription] | None) -> Self:
        """With a user's class or object in charge of its signals. Files and records omit it."""
        if given is None and self._own is None:
            return self
        copy = self.model_copy()
        copy._own = None if given is None else _own_choice(given)
        return copy

    def _name_for(self, key: str, default: type[KindDescription]) -> str:
        if key in self.signals:
            # A signal given as the forecast is the nominal one of `views.believed`.
            return given if isinstance(given := self.signals[key], str) else "nominal"
        if key in PRICES:
            return "published" if self.prices_published_at else "perfect"
        if key == ANNOUNCED:
            return ANNOUNCED
        if key in LIMITS + GRID_LIMITS:
            return "perfect"
        return default.name if default.covers(key) else "persistence"

    def given_signal(self, key: str) -> Signal | None:
        """The user's own forecast of the signal called `key`."""
        given = None if self._own and _is_forecast_by(self._own, key) else self.signals.get(key)
        return None if isinstance(given, str) else given

    @property
    def is_random(self) -> bool:
        return any(choice.kind.is_random for choice in self._choices.values())


def _own_choice(given: KindDescription | type[KindDescription]) -> Choice:
    kind, instance = (given, None) if isinstance(given, type) else (type(given), given)
    choice, known = Choice(kind, kind.Keys(), True, instance), _forecastable()
    with located("history"):
        if choice.history > MOST_HISTORY:
            raise InputError(f"may be {MOST_HISTORY.days}d at most")
    if isinstance(signals := choice.only_signals, str):
        raise InputError(f"must be a list, as [{signals!r}]", ("only_signals",))
    for key in signals or ():
        if key not in known or key in LIMITS:
            raise InputError(f"no such signal; {suggest(key, known)}", ("only_signals",), key)
    return choice


def _is_forecast_by(own: Choice, key: str) -> bool:
    if own.only_signals is None:
        return key not in (*PRICES, *LIMITS, *GRID_LIMITS, ANNOUNCED)
    return key in own.only_signals


def _choose(kind: type[KindDescription], table: Mapping[str, Any]) -> Choice:
    own = {key: table[key] for key in kind.Keys.model_fields if key in table}
    return Choice(kind, kind.Keys(**own))


def _merged_keys(choices: Iterable[Choice], table: Mapping[str, Any]) -> dict[str, Any]:
    """The kinds' keys as one table, with their defaults, which a record must hold too."""
    found: dict[str, Any] = {}
    for choice in choices:
        for key, value in choice.keys:
            if found.setdefault(key, value) != value and key not in table:
                raise InputError("the kinds of forecast differ in its default; set it", (key,))
    return found


def named_forecast(value: object) -> object:
    return {"kind": value} if isinstance(value, str) else value
