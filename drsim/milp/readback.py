"""Reading a linopy model that a user has changed back into arrays, through public names only."""

from collections.abc import Iterable
from typing import Any

import linopy
import numpy as np
import xarray as xr
from linopy.constants import FACTOR_DIM, SOS_BIG_M_ATTR, SOS_DIM_ATTR, SOS_TYPE_ATTR, TERM_DIM

from drsim.milp.builder import ABSENT, Columns
from drsim.milp.logic import Indicator, Logic, OrderedSets
from drsim.milp.matrices import NEGLIGIBLE, Flat


def flat_of(model: linopy.Model) -> Flat:
    """The linear part, as a minimisation. Indicator constraints are ordinary rows in it."""
    variables = {name: each.data for name, each in model.variables.items()}
    rows = {name: _rows_of(each) for name, each in model.constraints.items()}
    labels, row_labels = (
        {name: data.variables["labels"].values for name, data in each.items()}
        for each in (variables, rows)
    )
    whole = [data.attrs["binary"] or data.attrs["integer"] for data in variables.values()]
    widths = np.array([data.sizes[TERM_DIM] for data in rows.values()], int)
    (row_count, variable_count), (priced, prices) = model.shape, model.objective.linear_terms()
    return Flat(
        labels,
        variable_count,
        _joined(variables.values(), "labels", np.int32),
        _joined(variables.values(), "lower"),
        _joined(variables.values(), "upper"),
        np.repeat(whole, [each.size for each in labels.values()]),
        row_labels,
        row_count,
        _joined(rows.values(), "labels", np.int32),
        _joined(rows.values(), "sign", "U2"),
        _joined(rows.values(), "rhs"),
        widths.repeat([each.size for each in row_labels.values()]),
        _joined(rows.values(), "vars", np.int32),
        _joined(rows.values(), "coeffs"),
        priced.astype(np.int32),
        sign_of(model) * prices,
    )


def sign_of(model: linopy.Model) -> int:
    """The factor that turns the objective into a cost."""
    return -1 if model.sense == "max" else 1


def logic_of(model: linopy.Model) -> Logic:
    logic = Logic([], [], [])
    for name, variable in model.variables.items():
        attrs: dict[Any, Any] = variable.attrs
        if attrs.get("semi_continuous"):
            logic.semi_continuous.append(name)
        if sos_type := attrs.get(SOS_TYPE_ATTR):
            labels = variable.labels.transpose(..., attrs[SOS_DIM_ATTR]).values
            members = labels.reshape(-1, max(labels.shape[-1], 1))
            big_m = attrs.get(SOS_BIG_M_ATTR, np.inf)
            logic.sets.append(OrderedSets(name, sos_type, members, big_m))
    for name, constraint in model.constraints.items():
        if constraint.is_indicator:
            data = [constraint.data]
            keys = ("labels", "binary_var", "binary_val")
            logic.indicators.append(Indicator(name, *(_joined(data, key, int) for key in keys)))
    return logic


def multiplied_labels(model: linopy.Model) -> Columns:
    """The variables in the objective's quadratic terms."""
    if model.objective.is_linear:
        return np.zeros(0, int)
    coefficients = model.objective.coeffs
    pairs = model.objective.vars.transpose(FACTOR_DIM, *coefficients.dims).values
    return np.unique(pairs[:, (pairs != ABSENT).all(axis=0) & (coefficients.values != 0)])


def fingerprint(model: linopy.Model) -> list[object]:
    """Equal for two states of a model that state the same. Solving it changes nothing here."""
    flat = flat_of(model)
    counts = (flat.terms != ABSENT) & (np.abs(flat.coefficients) > NEGLIGIBLE)
    entries = flat.terms[counts], flat.coefficients[counts], flat.priced, flat.prices
    arrays = flat.lower, flat.upper, flat.senses, flat.rhs, *entries, multiplied_labels(model)
    return [
        *(each.tobytes() for each in arrays),
        *(dict(variable.attrs) for _, variable in model.variables.items()),
        *(list(each) for each in (model.constraints, model.expressions, model.parameters)),
    ]


def _rows_of(constraint: Any) -> xr.Dataset:
    data = constraint.data
    if isinstance(constraint, linopy.Constraint):
        return data
    # Freezing deletes terms that cancel. A term of zero keeps such a row, which may be false.
    is_empty = (data["vars"] == ABSENT).all(TERM_DIM)
    return data.assign(vars=data["vars"].where(~is_empty, 0), coeffs=data["coeffs"].fillna(0))


def _joined(datasets: Iterable[xr.Dataset], key: str, kind: Any = float) -> Any:
    """End to end, each in the order of its labels, which an `update` need not have kept."""
    arrays = [np.zeros(0, kind)]
    for data in datasets:
        array, dims = data.variables[key], data.variables["labels"].dims
        dims = (*dims, TERM_DIM) if key in ("vars", "coeffs") else dims
        if array.dims != dims:
            array = array.set_dims({dim: data.sizes[dim] for dim in dims})
        arrays.append(array.values.ravel())
    return np.concatenate(arrays).astype(kind)
