"""One step of the controller "rule": devices take turns at the power left under a limit."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from drsim.controllers.device_rules import followers_in_turn
from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S, Timeline
from drsim.devices.base import Device, State
from drsim.devices.battery.description import batteries
from drsim.devices.booking import TOLERANCE_KW, Booking, Charging, book
from drsim.devices.exact_booking import book_exactly
from drsim.devices.outlook import Demand, Outlook
from drsim.signals.channel import Forecast

# If the tasks do not fit, they may count on these shares of the batteries' power, tried in turn.
_BATTERY_SHARES = (0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)


class Schedule(NamedTuple):
    """This step's actions, and the home's net load and the stores' wear that they lead to."""

    actions: dict[str, float]
    net: Demand
    wear_cost: float


class Dispatch:
    """Shares the connection's power between the devices, in three ranks.

    *Needs*, such as a thermostat's call, come first. Power is then booked for *tasks*, which are
    cycles and car stays with a deadline. Optional demand, such as preheating, gets the rest.

    A *ceiling* is a limit that the rule sets itself, to save on a power level or a peak charge. It
    never puts off a need; only the connection's own limit does. `home` is the outlook without any
    device, and `fixed_peak_kw` is its highest net load in a meter interval of each step.
    """

    def __init__(
        self,
        devices: Mapping[str, Device],
        states: Mapping[str, State],
        forecasts: Mapping[str, Forecast],
        home: Outlook,
        fixed_peak_kw: Floats,
        timeline: Timeline,
        step: int,
    ) -> None:
        self._devices, self._states, self._home = devices, states, home
        self._fixed = Demand(home.net_kw, fixed_peak_kw)
        self._forecasts = forecasts
        self._batteries = {n: b for n, b in batteries(devices).items() if b.capacity_kwh}
        self._loads = [n for n, d in devices.items() if not (d.modulates or d.follows_load)]
        self._followers = followers_in_turn(devices)
        self._nothing = np.zeros(len(home.net_kw))
        self._needs: dict[str, float] = {}
        self._needed = dict.fromkeys(devices, Demand(self._nothing, self._nothing))
        for name in self._loads:  # under a limit of −inf, a rule asks only for its need
            outlook = replace(home, net_kw=self._net_kw(name, self._needed), limit_kw=-inf)
            self._needs[name], self._needed[name] = self._ask(name, outlook)
        self._needs_kw = sum((each.peak_kw for each in self._needed.values()), fixed_peak_kw)
        tasks = [
            (name, task)
            for name, device in devices.items()
            for task in device.tasks(states[name], timeline, step, home)
        ]
        self._owners, self._tasks = [name for name, _ in tasks], [task for _, task in tasks]
        laxity = {n: t.laxity for n, t in tasks if isinstance(t, Charging) and not t.first}
        cars = (n for n, d in devices.items() if d.modulates and not d.follows_load)
        self._cars = sorted(cars, key=lambda name: laxity.get(name, inf))
        # A booking takes the latest of equally cheap steps, and the current one only if it must.
        largest_kw = max((devices[name].rated_kw for name in self._owners), default=0.0)
        self._prices = home.prices(largest_kw) - 1e-10 * np.arange(len(home.net_kw))
        self._prices[0] = 1e3 * (1 + np.abs(self._prices).max())
        self._has_minimums = sum(devices[name].least_running_kw > 0 for name in self._cars) > 1
        self._bookings: dict[float, Booking] = {}

    def keeps(self, ceiling_kw: float, exactly: bool = False) -> bool:
        """Whether the tasks fit under the ceiling, and the batteries can cover any needs above it.

        With `exactly`, a MILP decides if the greedy booking fails on cars' minimum powers.
        """
        booking = self._booking(ceiling_kw)
        if exactly and not booking.fits and self._has_minimums:
            booking = self._early_booking(self._room_kw(ceiling_kw))
        drawn_kw = self._needs_kw + booking.power_kw.sum(axis=0)
        over_kw = np.minimum(drawn_kw, self._home.import_limit_kw) - ceiling_kw
        return booking.fits and self._can_cover(over_kw)

    def schedule(self, ceiling_kw: float, paid_kw: float, export_kw: float) -> Schedule:
        """Every device's action under a ceiling on import and a limit on export.

        Optional demand of loads and cycles also stays under `paid_kw`, which is already billed.
        """
        limit_kw = np.minimum(self._home.import_limit_kw, ceiling_kw)
        export_limit_kw = np.minimum(self._home.export_limit_kw, export_kw)
        home = replace(self._home, limit_kw=paid_kw, export_limit_kw=export_limit_kw)
        booking = self._booking(ceiling_kw)
        is_tight = not booking.fits
        booked_kw = self._tight_booking(limit_kw) if is_tight else booking.power_kw
        actions, demands, outlooks = dict(self._needs), dict(self._needed), {}
        on_inverter_kw: dict[str, Floats] = {}

        def take_turn(name: str) -> None:
            """Ask a device's rule, with the power that others' demands and bookings leave it."""
            own = [
                n == name and not t.first for n, t in zip(self._owners, self._tasks, strict=True)
            ]
            own_kw = booked_kw[own].sum(axis=0)
            others_kw = booked_kw.sum(axis=0) - own_kw
            room_kw = limit_kw - self._fixed.peak_kw - others_kw
            room_kw -= sum(each.peak_kw for other, each in demands.items() if other != name)
            if any(own):
                if is_tight:  # later steps offer it no more than it has booked
                    room_kw[1:] = np.minimum(room_kw[1:], own_kw[1:])
                room_kw = np.where(own_kw > 0, np.maximum(room_kw, own_kw), room_kw)
            net_kw = self._net_kw(name, demands)
            if self._devices[name].modulates:
                net_kw += others_kw
            inverter_kw = home.inverter_room_kw + sum(
                kw for other, kw in on_inverter_kw.items() if other != name
            )
            outlook = replace(home, net_kw=net_kw, room_kw=room_kw, inverter_room_kw=inverter_kw)
            outlooks[name], (actions[name], demands[name]) = outlook, self._ask(name, outlook)
            if name in self._batteries:  # the clipped PV that it takes never reaches the meter
                on_inverter_kw[name] = np.minimum(demands[name].mean_kw, outlook.clipped_kw)
                demands[name] = Demand(*(demands[name] - on_inverter_kw[name].clip(0)))
            if demands[name].peak_kw.any():
                booked_kw[own] = 0

        booked_kw = booked_kw.copy()
        for name in (*self._loads, *self._cars):
            take_turn(name)
        booked_kw[:, 0] = 0  # a task that its device has not started draws nothing in this step
        for name in self._followers:
            take_turn(name)
        if self._shed(actions, demands, outlooks):
            demands |= dict.fromkeys(self._followers, Demand(self._nothing, self._nothing))
            on_inverter_kw.clear()
            for name in self._followers:
                take_turn(name)
        net = Demand(*(np.sum([self._fixed, *demands.values()], axis=0) + booked_kw.sum(axis=0)))
        wear_per_h = sum(
            (getattr(self._devices[name], "wear_cost_per_kwh", 0) or 0) * -kw.clip(max=0).sum()
            for name, (kw, _) in demands.items()
        )
        return Schedule(actions, net, wear_per_h * self._home.step_s / HOUR_S)

    def _ask(self, name: str, outlook: Outlook) -> tuple[float, Demand]:
        device, known = self._devices[name], (self._states[name], self._forecasts[name], outlook)
        action = device.rule_action(*known)
        return action, device.demand(action, *known)

    def _net_kw(self, name: str, demands: Mapping[str, Demand]) -> Floats:
        """The home's net load without this device.

        Only cars and batteries see the others' demand after this step, as it is a rough guess.
        """
        others_kw = sum((d.mean_kw for other, d in demands.items() if other != name), self._nothing)
        if not self._devices[name].modulates:
            others_kw = self._home.padded(others_kw[:1])
        return self._home.net_kw + others_kw

    def _booking(self, ceiling_kw: float) -> Booking:
        if ceiling_kw not in self._bookings:
            self._bookings[ceiling_kw] = book(self._tasks, self._room_kw(ceiling_kw), self._prices)
        return self._bookings[ceiling_kw]

    def _room_kw(self, ceiling_kw: float) -> Floats:
        return np.minimum(self._home.import_limit_kw, ceiling_kw) - self._needs_kw

    def _early_booking(self, room_kw: Floats) -> Booking:
        """Book the tasks as early as possible or, if that fails, in any way that a MILP finds."""
        booking = book(self._tasks, room_kw, np.arange(float(len(room_kw))))
        if booking.fits or (power_kw := book_exactly(self._tasks, room_kw)) is None:
            return booking
        return Booking(power_kw, True)

    def _tight_booking(self, limit_kw: Floats) -> Floats:
        """The tasks' power by step, in the first of `_wider_rooms` that holds them all."""
        for room_kw in self._wider_rooms(limit_kw):
            if (booking := self._early_booking(room_kw)).fits:
                break
        return booking.power_kw

    def _wider_rooms(self, limit_kw: Floats) -> Iterator[Floats]:
        """Ever more power for tasks: first from the batteries, then from loads that can wait."""
        can_wait = (n for n in self._loads if self._urgency(n, self._needs[n]) < inf)
        waiting_kw = sum((self._needed[name].peak_kw for name in can_wait), self._nothing)
        discharge_kw = sum(each.discharge_kw for each in self._batteries.values())
        room_kw = limit_kw - self._needs_kw
        for freed_kw in (self._nothing, self._home.padded(waiting_kw[:1]), waiting_kw):
            yield room_kw + freed_kw
            for share in _BATTERY_SHARES if discharge_kw else ():
                yield room_kw + freed_kw + share * discharge_kw
            if not waiting_kw.any():
                return

    def _can_cover(self, over_kw: Floats) -> bool:
        """Whether the batteries, as one, can supply `over_kw`. They refill where it is negative."""
        if (most_kw := over_kw.max()) <= TOLERANCE_KW:
            return True
        stores = self._batteries.values()
        if most_kw > sum(each.discharge_kw for each in stores):
            return False
        spare_kwh = capacity_kwh = 0.0
        for name, each in self._batteries.items():
            level_kwh = max(self._states[name]["charge_kwh"] - each.reserve_kwh, 0)
            spare_kwh += level_kwh * each.discharge_efficiency
            capacity_kwh += (each.capacity_kwh - each.reserve_kwh) * each.discharge_efficiency
        round_trip = min(each.charge_efficiency * each.discharge_efficiency for each in stores)
        charge_kw = sum(each.charge_kw for each in stores if each.charge_from_grid)
        refill_kw = np.maximum(over_kw, -charge_kw) * round_trip
        given_kwh = np.where(over_kw > 0, over_kw, refill_kw).cumsum() * self._home.step_s / HOUR_S
        deepest_kwh = (given_kwh - np.minimum.accumulate(given_kwh)).max()
        return bool(given_kwh.max() <= spare_kwh + 1e-9 and deepest_kwh <= capacity_kwh + 1e-9)

    def _urgency(self, name: str, action: float) -> float:
        return self._devices[name].urgency(action, self._states[name])

    def _shed(
        self, actions: dict[str, float], demands: dict[str, Demand], outlooks: dict[str, Outlook]
    ) -> bool:
        """Cut the least urgent devices if this step overloads the connection. True if it does."""
        room_kw = (self._home.import_limit_kw - self._fixed.peak_kw)[0]
        drawn_kw = {name: each.peak_kw[0] for name, each in demands.items()}
        if sum(drawn_kw.values()) <= room_kw + TOLERANCE_KW:
            return False
        drawing = [name for name in (*self._loads, *self._cars) if drawn_kw[name] > 0]
        room_kw -= sum(kw for name, kw in drawn_kw.items() if name not in drawing)
        for name in sorted(drawing, key=lambda name: -self._urgency(name, actions[name])):
            device, state, outlook = self._devices[name], self._states[name], outlooks[name]
            most_kw = max(room_kw, 0) + TOLERANCE_KW
            actions[name] = device.reduced_action(actions[name], state, most_kw, outlook)
            demands[name] = device.demand(actions[name], state, self._forecasts[name], outlook)
            room_kw -= demands[name].peak_kw[0]
        return True
