"""Finding, checking and replacing the signals of a description, nested ones included."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, TypeVar, get_args

from drsim.core.errors import InputError, Place, located
from drsim.core.spec import Spec
from drsim.core.timeline import Timeline
from drsim.signals.fields import Quantity, signal_fields, signal_quantities
from drsim.signals.kinds import Signal

AnySpec = TypeVar("AnySpec", bound=Spec)


def all_quantities(kind: type[Spec]) -> dict[str, Quantity]:
    """By key, the signals that this class or any of its tables may hold."""
    nested = (all_quantities(inner) for kinds in _tables(kind).values() for inner in kinds)
    return {key: q for each in (*nested, signal_quantities(kind)) for key, q in each.items()}


@cache
def _tables(kind: type[Spec]) -> dict[str, list[type[Spec]]]:
    """The keys that hold a table with signals, such as an actuator, or a list of such tables."""
    found = {
        key: [
            each for each in _specs(field.annotation) if each is not kind and all_quantities(each)
        ]
        for key, field in kind.model_fields.items()
    }
    return {key: kinds for key, kinds in found.items() if kinds}


def _specs(annotation: Any) -> list[type[Spec]]:
    if arguments := get_args(annotation):
        return [kind for each in arguments for kind in _specs(each)]
    return [annotation] if isinstance(annotation, type) and issubclass(annotation, Spec) else []


def signals_in(spec: object, place: Place = ()) -> Iterator[tuple[Place, Quantity, Signal]]:
    """Each signal with its path, such as ("heating", "source_c")."""
    if isinstance(spec, tuple):
        for number, each in enumerate(spec):
            yield from signals_in(each, (*place, number))
    elif isinstance(spec, Spec):
        for key, quantity in signal_fields(spec).items():
            yield (*place, key), quantity, getattr(spec, key)
        for key in _tables(type(spec)):
            yield from signals_in(getattr(spec, key), (*place, key))


def changed_signals(spec: AnySpec, change: Callable[[Place, Quantity, Signal], Any]) -> AnySpec:
    """A copy that is not validated again, or `spec` itself if no signal changes."""
    changes: dict[str, Any] = {}
    for place, quantity, signal in signals_in(spec):
        if (new := change(place, quantity, signal)) is not signal:
            key = str(place[0])
            changes[key] = _replaced(changes.get(key, getattr(spec, key)), place[1:], new)
    return spec.model_copy(update=changes) if changes else spec


def _replaced(owner: Any, place: Place, new: Any) -> Any:
    if not place:
        return new
    key, rest = place[0], place[1:]
    if isinstance(key, int):
        return (*owner[:key], _replaced(owner[key], rest, new), *owner[key + 1 :])
    return owner.model_copy(update={key: _replaced(getattr(owner, key), rest, new)})


def check_signals(spec: Spec, timeline: Timeline) -> None:
    """Refuse any signal of `spec` that does not cover the run or leaves its range."""
    for place, quantity, signal in signals_in(spec):
        with located(*place):
            if fault := signal.curve(timeline).first_outside(quantity.low, quantity.high):
                when_s, value = fault
                problem = f"at {timeline.describe(when_s)}, {quantity.mend}"
                raise InputError(problem + _clipping_advice(quantity, signal), value=value)


def _clipping_advice(quantity: Quantity, signal: Signal) -> str:
    if quantity.high < float("inf"):
        return ""
    key = f"at_least = {quantity.low:g}"
    if isinstance(getattr(signal, "to_dict", dict)(), list):
        return f", or clip the sum, as {{ value = [...], {key} }}"
    return f", or clip it by adding {key} to its table"
