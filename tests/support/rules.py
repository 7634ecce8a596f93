"""What the tests of the baselines on thermal networks share."""

import numpy as np

import drsim

CONTROLLERS = [drsim.Thermostat, drsim.PriceRule, drsim.FixedSetpoint]


def source(*serves, **keys):
    return {"kind": "heat_source", "serves": serves, "heating": {"power_kw": 1, "cop": 2}, **keys}


def decided(controller, scenario, **given):
    """The first action, with each load at the given temperature and each source in its state."""
    timeline = scenario.timeline
    edges_s = timeline.edges_s(0, timeline.steps)
    states = {name: {"last_drive": 0.0} for name in scenario.action_spaces}
    for name, each in given.items():
        state = each if isinstance(each, dict) else {"temperature_c": each, "band_position": 0.0}
        states[name] = states.get(name, {}) | state
    forecast = {key: each.per_step(edges_s) for key, each in scenario.channels().items()}
    observation = {"step": 0, "steps_left": timeline.steps, "peak_kw": 0.0, "devices": states}
    controller.reset(scenario)
    action = controller.act({**observation, "forecast": forecast})
    return {name: np.asarray(each).item() for name, each in action.items()}
