"""What a linopy model states once extensions have had it, in the form that solvers take."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from drsim.core.arrays import Floats, Mask
from drsim.core.errors import InputError
from drsim.milp.builder import INTEGER_COPY, ModelBuilder
from drsim.milp.labelled import LabelledModel
from drsim.milp.matrices import Matrices


class Stated:
    """`built` is the model as the builder filled it, and `whole` is the model as it is now.

    `matrices` is `whole` without the derived variables that nothing refers to.
    """

    def __init__(
        self, labelled: LabelledModel, builder: ModelBuilder, built: Matrices, extended: bool
    ) -> None:
        self.labelled, self.built, self.extended = labelled, built, extended
        self._definitions, self._labels = dict(builder.definitions), labelled.labels
        self.is_plain = not extended or _is_plain(labelled)
        self.whole = Matrices.of(labelled.read()) if extended and self.is_plain else built
        if extended:
            _check_numbers(self.whole)

    @property
    def is_changed(self) -> bool:
        built, whole = self.built, self.whole
        if not self.only_adds or built.matrix.shape != whole.matrix.shape:
            return True
        return not all(
            np.array_equal(getattr(built, k), getattr(whole, k)) for k in ("cost", "lower", "upper")
        )

    @cached_property
    def only_adds(self) -> bool:
        """Whether every built row is as it was, and no built variable was loosened or removed."""
        built, whole = self.built, self.whole
        if whole is built:
            return self.is_plain
        (rows, columns), entries = built.matrix.shape, built.matrix.nnz
        pairs = [
            (built.variables.labels, whole.variables.labels[:columns]),
            (built.integer, whole.integer[:columns]),
            (built.row_lower, whole.row_lower[:rows]),
            (built.row_upper, whole.row_upper[:rows]),
            (built.rows.labels, whole.rows.labels[:rows]),
            (built.matrix.indptr, whole.matrix.indptr[: rows + 1]),
            (built.matrix.indices, whole.matrix.indices[:entries]),
            (built.matrix.data, whole.matrix.data[:entries]),
        ]
        return all(np.array_equal(*pair) for pair in pairs) and bool(
            (whole.lower[:columns] >= built.lower).all()
            and (whole.upper[:columns] <= built.upper).all()
        )

    @cached_property
    def _unused(self) -> list[str]:
        definitions, built, whole = self._definitions, self.built, self.whole
        if whole is built or not self.only_adds:
            return list(definitions) if whole is built else []
        count = len(built.cost)
        used: Mask = np.append(whole.cost != 0, False)
        used[whole.matrix.indices[built.matrix.nnz :]] = True
        used[:count] |= (whole.lower[:count] != built.lower) | (whole.upper[:count] != built.upper)
        return [name for name in definitions if not used[whole.variables[name]].any()]

    @cached_property
    def _left_out(self) -> tuple[Mask, Mask]:
        definitions = (self._definitions[name] for name in self._unused)
        return self.whole.variables.mask(self._unused), self.whole.rows.mask(definitions)

    @cached_property
    def matrices(self) -> Matrices:
        if not self._unused:
            return self.whole
        whole, (columns, rows) = self.whole, self._left_out
        integer = np.append(whole.integer, False)
        for name in (name for name in self._unused if name.endswith(INTEGER_COPY)):
            original = whole.variables[name.removesuffix(INTEGER_COPY)]
            integer[original] = integer[whole.variables[name]]
        return replace(whole, integer=integer[:-1]).select(~columns, ~rows)

    def by_label(self, values: Floats) -> Floats:
        """A solution of `matrices` as one of the linopy model, derived variables included."""
        if not self._unused:
            return self.whole.variables.by_label(values)
        whole, (columns, rows) = self.whole, self._left_out
        filled = np.zeros(len(whole.cost))
        filled[~columns] = values[: len(self.matrices.cost)]
        filled[columns] = (whole.row_lower - whole.matrix @ filled)[rows]
        return whole.variables.by_label(filled)

    def by_column(self, by_label: Floats) -> Floats:
        """A solution of the linopy model by the builder's columns, ending with a zero."""
        return by_label[self._labels]


def _is_plain(labelled: LabelledModel) -> bool:
    """Whether the model is a MILP that minimises, with nothing that only linopy can pass on."""
    model = labelled.model
    variables = [each.data for each in model.variables.data.values()]
    constraints = model.constraints.data.values()
    scaling = [data.variables["scaling"].values.ravel() for data in variables]
    return (
        (model.objective.is_linear, model.objective.sense, model.objective.scaling)
        == (True, "min", 1)
        and not any(d.attrs.get("semi_continuous") or d.attrs.get("sos_type") for d in variables)
        and not any(each.is_indicator for each in constraints)
        and bool((np.concatenate(scaling) == 1).all())
    )


def _check_numbers(matrices: Matrices) -> None:
    faulty = ~np.isfinite(matrices.cost) | np.isnan(matrices.lower) | np.isnan(matrices.upper)
    if faulty.any():
        name = matrices.variables.name_at(int(faulty.argmax()))
        raise InputError(f"the variable {name} has a cost or a bound that is not a number")
    sums = matrices.matrix @ np.ones(len(matrices.cost))
    if (
        faulty := ~np.isfinite(sums) | np.isnan(matrices.row_lower) | np.isnan(matrices.row_upper)
    ).any():
        name = matrices.rows.name_at(int(faulty.argmax()))
        raise InputError(f"the constraint {name} has a coefficient or a side that is not a number")
