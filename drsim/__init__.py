"""Household demand response with the simulator in the loop.

The names in `__all__` are the public interface. They load on first use, so that importing drsim
for its environments costs neither linopy nor matplotlib.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium

__version__ = "0.1.0"

# In a checkout, envs/, controllers/ and experiments/ lie beside this folder, not inside it.
if not Path(__file__).with_name("envs").is_dir():
    __path__.append(str(Path(__file__).resolve().parent.parent))

# The environments check their own actions, and Gymnasium's wrapper refuses a home with no device.
for _id, _single, _vector in (
    ("Household-v0", "household:HouseholdEnv", "vector:HouseholdVectorEnv"),
    ("HouseholdFlat-v0", "flat:FlatHouseholdEnv", "vector:FlatHouseholdVectorEnv"),
):
    gymnasium.register(
        f"drsim/{_id}",
        f"drsim.envs.{_single}",
        vector_entry_point=f"drsim.envs.{_vector}",
        disable_env_checker=True,
    )

if TYPE_CHECKING:
    from drsim.controllers.mpc import MPC
    from drsim.controllers.protocol import Controller, Decision
    from drsim.controllers.replay import OpenLoopPlan
    from drsim.controllers.rule import PriceRule
    from drsim.controllers.sb3 import SB3Policy
    from drsim.controllers.thermostat import Thermostat
    from drsim.devices import register_device
    from drsim.devices.base import Device, Outcome, Pulse, Simulator
    from drsim.devices.battery.device import Battery
    from drsim.devices.car.device import Car
    from drsim.devices.cycle.device import Cycle
    from drsim.devices.thermal.kinds import Fridge, Room, WaterHeater
    from drsim.errors import ControllerError, DataWarning, InfeasibleError, InputError, SolverError
    from drsim.experiments.analysis.fit import Fit
    from drsim.experiments.checking import check_controller
    from drsim.experiments.fitting import fit
    from drsim.experiments.jobs import plan, rerun, run
    from drsim.experiments.reading import read
    from drsim.experiments.record import Record
    from drsim.experiments.report.findings import Findings
    from drsim.experiments.report.folder import report
    from drsim.experiments.storage import load_record
    from drsim.experiments.studies import compare, study
    from drsim.experiments.validation import validate
    from drsim.figure import plot
    from drsim.milp.part import Part
    from drsim.milp.problem import Problem
    from drsim.scenario import Scenario
    from drsim.scenario_file import load_scenario
    from drsim.site import Penalties, Site, Tariff

_HOMES = {
    "controllers.mpc": ["MPC"],
    "controllers.protocol": ["Controller", "Decision"],
    "controllers.replay": ["OpenLoopPlan"],
    "controllers.rule": ["PriceRule"],
    "controllers.sb3": ["SB3Policy"],
    "experiments.checking": ["check_controller"],
    "controllers.thermostat": ["Thermostat"],
    "devices": ["register_device"],
    "devices.base": ["Device", "Outcome", "Pulse", "Simulator"],
    "devices.battery.device": ["Battery"],
    "devices.car.device": ["Car"],
    "devices.cycle.device": ["Cycle"],
    "devices.thermal.kinds": ["Fridge", "Room", "WaterHeater"],
    "errors": ["ControllerError", "DataWarning", "InfeasibleError", "InputError", "SolverError"],
    "experiments.analysis.fit": ["Fit"],
    "experiments.fitting": ["fit"],
    "experiments.jobs": ["plan", "rerun", "run"],
    "experiments.reading": ["read"],
    "experiments.record": ["Record"],
    "experiments.report.findings": ["Findings"],
    "experiments.report.folder": ["report"],
    "experiments.studies": ["compare", "study"],
    "experiments.validation": ["validate"],
    "experiments.storage": ["load_record"],
    "figure": ["plot"],
    "milp.part": ["Part"],
    "milp.problem": ["Problem"],
    "scenario": ["Scenario"],
    "scenario_file": ["load_scenario"],
    "site": ["Penalties", "Site", "Tariff"],
}
__all__ = [
    "MPC",
    "Battery",
    "Car",
    "Controller",
    "ControllerError",
    "Cycle",
    "DataWarning",
    "Decision",
    "Device",
    "Findings",
    "Fit",
    "Fridge",
    "InfeasibleError",
    "InputError",
    "OpenLoopPlan",
    "Outcome",
    "Part",
    "Penalties",
    "PriceRule",
    "Problem",
    "Pulse",
    "Record",
    "Room",
    "SB3Policy",
    "Scenario",
    "Simulator",
    "Site",
    "SolverError",
    "Tariff",
    "Thermostat",
    "WaterHeater",
    "check_controller",
    "compare",
    "fit",
    "load_record",
    "load_scenario",
    "plan",
    "plot",
    "read",
    "register_device",
    "report",
    "rerun",
    "run",
    "study",
    "validate",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"drsim.{module}"), name)
    raise AttributeError(f"module 'drsim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
