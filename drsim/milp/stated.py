"""Solver matrices after a user's changes to the linopy model."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from drsim.core.arrays import Floats, Mask
from drsim.core.errors import InputError
from drsim.milp.builder import ABSENT, INTEGER_COPY, Columns, ModelBuilder
from drsim.milp.labelled import LabelledModel
from drsim.milp.logic import UnboundedError, relaxation, with_big_m
from drsim.milp.matrices import NEGLIGIBLE, Flat, Matrices
from drsim.milp.readback import logic_of, multiplied_labels, sign_of


class Stated:
    """`built` is the model as the builder filled it, and `whole` is the model as it is now.

    `matrices` is `whole` without the derived variables that nothing refers to. All three minimise:
    their cost is `sign` times the objective. If an `obstacle` keeps the model from being a MILP,
    they hold its linear part only, and `author` names the extension that is the cause.
    """

    def __init__(
        self, labelled: LabelledModel, builder: ModelBuilder, built: Matrices, extended: bool
    ) -> None:
        self.labelled, self.built, self.extended = labelled, built, extended
        self._definitions, self._labels = dict(builder.definitions), labelled.labels
        self.whole, self.sign, self.obstacle, self.author = built, 1, "", ""
        # The labels of the variables in quadratic terms.
        self.multiplied: Columns = self._labels[:0]
        if extended:
            self._read(builder)

    def _read(self, builder: ModelBuilder) -> None:
        model, flat = self.labelled.model, self.labelled.read()
        self.sign, self.multiplied = sign_of(model), multiplied_labels(model)
        _check_labels(flat, self.multiplied)
        whole = self.whole = Matrices.of(flat)
        _check_numbers(whole)
        _check_kept(whole, builder, self._labels)
        _drop_negligible(whole, self.built.rows.count)
        if self.multiplied.size:
            self.obstacle = "the objective is quadratic"
        if any(logic := logic_of(model)):
            try:
                self.whole = (relaxation if self.obstacle else with_big_m)(whole, logic)
            except UnboundedError as error:
                self.whole, self.obstacle = relaxation(whole, logic), str(error)

    @property
    def is_plain(self) -> bool:
        """True if `matrices` state the whole model."""
        return not self.obstacle

    @property
    def relaxed_names(self) -> list[str]:
        """The builder's binary variables that a user has relaxed, and not fixed."""
        built, whole = self.built, self.whole
        if self.only_adds:
            return []
        is_free = np.append(~whole.integer & (whole.lower < whole.upper), False)
        is_relaxed = built.integer & is_free[whole.variables.positions[built.variables.labels]]
        families = (
            n for n in built.variables.families if is_relaxed[built.variables.mask([n])].any()
        )
        return [name.removesuffix(INTEGER_COPY) for name in families]

    @cached_property
    def only_adds(self) -> bool:
        """Whether every built row is as it was, and no built variable was loosened or removed."""
        built, whole = self.built, self.whole
        if whole is built or not self.is_plain:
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


def _check_labels(flat: Flat, multiplied: Columns) -> None:
    known, rows = np.append(flat.labels, ABSENT), flat.row_labels.repeat(flat.widths)
    user = None
    if (unknown := ~np.isin(flat.terms, known) & (rows != ABSENT)).any():
        row = rows[unknown.argmax()]
        user = next(f"the constraint {n}" for n, each in flat.rows.items() if (each == row).any())
    elif not np.isin(np.append(flat.priced, multiplied), known).all():
        user = "the objective"
    if user:
        raise InputError(
            f"{user} uses a variable that is not in the model; each step refills the model, so "
            "add your variables and build your expressions anew in every call"
        )


def _check_kept(whole: Matrices, builder: ModelBuilder, labels: Columns) -> None:
    """drsim finds its variables by position. Only the derived ones, which are last, may go."""
    is_gone = whole.variables.positions[labels] == ABSENT
    is_gone[ABSENT] = False
    for family in builder.variable_families if is_gone.any() else ():
        if family.name not in builder.definitions and is_gone[family.columns].any():
            raise InputError(
                f"the variable {family.name} was removed, and drsim needs it; fix it, or remove "
                "its constraints, instead"
            )


def _drop_negligible(m: Matrices, first_label: int) -> None:
    """In added rows, as linopy does. Else 0.1·x + 0.2·x − 0.3·x ≤ 0 would read as x ≤ 0."""
    added = m.matrix.data[m.matrix.indptr[m.rows.labels.searchsorted(first_label)] :]
    if (negligible := np.abs(added) <= NEGLIGIBLE).any():
        added[negligible] = 0
        m.matrix.eliminate_zeros()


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
