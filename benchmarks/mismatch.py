"""What an offset and a fitted model gain when the plant is richer than the plan, over four days.

python benchmarks/mismatch.py
"""

import drsim

PLANTS = {
    "a room with mass": ("room", {"mass": {"capacity_kj_per_k": 8000, "coupling_w_per_k": 500}}),
    "30 % more loss": ("room", {"loss_w_per_k": 143}),
    "a part-load COP": ("room", {"heating.part_load_gain": 0.3}),
    "a tank of 10 layers": ("water_heater", {"nodes": 10}),
}


def outcome(scenario: drsim.Scenario, device: str, **options: float) -> str:
    summary = drsim.run(scenario, **options).summary
    return f"{summary['objective']:.2f} EUR, {summary['discomfort_kh'][device]:.2f} K·h"


def main() -> None:
    for label, (device, truth) in PLANTS.items():
        scenario = drsim.load_scenario("winter", duration="4d", plant={device: truth})
        errors = drsim.validate(scenario, ["15min"], closed_loop=False).tables["causes"]
        structure_k, inputs_k = errors.set_index("device").loc[
            device, ["structure_max_k", "inputs_max_k"]
        ]
        print(f"{label}: drift {structure_k:.2f} K from structure, {inputs_k:.3f} K from the hold")
        for gain in (0, 0.1, 0.5):
            print(
                f"  offset_gain {gain}: {outcome(scenario, device, offset_gain=gain)}", flush=True
            )

        logged = drsim.load_scenario(scenario, duration="12d", variation="typical")
        fit = drsim.fit(drsim.run(logged, "rule"), device=device)
        # The plant keeps its own parameters, whatever the controller is now told.
        own = scenario.devices[device].to_dict()
        kept = {key: own[key] for key in {change.split(".")[2] for change in fit.changes}}
        fitted = drsim.load_scenario(scenario, plant={device: kept | truth}, **fit.changes)
        held_out_k = fit.tables["errors"]["rms_error_k"].iloc[-1]
        print(
            f"  fitted, {held_out_k:.2f} K on held-out days: {outcome(fitted, device)}", flush=True
        )


if __name__ == "__main__":
    main()
