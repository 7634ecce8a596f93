"""The MPC's model with soft limits, whose penalties are kept above the model's other costs."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from drsim.controllers.default_penalties import are_too_low, doubled, price_unit
from drsim.core.arrays import Floats
from drsim.milp.builder import IntegerSteps
from drsim.milp.part import Horizon, Softness
from drsim.planning.model import HomeModel, Instance
from drsim.planning.penalties import OTHER_PENALTIES, Stakes, repriced, stakes_in


class SoftModel:
    """Fills `home` at the penalties that `softness` gives for the costs at stake.

    `dearest_kwh` is the most that a kWh could cost in any model so far. `level_revenues` is the
    export revenue so far by billing period and power level, which the controller keeps up to date.
    """

    def __init__(self, home: HomeModel, softness: Callable[[Horizon, Stakes], Softness]) -> None:
        self._home, self._softness = home, softness
        self.stakes, self.dearest_kwh, self._stakes_due = Stakes(), 0.0, 0
        self.level_revenues: Mapping[int, Floats] = {}
        self._added_cost_per_kwh: Mapping[str, float] = {}
        self._penalised = set(OTHER_PENALTIES)

    def fill(self, horizon: Horizon, integer_steps: IntegerSteps | None) -> Instance:
        """Energy put off beyond the horizon also pays what extensions added at the last step."""
        known = self._added_cost_per_kwh
        horizon = replace(horizon, added_cost_per_kwh=known, level_revenues=self.level_revenues)
        instance = self._home.fill(horizon, self._softness(horizon, self.stakes), integer_steps)
        self._added_cost_per_kwh = instance.added_cost_per_kwh()
        if self._added_cost_per_kwh and not known:
            return self.fill(horizon, integer_steps)
        if instance.stated.extended or horizon.first >= self._stakes_due:
            return self._outweighing(instance, integer_steps)
        return instance

    def price_unit(self, horizon: Horizon, stakes: Stakes) -> float:
        """The price of a kWh of which strict penalties are multiples."""
        added = max(map(abs, self._added_cost_per_kwh.values()), default=0)
        return price_unit(horizon.dearest_price_per_kwh + added, stakes, horizon.timeline.step_h)

    def _outweighing(self, instance: Instance, integer_steps: IntegerSteps | None) -> Instance:
        """The model, filled again if its costs have outgrown the default penalties."""
        horizon, found = instance.horizon, stakes_in(instance, self._penalised)
        used = self._softness(horizon, self.stakes)
        self.stakes = Stakes(*map(min, self.stakes, found))
        if are_too_low(used, self._softness(horizon, found)):
            # A cost that follows the penalties, as a user's device may have, must not raise them.
            probe = self._home.fill(horizon, doubled(used), integer_steps)
            self._penalised |= repriced(instance, probe)
            self.stakes = found = stakes_in(probe, self._penalised)
            instance = self._home.fill(horizon, self._softness(horizon, found), integer_steps)
        self.dearest_kwh = max(self.dearest_kwh, found.per_kwh)
        # Strict penalties follow energy prices and power levels without a look at the model.
        if not (used.is_true_cost or self._home.has_added_charges):
            self._stakes_due = horizon.first + horizon.steps
        return instance
