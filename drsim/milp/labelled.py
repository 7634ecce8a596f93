"""One linopy model, refilled in place from a builder.

linopy's `add_variables` and `add_constraints` validate and align, which for a home takes twenty
times an MPC decision. So this module, alone in drsim, writes the datasets behind linopy's objects
itself. A test holds the result equal to what linopy's public methods give.
"""

from collections.abc import Sequence
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constants import TERM_DIM
from xarray.indexes import PandasIndex

from drsim.core.arrays import Floats
from drsim.milp.builder import ABSENT, Columns, ModelBuilder, RowFamily, VariableFamily

_LABEL = np.int32


class LabelledModel:
    """`model` has one variable or constraint for each family, on the family's coordinates.

    `labels[column]` is linopy's label for a column of the last builder, and ends with ABSENT.
    """

    def __init__(self) -> None:
        self.model, self.labels = linopy.Model(), np.full(1, ABSENT, _LABEL)
        self._variables: dict[str, linopy.Variable] = {}
        self._constraints: dict[str, linopy.Constraint] = {}
        self._coordinates: dict[int, tuple[PandasIndex, xr.Variable]] = {}

    def fill(self, builder: ModelBuilder) -> None:
        """Make the model state `builder` and nothing else. Its objects stay the same ones."""
        self._clear()
        self.labels = np.full(builder.size + 1, ABSENT, _LABEL)
        for family in builder.variable_families:
            self._fill_variable(family)
        for rows in builder.row_families:
            self._fill_constraint(rows)
        self._fill_objective(builder.objective())

    def assign(
        self, values: Floats, objective: float, condition: str, duals: Floats | None = None
    ) -> None:
        """Give the model a solution, by label, as `linopy.Model.solve` would."""
        model = self.model
        for variable in model.variables.data.values():
            _set_result(variable.data, "solution", values)
        for constraint in model.constraints.data.values() if duals is not None else ():
            if duals is not None and isinstance(constraint, linopy.Constraint):
                _set_result(constraint.data, "dual", duals)
        model.objective.set_value(objective)
        model.status, model.termination_condition = "ok", condition

    def contents(self) -> object:
        """It differs once a variable, a constraint or a cost has been added or removed."""
        model = self.model
        return [*model.variables], [*model.constraints], id(model.objective.expression)

    def _clear(self) -> None:
        model = self.model
        for container in (model.variables, model.constraints):
            container.data.clear()
            container._invalidate_label_position_index()
        for added in (
            model.expressions.data,
            model._piecewise_formulations,
            model._relaxed_registry,
            self._coordinates,
        ):
            added.clear()
        model._xCounter = model._cCounter = model._pwlCounter = 0
        model._varnameCounter = model._connameCounter = model._exprnameCounter = 0
        model.solver, model._status, model._termination_condition = None, "initialized", ""

    def _fill_variable(self, family: VariableFamily) -> None:
        model, present, name = self.model, family.columns != ABSENT, family.name
        labels, span = _labels(model._xCounter, present)
        self.labels[family.columns], model._xCounter = labels, span[1]
        arrays = {"lower": family.lower.copy(), "upper": family.upper.copy(), "labels": labels}
        kind = {"binary": family.is_integer, "integer": False, "semi_continuous": False}
        variable = self._variables.setdefault(name, linopy.Variable.__new__(linopy.Variable))
        variable._data = self._dataset(family.coords, arrays, label_range=span, name=name, **kind)
        variable._model, model.variables.data[name] = model, variable

    def _fill_constraint(self, rows: RowFamily) -> None:
        model, shape, name = self.model, tuple(map(len, rows.coords)), rows.name
        labels, span = _labels(model._cCounter, rows.where.reshape(shape))
        model._cCounter = span[1]
        arrays = {
            "coeffs": rows.coefficients.reshape(*shape, -1).copy(),
            "vars": self.labels[rows.columns].reshape(*shape, -1),
            "sign": np.full(shape, rows.sense, "U2"),
            "rhs": rows.rhs.reshape(shape).copy(),
            "labels": labels,
        }
        each = self._constraints.setdefault(name, linopy.Constraint.__new__(linopy.Constraint))
        each._data = self._dataset(rows.coords, arrays, label_range=span, name=name)
        each._model, each._assigned, each._coef_dirty = model, True, True
        model.constraints.data[name] = each

    def _fill_objective(self, cost: Floats) -> None:
        priced = np.flatnonzero(cost) if cost.any() else np.arange(len(cost))
        arrays = {"coeffs": cost[priced], "vars": self.labels[priced], "const": np.zeros(())}
        expression = linopy.LinearExpression.__new__(linopy.LinearExpression)
        expression._data = self._dataset([], arrays, name="objective")
        expression._model, expression._csr = self.model, None
        objective = self.model.objective
        objective._expression, objective._value = expression, None
        objective.sense, objective.scaling = "min", 1.0

    def _dataset(
        self, coords: Sequence[pd.Index], arrays: dict[str, Any], **attrs: Any
    ) -> xr.Dataset:
        """An array with one axis more than `coords` has terms along it."""
        dims, variables, indexes = (*(index.name for index in coords), TERM_DIM), {}, {}
        for index in coords:
            indexes[index.name], variables[index.name] = self._coordinate(index)
        sizes = {index.name: len(index) for index in coords}
        if "labels" in arrays:
            arrays["scaling"] = np.ones(arrays["labels"].shape)
        if "vars" in arrays:
            sizes[TERM_DIM] = arrays["vars"].shape[-1]
        for key, array in arrays.items():
            variables[key] = xr.Variable(dims[: array.ndim], array, fastpath=True)
        return xr.Dataset._construct_direct(variables, set(indexes), sizes, attrs, dict(indexes))

    def _coordinate(self, index: pd.Index) -> tuple[PandasIndex, xr.Variable]:
        if id(index) not in self._coordinates:
            wrapped = PandasIndex(index, index.name)
            self._coordinates[id(index)] = wrapped, wrapped.create_variables()[index.name]
        return self._coordinates[id(index)]


def _labels(first: int, present: Any) -> tuple[Columns, tuple[int, int]]:
    """Masked entries use up their labels too, as they do in linopy."""
    stop = first + present.size
    numbers = np.arange(first, stop, dtype=_LABEL).reshape(present.shape)
    return np.where(present, numbers, _LABEL(ABSENT)), (first, stop)


def _set_result(data: xr.Dataset, key: str, by_label: Floats) -> None:
    labels = data.variables["labels"]
    numbers = labels.values
    values = np.where(numbers == ABSENT, np.nan, by_label[numbers])
    data._variables[key] = xr.Variable(labels.dims, values, fastpath=True)
