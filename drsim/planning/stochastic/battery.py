"""The battery's first action under `stochastic`, which hedges against errors in load and PV."""

from dataclasses import replace

import numpy as np

from drsim.core.arrays import Floats
from drsim.devices.battery.description import BatteryDescription, batteries
from drsim.devices.battery.end_value import shortfalls
from drsim.grid.charges.carbon import CarbonCharge
from drsim.grid.charges.energy import EnergyCharge
from drsim.grid.charges.fixed import FixedCharge
from drsim.grid.charges.limits import LimitCharge
from drsim.grid.charges.power_levels import PowerLevelCharge
from drsim.milp.part import Horizon
from drsim.planning.decomposition.master import WARM_SIMPLEX
from drsim.planning.model import Instance
from drsim.planning.stochastic.battery_policy import (
    BatteryParameters,
    SampledHome,
    expected_costs,
    possible_kw,
)
from drsim.scenario.validated import Scenario
from drsim.solvers.live import Effort, LiveModel

# The charges that the dynamic programme prices. Any other is priced by solving the MILP's LP again.
_SEEN = (EnergyCharge, CarbonCharge, FixedCharge, LimitCharge, PowerLevelCharge)
_MOST_SAMPLES, _FIRST_ACTIONS, _LATER_ACTIONS = 32, 65, 9
_QUANTILES = (0.15, 0.5, 0.85)
_WORTH_CHANGING = 1e-7
_TRIED_SHARES = (0.75, 0.5, 0.25)


class BatteryChoice:
    """Chooses one battery's action by dynamic programming, with the other devices as planned.

    That battery is the last that holds a grid target, or else the largest.
    """

    def __init__(self, scenario: Scenario, name: str, battery: BatteryDescription) -> None:
        self.name, self._battery, self._scenario = name, battery, scenario
        self._sees_tariff = all(type(charge) in _SEEN for charge in scenario.tariff.charges)

    @classmethod
    def of(cls, scenario: Scenario) -> "BatteryChoice | None":
        found = {
            n: b for n, b in batteries(scenario.devices).items() if b.capacity_kwh > b.reserve_kwh
        }
        if not found:
            return None
        holders = [name for name, each in found.items() if each.holds_target]
        name = holders[-1] if holders else max(found, key=lambda n: found[n].capacity_kwh)
        return cls(scenario, name, found[name])

    def action(
        self, instance: Instance, by_label: Floats, plan: dict[str, dict[str, Floats]]
    ) -> float:
        """The action of least expected cost over the samples. The planned action wins a tie."""
        horizon, battery, planned = instance.horizon, self._battery, plan["action"][self.name][0]
        stored_kwh = horizon.states[self.name]["charge_kwh"]
        if not horizon.uncertainty or len(horizon.uncertainty.net_kw) == 1:
            return planned
        store, home = self._store(instance), self._surroundings(instance, by_label, plan)
        # Under a taper, the power that a plan asks for is more than its mean.
        rated_kw = battery.charge_kw if planned > 0 else battery.discharge_kw
        planned_kw = planned if store.holds_target else planned * rated_kw
        # In a tie, a target of 0 kW beats the planned target, which suits only the mean forecast.
        preferred = [0.0, planned_kw] if store.holds_target else [planned_kw]
        first = np.append(preferred, _actions_kw(store, home, _FIRST_ACTIONS)[0])
        later = _actions_kw(store, home, _LATER_ACTIONS)
        if battery.control:
            low_kw, high_kw = battery.control.range_kw
            first, later = first.clip(low_kw, high_kw), later.clip(low_kw, high_kw)
            planned = planned_kw = first[1]
        hinges = [each[1:] for each in shortfalls(battery, self.name, horizon.beyond)]
        costs = expected_costs(store, home, stored_kwh, first, later, np.reshape(hinges, (-1, 2)))
        best = int(np.argmax(costs <= costs.min() + _WORTH_CHANGING))
        if (instance.stated.extended or not self._sees_tariff) and first[best] != planned_kw:
            check = _Check(instance, by_label, self.name, self._extras_per_kwh(instance.horizon))
            best = self._accepted(check, store, stored_kwh, plan, first, costs, len(preferred) - 1)
        if first[best] == planned_kw:
            return planned
        if store.holds_target:
            return float(first[best])
        return float(battery.share_of(first[best]))

    def _accepted(
        self,
        check: "_Check",
        store: BatteryParameters,
        stored_kwh: float,
        plan: dict[str, dict[str, Floats]],
        actions_kw: Floats,
        costs: Floats,
        planned: int,
    ) -> int:
        """Of a few actions between the planned and the best, the cheapest with `check`'s costs."""
        changes_kw = actions_kw - actions_kw[planned]
        best = int(np.argmax(costs <= costs.min() + _WORTH_CHANGING))
        tried = [np.abs(changes_kw - share * changes_kw[best]).argmin() for share in _TRIED_SHARES]
        totals = {planned: costs[planned]}
        for each in dict.fromkeys([best, *map(int, tried)]):
            if each == best or costs[each] < min(totals.values()):
                # On the mean forecast, the plan's power changes by as much as the action does.
                power_kw = plan["power_kw"][self.name][0] + changes_kw[each]
                power_kw = min(max(power_kw, -store.discharge_kw), store.charge_kw)
                loss = check.unseen_loss(possible_kw(store, stored_kwh * store.retention, power_kw))
                totals[each] = costs[each] + loss - _WORTH_CHANGING * (each == best)
        return min(totals, key=totals.__getitem__)

    def _extras_per_kwh(self, horizon: Horizon) -> Floats:
        """By step: how far the marginal import and export prices are above those on the flows."""
        assert horizon.uncertainty
        extras = np.array(horizon.uncertainty[2:])
        for charge in self._scenario.tariff.charges:
            for extra, price in zip(extras, charge.prices_per_kwh(horizon.forecast), strict=True):
                extra -= np.asarray(price)
        return extras

    def _store(self, instance: Instance) -> BatteryParameters:
        battery, timeline = self._battery, instance.horizon.timeline
        taper = battery.taper
        return BatteryParameters(
            float(battery.reserve_kwh),
            float(battery.capacity_kwh),
            float(battery.charge_kw),
            float(battery.discharge_kw),
            float(battery.charge_efficiency),
            float(battery.discharge_efficiency),
            float(battery.wear_cost_per_kwh),
            battery.retention(timeline.step_s),
            float(taper.above_kwh) if taper else np.inf,
            float(taper.charge_kw) if taper else np.inf,
            battery.charge_from_grid,
            battery.discharge_to_grid,
            battery.holds_target,
            timeline.step_h,
        )

    def _surroundings(
        self, instance: Instance, by_label: Floats, plan: dict[str, dict[str, Floats]]
    ) -> SampledHome:
        horizon, grid, uncertainty = (
            instance.horizon,
            instance.milp.grid,
            instance.horizon.uncertainty,
        )
        assert uncertainty
        stretches, solution = grid.stretches, instance.stated.by_column(by_label)
        count = len(uncertainty.net_kw)
        kept = np.arange(min(count, _MOST_SAMPLES)) * count // min(count, _MOST_SAMPLES)
        others_kw = sum(each for name, each in plan["power_kw"].items() if name != self.name)
        pv_kw = uncertainty.inputs.get("pv_kw", horizon.forecast["pv_kw"])
        room_kw = (self._scenario.site.inverter_kw or np.inf) - pv_kw

        def least_in_step(by_interval: Floats | float) -> Floats:
            by_stretch = np.broadcast_to(by_interval, len(grid.surplus_kw))[stretches.interval]
            return np.minimum.reduceat(by_stretch, stretches.first_of_step[:-1])

        import_limit_kw = least_in_step(
            np.minimum(grid.level_kw(solution), grid.conditions.import_cap_kw)
        )
        if not stretches.are_steps:  # a step's mean says little, so go by the plan's own room
            planned_kw = others_kw + plan["power_kw"][self.name] + uncertainty.net_kw.mean(axis=0)
            import_limit_kw += planned_kw + least_in_step((-1, 1, 1) @ grid.flows_kw(solution))
        sell = uncertainty.export_price_per_kwh - instance.added_prices("export_kw")
        export_limit_kw = least_in_step(grid.export_limit.at(solution))
        return SampledHome(
            np.ascontiguousarray((uncertainty.net_kw[kept] + others_kw).T),
            np.ascontiguousarray(np.broadcast_to(room_kw, uncertainty.net_kw.shape)[kept].T),
            uncertainty.import_price_per_kwh + instance.added_prices("import_kw"),
            sell,
            import_limit_kw,
            np.where(self._scenario.site.curtail & (sell < 0), 0.0, export_limit_kw),
            float(grid.softness.overload_cost_per_kwh or 0),
        )


def _actions_kw(store: BatteryParameters, home: SampledHome, count: int) -> Floats:
    """By step: `count` powers, closest near idle, and those that leave the meter at a kink."""
    usable_kw = (store.most_kwh - store.least_kwh) / store.step_h
    shares = np.linspace(-1, 1, count)
    rated_kw = np.where(shares > 0, store.charge_kw, store.discharge_kw).clip(max=usable_kw)
    powers_kw, limit_kw = shares * np.abs(shares) * rated_kw, home.import_limit_kw[:, None]
    if store.holds_target:
        targets_kw = home.net_kw.mean(axis=1, keepdims=True) + powers_kw
        targets_kw = np.hstack([targets_kw, np.zeros_like(limit_kw)])
        return targets_kw.clip(-home.export_limit_kw[:, None], limit_kw)
    following_kw = -np.quantile(home.net_kw, _QUANTILES, axis=1).T
    room_kw = limit_kw - home.net_kw.max(axis=1, keepdims=True)
    actions_kw = np.hstack([np.tile(powers_kw, (len(limit_kw), 1)), following_kw])
    # Charging never risks the limit: crossing a power level costs more than its overload.
    return np.minimum(actions_kw, room_kw.clip(0)).clip(-store.discharge_kw, store.charge_kw)


class _Check:
    """The MILP with its integers fixed, to price what the dynamic programme cannot see."""

    def __init__(self, instance: Instance, by_label: Floats, name: str, extras: Floats) -> None:
        stated, milp, m = instance.stated, instance.milp, instance.stated.matrices
        self._terms, self._model = milp.parts[name].power_kw, LiveModel(Effort(), **WARM_SIMPLEX)
        self._unseen: Floats | None = None
        if stated.only_adds:
            values = self._values = by_label[m.variables.labels]
            lower, upper = (np.where(m.integer, values, each) for each in (m.lower, m.upper))
            self._model.load(replace(m, lower=lower, upper=upper))
            grid = milp.grid
            flows = np.append(m.variables.mask(grid.flows_by_step), False)
            flows[[grid.import_kw, grid.export_kw, grid.spill_kw]] = True
            self._unseen = m.cost * ~flows[:-1]
            self._unseen[milp.columns_of[name]] -= stated.built.cost[milp.columns_of[name]]
            # The programme's marginal prices already have part of what blocks or a cap add.
            steps = grid.stretches.step[grid.stretches.first_of_interval[:-1]]
            for sign, columns, extra in zip(
                (1, -1), (grid.import_kw, grid.export_kw), extras, strict=True
            ):
                self._unseen[columns] -= sign * extra[steps] * grid.intervals.hours

    def unseen_loss(self, power_kw: float) -> float:
        """The rise in costs that the dynamic programme lacks. Infinite if a row forbids it."""
        if self._unseen is None:
            return np.inf
        for sign, columns in self._terms:
            self._model.narrow(columns[:1], max(sign * power_kw, 0), max(sign * power_kw, 0))
        changed = self._model.solve().values
        return np.inf if changed is None else float(self._unseen @ (changed[:-1] - self._values))
