"""The charges' accounts, and the power level at which each billing period is billed."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.errors import InputError
from drsim.grid.charges.base import Account, Charge, Intervals
from drsim.grid.levels import LEVEL_TOLERANCE_KW, Levels
from drsim.grid.tariff import Tariff

# Keeps the rounding of earlier periods' bills from breaking a tie towards a higher level.
_TIE_BREAK = 1e-9


class BillSoFar(NamedTuple):
    """By home: the summary's entries so far, and the charges that are not in the bill."""

    figures: dict[str, Floats]
    unbilled_cost: Floats


class Ledger:
    """A period is billed at the level that covers its peak and makes its bill least.

    Export depends on that level, so it is totalled for every level. When a period ends, each such
    total gets an offset that brings all its levels to the one billed.
    """

    def __init__(self, tariffs: Sequence[Tariff], slots: Ints) -> None:
        homes = len(slots)
        self.levels = _stacked_levels([each.levels() for each in tariffs], slots)
        by_charge = list(zip(*(each.charges for each in tariffs), strict=True))
        self._accounts = [(type(each[0]), _account(each, slots, self.levels)) for each in by_charge]
        self._opening = [
            (account, {key: total[..., :1].copy() for key, total in account.totals.items()})
            for _, account in self._accounts
        ]
        self._limiting = [
            (charge, account.rates)
            for charge, account in self._accounts
            if charge.limits_kw is not Charge.limits_kw
        ]
        # Of the current period: the highest import, and the highest export that storage fed.
        self.peak_kw, self._fed_kw = np.zeros((2, homes))
        # Of the periods that have ended.
        self._past_peak_kw, self._past_level_kw = np.zeros((2, homes))
        self._offsets: dict[str, Floats] = {}
        self._import_kwh, self._pv_kwh, self._overload_kwh = np.zeros((3, homes))
        self._export_kwh, self._spilt_kwh = np.zeros((2, *self.levels.cost_per_day.shape))
        limits_kw = self.levels.import_limit_kw
        self._level_kw = np.where(np.isinf(limits_kw), np.nan, limits_kw)
        self._homes, self._nothing = np.arange(homes), np.zeros(homes)
        self._find_eligible()

    def restart(self, homes: Mask) -> None:
        for total in (
            *(self.peak_kw, self._fed_kw, self._past_peak_kw, self._past_level_kw),
            *(self._import_kwh, self._pv_kwh, self._overload_kwh),
            *(self._export_kwh, self._spilt_kwh, *self._offsets.values()),
        ):
            total[..., homes] = 0
        self._find_eligible()
        for account, opening in self._opening:
            for key, total in opening.items():
                account.totals[key][..., homes] = total

    def limits_kw(self, inputs: dict[str, Floats]) -> tuple[Any, Any]:
        """The charges' least limits on import and export. The home is the inputs' last axis."""
        import_kw: Any = np.inf
        export_kw: Any = np.inf
        for charge, rates in self._limiting:
            if own_kw := charge.limits_kw(rates, inputs):
                import_kw = np.minimum(import_kw, own_kw[0])
                export_kw = np.minimum(export_kw, own_kw[1])
        return import_kw, export_kw

    def accrue(
        self, intervals: Intervals, pv_kw: Floats, spill_kw: Floats, import_limit_kw: Floats
    ) -> None:
        import_kw = intervals.import_kw
        if np.count_nonzero(import_kw > self.peak_kw):
            self.peak_kw = np.maximum(self.peak_kw, import_kw.max(axis=0))
            self._find_eligible()
        self._import_kwh += intervals.integral(import_kw)
        self._export_kwh += intervals.integral(intervals.export_kw)
        self._spilt_kwh += intervals.integral(spill_kw)
        self._pv_kwh += intervals.integral(pv_kw)
        over_kw = import_kw - import_limit_kw
        if np.count_nonzero(overloaded := over_kw > LEVEL_TOLERANCE_KW):
            self._overload_kwh += intervals.integral(np.where(overloaded, over_kw, 0))
        for charge, account in self._accounts:
            charge.accrue(account, intervals)

    def note_fed(self, export_kw: Floats) -> None:
        """A level that would have spilt this export, which storage fed, cannot be billed."""
        if np.count_nonzero(export_kw > self._fed_kw):
            self._fed_kw = np.maximum(self._fed_kw, export_kw)
            self._find_eligible()

    def _find_eligible(self) -> None:
        self._eligible = self.levels.covering(self.peak_kw, self._fed_kw)

    def close_period(self, homes: Mask, end_s: Floats) -> Ints:
        """Settle these homes' periods, and give the level billed, by home."""
        entries, _ = self._entries(end_s)
        level = self._least(entries["bill"])
        for key, values in entries.items():
            if values.ndim == 2 and key != "power_level_kw":
                offsets = self._offsets.setdefault(key, np.zeros(values.shape))
                offsets += np.where(homes, np.nan_to_num(values[level, self._homes] - values), 0)
        self._past_level_kw[homes] = entries["power_level_kw"][level, self._homes][homes]
        self._past_peak_kw[homes] = entries["peak_kw"][homes]
        self.peak_kw, self._fed_kw = self.peak_kw * ~homes, self._fed_kw * ~homes
        self._find_eligible()
        for charge, account in self._accounts:
            charge.close_period(account, homes)
        return level

    def level(self, elapsed_s: Floats) -> Ints:
        """By home, the level at which the current period would be billed."""
        return self._least(self._entries(elapsed_s)[0]["bill"])

    def reading(self, elapsed_s: Floats) -> BillSoFar:
        entries, unbilled_names = self._entries(elapsed_s)
        level = self._least(entries["bill"])
        billed = level * len(level) + self._homes  # positions in an array by level and home
        figures = {k: each if each.ndim == 1 else each.take(billed) for k, each in entries.items()}
        return BillSoFar(figures, sum((figures[key] for key in unbilled_names), self._nothing))

    def _least(self, bills: Floats) -> Ints:
        if self._offsets:
            bills = bills + _TIE_BREAK * np.arange(len(bills))[:, None]
        return np.where(self._eligible, bills, np.inf).argmin(axis=0)

    def _entries(self, elapsed_s: Floats) -> tuple[dict[str, Floats], list[str]]:
        """The summary's entries, by home or by level and home, and which are unbilled costs."""
        bills: Any = 0.0
        unbilled_names: list[str] = []
        entries: list[tuple[str, Floats]] = []
        amendments: list[tuple[str, Floats]] = []
        for charge, account in self._accounts:
            statement = charge.statement(account, elapsed_s)
            for cost in statement.costs.values():
                bills = bills + cost
            for revenue in statement.revenues.values():
                bills = bills - revenue
            unbilled_names += statement.unbilled_costs
            for part in statement:
                (amendments if charge._amends else entries).extend(part.items())
        level_kw, peak_kw = self._level_kw, self.peak_kw
        if self._offsets:
            level_kw = np.maximum(level_kw, self._past_level_kw)
            peak_kw = np.maximum(peak_kw, self._past_peak_kw)
        entries = [
            ("bill", bills),
            *entries,
            ("power_level_kw", level_kw),
            ("peak_kw", peak_kw),
            ("import_kwh", self._import_kwh),
            ("export_kwh", self._export_kwh),
            ("spilt_kwh", self._spilt_kwh),
            ("pv_kwh", self._pv_kwh),
            ("overload_kwh", self._overload_kwh),
        ]
        if len(by_key := dict(entries)) < len(entries):
            names = [key for key, _ in entries]
            raise InputError(
                f"{max(names, key=names.count)} is reported twice; rename the charge's own"
            )
        for key, change in (*amendments, *self._offsets.items()):
            by_key[key] = by_key[key] + change
        return by_key, unbilled_names

    def states(self) -> dict[str, Floats]:
        states = (charge.state(account) for charge, account in self._accounts)
        return {key: values.copy() for state in states for key, values in state.items()}


def _stacked_levels(by_slot: Sequence[Levels], slots: Ints) -> Levels:
    """By level and home. A tariff with fewer levels than the others repeats its top one."""
    order = np.arange(max(len(each.cost_per_day) for each in by_slot))
    padded = np.array([np.take(each, order, axis=1, mode="clip") for each in by_slot])
    return Levels(*padded.transpose(1, 2, 0).take(slots, axis=2))


def _account(by_slot: Sequence[Charge], slots: Ints, levels: Levels) -> Account:
    rates = [each.rates() for each in by_slot]
    opening, *others = (each.opening_totals(len(levels.cost_per_day)) for each in by_slot)
    for key, total in opening.items():
        if any(not np.array_equal(each[key], total, equal_nan=True) for each in others):
            raise InputError(
                f"homes that step together need the same opening {key} in their "
                f"{type(by_slot[0]).__name__}; give them the same keys for it"
            )
    return Account(
        {key: np.multiply.outer(each, np.ones(len(slots))) for key, each in opening.items()},
        {key: np.array([each[key] for each in rates], dtype=float)[slots] for key in rates[0]},
        levels,
    )
