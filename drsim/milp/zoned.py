"""linopy's model, mended where it cannot take the time zone of a coordinate.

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

    def add_piecewise_formulation(self, *pairs: Any, **options: Any) -> Any:
        zones: dict[Any, Any] = {}
        pairs = _in_utc(pairs, zones)
        options = {key: _in_utc(value, zones) for key, value in options.items()}
        added = super().add_piecewise_formulation(*pairs, **options)
        for name in added.variable_names:
            self.variables.add(_in_zones(self.variables[name], zones))
        for name in added.constraint_names:
            self.constraints.add(_in_zones(self.constraints[name].mutable(), zones))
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

    def to_netcdf(self, *args: Any, **options: Any) -> None:
        """netCDF has no time zones, so the file's times are UTC."""
        model = self.copy(include_solution=True)
        for name, rows in self.constraints.items():
            model.constraints.data[name] = rows.mutable()
        for container in (model.variables, model.constraints, model.expressions):
            container.data.update({name: _in_utc(each, {}) for name, each in container.items()})
        model.parameters = _in_utc(model.parameters, {})
        model.to_netcdf(*args, **options)


def _in_utc(given: Any, zones: dict[Any, Any]) -> Any:
    """With its times in UTC and without a zone. `zones` is given each one, by dimension."""
    if isinstance(given, tuple):
        return tuple(_in_utc(each, zones) for each in given)
    for dim, index in getattr(given, "indexes", {}).items():
        if zone := getattr(index, "tz", None):
            zones[dim], given = zone, given.assign_coords({dim: index.tz_convert(None)})
    return given


def _in_zones(given: Any, zones: dict[Any, Any]) -> Any:
    for dim in zones.keys() & given.indexes.keys():
        index = given.indexes[dim].tz_localize("UTC").tz_convert(zones[dim])
        given = given.assign_coords({dim: index})
    return given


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
