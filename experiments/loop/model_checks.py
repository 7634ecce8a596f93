"""`check_device` and `check_charge`: where an author's plant and plan disagree."""

import pickle
import warnings
from collections.abc import Iterable, Iterator, Mapping
from math import inf
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from drsim.core.errors import InputError, suggest
from drsim.devices.base import Device, Outlook
from drsim.devices.battery.device import Battery
from drsim.experiments.loop.replaying import Fault, Trial
from drsim.grid.charges.base import Charge
from drsim.planning.build import whole_run
from drsim.plant.actions import action_range, parse_action
from drsim.scenario.file import ScenarioSource, load_home
from drsim.scenario.validated import Scenario
from drsim.scenario.views import notices
from drsim.signals.channel import of_device

_TOLERANCE = 0.005
_MOST_STEPS = 96
# By check: what to look at if it fails.
_DEVICE_MENDS = {
    "action space": "action_space must give a Discrete, a finite Box of shape (1,), or None",
    "baseline": "a rule must return one number in the action space",
    "energy": "count a Pulse's times from the run's start, as step * timeline.step_s",
    "rated power": "rated_kw must be the most that the device draws",
    "pickling": "keep no lambda, open file or local class in the simulator",
    "power": "the Part's power_kw, at the actions that its read gives, must be the Pulses' power",
    "power bounds": "the Part's least_kw and most_kw must bound its power_kw",
    "chain": "the Chain must allow all that the rows allow, at the same cost",
    "states": "formulate must follow the simulator's physics, and read give steps + 1 values",
    "comfort": "formulate must keep the limits, as request.keep_comfort does",
    "cost": "formulate must have each Outcome's cost and the end_debt, and no other cost",
    "replanning": "formulate must start from request.state, and read inputs in request.forecast",
    "state bounds": "state_bounds must hold under any actions",
    "vector environment": "simulators must share no state, and fast_simulator must agree",
}
_CHARGE_MENDS = {
    "cost": "formulate must charge what accrue and statement do",
    "billing periods": "settle each of self.planned_periods(connection) as close_period does",
    "replanning": "formulate must go on from its state, as each planned period's so_far has it",
    "state bounds": "state_bounds must hold under any actions",
    "vector environment": "the last axis of every array is the home, so never reduce over it",
}
_BATTERY = Battery(capacity_kwh=10, initial_kwh=5, charge_kw=5, discharge_kw=5)


def check_device(
    device: Device | Mapping[str, Any] | str,
    scenario: ScenarioSource | None = None,
    *,
    tolerance: float = _TOLERANCE,
) -> list[str]:
    """Check that a device keeps its contract, and that its MILP agrees with its simulator.

    It plans the device under seeded prices, some of them negative, and replays each plan in the
    plant. docs/new-device.md lists the checks. A difference only gives a warning if the device's
    `Part` declares `approximations`.

    Parameters
    ----------
    device
        A `Device`, its table of keys, or its name in `scenario`.
    scenario
        The home whose site, start and step to use, for at most 96 steps. By default, a day of
        0 to 10 °C in steps of an hour. Only the devices that are coupled to this one are kept.
    tolerance
        The difference to accept, as a share of each quantity's size.

    Returns
    -------
    list of str
        The names of the checks that passed.

    Raises
    ------
    InputError
        If any check fails. The message has a line for each.
    """
    home = _trial_home(scenario)
    name = device if isinstance(device, str) else "device"
    if not isinstance(device, str):
        home = home.replace(devices={**home.devices, name: device})
    elif name not in home.devices:
        mend = suggest(name, home.devices) if home.devices else "pass the scenario that has it"
        raise InputError(f"no such device; {mend}", ("device",), name)
    group = next((each.members for each in home.groups() if name in each.members), None)
    home = home.replace(devices=group or {name: home.devices[name]})
    priced = [home.replace(tariff=_prices(home, lowest)) for lowest in (0.05, -0.3)]
    # A plan cannot be replayed in a simulator that fails by itself.
    _verdict([] if group else _simulator_faults(priced[0], name), _DEVICE_MENDS)

    trials = [Trial(each, tolerance) for each in priced]
    if not any(each.plan["power_kw"].any() for each in trials):
        raise InputError("no plan uses the device; give a scenario in which it has to run")
    faults = [fault for each in trials for fault in (*each.faults(), *each.part_faults())]
    mends = dict(_DEVICE_MENDS)
    if group or len(home.devices[name].simulator(home.site, home.timeline).node_c()) > 1:
        del mends["replanning"]  # that would need an estimate of the unmeasured nodes
    elif not faults:
        faults += trials[0].replanning_faults()
    for check in ("action space", "baseline", "energy", "rated power", "pickling") if group else ():
        del mends[check]
    return _verdict([*faults, *trials[0].vector_faults()], mends, trials)


def check_charge(
    charge: Charge | Mapping[str, Any],
    scenario: ScenarioSource | None = None,
    *,
    tolerance: float = _TOLERANCE,
) -> list[str]:
    """Check that a charge's MILP agrees with its meter, also across the end of a billing period.

    It plans a home under seeded prices, replays the plan, and compares the two costs: once billed
    as one period, and once by the month. docs/tariffs.md lists the checks. A difference only
    gives a warning if the charge appends to `connection.approximations`.

    Parameters
    ----------
    charge
        An instance of a registered `Charge`, or its keys under `[tariff]`.
    scenario
        The home to try it in, for at most 96 steps and with seeded prices in place of its tariff.
        By default, the 24 hours around a month's end, with a load of up to 4 kW, PV and a battery.
    tolerance
        The difference to accept, as a share of the cost of the energy.

    Returns
    -------
    list of str
        The names of the checks that passed.

    Raises
    ------
    InputError
        If any check fails. The message has a line for each.
    """
    home = _trial_home(scenario)
    home = home.replace(devices=home.devices or {"battery": _BATTERY})
    if isinstance(charge, Charge):
        charge = {key: getattr(charge, key) for key in charge.model_fields_set}
    elif not isinstance(charge, Mapping):
        raise InputError("must be an instance of a Charge, or a dict of its keys", ("charge",))
    tariff = {**_prices(home, 0.05), **charge}
    whole, monthly = (
        Trial(home.replace(tariff={**tariff, "billing_period": period}), tolerance)
        for period in ("run", "month")
    )
    mends = dict(_CHARGE_MENDS)
    faults = [("cost", problem) for _, problem in whole.faults()]
    if home.timeline.local(home.timeline.end_s - 1).month == home.start.month:
        del mends["billing periods"]
    elif not faults:
        faults += [("billing periods", f"across a month's end, {p}") for _, p in monthly.faults()]
    if notices(monthly.home):
        del mends["replanning"]  # a new plan would not know what has yet to be announced
    elif not faults:
        faults += [*whole.replanning_faults(), *monthly.replanning_faults()]
    return _verdict([*faults, *monthly.vector_faults()], mends, [whole, monthly])


def _trial_home(scenario: ScenarioSource | None) -> Scenario:
    """The scenario, or a default one, without anything uncertain."""
    if scenario is not None:
        home = load_home(scenario)
        known = {"variation": {}, "forecast": "perfect", "sensors": {}, "plant": {}}
        duration = min(home.duration, _MOST_STEPS * home.step)
        return home.replace(**known, latest_start=None, duration=duration)
    rng = np.random.default_rng(0)
    sun_kw = 6 * np.sin(np.pi * (np.arange(24) - 7) / 10).clip(0) * (np.arange(24) > 7)
    site = {"outdoor_c": rng.uniform(0, 10, 24), "base_load_kw": rng.uniform(0.3, 4, 24)}
    return Scenario(
        timezone="UTC",
        start="2026-01-31T15:00",
        duration="24h",
        step="1h",
        tariff={"import_price_per_kwh": 0, "meter_interval": "1h"},
        site={key: _hourly(values) for key, values in {**site, "pv_kw": sun_kw}.items()},
    )


def _prices(home: Scenario, lowest: float) -> dict[str, Any]:
    buy = np.random.default_rng(1).uniform(lowest, 0.4, 24)
    return {
        "import_price_per_kwh": _hourly(buy),
        "export_price_per_kwh": _hourly(np.minimum(buy, buy / 2)),
        "meter_interval": home.tariff.meter_interval,
    }


def _hourly(values: Iterable[float]) -> dict[str, Any]:
    return {"daily": {f"{hour:02}:00": round(value, 3) for hour, value in enumerate(values)}}


def _simulator_faults(home: Scenario, name: str) -> Iterator[Fault]:
    """Drive the device's simulator with random actions, and ask its rules in each state."""
    device, timeline, rng = home.devices[name], home.timeline, np.random.default_rng(0)
    space = device.action_space()
    is_number = isinstance(space, Box) and space.shape == (1,) and space.is_bounded()
    if not (space is None or is_number or isinstance(space, Discrete)):
        yield "action space", f"it is {space}"
        return
    simulator, inputs = device.simulator(home.site, timeline), whole_run(home, False).forecast
    for step in range(timeline.steps):
        start_s, end_s = timeline.edges_s(step, 1)
        when, action = f"at {timeline.describe(start_s)}", 0.0
        if space is not None:
            ahead = {key: values[step:] for key, values in inputs.items()}
            prices = ahead["import_price_per_kwh"], ahead["export_price_per_kwh"]
            outlook = Outlook(*prices, ahead["base_load_kw"] - ahead["pv_kw"], inf, timeline.step_s)
            for rule in (device.baseline_action, device.rule_action):
                given = rule(simulator.state(step), of_device(ahead, name), outlook)
                try:
                    parse_action({name: given}, {name: space})
                except InputError as error:
                    yield "baseline", f"{when}, {rule.__name__} gives {given}, but {error.problem}"
            action = rng.uniform(*action_range(space))
            action = float(round(action)) if isinstance(space, Discrete) else action
        for pulse in simulator.advance(step, action).pulses:
            if not start_s - 1e-6 <= pulse[0] <= pulse[1] <= end_s + 1e-6:
                span = f"the step from {start_s:g} to {end_s:g} s"
                yield "energy", f"{when}, the meter misses {pulse}, which is outside {span}"
            # The plant may set the power of a store that follows the load, whatever its action.
            if not (pulse[2] <= device.rated_kw + 1e-6 or device.follows_load):
                yield "rated power", f"{when}, it draws {pulse[2]:g} kW of {device.rated_kw:g} kW"
    try:
        pickle.loads(pickle.dumps((device, simulator)))
    except Exception as error:
        yield "pickling", str(error)


def _verdict(
    faults: Iterable[Fault], mends: Mapping[str, str], trials: Iterable[Trial] = ()
) -> list[str]:
    """Raise one error with the first fault of each check, or return the checks that passed."""
    found: dict[str, str] = {}
    for check, problem in faults:
        found.setdefault(check, problem)
    declared = "; ".join({each.plan.attrs.get("notes", "") for each in trials} - {""})
    lines = []
    for check, problem in found.items():
        if declared and check not in (
            "power bounds",
            "chain",
            "state bounds",
            "vector environment",
        ):
            warnings.warn(f"{check}: {problem}. {declared}", stacklevel=3)
        else:
            lines.append(f"{check}: {problem}; {mends[check]}")
    if lines:
        raise InputError("\n".join(lines))
    return [check for check in mends if check not in found]
