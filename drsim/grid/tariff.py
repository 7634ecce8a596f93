"""The tariff: one table that holds the keys of all its charges."""

from functools import cache
from typing import Any, ClassVar, Self, get_args

import numpy as np
from pydantic import create_model, model_validator

from drsim.core.errors import InputError, suggest
from drsim.core.timeline import DAY_S, Timeline, format_duration
from drsim.grid.charges import CHARGES, charges_with
from drsim.grid.charges.base import Charge, CommonKeys
from drsim.grid.charges.energy import EnergyCharge, EnergyKeys
from drsim.grid.charges.period_energy import PeriodEnergyCharge
from drsim.grid.charges.power_levels import PowerLevelCharge, PowerLevelKeys
from drsim.grid.levels import Levels
from drsim.grid.periods import meter_edges_s
from drsim.signals.channel import Channel
from drsim.signals.fields import signal_fields
from drsim.signals.kinds import Signal

# Rounding in a sum of signals is no change of price.
_SAME_PRICE = 1e-9


class Tariff(CommonKeys, PowerLevelKeys, EnergyKeys):
    """Energy prices, and optionally power levels, other charges, limits and events.

    Parameters
    ----------
    import_price_per_kwh : signal
        Price of import. It may be negative. [currency/kWh]
    export_price_per_kwh : signal, default 0
        Payment for export. It may be negative. [currency/kWh]
    power_levels_kw : sequence of float, default ()
        Contracted power levels, in rising order. [kW]
    power_level_cost_per_day : sequence of float, default ()
        The full cost of each level. [currency/day]
    feed_in_fraction : float, default 1
        The export limit, as a share of the power level.
    contracted_kw : float, default None
        Fixes the power level. Without `power_levels_kw` it is a free level of this size. [kW]
    meter_interval : duration, default "15min"
        The meter nets load against PV over this interval. It must divide a day.
    billing_period : {"run", "month"}, default "run"
        Peaks, power levels, blocks and export credit start anew in each period. Months follow
        the local calendar.
    currency : str, default "EUR"
        A label for all money.

    Other Parameters
    ----------------
    blocks_kwh : sequence of float, optional
        Rising thresholds of a billing period's import. A part of a month has its share. [kWh]
    block_extra_per_kwh : sequence of float, optional
        Added to the import price from each threshold to the next. It may be negative.
        [currency/kWh]
    cap_export_revenue : bool, default False
        In each billing period, export earns at most the cost of the imported energy.
    fixed_cost_per_day : float, optional
        In the bill, pro rata. [currency/day]
    peak_cost_per_kw : float, optional
        For each billing period, on the mean of its highest daily peaks. [currency/kW]
    peak_days : int, default 1
        How many daily peaks that mean is of.
    import_limit_kw, export_limit_kw : signal, optional
        Import above the one is overload, and PV above the other is spilt. `inf` is no limit. [kW]
    limit_notice : duration, optional
        How long before a limit falls a controller learns of it. By default, from the start.
    co2_kg_per_kwh : signal, optional
        The carbon in import. [kg/kWh]
    co2_cost_per_kg : float, default 0
        In the objective, not the bill. [currency/kg]
    events : sequence of dict, optional
        Demand-response events, each with `from`, `to`, `baseline_kw`, `payment_per_kwh` and
        optionally `notice`. docs/tariffs.md explains them.

    Notes
    -----
    Given a key of another registered charge, it becomes a subclass with that charge's keys as
    fields. So their signals are checked, drawn, withheld and stored like any other.

    References
    ----------
    Magalhães and Antunes, *Comparison of Thermal Load Models for MILP-Based Demand Response
    Planning*, eqs. 1-11.
    """

    # The charges that it has besides these two.
    added_charges: ClassVar[tuple[type[Charge], ...]] = ()

    def __new__(cls, /, **values: Any) -> Any:
        if cls is not Tariff:
            return object.__new__(cls)
        return _blank(charges_with(_given(values).keys() - cls.model_fields.keys()))

    def __init__(self, /, **values: Any) -> None:
        values = _given(values)
        for key in sorted(values.keys() - type(self).model_fields.keys()):
            others = (name for kind in CHARGES.values() for name in kind.model_fields)
            known = dict.fromkeys([*type(self).model_fields, *others])
            raise InputError(f"unknown key; {suggest(key, known)}", (key,))
        for kind in self.added_charges:  # its validators are not among the fields
            values |= dict(kind(**{key: values[key] for key in kind.model_fields if key in values}))
        super().__init__(**values)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if DAY_S % self.meter_interval.total_seconds():
            interval = format_duration(self.meter_interval)
            raise InputError('must divide a day, as "15min" does', ("meter_interval",), interval)
        for key, signal in self:
            currencies = signal.currencies if isinstance(signal, Signal) else set()
            for named in sorted(currencies - {self.currency.upper()}):
                raise InputError(
                    f"its data are in {named}, but the tariff is in {self.currency}; change "
                    f"currency, or set unit in {self.currency} and scale to the exchange rate",
                    (key,),
                )
        return self

    @property
    def charges(self) -> list[Charge]:
        """Each with its own keys. Not validated again, since a signal may be withheld."""
        values = vars(self)
        kinds: list[type[Charge]] = [EnergyCharge, PowerLevelCharge, *self.added_charges]
        return [
            kind.model_construct(**{key: values[key] for key in kind.__pydantic_fields__})
            for kind in kinds
        ]

    def channels(self, timeline: Timeline) -> dict[str, Channel]:
        """The inputs in time of all its charges."""
        return {k: each for charge in self.charges for k, each in charge.channels(timeline).items()}

    def notes(self, timeline: Timeline) -> list[str]:
        """What a user should know about how this run is billed."""
        edges_s = meter_edges_s(timeline, int(self.meter_interval.total_seconds()))
        notes = []
        for key in signal_fields(self):
            if not key.endswith("_per_kwh"):
                continue
            curve = getattr(self, key).curve(timeline)
            spread = curve.extremes(edges_s, np.maximum) - curve.extremes(edges_s, np.minimum)
            if (changes := spread > _SAME_PRICE).any():
                notes.append(
                    f"tariff.{key}: it changes within a meter interval, first in the one from "
                    f"{timeline.describe(edges_s[changes.argmax()])}, and is averaged over each "
                    f"{format_duration(self.meter_interval)}; shorten tariff.meter_interval if "
                    "the meter is finer"
                )
        return notes + [note for charge in self.charges for note in charge.notes(timeline)]

    def state_bounds(
        self, timeline: Timeline, most_import_kw: float, most_export_kw: float
    ) -> dict[str, tuple[float, float]]:
        """The range of each entry of the observation's `charges`."""
        bounds: dict[str, tuple[float, float]] = {}
        for charge in self.charges:
            bounds |= charge.state_bounds(timeline, most_import_kw)
            if isinstance(charge, PeriodEnergyCharge):
                prices = self.import_price_per_kwh, self.export_price_per_kwh
                buy, sell = (np.array(Channel(each.curve(timeline)).bounds) for each in prices)
                bounds |= charge.money_bounds(timeline, buy, sell, (most_import_kw, most_export_kw))
        return bounds

    def levels(self) -> Levels:
        """Each level's import limit (kW), export limit (kW) and cost per day.

        A tariff without levels has one, free and unlimited.
        """
        levels = Levels.unlimited()
        for charge in self.charges:
            levels = charge.levels(levels)
        return levels


class _ExtendedTariff(Tariff):
    def replace(self, **changes: Any) -> Any:
        return Tariff(**{**dict(self), **changes})  # the changes may bring yet another charge

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle cannot find the class by its name, so it is made again from its charges."""
        return _blank, (self.added_charges,), self.__getstate__()


def _given(values: dict[str, Any]) -> dict[str, Any]:
    """An added charge's key that is None is left out, so that `replace` can remove a charge."""
    added = (each for each in CHARGES.values() if each not in (EnergyCharge, PowerLevelCharge))
    keys = {
        key
        for each in added
        for key, field in each.__pydantic_fields__.items()
        # Where None is a value of its own, leaving it out would bring in another default.
        if field.default is None or type(None) not in get_args(field.annotation)
    } - CommonKeys.model_fields.keys()
    return {key: value for key, value in values.items() if value is not None or key not in keys}


def _blank(added: tuple[type[Charge], ...]) -> Tariff:
    return object.__new__(_with_keys_of(added) if added else Tariff)


@cache
def _with_keys_of(added: tuple[type[Charge], ...]) -> type[Tariff]:
    fields: dict[str, Any] = {
        key: (field.annotation, field)
        for kind in added
        for key, field in kind.model_fields.items()
        if key not in CommonKeys.model_fields
    }
    extended = create_model("Tariff", __base__=_ExtendedTariff, __module__=__name__, **fields)
    extended.added_charges = added
    return extended
