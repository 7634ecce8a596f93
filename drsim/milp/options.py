"""The options that a plan and the MPC share."""

from typing import Annotated

from pydantic import AfterValidator, Field

from drsim.milp.part import Discretisation, Formulation, FormulationName
from drsim.spec import Count, FrozenDict, NonNegative, Positive, Spec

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


class PlanOptions(SolveOptions):
    # The paper's gap and its budget of 15 minutes.
    time_limit_s: Positive | None = 900.0
    formulation: FormulationName = "tight"
    eliminate_temperatures: bool = False
    discretisation: Discretisation = "mean"
    decompose: bool = True

    @property
    def decomposes(self) -> bool:
        """Only `tight` on HiGHS does, unless the solver is given options or a log."""
        plain = not (self.eliminate_temperatures or self.solver_options or self.solver_log)
        return self.decompose and plain and (self.formulation, self.solver) == ("tight", "highs")

    @property
    def needs_detail(self) -> bool:
        return self.discretisation != "mean"

    @property
    def model_form(self) -> Formulation:
        return Formulation(self.formulation, self.eliminate_temperatures, self.discretisation)
