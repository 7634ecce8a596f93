"""What an extension costs in time, and how well it is honoured, in closed loop on `reference`.

python benchmarks/extensions.py
"""

from typing import Any

import xarray as xr

import drsim

NIGHT_PER_KWH, DAY_PER_KWH, DAY_FROM_H = 0.15, 0.02, 8


def ban(model: Any, context: drsim.Context) -> None:
    banned = (context.local_hour >= 4) & (context.local_hour < 6)
    model.add_constraints(model.variables["water_heater.power_kw"] <= 0, mask=banned)


def added_cost(model: Any, context: drsim.Context) -> None:
    per_kwh = xr.where(context.local_hour < DAY_FROM_H, NIGHT_PER_KWH, DAY_PER_KWH)
    model.objective += (context.step_h * per_kwh * model.variables["import_kw"]).sum()


def import_cap(model: Any, context: drsim.Context) -> None:
    evening = (context.local_hour >= 18) & (context.local_hour < 22)
    model.add_constraints(model.variables["import_kw"] <= 1.5, mask=evening)


def soft_import_cap(model: Any, context: drsim.Context) -> None:
    over_kw = model.add_variables(0, coords=[context.time], name="over_kw")
    model.add_constraints(model.variables["import_kw"] - over_kw <= 1.2)
    model.objective += (0.5 * context.step_h * over_kw).sum()


def import_budget(model: Any, context: drsim.Context) -> None:
    hours = context.step_h * ((context.local_hour >= 22) | (context.local_hour < 7))
    model.add_constraints((hours * model.variables["import_kw"]).sum() <= 1.2 * hours.sum() + 1)


def ramping(model: Any, context: drsim.Context) -> None:
    if len(later := context.time[1:]):
        import_kw = model.variables["import_kw"]
        change_kw = import_kw[1:] - import_kw[:-1].assign_coords(time=later)
        ramp_kw = model.add_variables(0, coords=[later], name="ramp_kw")
        model.add_constraints(change_kw <= ramp_kw)
        model.add_constraints(-change_kw <= ramp_kw)
        model.objective += (0.02 * ramp_kw).sum()


def main() -> None:
    home, runs = drsim.load_scenario(), {}
    for extend in (None, ban, added_cost, import_cap, soft_import_cap, import_budget, ramping):
        run = runs[extend] = drsim.run(home, extend=extend)
        seconds = [runs[each].data["decision_seconds"].mean().item() for each in (extend, None)]
        print(
            f"{extend and extend.__name__}: {1000 * seconds[0]:.0f} ms, "
            f"{seconds[0] / seconds[1]:.1f} times; {run.summary['objective']:.3f} EUR, "
            f"{sum(run.summary['discomfort_kh'].values()):.2f} K·h, "
            f"{(run.data['method'] == 'decomposition').sum().item()} steps decomposed, "
            f"{run.summary['fallbacks']} fallbacks",
            flush=True,
        )

    added = {"daily": {"00:00": NIGHT_PER_KWH, f"{DAY_FROM_H}:00": DAY_PER_KWH}}
    price = [home.tariff.import_price_per_kwh, added]
    priced, actions = (
        drsim.load_scenario(home, **{"tariff.import_price_per_kwh": price}),
        runs[added_cost].data["action"],
    )
    replay = drsim.run(priced, lambda seen: actions[int(seen["step"])].to_pandas().to_dict())
    extended, direct = replay.summary["objective"], drsim.run(priced).summary["objective"]
    print(f"added cost: {extended:.3f} EUR, against {direct:.3f} with that cost in the price")


if __name__ == "__main__":
    main()
