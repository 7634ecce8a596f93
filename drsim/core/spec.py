"""The base of every validated, immutable description: scenarios, devices and options."""

from collections.abc import Mapping
from datetime import date, timedelta
from typing import Annotated, Any, NoReturn, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
)

from drsim.core.errors import InputError, suggest
from drsim.core.timeline import format_clock, format_duration, parse_clock, parse_duration

Key = TypeVar("Key")
Value = TypeVar("Value")


def _not_a_switch(value: object) -> object:
    if isinstance(value, bool):
        raise InputError("must be a number", value=value)
    return value


def _not_zero(duration: timedelta) -> timedelta:
    if not duration:
        raise InputError("must be longer than zero", value="0s")
    return duration


COLDEST_C, HOTTEST_C = -100, 200

Number = Annotated[float, BeforeValidator(_not_a_switch), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Celsius = Annotated[Number, Field(ge=COLDEST_C, le=HOTTEST_C)]
Count = Annotated[int, BeforeValidator(_not_a_switch), Field(ge=0, lt=2**31)]
DurationOrZero = Annotated[timedelta, PlainValidator(parse_duration)]
Duration = Annotated[DurationOrZero, AfterValidator(_not_zero)]
ClockText = Annotated[str, PlainValidator(lambda value: format_clock(parse_clock(value)))]


class FrozenDict(dict[Key, Value]):
    """A dict that cannot change. Unlike MappingProxyType, it pickles."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("this mapping is immutable; use replace() on its owner")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[Key, Value]]]:
        return type(self), (dict(self),)


class Parsed:
    """A value that remembers the table of keys that it was made from, if it was.

    Its `to_dict` is no substitute: it may hold data in place of a file, or a `scale` applied.
    """

    table: Mapping[str, Any] | None = None

    def remember(self, table: Mapping[str, Any]) -> None:
        object.__setattr__(self, "table", table)  # it may be frozen


class Spec(BaseModel):
    """Refuses bad values with one InputError that names the place, the value and the mend."""

    model_config = ConfigDict(frozen=True, validate_default=True, arbitrary_types_allowed=True)

    def __init__(self, /, **values: Any) -> None:
        keys = type(self).model_fields
        for key in values:
            if key not in keys:
                raise InputError(f"unknown key; {suggest(key, keys)}", (key,))
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise _explain(error) from None

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        return type(self)(**{**dict(self), **changes})

    def to_dict(self, keep_none: bool = False) -> dict[str, Any]:
        """The fields as a TOML file would give them. Sampled signals stay objects."""
        return {key: _plain(value) for key, value in self if keep_none or value is not None}

    def editable(self) -> dict[str, Any]:
        """As `to_dict`, but each `Parsed` value stays an object, with what it remembers."""
        return {key: _editable(value) for key, value in self if value is not None}


def check_format(values: Mapping[str, object], known: int) -> None:
    """Called before any other check, because a later format would fail on its new keys."""
    if str(stated := values.get("format", known)) != str(known):
        problem = f"this drsim reads format {known}; upgrade drsim if the file is newer"
        raise InputError(problem, ("format",), stated)


def choose_kind(value: object, kinds: Mapping[str, type[Value]], base: type[Value]) -> Value:
    """Build the class that a table's `kind` key names."""
    if isinstance(value, base):
        return value
    if not isinstance(value, Mapping) or "kind" not in value:
        raise InputError(f"needs a table with a 'kind' key, one of {', '.join(kinds)}")
    kind = value["kind"]
    if not isinstance(kind, str) or kind not in kinds:
        raise InputError(f"unknown kind; {suggest(kind, kinds)}", ("kind",), kind)
    return kinds[kind](**value)


def _editable(value: Any) -> Any:
    if isinstance(value, Spec):
        return value.editable()
    if isinstance(value, Mapping):
        return {key: _editable(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_editable(item) for item in value]
    return value if isinstance(value, Parsed) else _plain(value)


def _plain(value: Any) -> Any:
    if hasattr(value, "to_dict") and not hasattr(value, "index"):  # a Series stays whole
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, timedelta):
        return format_duration(value)
    return value.isoformat() if isinstance(value, date) else value


_MENDS = {
    "missing": "missing; add it",
    "model_type": "must be a table of keys",
    "dict_type": "must be a table of keys",
    "tuple_type": "must be a list in square brackets",
    "too_short": "has too few entries",
    "too_long": "has too many entries",
    "float_parsing": "must be a number, with a decimal point and no unit",
}


def _explain(error: ValidationError) -> InputError:
    first = error.errors()[0]
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return cause.under(*first["loc"])
    problem = _MENDS.get(first["type"], first["msg"].replace("Input should", "must"))
    return InputError(problem, first["loc"], None if first["type"] == "missing" else first["input"])
