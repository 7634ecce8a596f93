"""The options of one solve."""

from typing import Annotated

from pydantic import AfterValidator, Field

from drsim.core.spec import Count, FrozenDict, NonNegative, Positive, Spec

SolverSettings = Annotated[dict[str, bool | int | float | str], AfterValidator(FrozenDict)]


class SolveOptions(Spec):
    """`solver_options` go to the solver under its own names, and override the others."""

    solver: str = "highs"
    gap: Annotated[NonNegative, Field(lt=1)] = 0.01
    time_limit_s: Positive | None = None
    node_limit: Annotated[Count, Field(ge=1)] | None = None
    solver_seed: Count | None = None
    solver_options: SolverSettings = FrozenDict()
    solver_log: bool = False
