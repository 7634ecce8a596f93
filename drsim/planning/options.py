"""The options that a plan and the MPC share."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, model_validator

from drsim.core.errors import InputError
from drsim.core.spec import Positive
from drsim.milp.part import Discretisation, Formulation, Netting
from drsim.planning.extensions import Extension, parse_extensions, source_digest, sources
from drsim.planning.formulations import BUILTIN, FORMULATIONS, registered_name
from drsim.solvers.options import SolveOptions

Method = Literal["auto", "decomposition", "branch_and_bound"]


class PlanOptions(SolveOptions):
    # The paper's gap and its budget of 15 minutes.
    time_limit_s: Positive | None = 900.0
    formulation: Annotated[str, PlainValidator(registered_name)] = "tight"
    eliminate_temperatures: bool = False
    discretisation: Discretisation = "mean"
    netting: Netting = "meter"
    decompose: bool = True
    method: Method = "auto"
    extend: Annotated[tuple[Extension, ...], PlainValidator(parse_extensions)] = ()

    def __init__(self, /, **values: Any) -> None:
        if values.get("method") == "branch_and_bound":
            values.setdefault("decompose", False)
        super().__init__(**values)

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        against = self.branching_options() if self.method == "decomposition" else []
        if self.method == "branch_and_bound" and self.decompose:
            against = ["decompose"]
        for key in against:
            value = getattr(self, key)
            shown = str(value).lower() if isinstance(value, bool) else repr(value)
            other = "the decomposition" if key == "decompose" and value else "branch and bound"
            problem = f"contradicts {key} = {shown}, which selects {other}; leave one out"
            raise InputError(problem, ("method",), self.method)
        return self

    def branching_options(self) -> list[str]:
        """The options whose values only branch and bound can honour."""
        definition = FORMULATIONS[self.formulation]
        selects = {
            "decompose": not self.decompose,
            "formulation": (definition.base, definition.levels) != ("tight", None),
            "eliminate_temperatures": self.eliminate_temperatures,
            "solver": self.solver != "highs",
            "solver_options": self.solver_options,
            "solver_log": self.solver_log,
        }
        return [key for key, chosen in selects.items() if chosen]

    @property
    def decomposes(self) -> bool:
        """True if the decomposition is tried first. False if branch and bound solves the model."""
        return not self.branching_options()

    @property
    def needs_detail(self) -> bool:
        return self.discretisation != "mean"

    @property
    def model_form(self) -> Formulation:
        definition = FORMULATIONS[self.formulation]
        return Formulation(
            definition.base,
            self.eliminate_temperatures,
            self.discretisation,
            self.netting,
            levels=definition.levels,
            label=self.formulation,
        )

    @property
    def extensions(self) -> tuple[Extension, ...]:
        """The formulation's own, and then the user's."""
        return FORMULATIONS[self.formulation].extensions + self.extend

    def sources(self) -> list[Mapping[str, str | None]]:
        """The name and digest of all code from outside drsim that writes into the model."""
        definition = FORMULATIONS[self.formulation]
        found = sources(self.extensions)
        if definition.levels is not BUILTIN[definition.base].levels:
            found.insert(0, {"name": self.formulation, "sha256": source_digest(definition.levels)})
        return found

    def to_dict(self, keep_none: bool = False) -> dict[str, Any]:
        return {**super().to_dict(keep_none), "extend": [each.name for each in self.extend]}
