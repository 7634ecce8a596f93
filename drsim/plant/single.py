"""The household in continuous time: the truth against which plans are measured."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.devices.base import Device
from drsim.devices.physics import PhysicsSimulator
from drsim.devices.simulator import Outcome, Pulse
from drsim.grid.meter import StepConditions
from drsim.plant.actions import parse_action
from drsim.plant.costs import run_costs
from drsim.plant.home_meter import HomeMeter
from drsim.plant.storage import can_cap, has_follower, step_stores
from drsim.scenario.validated import Scenario


@dataclass(frozen=True)
class StepResult:
    """One step: what was asked and done, and the states and summary after it."""

    action: dict[str, float]
    outcomes: dict[str, Outcome]
    states: dict[str, dict[str, float]]
    summary: dict[str, Any]
    reward: float


class Plant:
    def __init__(self, scenario: Scenario, closed_form: bool = False) -> None:
        self.scenario, self.timeline = scenario, scenario.timeline
        self.action_spaces = {name: d.action_space() for name, d in scenario.devices.items()}
        self.simulators = {
            name: (device.fast_simulator if closed_form else device.simulator)(
                scenario.site, self.timeline
            )
            for name, device in scenario.devices.items()
        }
        self.meter = HomeMeter(scenario)
        self._caps = False
        self._stores = {
            name: each
            for name, each in self.simulators.items()
            if isinstance(each, PhysicsSimulator)
            and each.physics.feeds
            and type(scenario.devices[name]).batch is not Device.batch  # not a user's own
        }
        if self._stores:
            self._caps = can_cap(scenario)
            if not self._caps and not has_follower(scenario):
                self._stores = {}
        # The stores whose charging the meter takes off the PV at a shared inverter.
        self.on_inverter = [
            name
            for name, each in self._stores.items()
            if scenario.site.inverter_kw and each.physics.behind_inverter
        ]
        self.steps_done = 0
        self._amounts: dict[str, dict[str, float]] = defaultdict(dict)
        self._device_cost = self._total_cost = 0.0

    @property
    def finished(self) -> bool:
        return self.steps_done == self.timeline.steps

    def states(self) -> dict[str, dict[str, float]]:
        return {name: device.state(self.steps_done) for name, device in self.simulators.items()}

    def advance(self, action: object) -> StepResult:
        """Run one step. A refused action changes nothing."""
        step, step_s = self.steps_done, self.timeline.step_s
        if self.finished:
            raise InputError("the run has ended; call reset() to begin another")
        try:
            numbers = parse_action(action, self.action_spaces)
        except InputError as error:
            when = self.timeline.describe(step * step_s)
            raise InputError(f"step {step} ({when}): {error}") from None

        outcomes = {
            name: simulator.advance(step, numbers[name])
            for name, simulator in self.simulators.items()
            if name not in self._stores
        }
        stored_kwh: tuple[Floats, ...] = ()
        if self._stores:
            outcomes, stored_kwh = self._with_stores(outcomes, numbers)
        self.steps_done += 1
        self.meter.advance(_pulses(outcomes), *stored_kwh)
        for name, outcome in outcomes.items():
            self._device_cost += outcome.cost
            for key, amount in {"energy_kwh": outcome.energy_kwh, **outcome.amounts}.items():
                self._amounts[key][name] = self._amounts[key].get(name, 0) + amount

        summary = self.summary()
        reward, self._total_cost = self._total_cost - summary["total_cost"], summary["total_cost"]
        return StepResult(numbers, outcomes, self.states(), summary, reward)

    def _with_stores(
        self, others: dict[str, Outcome], numbers: dict[str, float]
    ) -> tuple[dict[str, Outcome], tuple[Floats, ...]]:
        """Every device's outcome, and what the meter must know of the stores by stretch."""
        flows = step_stores(
            {
                name: each.store(self.steps_done, numbers[name])
                for name, each in self._stores.items()
            },
            self.meter.by_stretch_kwh(_pulses(others))[0],
            StepConditions(*(each[0] for each in self.meter.conditions())),
            self.timeline.step_s,
            self._caps,
        )
        cuts_s = self.meter.cuts_s()[0]
        own = {
            name: each.settle(flows.by_device[name], cuts_s) for name, each in self._stores.items()
        }
        outcomes = {name: own[name] if name in own else others[name] for name in self.simulators}
        return outcomes, tuple(flows.metered_kwh[:, None])

    def summary(self) -> dict[str, Any]:
        """The figures of the run so far. The end debt falls due at the last step."""
        by_device: dict[str, dict[str, float]] = {
            key: {} for key in ("discomfort_kh", "final_temperature_c", "cycles_completed")
        }
        by_device.update({key: dict(amounts) for key, amounts in self._amounts.items()})
        for name, simulator in self.simulators.items():
            for key, value in simulator.figures().items():
                by_device.setdefault(key, {})[name] = value

        end_debt = sum(s.end_debt() for s in self.simulators.values()) if self.finished else 0.0
        penalties = vars(self.scenario.penalties)
        return {
            **run_costs(*self.meter.reading(), self._device_cost, end_debt, by_device, penalties),
            "currency": self.scenario.tariff.currency,
            "steps": self.steps_done,
            **by_device,
        }


def _pulses(outcomes: dict[str, Outcome]) -> Iterator[Pulse]:
    return (pulse for outcome in outcomes.values() for pulse in outcome.pulses)
