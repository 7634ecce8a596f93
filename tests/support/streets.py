"""Small streets for tests."""

import gymnasium

import drsim

from homes import battery, home, room

# Each heater takes 1 kW when it is on. The third home has no device, and its PV exports 1.5 kW.
HEATED = home({"room": room(max_c=60)}, site={"base_load_kw": 0.5}, name="heated")
SUNNY = home(site={"pv_kw": 1.5}, tariff={"export_price_per_kwh": 0.1}, name="sunny")


def street(*homes, **feeder):
    """Each of `homes` is a scenario, or one with its count."""
    pairs = (each if isinstance(each, tuple) else (each, 1) for each in homes)
    return drsim.Street(homes=[{"scenario": s, "count": n} for s, n in pairs], feeder=feeder)


def three_homes():
    """With both heaters on, the feeder carries 2 × 1.5 − 1.5 kW, which is 0.5 kW too much."""
    return street((HEATED, 2), SUNNY, import_limit_kw=1)


def drawn_homes():
    """Each home has its own draws, and under "random" its own actions."""
    varied = home({"room": room()}, site={"base_load_kw": 0.5}, variation="typical")
    return street((varied, 2), home({"battery": battery()}), import_limit_kw=1)


def replayed(homes, plan):
    """The street's summary under its plan's actions."""
    env = gymnasium.make("drsim:drsim/Street-v0", scenario=homes).unwrapped
    env.reset(seed=0)
    for step in range(plan.sizes["time"]):
        actions = plan["action"].isel(time=step)
        env.step(
            {
                name: {key: actions.sel(home=int(name[5:]), device=key).item() for key in devices}
                for name, devices in env.action_space.items()
            }
        )
    return env.summary()
