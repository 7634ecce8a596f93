"""One linopy model, refilled in place from a builder.

linopy's `add_variables` and `add_constraints` validate and align, which for a home takes twenty
times an MPC decision. So this module, alone in drsim, writes the datasets behind linopy's objects
itself. A test holds the result equal to what linopy's public methods give.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constants import TERM_DIM
from xarray.indexes import PandasIndex

from drsim.core.arrays import Floats
from drsim.milp.builder import (
    ABSENT,
    INTEGER_COPY,
    Columns,
    ModelBuilder,
    RowFamily,
    VariableFamily,
)
from drsim.milp.matrices import ROUNDING, Flat
from drsim.milp.readback import fingerprint, flat_of
from drsim.milp.zoned import Model

_LABEL: Any = np.int32
_NO_OTHER_TYPE = {"integer": False, "semi_continuous": False}
# A refill resets every attribute of the model but these, which it empties or fills.
_REFILLED = {"_variables", "_constraints", "_expressions", "_objective", "__weakref__"}
_NEW_MODEL = linopy.Model()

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
        self._model, self.is_in_use = Model(), False
        self._settled: list[object] | None = None
        self._variables: dict[str, linopy.Variable] = {}
        self._constraints: dict[str, linopy.Constraint] = {}
        self._coordinates: dict[tuple[int, ...], _Coordinates] = {}

    @property
    def model(self) -> linopy.Model:
        if not self.is_in_use:
            self.is_in_use = True
            self._wrap()
        return self._model

    def fill(self, builder: ModelBuilder) -> None:
        """Make the model state `builder` and nothing else. Its objects stay the same ones."""
        self.labels = np.append(np.flatnonzero(builder.by_variable["column"] != ABSENT), ABSENT)
        self.filled = _flat(builder, self.labels.astype(_LABEL))
        self._builder, self._settled = builder, None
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

    def read(self) -> Flat:
        """The model's arrays as they are now, whatever has been done to it."""
        return flat_of(self.model)

    def assign(self, values: Floats, objective: float, duals: Floats | None = None) -> None:
        """Give the model a solution, by label, as `linopy.Model.solve` would."""
        model = self.model
        known = np.append(values[:-1], np.nan)  # for masked labels
        for _, variable in model.variables.items():
            _set_result(variable, "solution", known)
        model.objective.set_value(objective)
        if duals is None:
            return
        # Rows that a solver never got, such as those of derived variables, bind nothing.
        known = np.concatenate([duals, np.zeros(model._cCounter), [np.nan]])
        for _, constraint in model.constraints.items():
            if constraint.is_indicator:
                continue
            if isinstance(constraint, linopy.Constraint):
                _set_result(constraint, "dual", known)
            else:
                constraint.dual = known[constraint.labels.values]

    def forget_solution(self) -> None:
        """Also one that the user's own `model.solve()` has left."""
        model = self.model
        if model.status != "initialized":
            model.reset_solution()
        model.solver, model.objective._value = None, None
        model.status, model.termination_condition = "initialized", ""

    def settle(self) -> None:
        """Note the model as it is, unless that has been done since the last `fill`."""
        self._settled = self._settled or fingerprint(self.model)

    @property
    def was_changed(self) -> bool:
        """True if the model states anything else than when it was settled."""
        return self._settled is not None and self._settled != fingerprint(self._model)

    @contextmanager
    def showing_binaries(self) -> Iterator[None]:
        """Meanwhile, a family whose later steps the builder relaxed is of binary type.

        An extension then sees the same types under every method, and `relax` reaches every step.
        """
        variables = self.model.variables
        names = (name for name in self._builder.definitions if name.endswith(INTEGER_COPY))
        families = [(name.removesuffix(INTEGER_COPY), name) for name in names]
        pairs = [[variables[name] for name in each] for each in families if {*each} <= {*variables}]
        for family, first_steps in pairs:
            family.attrs["binary"] = first_steps.attrs["binary"]
        yield
        for family, first_steps in pairs:
            first_steps.attrs["binary"], family.attrs["binary"] = family.attrs["binary"], False

    def _clear(self) -> None:
        model = self._model
        model.solver = None  # closes it
        for key in set(linopy.Model.__slots__) - _REFILLED:
            if hasattr(_NEW_MODEL, key):
                setattr(model, key, copy(getattr(_NEW_MODEL, key)))
        for container in (model.variables, model.constraints):
            container.data.clear()
            container._invalidate_label_position_index()
        model.expressions.data.clear()
        self._coordinates.clear()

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
            if (senses[row] != "<=" and rhs[row] > ROUNDING) or (
                senses[row] != ">=" and rhs[row] < -ROUNDING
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


def _set_result(owner: Any, key: str, by_label: Floats) -> None:
    labels = (variables := owner.data._variables)["labels"]
    variables[key] = _wrapped(labels.dims, np.asarray(by_label.take(labels.values)))
