"""How a decision's time grows from 8 to 32 devices that share an import limit.

python benchmarks/many_devices.py
"""

from itertools import cycle, islice

import numpy as np

import drsim

# By mix: the reference home's devices that it repeats, and the limit for each of them in kW.
MIXES = {
    "all kinds": (list(drsim.load_scenario().devices), 0.42),
    "on/off rooms and tanks": (["room", "water_heater"], 0.55),
}


def home(mix: str, count: int) -> drsim.Scenario:
    """Rooms and tanks differ in size and start, so that the solver cannot use their symmetry."""
    (names, limit_kw), keys = MIXES[mix], drsim.load_scenario(duration="24h").to_dict()
    rng, devices = np.random.default_rng(count), {}
    for number, name in enumerate(islice(cycle(names), count)):
        device = devices[f"{name}{number}"] = dict(keys["devices"][name])
        if name == "room":
            device["capacity_kj_per_k"] *= rng.uniform(0.8, 1.5)
            device["loss_w_per_k"] *= rng.uniform(0.7, 1.1)
            device["initial_c"] = rng.uniform(23, 25)
            if mix.startswith("on/off"):
                device["control"] = {"kind": "on_off"}
        if name == "water_heater":
            device["volume_l"] *= rng.uniform(1, 1.4)
            device["initial_c"] = rng.uniform(58, 66)
    prices = {key: each for key, each in keys["tariff"].items() if key.endswith("price_per_kwh")}
    tariff = {**prices, "import_limit_kw": 1 + limit_kw * count}
    return drsim.Scenario(**{**keys, "devices": devices, "tariff": tariff})


if __name__ == "__main__":
    drsim.run(drsim.load_scenario(duration="1h"))  # loads the compiled code
    for mix in MIXES:
        few, many = (drsim.run(home(mix, count)).summary for count in (8, 32))
        for count, summary in ((8, few), (32, many)):
            print(
                f"{mix}, {count} devices: "
                f"{1000 * summary['controller_seconds'] / summary['steps']:.0f} ms, "
                f"{sum(summary['discomfort_kh'].values()):.2f} K·h, "
                f"{summary['overload_kwh']:.2f} kWh of overload, {summary['fallbacks']} fallbacks"
            )
        print(f"ratio {many['controller_seconds'] / few['controller_seconds']:.1f}")
