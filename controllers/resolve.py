"""From a name, class, object or function to a controller that is ready to reset."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from drsim.controllers.loading import BUILTIN, load, parse_controller
from drsim.controllers.protocol import Controller, FunctionController
from drsim.core.dotted import with_options
from drsim.core.errors import ControllerError, InputError, suggest
from drsim.core.user_code import account
from drsim.planning.options import PlanOptions

ControllerSource = str | Controller | Callable[..., Any]


def resolve_controller(
    source: ControllerSource, options: dict[str, Any]
) -> tuple[Controller, dict[str, Any]]:
    """A controller ready to reset, and the name and options under which a record stores it."""
    found: Any = source
    if isinstance(source, str):
        name, own_options = parse_controller(source)
        found, options = load(name), with_options(options, own_options)
    else:
        kind = found if hasattr(found, "__qualname__") else type(found)
        address = f"{kind.__module__}:{kind.__qualname__}"
        builtin = (key for key, end in BUILTIN.items() if address == f"drsim.controllers.{end}")
        # A user's function called "rule" must not be recorded, and rerun, as the built-in one.
        name = next(builtin, address if kind.__qualname__ in BUILTIN else kind.__qualname__)

    made = _made(found, options, name)
    if name in BUILTIN:
        options = made.options.to_dict(keep_none=True)
    if not callable(getattr(made, "act", None)):
        if not callable(made):
            raise ControllerError(f"{name} needs a method act(observation), or to be a function")
        made = FunctionController(made)
    return made, {"controller": name, "options": options, **extension_settings(made)}


def extension_settings(owner: object) -> dict[str, Any]:
    """The code from outside drsim that writes into a plan's or an MPC's model, if any does."""
    options = getattr(owner, "options", None)
    sources = options.sources() if isinstance(options, PlanOptions) else []
    return {"extensions": sources} if sources else {}


def _made(found: Any, options: dict[str, Any], name: str) -> Any:
    if isinstance(found, type) or inspect.isfunction(found):
        _check_options(found, options, name)
    elif options:
        problem = "options go with a controller's name or class; set them where you make it"
        raise InputError(problem, (next(iter(options)),))
    if not isinstance(found, type):
        return partial(found, **options) if options else found
    try:
        return found(**options)
    except InputError:
        raise
    except Exception as error:
        raise ControllerError(f"{name} cannot be made: {account(error)}") from error


def _check_options(found: Any, options: dict[str, Any], name: str) -> None:
    try:
        parameters = list(inspect.signature(found).parameters.values())
    except ValueError:  # a class written in C
        return
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return
    names = [parameter.name for parameter in parameters[inspect.isfunction(found) :]]
    for key in options:
        if key not in names:
            raise InputError(
                f"{name} has no such option; {suggest(key, names) if names else 'it has none'}",
                (key,),
            )
