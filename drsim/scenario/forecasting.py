"""`[forecast]`: which kind of forecast each signal gets, and the keys of those kinds."""

from collections.abc import Collection, Mapping
from importlib import import_module
from importlib.metadata import entry_points
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, ConfigDict, PlainValidator

from drsim.core.errors import InputError, located, suggest
from drsim.core.spec import ClockText, FrozenDict, Positive, Spec
from drsim.devices import KINDS as DEVICE_KINDS
from drsim.grid.site import Site, Tariff
from drsim.scenario.uncertainty import LIMITS, PRICES
from drsim.signals.fields import Quantity, signal_quantities
from drsim.signals.kinds import Signal

ENTRY_POINTS = "drsim.forecasts"
# Forecasts are a layer above scenarios, so even the built-in kinds come in as a plug-in does.
_BUILTIN_KINDS = "drsim.forecasts"

NoiseLevel = Literal["low", "medium", "high"]


class KindDescription:
    """All that a scenario knows of a kind of forecast. `ForecastKind` adds the forecasting."""

    # What `kind` calls it in a scenario.
    name: ClassVar[str]
    # Its own keys in `[forecast]`.
    Keys: ClassVar[type[Spec]] = Spec
    # The signals that it can forecast, if not all. The others get persistence.
    only_signals: ClassVar[Collection[str] | None] = None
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
    def notes(cls, key: str, signal: Signal, is_varied: bool) -> list[str]:
        """What a user should know about this forecast of the signal called `key`."""
        return []


# Filled by drsim.forecasts.register_forecast.
KINDS: dict[str, type[KindDescription]] = {}


def _listed_kinds(wanted: str) -> dict[str, type[KindDescription]]:
    """The kinds that a scenario may name, with `wanted` among them if a package provides it."""
    import_module(_BUILTIN_KINDS)
    if wanted not in KINDS:
        for point in entry_points(group=ENTRY_POINTS, name=wanted):
            point.load()  # its module registers it
    return {name: kind for name, kind in KINDS.items() if kind.is_listed}


def _known_kind(name: str) -> str:
    if name not in (kinds := _listed_kinds(name)):
        raise InputError(f"unknown kind; {suggest(name, kinds)}", value=name)
    return name


def _forecastable() -> dict[str, Quantity]:
    owners = (Tariff, Site, *DEVICE_KINDS.values())
    found = {key: each for owner in owners for key, each in signal_quantities(owner).items()}
    return {key: quantity for key, quantity in found.items() if key not in LIMITS}


def _parse_signals(table: object) -> Mapping[str, str | Signal]:
    if not isinstance(table, Mapping):
        raise InputError("must be a table of keys", value=table)
    quantities, parsed = _forecastable(), dict[str, str | Signal]()
    for key, value in table.items():
        with located(key):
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
    _kinds: dict[str, type[KindDescription]]

    def __init__(self, /, **values: Any) -> None:
        common = type(self).model_fields
        super().__init__(**{key: value for key, value in values.items() if key in common})
        named = [self.kind, *(each for each in self.signals.values() if isinstance(each, str))]
        implied = ["perfect", "nominal", "persistence", "published"]
        self._kinds = {name: KINDS[name] for name in (*named, *implied)}
        kinds = [KINDS[name] for name in named]
        known = dict.fromkeys([*common, *(key for each in kinds for key in each.Keys.model_fields)])
        for key in values:
            if key not in known:
                raise InputError(f"unknown key; {suggest(key, known)}", (key,))
        own_keys = _own_keys(kinds, values)
        self.__pydantic_extra__ = {key: own_keys[key] for key in own_keys if key not in common}

    def of(self, key: str) -> type[KindDescription]:
        """The kind of forecast that the signal called `key` gets."""
        kinds = self._kinds
        if key in self.signals:
            # A signal given as the forecast is the nominal one of `views.believed`.
            return kinds[given if isinstance(given := self.signals[key], str) else "nominal"]
        if key in PRICES:
            return kinds["perfect" if self.prices_published_at is None else "published"]
        if key in LIMITS:
            return kinds["perfect"]
        return kinds[self.kind if kinds[self.kind].covers(key) else "persistence"]

    def given_signal(self, key: str) -> Signal | None:
        """The user's own forecast of the signal called `key`."""
        return given if isinstance(given := self.signals.get(key), Signal) else None

    def keys_of(self, kind: type[KindDescription]) -> Spec:
        return _keys_from(kind, dict(self))

    @property
    def is_random(self) -> bool:
        return any(kind.is_random for kind in self._kinds.values())


def _keys_from(kind: type[KindDescription], table: Mapping[str, Any]) -> Spec:
    return kind.Keys(**{key: table[key] for key in kind.Keys.model_fields if key in table})


def _own_keys(kinds: list[type[KindDescription]], table: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of these kinds, checked and with their defaults, which a record must hold too."""
    found: dict[str, Any] = {}
    for kind in kinds:
        for key, value in _keys_from(kind, table):
            if found.setdefault(key, value) != value and key not in table:
                raise InputError("the kinds of forecast differ in its default; set it", (key,))
    return found


def named_forecast(value: object) -> object:
    return {"kind": value} if isinstance(value, str) else value
