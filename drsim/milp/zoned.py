"""linopy's model, mended where it drops the time zone of a coordinate.

Piecewise formulations and rules take coordinates as numpy values, which are UTC without a zone.
Those match no step of the model, and linopy then leaves the terms out.
"""

from collections.abc import Callable
from typing import Any

import linopy
import pandas as pd
import xarray as xr


class Model(linopy.Model):
    __slots__ = ()

    def add_piecewise_formulation(self, *pairs: Any, **options: Any) -> Any:  # type: ignore[override]
        zones: dict[Any, Any] = {}

        def in_utc(given: Any) -> Any:
            if isinstance(given, tuple):
                return tuple(map(in_utc, given))
            for dim, index in getattr(given, "indexes", {}).items():
                if zone := getattr(index, "tz", None):
                    zones[dim], given = zone, given.assign_coords({dim: index.tz_convert(None)})
            return given

        options = {key: in_utc(value) for key, value in options.items()}
        added = super().add_piecewise_formulation(*in_utc(pairs), **options)

        def in_zone(each: Any) -> Any:
            for dim in zones.keys() & each.indexes.keys():
                index = each.indexes[dim].tz_localize("UTC").tz_convert(zones[dim])
                each = each.assign_coords({dim: index})
            return each

        for name in added.variable_names:
            self.variables.add(in_zone(self.variables[name]))
        for name in added.constraint_names:
            self.constraints.add(in_zone(self.constraints[name].mutable()))
        return added

    def add_constraints(
        self,
        lhs: Any,
        sign: Any = None,
        rhs: Any = None,
        name: str | None = None,
        coords: Any = None,
        *more: Any,
        **options: Any,
    ) -> Any:
        lhs = _with_zones(lhs, coords) if callable(lhs) else lhs
        return super().add_constraints(lhs, sign, rhs, name, coords, *more, **options)

    def linexpr(self, *args: Any) -> Any:
        if len(args) == 2 and callable(args[0]):
            args = _with_zones(*args), args[1]
        return super().linexpr(*args)


def _with_zones(rule: Callable[..., Any], coords: Any) -> Callable[..., Any]:
    indexes = xr.DataArray(coords=coords).indexes.values()
    zones = [getattr(index, "tz", None) for index in indexes]

    def zoned(model: linopy.Model, *keys: Any) -> Any:
        stamps = (
            pd.to_datetime(key, utc=True).tz_convert(zone) if zone else key
            for key, zone in zip(keys, zones, strict=True)
        )
        return rule(model, *stamps)

    return zoned
