"""The bill of a drawn home by the rules of docs/tariffs.md, in arithmetic that is not drsim's."""

import numpy as np
import pandas as pd

from drawn_homes import HOURS


def minutes(text):
    return pd.Timedelta(text) // pd.Timedelta("1min")


def by_minute(signal, times):
    if not isinstance(signal, dict):
        return np.full(len(times), float(signal))
    times = times.tz_convert(signal.get("timezone", times.tz))
    values = np.array(list(signal["daily"].values()))  # drawn tables have even entries
    return values[(times.hour * 60 + times.minute) * len(values) // 1440]


def own_bill(keys, data):
    """Each amount, from the devices' recorded power. None if a step spans two meter intervals."""
    tariff, site = keys["tariff"], keys["site"]
    step, meter = minutes(keys["step"]), minutes(tariff["meter_interval"])
    if meter % step:
        return None
    start = pd.Timestamp(keys["start"]).tz_convert(keys["timezone"])
    times = pd.date_range(start, periods=60 * HOURS, freq="min")

    def metered(table, key, absent=0.0, how=np.mean):
        return how(by_minute(table.get(key, absent), times).reshape(-1, meter), axis=1)

    def power_kw(wanted):
        names = [name for name, device in keys["devices"].items() if wanted(device)]
        return data["power_kw"].sel(device=names).values.sum(axis=1).reshape(-1, meter // step)

    rows = pd.DataFrame(
        {
            "buy": metered(tariff, "import_price_per_kwh"),
            "sell": metered(tariff, "export_price_per_kwh"),
            "load": metered(site, "base_load_kw") + power_kw(bool).mean(axis=1),
            "pv": metered(site, "pv_kw"),
            "most_in": metered(tariff, "import_limit_kw", np.inf, np.min),
            "most_out": metered(tariff, "export_limit_kw", np.inf, np.min),
            "co2": metered(tariff, "co2_kg_per_kwh"),
        },
        times[::meter],
    )
    stored_kw = power_kw(lambda device: device["kind"] == "battery").mean(axis=1)
    rows["pv"] = rows.pv.clip(upper=(site.get("inverter_kw", np.inf) + stored_kw).clip(0))
    offers = _offers(tariff)
    rows["most_in"] = rows.most_in.clip(upper=offers[-1][0])
    net_kw = rows.load - rows.pv
    if site.get("curtail"):
        if any(each.get("charge_from_grid") is False for each in keys["devices"].values()):
            return None  # PV that such a battery took is not cut, and records do not say how much
        net_kw = _curtailed(rows, net_kw, offers[-1][1])
    rows["bought"], rows["surplus"] = net_kw.clip(lower=0), (-net_kw).clip(lower=0)

    hours, is_monthly = meter / 60, tariff["billing_period"] == "month"
    periods = [part for _, part in rows.groupby(rows.index.month * is_monthly)]
    stores = data["power_kw"].sel(device=list(keys["devices"])).values
    if len(offers) > 1 and (stores < -1e-7).any():
        return None  # which levels a store's export rules out depends on its course in a step
    amounts = pd.DataFrame([_period(part, tariff, offers, hours) for part in periods]).sum()
    amounts["fixed_cost"] = tariff.get("fixed_cost_per_day", 0) * HOURS / 24
    amounts["event_revenue"] = 0.0
    for event in tariff.get("events", []):
        during = rows[(rows.index >= event["from"]) & (rows.index < event["to"])]
        under_kw = (event["baseline_kw"] - during.bought).clip(lower=0)
        amounts["event_revenue"] += under_kw.sum() * hours * event["payment_per_kwh"]
    amounts["bill"] = amounts.filter(like="_cost").sum() - amounts.filter(like="_revenue").sum()
    amounts["co2_kg"] = rows.bought @ rows.co2 * hours
    amounts["overload_kwh"] = (rows.bought - rows.most_in).clip(lower=0).sum() * hours
    amounts["peak_kw"] = rows.bought.max()
    return amounts.to_dict()


def _offers(tariff):
    """The power levels that the home may be billed at: most import, most export, cost a day."""
    if "power_levels_kw" not in tariff:
        return [(np.inf, np.inf, 0.0)]
    listed = zip(
        [0, *tariff["power_levels_kw"]], [0, *tariff["power_level_cost_per_day"]], strict=True
    )
    return [
        (kw, kw * tariff["feed_in_fraction"], cost)
        for kw, cost in listed
        if tariff.get("contracted_kw", kw) == kw
    ]


def _curtailed(rows, net_kw, level_out_kw):
    """The cheapest of cutting nothing, the export, or as much as may be imported."""
    highest_kw = np.maximum(net_kw, np.minimum(rows.load, rows.most_in))
    choices_kw = pd.concat([net_kw, (0 * net_kw).clip(net_kw, highest_kw), highest_kw], axis=1)
    sold_kw = (-choices_kw).clip(lower=0).clip(upper=rows.most_out.clip(upper=level_out_kw), axis=0)
    costs = choices_kw.clip(lower=0).mul(rows.buy, axis=0) - sold_kw.mul(rows.sell, axis=0)
    best = costs.round(12).values.argmin(axis=1)
    return pd.Series(choices_kw.values[np.arange(len(rows)), best], rows.index)


def _period(rows, tariff, offers, hours):
    share = 1.0
    if tariff["billing_period"] == "month":
        first = rows.index[0].tz_localize(None).normalize().replace(day=1)
        opens, closes = (
            (first + pd.DateOffset(months=later)).tz_localize(rows.index.tz) for later in (0, 1)
        )
        share = len(rows) * hours / ((closes - opens) / pd.Timedelta("1h"))
    thresholds_kwh = share * np.array([*tariff.get("blocks_kwh", []), np.inf])
    in_blocks_kwh = np.diff(np.minimum(thresholds_kwh, rows.bought.sum() * hours))
    import_cost = rows.bought @ rows.buy * hours + in_blocks_kwh @ tariff.get(
        "block_extra_per_kwh", []
    )
    most_revenue = max(import_cost, 0) if tariff.get("cap_export_revenue") else np.inf
    bills = [
        (
            cost_per_day * len(rows) * hours / 24,
            min(
                np.minimum(rows.surplus, rows.most_out).clip(upper=out_kw) @ rows.sell * hours,
                most_revenue,
            ),
        )
        for in_kw, out_kw, cost_per_day in offers
        if in_kw >= rows.bought.max() - 1e-6 or in_kw == offers[-1][0]
    ]
    power_cost, export_revenue = min(bills, key=lambda bill: bill[0] - bill[1])
    peaks_kw = rows.bought.groupby(rows.index.date).max().nlargest(tariff.get("peak_days", 1))
    return {
        "import_cost": import_cost,
        "export_revenue": export_revenue,
        "power_cost": power_cost,
        "peak_cost": tariff.get("peak_cost_per_kw", 0) * peaks_kw.mean() * share,
    }
