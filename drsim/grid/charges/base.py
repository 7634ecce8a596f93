"""What a charge declares: its keys, its inputs, its running totals and what it reports."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drsim.core.arrays import Floats, Mask
from drsim.core.errors import InputError
from drsim.core.spec import Duration, FrozenDict, Spec
from drsim.core.timeline import Timeline, parse_duration
from drsim.grid.connection import Connection
from drsim.grid.levels import Levels
from drsim.grid.periods import BillingPeriod, Calendar, billing_periods
from drsim.signals.channel import Channel, Forecast
from drsim.signals.fields import signal_fields
from drsim.signals.notice import Notice

Arrays = Mapping[str, Floats]


class Intervals(NamedTuple):
    """The meter intervals that closed in one step. Arrays are by interval, in order, and home.

    A home that closed fewer than the others is padded with intervals in which all is zero.
    """

    hours: Floats
    import_kw: Floats
    # By level, interval and home: the level limits export, and is chosen when the bill is read.
    export_kw: Floats
    # Each of the charges' `channels`.
    inputs: Arrays
    # Where they lie among days and billing periods. Every added charge gets it.
    calendar: Calendar

    def integral(self, per_h: Floats) -> Floats:
        """The sum over the intervals, such as kWh from kW."""
        each = per_h * self.hours
        return each[..., 0, :] if len(self.hours) == 1 else each.sum(axis=-2)


class PlannedPeriod(NamedTuple):
    """A billing period that a MILP's horizon reaches."""

    # Counted from the run's first period.
    number: int
    # By meter interval of the horizon: whether it is billed in this period.
    within: Mask
    # The part of its month that lies in the run, as in `Calendar.period_share`. 1 for "run".
    share: float
    # The charges' `state` for the period that is open, and 0 in each entry for a later one.
    so_far: Mapping[str, float]
    # Its start and end within the run, in seconds from the run's start.
    start_s: float
    end_s: float


class Account(NamedTuple):
    """One charge in many homes. The last axis of every array is the home."""

    totals: dict[str, Floats]
    rates: Arrays
    levels: Levels


class Statement(NamedTuple):
    """What a charge adds to a run's summary. Each array is by home, or by level and home."""

    costs: Arrays = FrozenDict()
    # Taken off the bill.
    revenues: Arrays = FrozenDict()
    # In the objective and the reward but not in the bill, such as a price on carbon.
    unbilled_costs: Arrays = FrozenDict()
    # Only reported. NaN stands for no value.
    figures: Arrays = FrozenDict()


class CommonKeys(Spec):
    """The keys of a tariff that all its charges can read."""

    currency: str = "EUR"
    meter_interval: Duration = parse_duration("15min")
    billing_period: BillingPeriod = "run"


class Charge(CommonKeys):
    """One part of a tariff. Its fields are its keys under `[tariff]`.

    An instance holds one home's keys. The static methods serve many homes at once, and find each
    home's keys in the account's `rates` and the intervals' `inputs`. One home is an array of one.
    An instance also has the tariff's `currency`, `meter_interval` and `billing_period`.
    """

    # True if its statement changes the entries of an earlier charge, instead of adding new ones.
    _amends: ClassVar[bool] = False

    def channels(self, timeline: Timeline) -> dict[str, Channel]:
        """Its inputs in time: by default, the mean of each key that holds a signal."""
        return {key: Channel(getattr(self, key).curve(timeline)) for key in signal_fields(self)}

    def notices(self, timeline: Timeline) -> dict[str, Notice]:
        """By channel, how long beforehand a controller learns of its changes."""
        return {}

    def unannounced(self) -> dict[str, Any]:
        """Keys to hide from a controller, each with the value that it is told instead."""
        return {}

    def notes(self, timeline: Timeline) -> list[str]:
        """What a user should know about how it applies to this run."""
        return []

    def rates(self) -> dict[str, float]:
        """Its constants: by default, each key that holds a number."""
        return {key: value for key, value in vars(self).items() if isinstance(value, int | float)}

    def levels(self, offered: Levels) -> Levels:
        """The power levels on offer, given those of the charges before it."""
        return offered

    @staticmethod
    def limits_kw(rates: Mapping[str, Any], inputs: Arrays) -> tuple[Any, Any] | None:
        """Its own limits on import and export, by interval and home. Infinity is no limit.

        Import above a limit is overload, and surplus above one is spilt. The MILP keeps them
        without any rows from `formulate`.
        """
        return None

    def opening_totals(self, levels: int) -> Mapping[str, ArrayLike]:
        """One home's running totals as a run begins, given the number of power levels."""
        return {}

    @staticmethod
    def accrue(account: Account, intervals: Intervals) -> None:
        """Bring `account.totals` up to the end of these intervals."""

    @staticmethod
    def close_period(account: Account, homes: Mask) -> None:
        """Settle the billing period of these `homes`, and reset their totals for the next one."""

    @staticmethod
    def statement(account: Account, elapsed_s: Floats) -> Statement:
        """The charge for the run so far. A step's reward is minus its change over the step."""
        return Statement()

    @staticmethod
    def state(account: Account) -> Arrays:
        """By home, what a controller must know of the past to value the future: a peak, say."""
        return {}

    def state_bounds(self, timeline: Timeline, most_kw: float) -> dict[str, tuple[float, float]]:
        """The range of each entry of `state`, in a home that imports at most `most_kw`."""
        return {}

    def prices_per_kwh(self, forecast: Forecast) -> tuple[ArrayLike, ArrayLike]:
        """What `formulate` charges for a kWh imported, and pays for one exported, by interval.

        Where all the charges' prices reward importing and exporting at once, the MILP forbids it.
        """
        return 0.0, 0.0

    def planned_periods(self, connection: Connection) -> list[PlannedPeriod]:
        """The billing periods in the horizon. `formulate` must settle each by itself."""
        horizon = connection.horizon
        periods = billing_periods(self.billing_period, horizon.timeline)
        numbers, anew = periods.of(connection.intervals.edges_s[:-1]), horizon.charges.keys()
        return [
            PlannedPeriod(
                n,
                numbers == n,
                periods.shares[n],
                horizon.charges if n == numbers[0] else dict.fromkeys(anew, 0.0),
                *periods.edges_s[n : n + 2],
            )
            for n in np.unique(numbers).tolist()
        ]

    def formulate(self, connection: Connection) -> None:
        """Write its variables, rows and costs with `connection.builder`.

        Its channels are in `connection.inputs`, and its state in `connection.horizon.charges`.
        A charge that has a `close_period` writes its rows for each of its `planned_periods`.
        """
        raise InputError(f"{type(self).__name__} needs a formulate method, for plans and the MPC")
