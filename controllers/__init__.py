"""The controller protocol and the built-in controllers."""

import re
from collections.abc import Callable
from importlib import import_module
from typing import Any

from drsim.controllers.protocol import Controller, FunctionController

from drsim.dotted import assignments, with_changes
from drsim.errors import InputError, suggest

# By name, so that the thermostat does not pay for loading linopy.
BUILTIN = {"mpc": "mpc:MPC", "plan": "replay:OpenLoopPlan", "thermostat": "thermostat:Thermostat"}

ControllerSource = str | Controller | Callable[..., Any]


def resolve_controller(
    source: ControllerSource, options: dict[str, Any]
) -> tuple[Controller, dict[str, Any]]:
    """A controller ready to reset, and the name and options under which a record stores it."""
    made: Any = source
    if isinstance(source, str):
        name, own_options = parse_controller(source)
        made, options = _builtin(name), with_changes(options, own_options)
    if isinstance(made, type):
        made = made(**options)
    elif options:
        problem = "options go with a controller's name or class; set them where you make it"
        raise InputError(problem, (next(iter(options)),))

    kind = made if hasattr(made, "__qualname__") else type(made)
    name = f"{kind.__module__}:{kind.__qualname__}"
    for builtin, target in BUILTIN.items():
        if name == f"drsim.controllers.{target}":
            name, options = builtin, made.options.to_dict(keep_none=True)
    if not isinstance(made, Controller):
        if not callable(made):
            raise InputError(
                "needs the methods reset(scenario, seed) and act(observation), or to be a function",
                ("controller",),
                name,
            )
        made = FunctionController(made)
    return made, {"controller": name, "options": options}


def parse_controller(text: str) -> tuple[str, dict[str, Any]]:
    """The name and options in a text such as "mpc,horizon=6h,gap=0.02"."""
    name, *pairs = re.split(r",(?=\s*[\w.]+\s*=)", text)
    return name.strip(), assignments(pairs)


def _builtin(name: str) -> type:
    if name not in BUILTIN:
        raise InputError(f"unknown; {suggest(name, BUILTIN)}", ("controller",), name)
    module, _, class_name = BUILTIN[name].partition(":")
    return getattr(import_module(f"drsim.controllers.{module}"), class_name)
