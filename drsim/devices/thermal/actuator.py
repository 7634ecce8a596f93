"""A heater, cooler or heat pump: its power, its COP, and the limits of its compressor."""

from typing import Annotated, Any, Self, TypeVar

from pydantic import Field, model_validator

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import Celsius, Count, NonNegative, Number, Positive, Spec
from drsim.devices.thermal.cop_table import CopTable
from drsim.signals.fields import SourceSignal

Amount = TypeVar("Amount", float, Floats)


class Actuator(Spec):
    """One direction of heat transfer, at `power_kw` of electricity when fully on."""

    power_kw: Positive
    cop: Positive = 1.0
    at_c: Celsius | None = None
    cop_per_k: Number = 0.0
    # The temperature that the COP follows, if that is not the load's ambient.
    source_c: SourceSignal = None
    # The COP at a share s of rated power is (1 + part_load_gain·(1 − s)) times the rated one.
    part_load_gain: Annotated[Number, Field(gt=-1, le=1)] = 0.0
    # The layer of a tank that takes the heat, from 1 at the bottom, which is the default.
    node: Annotated[Count, Field(ge=1)] | None = None
    cop_table: CopTable | None = None
    # The table's sink is this much warmer than a heated node, or colder than a cooled one.
    approach_k: NonNegative | None = None
    # The compressor stops once it has brought its node this far, or if the source is colder.
    up_to_c: Celsius | None = None
    min_source_c: Celsius | None = None
    # An element of this power then runs in its place, at the same share and a COP of 1.
    backup_kw: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, default in (("cop", 1), ("cop_per_k", 0)):
            if self.cop_table and getattr(self, key) != default:
                raise InputError("cop_table replaces it; leave one out", (key,), getattr(self, key))
        if self.cop_per_k and self.at_c is None:
            raise InputError("missing; add the ambient temperature at which cop holds", ("at_c",))
        if self.approach_k and not self.follows_sink:
            problem = "has no effect without a cop_table that has several sink_c"
            raise InputError(problem, ("approach_k",), self.approach_k)
        if self.backup_kw and not self.has_limits:
            problem = "would never run; add up_to_c or min_source_c, or make it a heat_source"
            raise InputError(problem, ("backup_kw",), self.backup_kw)
        return self

    @property
    def follows_source(self) -> bool:
        """Whether its heat depends on the source's temperature."""
        by_table = self.cop_table is not None and len(self.cop_table.source_c) > 1
        return bool(self.cop_per_k) or by_table or self.min_source_c is not None

    @property
    def follows_sink(self) -> bool:
        """Whether its COP depends on the temperature of the node that it feeds."""
        return self.cop_table is not None and len(self.cop_table.cop) > 1

    @property
    def has_limits(self) -> bool:
        """Whether its compressor may have to stop."""
        return self.up_to_c is not None or self.min_source_c is not None

    @property
    def most_kw(self) -> float:
        return max(self.power_kw, self.backup_kw or 0.0)

    def sink_c(self, node_c: Any, direction: int) -> Any:
        return node_c + direction * (self.approach_k or 0.0)

    def cop_at(self, source_c: Any, sink_c: Any = None) -> Any:
        """The compressor's COP at full power. It needs `sink_c` only if it `follows_sink`."""
        if self.cop_table is None:
            return self.cop + self.cop_per_k * (source_c - (self.at_c or 0.0))
        if sink_c is None and self.follows_sink:
            raise ValueError("this COP follows the sink, so it needs the sink's temperature")
        return self.cop_table.at(source_c, 0.0 if sink_c is None else sink_c)

    def effect(self, share: Amount) -> Amount:
        """The share of rated heat at a share of rated power."""
        return share * (1 + self.part_load_gain * (1 - share))

    def heat_w(self, source_c: Any, sink_c: Any = None) -> Any:
        """The heat that the compressor moves at rated power."""
        return 1000 * self.power_kw * self.cop_at(source_c, sink_c)
