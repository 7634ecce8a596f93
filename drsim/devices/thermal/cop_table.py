"""A heat pump's COP as a data sheet gives it, by source and sink temperature."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from drsim.core.arrays import Floats
from drsim.core.errors import InputError, located
from drsim.core.spec import Celsius, Positive, Spec
from drsim.readers.cop_sheet import MAX_COP, MAX_POINTS, CopSheet

_LISTED_CELLS = 6
Axis = Annotated[tuple[Celsius, ...], Field(min_length=1, max_length=MAX_POINTS)]


def _as_rows(value: Any) -> Any:
    """A single row may be written without the outer brackets."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    is_flat = isinstance(value, list | tuple) and all(map(np.isscalar, value))
    return [value] if is_flat else value


class CopTable(Spec):
    """A COP that is interpolated linearly between its points, and held beyond them.

    Parameters
    ----------
    source_c : list of float
        Rising temperatures of the outdoor side, also in cooling. [°C]
    sink_c : list of float, default None
        Rising temperatures of the side that is served, such as the flow to a floor. [°C]
    cop : list of list of float
        A row for each `sink_c`, or one row without it, with a value for each `source_c`.
    filled : list of (float, float), default None
        The source and sink of each value that was estimated, because its file had none. [°C]
    """

    source_c: Axis
    sink_c: Axis | None = None
    cop: Annotated[tuple[tuple[Positive, ...], ...], BeforeValidator(_as_rows)]
    filled: tuple[tuple[Celsius, Celsius], ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, axis in (("source_c", self.source_c), ("sink_c", self.sink_c or ())):
            if any(low >= high for low, high in pairwise(axis)):
                raise InputError("must rise; sort it, and cop with it", (key,), list(axis))
        if len(self.cop) != len(self.sink_c or (0,)):
            wanted = (
                f"one for each of {len(self.sink_c)} sink_c" if self.sink_c else "one, or sink_c"
            )
            raise InputError(f"has {len(self.cop)} rows; give {wanted}", ("cop",))
        for number, row in enumerate(self.cop):
            if len(row) != len(self.source_c):
                problem = (
                    f"has {len(row)} values; give one for each of {len(self.source_c)} source_c"
                )
                raise InputError(problem, ("cop", number), list(row))
            if max(row) > MAX_COP:
                problem = "is too high; write heat over electricity as a ratio, such as 3.5"
                raise InputError(problem, ("cop", number, row.index(max(row))), max(row))
        return self

    @property
    def notes(self) -> list[str]:
        if not self.filled:
            return []
        cells = [f"{a:g}/{b:g}" for a, b in self.filled[:_LISTED_CELLS]]
        more = len(self.filled) - len(cells)
        return [
            f"had no COP at source/sink {', '.join(cells)} °C{f' and {more} more' * bool(more)}; "
            "each is estimated in proportion to the nearest given row and column"
        ]

    def at(self, source_c: Any, sink_c: Any) -> Floats:
        """The COP at these temperatures, which may be arrays."""
        sinks_c = self.sink_c or (0.0,)
        return sum(  # type: ignore[return-value]
            np.interp(sink_c, sinks_c, weights) * np.interp(source_c, self.source_c, row)
            for weights, row in zip(np.eye(len(sinks_c)), self.cop, strict=True)
        )


def with_table_read(actuator: Any, direction: int) -> Any:
    """An actuator's keys, with the numbers of its `cop_table` in place of a file that has them."""
    keys = actuator.get("cop_table") if isinstance(actuator, Mapping) else None
    if not isinstance(keys, Mapping) or not keys.keys() & CopSheet.model_fields:
        return actuator
    with located("cop_table"):
        if "file" in keys and keys.keys() & CopTable.model_fields:
            raise InputError('has both a file and numbers; set it whole, as { file = "sheet.csv" }')
        return {**actuator, "cop_table": CopSheet(**keys).table(direction)}
