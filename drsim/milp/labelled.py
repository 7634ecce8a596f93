"""One linopy model, refilled in place from a builder.

linopy's `add_variables` and `add_constraints` validate and align, which for a home takes twenty
times an MPC decision. So this module, alone in drsim, writes the datasets behind linopy's objects
itself. A test holds the result equal to what linopy's public methods give.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constants import TERM_DIM
from xarray.indexes import PandasIndex

from drsim.core.arrays import Floats
from drsim.milp.builder import ABSENT, Columns, ModelBuilder, RowFamily, VariableFamily
from drsim.milp.matrices import Flat

_LABEL: Any = np.int32
_NO_OTHER_TYPE = {"integer": False, "semi_continuous": False}
_ROUNDING = 1e-7

# Indexes, their variables and their sizes, each by dimension.
_Coordinates = tuple[dict[Any, Any], dict[Any, Any], dict[Any, int]]


class LabelledModel:
    """`model` has one variable or constraint for each family, on the family's coordinates.

    Their datasets are views of `filled`. `labels[column]` is linopy's label for a column of the
    last builder, and ends with ABSENT.

    Wrapping the arrays in datasets takes a tenth of an MPC decision. So that begins when `model`
    is first asked for, and from then on is done at every refill.
    """

    def __init__(self) -> None:
        self._model, self.is_in_use = linopy.Model(), False
        self._solution: tuple[Floats, float, str, Floats | None] | None = None
        self._variables: dict[str, linopy.Variable] = {}
        self._constraints: dict[str, linopy.Constraint] = {}
        self._coordinates: dict[tuple[int, ...], _Coordinates] = {}

    @property
    def model(self) -> linopy.Model:
        if not self.is_in_use:
            self.is_in_use = True
            self._wrap()
            if self._solution:
                self.assign(*self._solution)
        return self._model

    def fill(self, builder: ModelBuilder) -> None:
        """Make the model state `builder` and nothing else. Its objects stay the same ones."""
        self.labels = np.append(np.flatnonzero(builder.by_variable["column"] != ABSENT), ABSENT)
        self.filled = _flat(builder, self.labels.astype(_LABEL))
        self._builder, self._solution = builder, None
        if self.is_in_use:
            self._wrap()

    def _wrap(self) -> None:
        self._clear()
        flat = self.filled
        self._model._xCounter, self._model._cCounter = flat.variable_count, flat.row_count
        scaling = np.ones(flat.variable_count), np.ones(flat.row_count)
        for family in self._builder.variable_families:
            self._fill_variable(family, scaling[0])
        for rows in self._builder.row_families:
            self._fill_constraint(rows, scaling[1])
        self._fill_objective()
        self._contents = self._listed()

    def read(self) -> Flat:
        """The model's arrays as they are now, whatever has been done to it."""
        model = self.model
        variables = {name: each.data for name, each in model.variables.data.items()}
        rows = {name: each.data for name, each in model.constraints.data.items()}
        labels, row_labels = (
            {name: data.variables["labels"].values for name, data in each.items()}
            for each in (variables, rows)
        )
        whole = [data.attrs["binary"] or data.attrs["integer"] for data in variables.values()]
        widths = np.array([data.variables["vars"].shape[-1] for data in rows.values()], int)
        objective = {"objective": model.objective.data}
        return Flat(
            labels,
            model._xCounter,
            _joined(variables, "labels", _LABEL),
            _joined(variables, "lower"),
            _joined(variables, "upper"),
            np.repeat(whole, [each.size for each in labels.values()]),
            row_labels,
            model._cCounter,
            _joined(rows, "labels", _LABEL),
            _joined(rows, "sign", "U2"),
            _joined(rows, "rhs"),
            widths.repeat([each.size for each in row_labels.values()]),
            _joined(rows, "vars", _LABEL),
            _joined(rows, "coeffs"),
            _joined(objective, "vars", _LABEL),
            _joined(objective, "coeffs"),
        )

    def assign(
        self, values: Floats, objective: float, condition: str, duals: Floats | None = None
    ) -> None:
        """Give the model a solution, by label, as `linopy.Model.solve` would."""
        self._solution, model = (values, objective, condition, duals), self._model
        if not self.is_in_use:
            return
        _set_results(model.variables.data.values(), "solution", values)
        if duals is not None:
            duals = np.pad(duals, (0, model._cCounter + 1 - len(duals)))  # for derived rows
            constraints = model.constraints.data.values()
            _set_results(
                (c for c in constraints if isinstance(c, linopy.Constraint)), "dual", duals
            )
        model.objective.set_value(objective)
        model.status, model.termination_condition = "ok", condition

    def settle(self) -> None:
        """Take the model as it is, with any extensions, for what `was_added_to` compares with."""
        if self.is_in_use:
            self._contents = self._listed()

    @property
    def was_added_to(self) -> bool:
        return self.is_in_use and self._contents != self._listed()

    def _listed(self) -> object:
        model = self._model
        return [*model.variables], [*model.constraints], id(model.objective.expression)

    def _clear(self) -> None:
        model = self._model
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
        model._pwlCounter = 0
        model._varnameCounter = model._connameCounter = model._exprnameCounter = 0
        model.solver, model._status, model._termination_condition = None, "initialized", ""

    def _fill_variable(self, family: VariableFamily, scaling: Floats) -> None:
        flat, (name, coords, columns, span, is_integer) = self.filled, family
        arrays = {
            "lower": flat.lower[span].reshape(columns.shape),
            "upper": flat.upper[span].reshape(columns.shape),
            "scaling": scaling[span].reshape(columns.shape),
            "labels": flat.variables[name],
        }
        attrs = {"label_range": (span.start, span.stop), "name": name, "binary": is_integer}
        if (variable := self._variables.get(name)) is None:
            variable = self._variables[name] = linopy.Variable.__new__(linopy.Variable)
        variable._data = self._dataset(coords, arrays, attrs | _NO_OTHER_TYPE)
        variable._model, self._model.variables.data[name] = self._model, variable

    def _fill_constraint(self, rows: RowFamily, scaling: Floats) -> None:
        flat, (name, coords, shape, _, span, entries, width) = self.filled, rows
        arrays = {
            "coeffs": flat.coefficients[entries].reshape(*shape, width),
            "vars": flat.terms[entries].reshape(*shape, width),
            "sign": flat.senses[span].reshape(shape),
            "rhs": flat.rhs[span].reshape(shape),
            "labels": flat.rows[name],
            "scaling": scaling[span].reshape(shape),
        }
        attrs = {"label_range": (span.start, span.stop), "name": name}
        if (each := self._constraints.get(name)) is None:
            each = self._constraints[name] = linopy.Constraint.__new__(linopy.Constraint)
        each._data = self._dataset(coords, arrays, attrs, width)
        each._model, each._assigned, each._coef_dirty = self._model, True, True
        self._model.constraints.data[name] = each

    def _fill_objective(self) -> None:
        flat, objective = self.filled, self._model.objective
        arrays = {"coeffs": flat.prices, "vars": flat.priced, "const": np.zeros(())}
        expression = linopy.LinearExpression.__new__(linopy.LinearExpression)
        expression._data = self._dataset([], arrays, {"name": "objective"}, len(flat.priced))
        expression._model, expression._csr = self._model, None
        objective._expression, objective._value = expression, None
        objective.sense, objective.scaling = "min", 1.0

    def _dataset(
        self,
        coords: Sequence[pd.Index],
        arrays: dict[str, Any],
        attrs: dict[str, Any],
        terms: int | None = None,
    ) -> xr.Dataset:
        """An array with one axis more than `coords` has `terms` along it."""
        indexes, variables, sizes = self._coordinates_of(coords)
        dims, variables = (*sizes, TERM_DIM), dict(variables)
        for key, array in arrays.items():
            variables[key] = _wrapped(dims[: array.ndim], array)
        sizes = dict(sizes) if terms is None else {**sizes, TERM_DIM: terms}
        return xr.Dataset._construct_direct(variables, set(indexes), sizes, attrs, dict(indexes))

    def _coordinates_of(self, coords: Sequence[pd.Index]) -> "_Coordinates":
        if (key := tuple(map(id, coords))) not in self._coordinates:
            if len(coords) == 1:
                [(name, index)] = [(each.name, PandasIndex(each, each.name)) for each in coords]
                found = {name: index}, index.create_variables(), {name: len(coords[0])}
            else:
                found = {}, {}, {}
                for each in coords:
                    for whole, part in zip(found, self._coordinates_of([each]), strict=True):
                        whole.update(part)  # type: ignore[attr-defined]
            self._coordinates[key] = found
        return self._coordinates[key]


def _flat(builder: ModelBuilder, labels: Columns) -> Flat:
    variables, rows, entries = builder.by_variable, builder.by_row, builder.by_entry
    families, row_families = builder.variable_families, builder.row_families
    counts = [each.span.stop - each.span.start for each in row_families]
    widths = np.array([each.width for each in row_families], int).repeat(counts)
    senses = np.array([each.sense for each in row_families], "U2").repeat(counts)
    terms, coefficients, rhs = labels.take(entries["column"]), entries["coefficient"], rows["rhs"]
    terms[(coefficients == 0) | ~rows["present"].repeat(widths)] = ABSENT
    if counts:
        # linopy drops a row without variables. One that cannot hold has to stay.
        starts = widths.cumsum() - widths
        empty = np.flatnonzero(rows["present"] & (np.maximum.reduceat(terms, starts) == ABSENT))
        for row in empty.tolist():
            if (senses[row] != "<=" and rhs[row] > _ROUNDING) or (
                senses[row] != ">=" and rhs[row] < -_ROUNDING
            ):
                terms[starts[row]], coefficients[starts[row]] = labels[0], 0.0
    own = labels.take(variables["column"])
    row_labels = np.where(rows["present"], np.arange(rows.length, dtype=_LABEL), _LABEL(ABSENT))
    cost = builder.objective()
    priced = np.flatnonzero(cost) if cost.any() else np.arange(len(cost))
    return Flat(
        {each.name: own[each.span].reshape(each.columns.shape) for each in families},
        variables.length,
        own,
        variables["lower"],
        variables["upper"],
        np.array([f.is_integer for f in families]).repeat([f.columns.size for f in families]),
        {each.name: row_labels[each.span].reshape(each.shape) for each in row_families},
        rows.length,
        row_labels,
        senses,
        rhs,
        widths,
        terms,
        coefficients,
        labels.take(priced),
        cost.take(priced),
    )


def _wrapped(dims: tuple[Any, ...], array: Any) -> xr.Variable:
    variable = xr.Variable.__new__(xr.Variable)
    variable._dims, variable._data, variable._attrs, variable._encoding = dims, array, None, None
    return variable


def _joined(datasets: Mapping[str, xr.Dataset], key: str, kind: Any = float) -> Any:
    arrays = [each.variables[key].values.ravel() for each in datasets.values()]
    return np.concatenate(arrays or [np.zeros(0)]).astype(kind)


def _set_results(owners: Iterable[Any], key: str, by_label: Floats) -> None:
    known = np.append(by_label[:-1], np.nan)  # for masked labels
    for owner in owners:
        labels = (variables := owner.data._variables)["labels"]
        variables[key] = _wrapped(labels.dims, np.asarray(known.take(labels._data)))
