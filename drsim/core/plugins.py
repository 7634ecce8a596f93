"""What installed packages add to drsim, through the entry points `drsim.<kind>s`.

A kind is a device, charge, forecast, formulation, controller or format.
"""

from importlib.metadata import EntryPoint, entry_points
from typing import Any

from drsim.core.errors import InputError
from drsim.core.user_code import account


def installed(kind: str) -> dict[str, EntryPoint]:
    """The entry points of this kind, by name. None of their code is run."""
    return {point.name: point for point in entry_points(group=f"drsim.{kind}s")}


def load_installed(kind: str, name: str | None = None) -> list[Any]:
    """Import the entry point called `name`, or all of this kind, and return what they point to."""
    loaded = []
    for point in installed(kind).values():
        try:
            loaded += [point.load()] if name in (None, point.name) else []
        except Exception as error:
            problem = f"the installed {kind} {point.name!r} does not load: {account(error)}"
            raise InputError(problem) from error
    return loaded
