"""What a user may tell `fit`."""

from numbers import Real
from typing import Any, Literal

from drsim.core.errors import InputError, located
from drsim.core.spec import COLDEST_C, HOTTEST_C, Celsius, Duration, Positive
from drsim.core.zones import ZoneName
from drsim.devices.thermal.description import WATER_J_PER_L_K
from drsim.fitting.parameters import Direction, Given, Kind
from drsim.readers.source import FileKeys
from drsim.signals.fields import Quantity

CELSIUS = Quantity("°C", COLDEST_C, HOTTEST_C)
# A pyranometer reads a little below zero at night.
IRRADIANCE = Quantity("W/m²", -50, 2000)
COLUMNS = {
    "temperature_c": CELSIUS,
    "power_kw": Quantity("kW"),
    "ambient_c": CELSIUS,
    "heat_gain_w": Quantity("W"),
    "irradiance_w_per_m2": IRRADIANCE,
    "draw_l_per_min": Quantity("L/min", low=0),
    "inlet_c": CELSIUS,
    "tap_c": CELSIUS,
    "source_c": CELSIUS,
    "sink_c": CELSIUS,
    "heat_kw": Quantity("kW"),
}
_ONLY_FOR = {
    "room": ("heat_gain_w", "irradiance_w_per_m2"),
    "water_heater": ("draw_l_per_min", "inlet_c", "tap_c", "volume_l"),
    "heat_source": ("heat_kw", "sink_c"),
}


class FitKeys(FileKeys):
    """A column is a heading in the log, a list of them, a table of keys, or any signal."""

    kind: Literal[Kind, "heat_source"] = "room"
    nodes: Literal[1, 2] = 1
    device: str | None = None
    temperature_c: Any = None
    power_kw: Any = None
    ambient_c: Any = None
    heat_gain_w: Any = None
    irradiance_w_per_m2: Any = None
    draw_l_per_min: Any = None
    inlet_c: Any = None
    tap_c: Any = None
    source_c: Any = None
    sink_c: Any = None
    heat_kw: Any = None
    cop_table: bool = False
    direction: Direction | None = None
    cop: Positive | None = None
    at_c: Celsius | None = None
    capacity_kj_per_k: Positive | None = None
    volume_l: Positive | None = None
    horizon: Duration | None = None
    home_timezone: ZoneName | None = None
    time_unit: Literal["s", "min", "h", "d"] | None = None

    def given(self) -> Given:
        """For a load. A heat source has no heat balance to fit."""
        assert self.kind != "heat_source"
        if self.capacity_kj_per_k and self.volume_l:
            raise InputError("give capacity_kj_per_k or volume_l, not both")
        for kind, keys in _ONLY_FOR.items():
            for key in keys:
                if kind != self.kind and getattr(self, key) is not None:
                    raise InputError(f"is for a {kind}; set kind, or leave it out", (key,))
        if self.nodes == 2 and self.kind != "room":
            raise InputError("a second node is fitted only for a room; leave it out", ("nodes",))
        if self.cop_table and self.nodes == 2:
            raise InputError("is fitted only with one node; leave one out", ("cop_table",))
        if self.source_c is not None and not self.cop_table:
            raise InputError("is for a COP table; set cop_table = true", ("source_c",))
        if is_fixed := isinstance(self.tap_c, Real):
            with located("tap_c"):
                CELSIUS.parse(self.tap_c)
        capacity = 1000 * (self.capacity_kj_per_k or 0) + WATER_J_PER_L_K * (self.volume_l or 0)
        return Given(
            self.kind,
            self.direction,
            self.cop,
            self.at_c,
            capacity or None,
            float(self.tap_c) if is_fixed else None,
            self.horizon.total_seconds() if self.horizon else None,
            self.nodes,
            is_timed=self.stamps is not None,
            cop_table=self.cop_table,
        )
