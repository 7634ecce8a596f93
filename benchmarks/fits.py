"""`drsim fit` on four real logs, as the table of docs/fitting.md.

    python benchmarks/fits.py FOLDER

FOLDER holds these public files, which are not part of drsim:

- armadillo-h2.csv: a test house, by Raillon and Janvier, in locie/pySIP (MIT).
- armadillo-statespace.csv: the same house, by Rouchier, in srouchier/buildingenergygeeks
  (CC BY-NC-SA).
- darkgreybox-building.csv: a large building, in czagoni/darkgreybox (MIT).
- heat-pump-tank.csv: a day's laboratory test, in bigladder/HPWHsim (BSD-style).
"""

import sys
from pathlib import Path
from typing import Any

import drsim


def room(temperature: str, ambient: str, power: str, unit: str, **keys: Any) -> dict[str, Any]:
    power_kw = {"column": power, "unit": unit}
    return {
        "temperature_c": temperature,
        "ambient_c": ambient,
        "power_kw": power_kw,
        "cop": 1,
    } | keys


ROOMS = {
    "armadillo-h2": room("T_int", "T_ext", "P_hea", "W", irradiance_w_per_m2="I_sol"),
    "armadillo-statespace": room("xi", "To", "Qh", "W", irradiance_w_per_m2="I_sol"),
    "darkgreybox-building": room("Ti", "Ta", "Ph", "kW"),
}
TANK = {"kind": "water_heater", "ambient_c": "AmbientT", "power_kw": "PowerIn"}
DRAWS = {"draw_l_per_min": "FlowRate", "inlet_c": "InletT", "tap_c": "OutletT"}
SENSORS = [f"TankT{height}" for height in range(1, 7)]
# Each is a log, the model's name, and the keys.
FITS = [
    *(
        (log, model, keys | {"nodes": nodes})
        for log, keys in ROOMS.items()
        for nodes, model in ((1, "one node"), (2, "two nodes"))
    ),
    ("heat-pump-tank", "one sensor", TANK | {"temperature_c": "TankT3", "volume_l": 170}),
    ("heat-pump-tank", "six sensors and draws", TANK | DRAWS | {"temperature_c": SENSORS}),
]


def estimate(fit: drsim.Fit, key: str, digits: int) -> str:
    row = fit.rows.set_index("parameter").loc[key]
    if row["status"] not in ("fitted", "net of unlogged heat"):
        return row["status"]
    figure = f"{row['estimate']:,.{digits}f} ± {row['high'] - row['estimate']:,.{digits}f}"
    return figure if row["status"] == "fitted" else f"{figure}, {row['status']}"


def main(folder: Path) -> None:
    print("| Log | Model | Usable | Total loss (W/K) | COP | Held-out error (K) | No change (K) |")
    print("| --- " * 7 + "|")
    for log, model, keys in FITS:
        fit = drsim.fit(folder / f"{log}.csv", **keys)
        errors = fit.tables["errors"].iloc[-1]
        loss = ("total_loss_w_per_k", 0) if log in ROOMS else ("loss_w_per_k", 1)
        cells = [log, model, "yes" if fit.usable else "no", estimate(fit, *loss)]
        cells.append(estimate(fit, "heating.cop", 2))
        cells += [f"{errors[key]:.2f}" for key in ("rms_error_k", "rms_change_k")]
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
