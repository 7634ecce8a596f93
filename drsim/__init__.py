"""Household demand response with the simulator in the loop.

The names in `__all__` are the public interface. They load on first use, so that importing drsim
for its environments costs neither linopy nor matplotlib.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium

from drsim.core.version import __version__ as __version__

# In a checkout, envs/, controllers/ and experiments/ lie beside this folder, not inside it.
if not Path(__file__).with_name("envs").is_dir():
    __path__.append(str(Path(__file__).resolve().parent.parent))

# The environments check their own actions, and Gymnasium's wrapper refuses a home with no device.
for _id, _single, _vector in (
    ("Household-v0", "household:HouseholdEnv", "vector:households"),
    ("HouseholdFlat-v0", "flat:FlatHouseholdEnv", "vector:flat_households"),
):
    gymnasium.register(
        f"drsim/{_id}",
        f"drsim.envs.{_single}",
        vector_entry_point=f"drsim.envs.{_vector}",
        disable_env_checker=True,
    )
for _id, _single in (("Street-v0", "StreetEnv"), ("StreetFlat-v0", "FlatStreetEnv")):
    gymnasium.register(f"drsim/{_id}", f"drsim.envs.street:{_single}", disable_env_checker=True)

if TYPE_CHECKING:
    from drsim.controllers.comfort import ComfortSetting
    from drsim.controllers.mpc import MPC
    from drsim.controllers.protocol import Controller, Decision
    from drsim.controllers.replay import OpenLoopPlan
    from drsim.controllers.rule import PriceRule
    from drsim.controllers.sb3 import SB3Policy
    from drsim.controllers.setpoint import FixedSetpoint
    from drsim.controllers.stochastic import StochasticMPC
    from drsim.controllers.thermostat import Thermostat
    from drsim.core.errors import (
        ControllerError,
        DataWarning,
        InfeasibleError,
        InputError,
        SolverError,
    )
    from drsim.devices import register_device
    from drsim.devices.base import Device
    from drsim.devices.battery.device import Battery
    from drsim.devices.car.device import Car
    from drsim.devices.cycle.device import Cycle
    from drsim.devices.simulator import Outcome, Pulse, Simulator
    from drsim.devices.thermal.heat_source import HeatSource
    from drsim.devices.thermal.kinds import Fridge, Room
    from drsim.devices.thermal.mass import ThermalMass
    from drsim.devices.thermal.water_heater import WaterHeater
    from drsim.envs.street_parallel import StreetParallelEnv
    from drsim.experiments.fitting.job import fit
    from drsim.experiments.forecasting.job import evaluate_forecast
    from drsim.experiments.loop.checking import check_controller
    from drsim.experiments.loop.jobs import plan, rerun, run
    from drsim.experiments.records.record import Record, load_record
    from drsim.experiments.reports.analyses.fit import Fit
    from drsim.experiments.reports.findings import Findings
    from drsim.experiments.reports.folder import report
    from drsim.experiments.studies.jobs import compare, study
    from drsim.experiments.studies.tuning import best_setpoints
    from drsim.experiments.validation.job import validate
    from drsim.forecasts import register_forecast
    from drsim.forecasts.base import Forecaster
    from drsim.grid.charges import register_charge
    from drsim.grid.charges.base import Charge, Statement
    from drsim.grid.site import Penalties, Site, Tariff
    from drsim.milp.part import Part
    from drsim.planning.extensions import Context
    from drsim.planning.formulations import register_formulation
    from drsim.planning.problem import Problem
    from drsim.plant.datasets import naive_times
    from drsim.plant.figure import plot
    from drsim.scenario.file import load_scenario
    from drsim.scenario.street import Street
    from drsim.scenario.validated import Scenario
    from drsim.signals.fields import PowerSignal, PriceSignal
    from drsim.signals.reading import read

_HOMES = {
    "controllers.comfort": ["ComfortSetting"],
    "controllers.mpc": ["MPC"],
    "controllers.stochastic": ["StochasticMPC"],
    "controllers.protocol": ["Controller", "Decision"],
    "controllers.replay": ["OpenLoopPlan"],
    "controllers.rule": ["PriceRule"],
    "controllers.sb3": ["SB3Policy"],
    "controllers.setpoint": ["FixedSetpoint"],
    "controllers.thermostat": ["Thermostat"],
    "core.errors": [
        "ControllerError",
        "DataWarning",
        "InfeasibleError",
        "InputError",
        "SolverError",
    ],
    "devices": ["register_device"],
    "devices.base": ["Device"],
    "devices.battery.device": ["Battery"],
    "devices.car.device": ["Car"],
    "devices.cycle.device": ["Cycle"],
    "devices.simulator": ["Outcome", "Pulse", "Simulator"],
    "devices.thermal.kinds": ["Fridge", "Room"],
    "devices.thermal.heat_source": ["HeatSource"],
    "devices.thermal.mass": ["ThermalMass"],
    "devices.thermal.water_heater": ["WaterHeater"],
    "envs.street_parallel": ["StreetParallelEnv"],
    "experiments.fitting.job": ["fit"],
    "experiments.forecasting.job": ["evaluate_forecast"],
    "experiments.loop.checking": ["check_controller"],
    "experiments.loop.jobs": ["plan", "rerun", "run"],
    "experiments.records.record": ["Record", "load_record"],
    "experiments.reports.analyses.fit": ["Fit"],
    "experiments.reports.findings": ["Findings"],
    "experiments.reports.folder": ["report"],
    "experiments.studies.jobs": ["compare", "study"],
    "experiments.studies.tuning": ["best_setpoints"],
    "experiments.validation.job": ["validate"],
    "forecasts": ["register_forecast"],
    "forecasts.base": ["Forecaster"],
    "grid.charges": ["register_charge"],
    "grid.charges.base": ["Charge", "Statement"],
    "grid.site": ["Penalties", "Site", "Tariff"],
    "milp.part": ["Part"],
    "planning.extensions": ["Context"],
    "planning.formulations": ["register_formulation"],
    "planning.problem": ["Problem"],
    "plant.datasets": ["naive_times"],
    "plant.figure": ["plot"],
    "scenario.file": ["load_scenario"],
    "scenario.street": ["Street"],
    "scenario.validated": ["Scenario"],
    "signals.fields": ["PowerSignal", "PriceSignal"],
    "signals.reading": ["read"],
}
__all__ = [
    "MPC",
    "Battery",
    "Car",
    "Charge",
    "ComfortSetting",
    "Context",
    "Controller",
    "ControllerError",
    "Cycle",
    "DataWarning",
    "Decision",
    "Device",
    "Findings",
    "Fit",
    "FixedSetpoint",
    "Forecaster",
    "Fridge",
    "HeatSource",
    "InfeasibleError",
    "InputError",
    "OpenLoopPlan",
    "Outcome",
    "Part",
    "Penalties",
    "PowerSignal",
    "PriceRule",
    "PriceSignal",
    "Problem",
    "Pulse",
    "Record",
    "Room",
    "SB3Policy",
    "Scenario",
    "Simulator",
    "Site",
    "SolverError",
    "Statement",
    "StochasticMPC",
    "Street",
    "StreetParallelEnv",
    "Tariff",
    "ThermalMass",
    "Thermostat",
    "WaterHeater",
    "best_setpoints",
    "check_controller",
    "compare",
    "evaluate_forecast",
    "fit",
    "load_record",
    "load_scenario",
    "naive_times",
    "plan",
    "plot",
    "read",
    "register_charge",
    "register_device",
    "register_forecast",
    "register_formulation",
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
