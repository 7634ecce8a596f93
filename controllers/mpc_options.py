"""The MPC's options."""

from datetime import timedelta
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from drsim.controllers.estimator import EstimatorChoice, parse_estimator
from drsim.core.errors import InputError
from drsim.core.spec import NonNegative, Positive
from drsim.core.timeline import parse_duration
from drsim.planning.options import PlanOptions

DEFAULT_GAP = 0.01


def _parse_horizon(value: object) -> timedelta | str:
    if value == "all":
        return "all"
    if not (horizon := parse_duration(value)):
        raise InputError('must be longer than zero, or "all"', value=value)
    return horizon


def _parse_integer_steps(value: object) -> int | str | None:
    if value is None or value == "all":
        return value and "all"
    if not str(value).isdecimal() or int(str(value)) < 1:
        raise InputError('must be a whole number from 1 up, or "all"', value=value)
    return int(str(value))


class MpcOptions(PlanOptions):
    horizon: Annotated[timedelta | Literal["all"], PlainValidator(_parse_horizon)] = timedelta(
        hours=24
    )
    integer_steps: Annotated[int | Literal["all"] | None, PlainValidator(_parse_integer_steps)] = (
        None
    )
    gap: Annotated[NonNegative, Field(lt=1)] = DEFAULT_GAP
    # None by default, because a time limit makes results depend on the machine.
    time_limit_s: Positive | None = None
    limit_cost_per_k_h: Positive | None = None
    offset_gain: Annotated[NonNegative, Field(le=1)] = 0.0
    estimator: Annotated[EstimatorChoice | None, PlainValidator(parse_estimator)] = None

    def branching_options(self) -> list[str]:
        """The decomposition does one fixed round, so a gap or a limit selects branch and bound."""
        limits = ("integer_steps", "time_limit_s", "node_limit", "solver_seed")
        chosen = [key for key in limits if getattr(self, key) is not None]
        return [*super().branching_options(), *chosen, *["gap"] * (self.gap != DEFAULT_GAP)]

    def to_dict(self, keep_none: bool = False) -> dict[str, Any]:
        stored = super().to_dict(keep_none)
        return stored | {"estimator": self.estimator.name} if self.estimator else stored
