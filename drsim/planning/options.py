"""The options that a plan and the MPC share."""

from drsim.core.spec import Positive
from drsim.milp.part import Discretisation, Formulation, FormulationName
from drsim.solvers.options import SolveOptions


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
