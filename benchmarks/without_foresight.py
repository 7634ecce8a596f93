"""Control with learned forecasts, against foresight and the best fixed setpoints.

python benchmarks/without_foresight.py DATA [GROUP ...]

uncertain_homes.py lists the files in DATA. The groups are tank, home, solar, tanks, homes and
batteries. Settings were chosen on January to March and on CityLearn's homes 1 to 5, which no
group has.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from october import october
from scipy.stats import sem, t
from uncertain_homes import californian, solar_home, tank

import drsim

LEARNED = {"kind": "learned"}
DAY_AHEAD = {**LEARNED, "prices_published_at": "13:00"}
HEAT_PUMP = {"volume_l": 250, "heating": {"power_kw": 0.5, "cop": 3}, "min_c": 50, "max_c": 70}
SMALL = {"volume_l": 80, "loss_w_per_k": 1.4, "heating": {"power_kw": 3}, "min_c": 50}


class MeanDay(drsim.Forecaster):
    """The forecast of the solar home's best published result: the mean of the 30 days before."""

    history = "30d"

    def mean(self, now):
        if now.step == 0:
            self.day = {key: now.past[key].values.reshape(30, -1).mean(0) for key in self.channels}
        steps = now.step + np.arange(len(now.times))
        return {key: values.take(steps, mode="wrap") for key, values in self.day.items()}


def cases(data: Path, group: str) -> Iterator[tuple[str, drsim.Scenario]]:
    if group == "tank":
        yield "tank, October", tank(data).replace(forecast=LEARNED)
    elif group == "home":
        yield "home, October", october(data).replace(forecast=DAY_AHEAD)
    elif group == "solar":
        yield "solar home", solar_home(data, forecast=LEARNED)
    elif group == "tanks":
        for name, month, changes in (
            ("tank", 5, {}),
            ("tank", 12, {}),
            ("heat-pump tank", 11, HEAT_PUMP),
            ("small tank", 8, SMALL),
        ):
            home = tank(data, f"2024-{month:02}-01", **changes)
            yield f"{name}, month {month}", home.replace(forecast=LEARNED)
    elif group == "homes":
        for base, start in (("reference", "2024-07-01"), ("prosumer", "2024-11-18")):
            home = october(data, start, base)
            yield f"{base}, from {start}", home.replace(duration="14d", forecast=DAY_AHEAD)
    elif group == "batteries":
        for number in range(6, 18):  # each in another month
            start = np.datetime64("2016-09") + (number - 6) % 10
            home = californian(data, number, f"{start}-01")
            yield f"CityLearn {number}, {start}", home.replace(forecast=LEARNED)
    else:
        sys.exit(__doc__)


def interval(values: np.ndarray) -> str:
    """The mean and its 95 % interval, with the values taken as independent."""
    return f"{values.mean():.4f} ± {t.ppf(0.975, len(values) - 1) * sem(values):.4f}"


def daily_costs(label: str, home: drsim.Scenario, controller: str, **options: object) -> np.ndarray:
    record = drsim.run(home, controller, **options)
    summary, days = record.summary, home.duration.days
    print(
        f"  {label}: total {summary['total_cost']:.2f}, objective {summary['objective']:.2f}, "
        f"bill a day {summary['bill'] / days:.4f}, "
        f"{sum(summary.get('discomfort_kh', {}).values()):.1f} K·h, "
        f"{summary['fallbacks']} fallbacks, "
        f"{1000 * summary['controller_seconds'] / summary['steps']:.1f} ms",
        flush=True,
    )
    return -record.data["reward"].values.reshape(days, -1).sum(axis=1)


def main() -> None:
    data, groups = Path(sys.argv[1]), sys.argv[2:]
    for group in groups or ("tank", "home", "solar", "tanks", "homes", "batteries"):
        means = []
        for name, home in cases(data, group):
            print(name)
            costs = {each: daily_costs(each, home, each) for each in ("stochastic", "mpc")}
            if group in ("solar", "batteries"):
                costs["baseline"] = daily_costs("load following", home, "thermostat")
                plain = home.replace(forecast="perfect")
                costs["mean day"] = daily_costs("mean day", plain, "mpc", forecaster=MeanDay)
            else:
                best_c = drsim.best_setpoints(home)
                costs["baseline"] = daily_costs(f"{best_c}", home, "setpoint", setpoint_c=best_c)
            if group in ("tank", "home", "solar", "batteries"):
                daily_costs("foresight", home.replace(forecast="perfect"), "mpc")
            stochastic = costs.pop("stochastic")
            savings = {each: cost - stochastic for each, cost in costs.items()}
            print("  saved a day:", {each: interval(saved) for each, saved in savings.items()})
            means.append([saved.mean() for saved in savings.values()])
        if len(means) > 4:
            overall = dict(zip(savings, map(interval, np.transpose(means)), strict=True))
            print("saved a day, over the homes:", overall, flush=True)


if __name__ == "__main__":
    main()
