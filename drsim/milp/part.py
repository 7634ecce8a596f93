"""What a device is told when it joins the MILP, and what it hands back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drsim.core.arrays import Floats, Mask
from drsim.core.errors import InputError
from drsim.core.timeline import Timeline
from drsim.milp.beyond import Beyond
from drsim.milp.builder import Columns, ModelBuilder, Terms
from drsim.milp.chain import Chain
from drsim.milp.stretches import Power, Stretches
from drsim.milp.surroundings import Surroundings
from drsim.signals.channel import Forecast, of_device

Discretisation = Literal["mean", "exact", "safe"]
# Whether load is netted against PV over the meter's intervals or, as in the paper, over steps.
Netting = Literal["meter", "step"]
_J_PER_KWH = 3.6e6


# Given the request, a direction (1 heats, −1 cools) and a count of even levels: binaries by step
# and mode, and the number of levels that each mode adds.
LevelBuilder = Callable[["PartRequest", int, int], tuple[Columns, ArrayLike]]


@dataclass(frozen=True)
class Formulation:
    """How builders write the MILP. `name` is a built-in one, and `levels` replaces eqs. 23-29."""

    name: str = "tight"
    eliminate_temperatures: bool = False
    discretisation: Discretisation = "mean"
    netting: Netting = "meter"
    # True forbids charging and discharging at once in every step, not only where it would pay.
    one_way: bool = False
    levels: LevelBuilder | None = None
    # The value of the option `formulation`, for messages.
    label: str = "tight"

    @property
    def tight(self) -> bool:
        return self.name == "tight"


class Metering(NamedTuple):
    """Forecasts on the meter's intervals, for a home whose intervals differ from its steps.

    `by_stretch` has the base load and PV for each part of a step that lies in one interval, and
    `by_interval` has the tariff's inputs. The two energies are what the current interval has had
    so far. `open_pv_kwh` leaves out the PV that batteries on a shared inverter have taken.
    """

    by_stretch: Forecast
    by_interval: Forecast
    open_net_kwh: float = 0.0
    open_pv_kwh: float = 0.0


class Uncertainty(NamedTuple):
    """Equally likely futures, by sample and step: the uncertain `inputs`, and what they imply.

    `net_kw` is base load less PV. The prices are by step, with every charge on energy.
    """

    inputs: Forecast
    net_kw: Floats
    import_price_per_kwh: Floats
    export_price_per_kwh: Floats


class FeederTerms(NamedTuple):
    """What a street asks of one home's import less export, by that home's meter interval.

    Each kWh has a price, and each above the ceiling or below the floor a penalty as well.
    """

    price_per_kwh: Floats
    ceiling_kw: Floats
    floor_kw: Floats
    penalty_per_kwh: Floats
    # True adds rows that tie the plan's power level to the billed one. They need branch and bound.
    bills_level: bool = False

    @property
    def rewards_load(self) -> Mask:
        """Where a home could gain by losing PV that its meter would export."""
        return (self.price_per_kwh < 0) | np.isfinite(self.floor_kw)


@dataclass(frozen=True)
class Horizon:
    """The steps that one MILP covers, and all that is known as they begin."""

    timeline: Timeline
    first: int
    steps: int
    forecast: Forecast
    states: Mapping[str, Mapping[str, float]]
    peak_kw: float = 0.0
    # The inputs of the step after the last, where that is known.
    next_step: Mapping[str, float] = field(default_factory=dict)
    # The loads' inputs by step and part, which `exact` and `safe` need.
    detail: Forecast = field(default_factory=dict)
    # By device: the mean cost that extensions add to each kWh that it takes.
    added_cost_per_kwh: Mapping[str, float] = field(default_factory=dict)
    # The state of the tariff's charges, such as a peak so far.
    charges: Mapping[str, float] = field(default_factory=dict)
    # None takes inputs as constant through each step, and a meter interval as starting now.
    metering: Metering | None = None
    # Samples of the inputs, from which builders price risk. None plans for the mean alone.
    uncertainty: Uncertainty | None = None
    # By billing period and power level: what the export so far earns if that level is billed.
    level_revenues: Mapping[int, Floats] = field(default_factory=dict)
    feeder: FeederTerms | None = None
    # Prices after the horizon, at which stores value their final charge. None gives it no value.
    beyond: Beyond | None = None
    # The mean that charges such as carbon or energy blocks add to the import price.
    extra_price_per_kwh: float = 0.0
    # The estimated temperature of thermal nodes, by label. A node without one starts from its
    # sensor's reading or, if it has no sensor, from its `initial_c`.
    node_c: Mapping[str, float] = field(default_factory=dict)
    # By device, and then by step: what its `Part.point` read from an earlier plan of these steps.
    last_plan: Mapping[str, Floats] = field(default_factory=dict)

    @cached_property
    def mean_import_price(self) -> float:
        return float(self.forecast["import_price_per_kwh"].mean())

    @cached_property
    def dearest_price_per_kwh(self) -> float:
        prices = (self.forecast[f"{way}_price_per_kwh"] for way in ("import", "export"))
        return float(max(np.abs(each).max() for each in prices))

    def at_step_ends(self, channel: str, side: int) -> Floats:
        """The tighter limit of the two steps that meet at each boundary; `side` 1 is a minimum."""
        limit = self.forecast[channel]
        following = np.concatenate([limit[1:], [self.next_step.get(channel, limit[-1])]])
        return (np.maximum if side > 0 else np.minimum)(limit, following)


@dataclass(frozen=True)
class Softness:
    """The prices at which limits may be broken. None keeps a limit hard.

    With `excuses_unavoidable`, a breach that no action can avoid costs nothing. Its price would
    otherwise dominate the objective, and make the solver's relative gap meaningless.
    """

    cost_per_k_h: float | None = None
    overload_cost_per_kwh: float | None = None
    excuses_unavoidable: bool = True
    # The price of each kWh that a car lacks when it leaves. By default `cost_per_k_h`.
    missed_cost_per_kwh: float | None = None
    # Whether the prices are true costs, to be weighed. If not, they stand in for hard limits.
    is_true_cost: bool = False

    def limit_cost(self, capacity_j_per_k: float) -> float | None:
        """The cost of one K·h out of limits. A stand-in price grows with capacity over 1 kWh/K."""
        if self.cost_per_k_h is None or self.is_true_cost:
            return self.cost_per_k_h
        return self.cost_per_k_h * max(1.0, capacity_j_per_k / _J_PER_KWH)


@dataclass(frozen=True)
class PartRequest:
    """What `Device.formulate` gets: the model to write into, and what is known of the horizon."""

    name: str
    draft: ModelBuilder
    horizon: Horizon
    formulation: Formulation
    softness: Softness
    stretches: Stretches
    export_is_limited: bool = False

    @cached_property
    def forecast(self) -> Forecast:
        return of_device(self.horizon.forecast, self.name)

    @property
    def detail(self) -> Forecast:
        if not self.horizon.detail:
            raise InputError(
                f"{self.formulation.discretisation} needs the inputs within each step; "
                "make the environment with forecast_detail=True"
            )
        return of_device(self.horizon.detail, self.name)

    @property
    def state(self) -> Mapping[str, float]:
        return self.horizon.states[self.name]

    @cached_property
    def later_cost_per_kwh(self) -> float:
        """What energy put off beyond the horizon is taken to cost: the horizon's mean."""
        price = self.horizon.mean_import_price + self.horizon.extra_price_per_kwh
        return price + self.horizon.added_cost_per_kwh.get(self.name, 0.0)

    def guarded_steps(self, wear_cost_per_kwh: float, round_trip: float) -> Mask:
        """Where a store could gain by wasting energy, and so needs a direction binary.

        That is at a negative price. Under an export limit it is also before one that outweighs
        the wear, since waste would make room to be paid for.
        """
        forecast = self.horizon.forecast
        lowest = np.minimum(forecast["import_price_per_kwh"], forecast["export_price_per_kwh"])
        guarded = (lowest < 0) | self.formulation.one_way
        if self.export_is_limited:
            guarded[: np.flatnonzero(-lowest > wear_cost_per_kwh * round_trip).max(initial=0)] = (
                True
            )
        return guarded

    def named(self, family: str) -> str:
        """The name of a family of variables or rows, with the device's name in front."""
        return f"{self.name}.{family}"

    def keep_comfort(self, temperature_c: Columns, capacity_j_per_k: float = 0.0) -> None:
        """Eqs. 14 and 15: min_c ≤ `temperature_c` ≤ max_c, at the end of each step.

        The limits are hard in a plan. The MPC may break them at a price for each K·h, which it
        raises for a store of a large `capacity_j_per_k`.
        """
        price = self.softness.limit_cost(capacity_j_per_k)
        for side, key, equation in ((1, "min_c", "eq14"), (-1, "max_c", "eq15")):
            if key not in self.forecast:
                continue
            terms = [(side, temperature_c)]
            if price is not None:
                cost = price * self.horizon.timeline.step_h
                terms.append((1, self.draft.slack(self.named(f"beyond_{key}"), cost)))
            limit_c = self.horizon.at_step_ends(self.named(key), side)
            self.draft.rows(self.named(f"{equation}_{key}"), terms, ">=", side * limit_c)


@dataclass(frozen=True)
class Part:
    """A device's share of the MILP. Its mean power in a step is `power_kw` + `fixed_kw` (eq. 7).

    Parameters
    ----------
    power_kw
        (coefficient, variables) terms by step. [kW]
    most_kw, least_kw
        The range of `power_kw`. [kW]
    read
        Turns a solution into `action`, and any states, by step.
    fixed_kw
        Power that no variable changes. [kW]
    exclusive_kw
        A share of `power_kw` on binaries, of which at most one is on in a step. [kW]
    rounded
        Turns a relaxed solution into its binaries and their values, which saves branching.
    chain
        The device as a one-state chain, which the decomposition searches and bounds far faster.
    carry
        Accepted and not used, since the MPC refills its model for any device.
    by_stretch
        Its power by stretch, if that changes within a step and the meter can see it.
    output_kw
        A store's discharge, which the plant caps so that it is never spilt. [kW]
    guarded
        The steps in which that cap needs a binary, as `request.guarded_steps` gives them.
    on_inverter
        Whether it shares the PV's inverter.
    target_action
        Whether its action is the home's net power, and not what `read` gives.
    owes_energy
        Whether it must take a given energy sooner or later, so that waiting saves none.
    approximations
        Where its rows differ from its plant. Each becomes a note of the plan or the MPC's run.
    within_step
        How its power changes within a step in a way that its rows leave out. This becomes a note
        only if the meter can bill that change.
    couple
        Writes the rows that depend on the rest of the home, and gives the finished part.
    stretch_output_kw
        A store's discharge by stretch, in the steps that `output_kw` leaves out. [kW]
    takes_only_pv
        Whether all that it draws is PV, which therefore cannot be curtailed.
    schedule
        Its binaries over the whole horizon and a value for each, from the device's own search.
        The MPC starts from this plan, and keeps it if only the energy price links the device to
        the rest of the home.
    put_off_kwh
        The variable of the energy that its last claim leaves for after the horizon. [kWh]
    point
        For rows that are linearised along a plan: turns a solution into an array by step, which
        a later model gets in `Horizon.last_plan`.
    """

    power_kw: Terms
    most_kw: Floats
    read: Callable[[Floats], dict[str, Floats]]
    fixed_kw: Floats | float = 0.0
    least_kw: float = 0.0
    exclusive_kw: Terms = ()
    rounded: Callable[[Floats], tuple[Columns, Mask]] | None = None
    chain: Callable[[], Chain] | None = None
    carry: Callable[[int, Floats, Mapping[str, float]], dict[int, float] | None] | None = None
    by_stretch: Power | None = None
    output_kw: Terms = ()
    guarded: Mask | None = None
    on_inverter: bool = False
    target_action: bool = False
    owes_energy: bool = False
    approximations: Sequence[str] = ()
    within_step: str = ""
    couple: Callable[[Surroundings], "Part"] | None = None
    stretch_output_kw: Terms = ()
    takes_only_pv: bool = False
    schedule: tuple[Columns, Floats] | None = None
    put_off_kwh: Columns | None = None
    point: Callable[[Floats], Floats] | None = None

    def power(self, stretches: Stretches) -> Power:
        """Its power in each stretch, which is the part of a step within one meter interval."""
        by_step = Power(
            self.power_kw, self.fixed_kw, self.least_kw, self.most_kw, self.exclusive_kw
        )
        return self.by_stretch or stretches.held(by_step)

    def output(self, stretches: Stretches) -> Power:
        """A store's discharge by stretch."""
        held = stretches.held(Power(self.output_kw, 0.0, 0.0, -self.least_kw))
        return held._replace(terms=[*held.terms, *self.stretch_output_kw])

    def drawn(self, stretches: Stretches) -> Power:
        """Its power by stretch, without a store's discharge."""
        power = self.power(stretches)
        if not self.output_kw:
            return power
        return power._replace(terms=[*power.terms, *self.output(stretches).terms], least_kw=0.0)
