"""The rule of a battery or a car: take energy where it is cheapest, and give it where dearest.

Going back from the horizon's end, each step's offers join a merit order, which says what each
stored kWh is worth. A store then takes what costs less than that, and gives what earns more.
"""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S
from drsim.devices.outlook import Outlook

# Worth more than any price: a kWh that keeps the limit, and above that one that a car is due.
OVERLOAD_PER_KWH, DUE_PER_KWH = 1e6, 1e8
_TIE = 1e-9


class Reservoir(NamedTuple):
    """A store whose level counts from the lowest that it may reach.

    `end_values` says what it is worth at the end, from the bottom up, as (per kWh, kWh).
    """

    level_kwh: float
    end_values: Sequence[tuple[float, float]]
    charge_kw: Floats
    discharge_kw: Floats
    charge_efficiency: float
    discharge_efficiency: float
    wear_cost_per_kwh: float
    # By step: PV that only this store can save from the inverter's limit.
    clipped_kw: Floats | float = 0.0
    # At equal prices it buys at once, and not as late as it can.
    is_eager: bool = False
    # The share of its level that is left a step later.
    retention: float = 1.0


class Offers(NamedTuple):
    """By step and offer, from the first to be taken: prices per stored kWh, and stored kWh."""

    prices: Floats
    kwh: Floats


def schedule_kw(store: Reservoir, outlook: Outlook) -> Floats:
    """Its power in each of its steps. It never charges above the room, nor feeds into spill."""
    key = np.concatenate([np.ravel(each) for each in store]).tobytes()
    if key not in outlook.schedules:
        outlook.schedules[key] = _schedule_kw(store, outlook)
    return outlook.schedules[key].copy()


def _schedule_kw(store: Reservoir, outlook: Outlook) -> Floats:
    buying, selling = _offers(store, outlook)
    # Under self-discharge, energy counts in the kWh that the first step would have to store for it.
    left = store.retention ** np.arange(len(store.charge_kw))
    if store.retention < 1:
        by_step = left[:, None]
        buying, selling = (Offers(x.prices * by_step, x.kwh / by_step) for x in (buying, selling))
        store = store._replace(end_values=[(v * left[-1], kwh) for v, kwh in store.end_values])
    # Ties in the first step go to self-consumption, which a wrong forecast harms least.
    buying.prices[0] += _TIE * np.array([-1, -1, -1 if store.is_eager else 1])
    selling.prices[0] += _TIE * np.array([-1, -1, 1])
    level_kwh, gains_kwh = store.level_kwh, []
    for buy_up_to, sell_down_to in _thresholds(store, buying, selling):
        gain_kwh = max([0.0, *(min(kwh, up_to - level_kwh) for kwh, up_to in buy_up_to)])
        loss_kwh = max([0.0, *(min(kwh, level_kwh - down_to) for kwh, down_to in sell_down_to)])
        gains_kwh.append(gain_kwh if gain_kwh > _TIE else -loss_kwh)
        level_kwh += gains_kwh[-1]
    gain_kw = np.array(gains_kwh) * left * HOUR_S / outlook.step_s
    return gain_kw * np.where(gain_kw > 0, 1 / store.charge_efficiency, store.discharge_efficiency)


def _offers(store: Reservoir, outlook: Outlook) -> tuple[Offers, Offers]:
    """It buys spilt PV, then exported PV, then import. It sells to overload, demand and export."""
    steps, step_h = len(store.charge_kw), outlook.step_s / HOUR_S
    net_kw, room_kw = outlook.net_kw[:steps], outlook.room_by_step_kw[:steps]
    importing, exporting = (
        outlook.import_price_per_kwh[:steps],
        outlook.export_price_per_kwh[:steps],
    )
    export_limit_kw = np.broadcast_to(outlook.export_limit_kw, outlook.net_kw.shape)[:steps]
    spilt_kw = np.maximum(-net_kw - export_limit_kw, 0)
    most_in_kw = np.minimum(store.charge_kw, np.maximum(room_kw, 0) + store.clipped_kw)
    inward_kw = [spilt_kw + store.clipped_kw, np.maximum(-net_kw, 0) + store.clipped_kw, most_in_kw]
    most_out_kw = np.clip(net_kw + export_limit_kw, 0, store.discharge_kw)
    outward_kw = [np.maximum(-room_kw, 0), np.maximum(net_kw, -room_kw).clip(0), most_out_kw]
    bought_kw, sold_kw = (
        np.diff(np.minimum(ends_kw, ends_kw[-1]).T, prepend=0)
        for ends_kw in (inward_kw, outward_kw)
    )
    costs = np.column_stack([np.zeros(steps), exporting, importing]) / store.charge_efficiency
    earnings = np.column_stack([np.full(steps, OVERLOAD_PER_KWH), importing, exporting])
    earnings = (earnings - store.wear_cost_per_kwh) * store.discharge_efficiency
    costs, earnings = _rising(costs, bought_kw), -_rising(-earnings, sold_kw)
    # No step may pay for buying and selling at once. Paid import is kept, or else the sale.
    best = np.where(sold_kw > 0, earnings, -np.inf).max(axis=1, keepdims=True)
    cheapest = np.where(bought_kw > 0, costs, np.inf).min(axis=1, keepdims=True)
    costs = np.where(cheapest < 0, costs, np.maximum(costs, best))
    earnings = np.where(cheapest < 0, np.minimum(earnings, cheapest), earnings)
    return (
        Offers(costs, bought_kw * step_h * store.charge_efficiency),
        Offers(earnings, sold_kw * step_h / store.discharge_efficiency),
    )


def _rising(prices: Floats, power_kw: Floats) -> Floats:
    """An offer that is better than one that must be taken before it shares their mean price."""
    offered = np.where(power_kw > 0, prices, -np.inf)
    falls = (offered < np.maximum.accumulate(offered, axis=1)) & (power_kw > 0)
    for step in np.flatnonzero(falls.any(axis=1)):
        from scipy.optimize import isotonic_regression  # slow to import, and seldom needed

        own = power_kw[step] > 0
        prices[step, own] = isotonic_regression(prices[step, own], weights=power_kw[step, own]).x
    return prices


_Thresholds = list[tuple[float, float]]


def _thresholds(store: Reservoir, buying: Offers, selling: Offers) -> list[list[_Thresholds]]:
    """By step, way and offer: the kWh offered so far, and the level at which it is break-even."""
    # The merit order, from the most valuable kWh. Values are negated, so that they rise.
    values, amounts_kwh = (
        [-value for value, _ in store.end_values],
        [kwh for _, kwh in store.end_values],
    )
    by_way = [
        list(zip(each.prices.tolist(), each.kwh.tolist(), strict=True))
        for each in (buying, selling)
    ]
    found = []
    for offers in reversed(list(zip(*by_way, strict=True))):
        ways = [[(p, kwh) for p, kwh in zip(*way, strict=True) if kwh > 0] for way in offers]
        thresholds: list[_Thresholds] = [[], []]
        for way, own in zip(ways, thresholds, strict=True):
            offered_kwh = 0.0
            for price, kwh in way:
                offered_kwh += kwh
                own.append((offered_kwh, sum(amounts_kwh[: bisect_left(values, -price)])))
        found.append(thresholds)
        for price, kwh in ways[0] + ways[1]:
            place = bisect_left(values, -price)
            if place < len(values) and values[place] == -price:
                amounts_kwh[place] += kwh
            else:
                values.insert(place, -price)
                amounts_kwh.insert(place, kwh)
        # What this step can buy need not be in store before it, and what it can sell must be.
        for end, way in zip((0, -1), ways, strict=True):
            surplus_kwh = sum(kwh for _, kwh in way)
            while values and surplus_kwh >= amounts_kwh[end]:
                surplus_kwh -= amounts_kwh.pop(end)
                values.pop(end)
            if values:
                amounts_kwh[end] -= surplus_kwh
    return found[::-1]
