"""Run by `stepping.py` in OCHRE's own environment. Prints its water heater's steps per second."""

from datetime import datetime, timedelta
from time import perf_counter

import pandas as pd
from ochre import ElectricResistanceWaterHeater

STEPS, START, STEP = 20_000, datetime(2024, 1, 1), timedelta(minutes=1)

times = pd.date_range(START, periods=STEPS, freq=STEP)
schedule = pd.DataFrame(
    {
        "Water Heating (L/min)": 7.0 * (times.hour % 6 == 1) * (times.minute < 7),
        "Zone Temperature (C)": 22.0,
        "Mains Temperature (C)": 18.0,
    },
    times,
)
tank = {"Tank Volume (L)": 150, "Tank Height (m)": 1.2, "UA (W/K)": 2.06, "Capacity (W)": 1500}
heater = ElectricResistanceWaterHeater(
    start_time=START,
    time_res=STEP,
    duration=STEPS * STEP,
    schedule=schedule,
    water_nodes=1,
    verbosity=0,
    save_results=False,
    **{"Setpoint Temperature (C)": 58, **tank},
)
began = perf_counter()
for _ in range(STEPS):
    heater.update()
print(STEPS / (perf_counter() - began))
