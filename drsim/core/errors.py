"""The errors that drsim raises on purpose. Each reads as one complete message."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

Place = tuple[str | int, ...]


class InputError(ValueError):
    """A scenario, option, file or action that cannot be used. It is a `ValueError`.

    Parameters
    ----------
    problem
        What is wrong, and how to correct it.
    place
        The path to the key at fault, such as `("devices", "room", "min_c")`.
    value
        The value at fault.
    """

    def __init__(self, problem: str, place: Place = (), value: object = None) -> None:
        self.problem, self.place, self.value = problem, place, value
        where = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in place)[1:]
        if value is not None:
            shown = repr(value) if isinstance(value, str) else str(value)
            shown = shown if len(shown) <= 80 else shown[:77] + "..."
            where = f"{where} = {shown}" if where else shown
        super().__init__(f"{where}: {problem}" if where else problem)

    def under(self, *place: str | int) -> "InputError":
        """The same error, seen from an enclosing table."""
        return type(self)(self.problem, (*place, *self.place), self.value)


class InfeasibleError(InputError):
    """No plan can keep the scenario's hard limits. It is an `InputError`."""


class ControllerError(InputError):
    """A user's controller does not load, raises, or returns an invalid action.

    It is an `InputError`. If it ends a run after some steps, its `record` holds those steps.
    """


class SolverError(RuntimeError):
    """The solver ended without a plan, though one may exist."""


class DataWarning(UserWarning):
    """Data were used, but something about them had to be assumed or filled in."""


@contextmanager
def located(*place: str | int) -> Iterator[None]:
    """Name `place` in any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise error.under(*place) from None


def suggest(wrong: object, choices: Iterable[str]) -> str:
    """The mend for a name that is not among `choices`."""
    names = list(choices)
    typed = str(wrong).strip().lower()
    close = get_close_matches(typed, names, n=1) or [
        name for name in names if typed and name.startswith(typed)
    ]
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(names)}"
