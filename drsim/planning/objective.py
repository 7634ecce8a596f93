"""The parts of the objective that outlast an extension which replaces or rescales it."""

from collections.abc import Iterator
from contextlib import contextmanager

import linopy
import numpy as np
import xarray as xr
from linopy.constants import TERM_DIM

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.milp.builder import ABSENT, Columns
from drsim.milp.labelled import LabelledModel
from drsim.milp.readback import sign_of
from drsim.milp.stated import Stated
from drsim.planning.build import Milp

_NO_PENALTIES = (
    "it replaces the objective, which drops the comfort penalties of the expected total cost; "
    "add to it with model.objective += ..., or use the controller mpc"
)


@contextmanager
def without_street_terms(milp: Milp, labelled: LabelledModel) -> Iterator[None]:
    """A street's prices are no cost of the home's, so an extension must not scale or drop them."""
    if (feeder := milp.grid.feeder) is None:
        yield
        return
    terms = feeder.costs
    labels = labelled.labels[np.concatenate([columns for _, columns in terms])]
    costs = np.concatenate([np.broadcast_to(cost, columns.shape) for cost, columns in terms])
    _add_costs(labelled.model, labels, -costs)
    yield
    _add_costs(labelled.model, labels, costs)


def restore_penalties(milp: Milp, now: Stated) -> bool:
    """Give soft limits their prices back, if a new objective lowered them. True if it did.

    In a plan these limits are constraints, which no objective removes.
    """
    model, own = now.labelled.model, now.labelled.filled
    labels, prices = model.objective.linear_terms()
    count = len(own.priced)
    if np.array_equal([labels[:count], now.sign * prices[:count]], [own.priced, own.prices]):
        return False  # terms were only added
    slacks = now.labelled.labels[np.concatenate([[ABSENT], *milp.builder.slacks])]
    full, left = (each.cost_of(slacks) for each in (now.built, now.whole))
    if milp.grid.softness.is_true_cost:
        # The user may weigh true costs anew. Restoring some would not bring back the risk terms.
        if ((left <= 0) & (full > 0)).any():
            raise InputError(_NO_PENALTIES)
        return False
    if not (lowered := left < full).any():
        return False
    _add_costs(model, slacks[lowered], (full - left)[lowered])
    return True


def _add_costs(model: linopy.Model, labels: Columns, costs: Floats) -> None:
    terms = xr.Dataset({"coeffs": (TERM_DIM, sign_of(model) * costs), "vars": (TERM_DIM, labels)})
    model.objective += linopy.LinearExpression(terms, model)
