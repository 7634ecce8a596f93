"""Finding a controller by its name: built in, in a file or module, or behind an entry point."""

import re
from typing import Any

from drsim.core.dotted import assignments
from drsim.core.errors import InputError, suggest
from drsim.core.plugins import installed
from drsim.core.user_code import load_member, module_digest

# By name, so that the thermostat does not pay for loading linopy.
BUILTIN = {
    "mpc": "mpc:MPC",
    "stochastic": "stochastic:StochasticMPC",
    "coordinated": "coordinated:Coordinated",
    "plan": "replay:OpenLoopPlan",
    "thermostat": "thermostat:Thermostat",
    "setpoint": "setpoint:FixedSetpoint",
    "heating_curve": "heating_curve:HeatingCurve",
    "rule": "rule:PriceRule",
    "random": "random:RandomActions",
    "sb3": "sb3:SB3Policy",
}


def parse_controller(text: str) -> tuple[str, dict[str, Any]]:
    """The name and options in a text such as "mpc,horizon=6h,gap=0.02"."""
    name, *pieces = re.split(r",(?=\s*[\w.]+\s*=)", text)
    pairs: list[str] = []
    for piece in pieces:
        if pairs and pairs[-1].count("{") > pairs[-1].count("}"):  # within an inline table
            pairs[-1] += f",{piece}"
        else:
            pairs.append(piece)
    return name.strip(), assignments(pairs)


def load(name: str) -> Any:
    place, member = _address(name)
    return load_member(place, member, "controller", name)


def _address(name: str) -> tuple[str, str]:
    """The controller's file or module, and its name in there."""
    if name in BUILTIN:
        name = f"drsim.controllers.{BUILTIN[name]}"
    elif name.endswith(".py"):
        raise InputError(
            f"add the class or function, as {name}:MyController", ("controller",), name
        )
    elif ":" not in name:
        if name not in (points := installed("controller")):
            mend = suggest(name, [*BUILTIN, *points])
            raise InputError(
                f"not built in, nor file.py:name or module:name; {mend}", ("controller",), name
            )
        name = points[name].value
    place, _, member = name.rpartition(":")
    return place, member


def code_digest(name: str) -> str:
    return "" if name in BUILTIN else module_digest(_address(name)[0], "controller", name)
