"""The MPC for an uncertain future: least expected total cost over the forecast's samples."""

from typing import Annotated, Any

from pydantic import Field

from drsim.controllers.comfort import ComfortSetting
from drsim.controllers.default_penalties import raised_notes, true_penalties
from drsim.controllers.mpc import MPC
from drsim.controllers.mpc_options import MpcOptions
from drsim.controllers.protocol import Observation
from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import Count, NonNegative
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.plan.risk import compile_risk
from drsim.milp.part import Horizon, Softness
from drsim.planning.model import Instance
from drsim.planning.penalties import Stakes
from drsim.planning.stochastic.battery import BatteryChoice
from drsim.planning.stochastic.battery_policy import compile_policy
from drsim.planning.stochastic.uncertainty import with_samples
from drsim.scenario.validated import Scenario


class StochasticOptions(MpcOptions):
    samples: Annotated[Count, Field(ge=2, le=10_000)] = 128
    discomfort_per_k_h: NonNegative | None = None


class StochasticMPC(MPC):
    """The controller "stochastic": it minimises the expected `total_cost`.

    It is the MPC with the scenario's `[penalties]` as the prices of its limits, and with the risk
    in the forecast's samples priced by dynamic programming. docs/stochastic.md has the method.

    Parameters
    ----------
    **options
        Those of `MPC`, `samples` (128 by default), and `discomfort_per_k_h`, which replaces the
        scenario's penalty in its decisions but not in the results.

    Examples
    --------
    >>> home = drsim.load_scenario("reference", variation="typical", forecast="learned")
    >>> drsim.run(home, "stochastic").summary["total_cost"]
    """

    options: StochasticOptions
    _Options = StochasticOptions
    comfort_setting = ComfortSetting(
        "discomfort_per_k_h",
        factors=(0.1, 0.3, 1, 3, 10),
        default=lambda scenario: scenario.penalties.discomfort_per_k_h,
    )

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        if self.options.limit_cost_per_k_h is not None:
            problem = "is for mpc; set discomfort_per_k_h, or the scenario's [penalties]"
            raise InputError(problem, ("limit_cost_per_k_h",), self.options.limit_cost_per_k_h)
        self.forecast_samples = self.options.samples

    @property
    def notes(self) -> list[str]:
        if self._scenario is None:
            return []
        given = self.options.discomfort_per_k_h
        unpriced = [
            f"{name} keeps its limits on the mean forecast; risk is priced for thermal loads only"
            for name, device in self._scenario.devices.items()
            if device.comfort_limits and not isinstance(device, LoadDescription)
        ]
        return (
            super().notes + unpriced + raised_notes(self._scenario, self._soft.dearest_kwh, given)
        )

    def reset(self, scenario: Scenario, seed: int = 0) -> None:
        super().reset(scenario, seed)
        self._battery = BatteryChoice.of(scenario)
        compile_risk()
        if self._battery:
            compile_policy()

    def _horizon_in(self, observation: Observation) -> Horizon:
        if (samples := observation.get("forecast_samples")) is None:
            raise InputError(
                "the controller needs the forecast's samples; make the environment with "
                f"forecast_samples={self.forecast_samples}"
            )
        return with_samples(super()._horizon_in(observation), samples, self._home.billing.charges)

    def _softness(self, horizon: Horizon, stakes: Stakes) -> Softness:
        return true_penalties(self.scenario, stakes, self.options.discomfort_per_k_h)

    def _first_actions(
        self, instance: Instance, by_label: Floats, plan: dict[str, dict[str, Floats]]
    ) -> dict[str, float]:
        actions = super()._first_actions(instance, by_label, plan)
        if self._battery:
            actions[self._battery.name] = self._battery.action(instance, by_label, plan)
        return actions
