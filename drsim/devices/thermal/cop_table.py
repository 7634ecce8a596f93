"""A heat pump's COP as a data sheet gives it, by source and sink temperature."""

from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import Celsius, Positive, Spec

MAX_POINTS = 100
Axis = Annotated[tuple[Celsius, ...], Field(min_length=1, max_length=MAX_POINTS)]


def _as_rows(value: Any) -> Any:
    """A single row may be written without the outer brackets."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    is_flat = isinstance(value, list | tuple) and not any(np.ndim(each) for each in value)
    return [value] if is_flat else value


class CopTable(Spec):
    """It is interpolated linearly, and held beyond its ends. `cop` has a row for each `sink_c`."""

    source_c: Axis
    sink_c: Axis | None = None
    cop: Annotated[tuple[tuple[Positive, ...], ...], BeforeValidator(_as_rows)]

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
        return self

    def at(self, source_c: Any, sink_c: Any) -> Floats:
        """The COP at these temperatures, which may be arrays."""
        sinks_c = self.sink_c or (0.0,)
        return sum(  # type: ignore[return-value]
            np.interp(sink_c, sinks_c, weights) * np.interp(source_c, self.source_c, row)
            for weights, row in zip(np.eye(len(sinks_c)), self.cop, strict=True)
        )
