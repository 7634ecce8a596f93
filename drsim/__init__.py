"""Household demand response with the simulator in the loop.

The imports under `TYPE_CHECKING` are the public interface, and `__all__` lists them. Each loads on
first use, so that importing drsim for its environments costs neither linopy nor matplotlib.
"""

import ast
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
    from drsim.controllers.comfort import ComfortSetting as ComfortSetting
    from drsim.controllers.estimator import Estimator as Estimator
    from drsim.controllers.heating_curve import HeatingCurve as HeatingCurve
    from drsim.controllers.mpc import MPC as MPC
    from drsim.controllers.protocol import Controller as Controller
    from drsim.controllers.protocol import Decision as Decision
    from drsim.controllers.replay import OpenLoopPlan as OpenLoopPlan
    from drsim.controllers.rule import PriceRule as PriceRule
    from drsim.controllers.sb3 import SB3Policy as SB3Policy
    from drsim.controllers.setpoint import FixedSetpoint as FixedSetpoint
    from drsim.controllers.stochastic import StochasticMPC as StochasticMPC
    from drsim.controllers.thermostat import Thermostat as Thermostat
    from drsim.core.errors import ControllerError as ControllerError
    from drsim.core.errors import DataWarning as DataWarning
    from drsim.core.errors import InfeasibleError as InfeasibleError
    from drsim.core.errors import InputError as InputError
    from drsim.core.errors import SolverError as SolverError
    from drsim.devices import register_device as register_device
    from drsim.devices.base import Device as Device
    from drsim.devices.battery.device import Battery as Battery
    from drsim.devices.car.device import Car as Car
    from drsim.devices.cycle.device import Cycle as Cycle
    from drsim.devices.simulator import Outcome as Outcome
    from drsim.devices.simulator import Pulse as Pulse
    from drsim.devices.simulator import Simulator as Simulator
    from drsim.devices.thermal.heat_source import HeatSource as HeatSource
    from drsim.devices.thermal.kinds import Fridge as Fridge
    from drsim.devices.thermal.kinds import Room as Room
    from drsim.devices.thermal.mass import ThermalMass as ThermalMass
    from drsim.devices.thermal.water_heater import WaterHeater as WaterHeater
    from drsim.envs.street_parallel import StreetParallelEnv as StreetParallelEnv
    from drsim.experiments.fitting.job import fit as fit
    from drsim.experiments.forecasting.job import evaluate_forecast as evaluate_forecast
    from drsim.experiments.loop.checking import check_controller as check_controller
    from drsim.experiments.loop.jobs import plan as plan
    from drsim.experiments.loop.jobs import rerun as rerun
    from drsim.experiments.loop.jobs import run as run
    from drsim.experiments.loop.model_checks import check_charge as check_charge
    from drsim.experiments.loop.model_checks import check_device as check_device
    from drsim.experiments.records.record import Record as Record
    from drsim.experiments.records.record import load_record as load_record
    from drsim.experiments.reports.analyses.fit import Fit as Fit
    from drsim.experiments.reports.findings import Findings as Findings
    from drsim.experiments.reports.folder import report as report
    from drsim.experiments.studies.curve_tuning import best_heating_curve as best_heating_curve
    from drsim.experiments.studies.jobs import compare as compare
    from drsim.experiments.studies.jobs import study as study
    from drsim.experiments.studies.tuning import best_setpoints as best_setpoints
    from drsim.experiments.validation.job import validate as validate
    from drsim.forecasts import register_forecast as register_forecast
    from drsim.forecasts.base import Forecaster as Forecaster
    from drsim.grid.charges import register_charge as register_charge
    from drsim.grid.charges.base import Charge as Charge
    from drsim.grid.charges.base import Statement as Statement
    from drsim.grid.site import Penalties as Penalties
    from drsim.grid.site import Site as Site
    from drsim.grid.site import Tariff as Tariff
    from drsim.milp.chain import Chain as Chain
    from drsim.milp.part import Part as Part
    from drsim.planning.extensions import Context as Context
    from drsim.planning.formulations import register_formulation as register_formulation
    from drsim.planning.problem import Problem as Problem
    from drsim.results.datasets import naive_times as naive_times
    from drsim.results.figure import plot as plot
    from drsim.scenario.file import load_scenario as load_scenario
    from drsim.scenario.street import Street as Street
    from drsim.scenario.validated import Scenario as Scenario
    from drsim.signals.channel import Channel as Channel
    from drsim.signals.fields import FlowSignal as FlowSignal
    from drsim.signals.fields import HeatSignal as HeatSignal
    from drsim.signals.fields import NumberSignal as NumberSignal
    from drsim.signals.fields import PowerSignal as PowerSignal
    from drsim.signals.fields import PriceSignal as PriceSignal
    from drsim.signals.fields import TemperatureSignal as TemperatureSignal
    from drsim.signals.reading import read as read
else:
    # Type checkers read the imports above. At run time they are read from this file's source.
    _MODULES = {
        alias.name: each.module
        for block in ast.parse(Path(__file__).read_bytes()).body
        if isinstance(block, ast.If)
        for each in block.body
        if isinstance(each, ast.ImportFrom)
        for alias in each.names
    }
    __all__ = sorted(_MODULES)

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'drsim' has no attribute {name!r}")
        return getattr(import_module(_MODULES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
