"""The formulations by name. A new one is one function, and one entry here or one call."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from drsim.core.errors import InputError, located, suggest
from drsim.core.plugins import load_installed
from drsim.core.user_code import load_module
from drsim.devices.thermal.plan.reduced_levels import spc1, spc2
from drsim.milp.part import LevelBuilder
from drsim.planning.extensions import Extension, parse_extensions


@dataclass(frozen=True)
class Definition:
    """`base` is the built-in formulation that writes whatever the rest does not."""

    name: str
    base: str
    levels: LevelBuilder | None = None
    extensions: tuple[Extension, ...] = ()


BUILTIN = {
    "std": Definition("std", "std"),
    "spc1": Definition("spc1", "spc1", spc1),
    "spc2": Definition("spc2", "spc2", spc2),
    "tight": Definition("tight", "tight"),
}
FORMULATIONS = dict(BUILTIN)


def register_formulation(
    name: str, extend: Any = None, *, levels: LevelBuilder | None = None, base: str = "std"
) -> Callable[[Any], Any] | None:
    """Add a formulation that plans, the MPC and studies accept by `name`.

    Parameters
    ----------
    name : str
        The value of the `formulation` option. It cannot be a built-in name.
    extend : callable or list of callable, default None
        Functions of `(model, context)` that add to the linopy model or change it, as with valid
        inequalities.
    levels : callable, default None
        Replaces the binaries of every load with even power levels (eqs. 23-29). It is called as
        `levels(request, direction, count)`, where `direction` is 1 to heat and −1 to cool, and
        writes into `request.draft`. It returns binaries by step and mode, and each mode's weight.
        The weighted sum is the load's level, and must be able to take each of 0 to `count`.
    base : str
        The built-in formulation that writes the rest of the model.

    Returns
    -------
    None
        Or, given neither `extend` nor `levels`, a decorator that takes `extend`.
    """
    if not isinstance(name, str) or not name or ":" in name or name in BUILTIN:
        raise InputError("must be a name of its own, without a colon", ("name",), name)
    if base not in BUILTIN:
        raise InputError(f"not built in; {suggest(base, BUILTIN)}", ("base",), base)
    if levels is not None and not callable(levels):
        raise InputError("must be a function of (request, direction, count)", ("levels",), levels)
    if extend is None and levels is None:

        def register(function: Any) -> Any:
            register_formulation(name, function, base=base)
            return function

        return register
    with located("extend"):
        extensions = parse_extensions(extend)
    FORMULATIONS[name] = Definition(name, base, levels or BUILTIN[base].levels, extensions)
    return None


def registered_name(value: object) -> str:
    """A known name. file.py:name, module:name or an entry point runs the code that registers it."""
    place, _, name = (
        os.fspath(value) if isinstance(value, os.PathLike) else str(value)
    ).rpartition(":")
    try:
        if place:
            load_module(place, "formulation", str(value))
    except InputError as error:
        raise type(error)(error.problem, value=error.value) from error.__cause__
    if name not in FORMULATIONS:
        load_installed("formulation", name)  # its module registers it
    if name not in FORMULATIONS:
        raise InputError(f"not built in or registered; {suggest(name, FORMULATIONS)}", value=value)
    return name
