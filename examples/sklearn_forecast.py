"""Forecast the base load with scikit-learn (pip install scikit-learn), and find its worth."""

import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

import drsim


def features(times, load):
    lags = {f"{days}d": load.reindex(times - pd.Timedelta(days=days)).values for days in (1, 7)}
    return pd.DataFrame({"hour": times.hour + times.minute / 60, "dow": times.day_of_week, **lags})


class Boosted(drsim.Forecaster):
    only_signals = ("base_load_kw",)
    fitted_on = None

    def mean(self, now):
        load, today = now.past["base_load_kw"].dropna(), now.times[0].date()
        if self.fitted_on != today:
            model = HistGradientBoostingRegressor(max_iter=40, max_depth=4, random_state=0)
            self.model, self.fitted_on = model.fit(features(load.index, load), load), today
        return {"base_load_kw": self.model.predict(features(now.times, load))}


if __name__ == "__main__":
    home = drsim.load_scenario("prosumer", variation="typical", duration="2d", step="30min")
    found = drsim.evaluate_forecast(home, Boosted, against=["persistence", "learned"])
    print(found.tables["worth"].to_string(), found.tables["scores"].to_string(), sep="\n")
