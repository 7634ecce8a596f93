"""The controller protocol and the built-in controllers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from drsim.errors import InputError, suggest

if TYPE_CHECKING:
    from drsim.controllers.protocol import Controller

# By name, so that the thermostat does not pay for loading linopy.
BUILTIN = {"mpc": "mpc:MPC", "plan": "replay:OpenLoopPlan", "thermostat": "thermostat:Thermostat"}


def make_controller(name: str, **options: Any) -> "Controller":
    if name not in BUILTIN:
        raise InputError(f"unknown; {suggest(name, BUILTIN)}", ("controller",), name)
    module, _, class_name = BUILTIN[name].partition(":")
    return getattr(import_module(f"drsim.controllers.{module}"), class_name)(**options)


def describe(controller: object) -> tuple[str, dict[str, Any]]:
    """The name and options under which a record stores a controller."""
    kind: Any = controller if hasattr(controller, "__qualname__") else type(controller)
    address = f"{kind.__module__}:{kind.__qualname__}"
    for name, target in BUILTIN.items():
        if address == f"drsim.controllers.{target}":
            return name, controller.options.to_dict(keep_none=True)  # type: ignore[attr-defined]
    return address, {}
