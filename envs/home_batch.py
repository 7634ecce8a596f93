"""Homes that step together: their plant, their draws, and what they observe."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drsim.core.errors import InputError
from drsim.envs.flattening import flatten_many
from drsim.envs.observing import present
from drsim.envs.outlooks import Outlooks
from drsim.plant.batch import BatchPlant
from drsim.scenario.draws import realise
from drsim.scenario.validated import Scenario
from drsim.scenario.views import true_plant

MAX_HOME_STEPS = 20_000_000


class HomeBatch:
    """`scenarios` are by home, and `leads` is the number of steps in a forecast."""

    def __init__(self, scenarios: Sequence[Scenario], leads: int) -> None:
        self._scenarios, self._leads = scenarios, leads
        # Homes of one scenario share a slot, unless each one's seed draws its own inputs.
        keys = [(id(each), home * _is_drawn(each)) for home, each in enumerate(scenarios)]
        slot_of = {key: slot for slot, key in enumerate(dict.fromkeys(keys))}
        self._slots = np.array([slot_of[key] for key in keys], dtype=np.int64)
        self._first_of_slot = np.unique(self._slots, return_index=True)[1]
        by_slot = [scenarios[home] for home in self._first_of_slot]
        check_stored_steps(len(by_slot) * (leads + max(each.timeline.steps for each in by_slot)))
        self.plant = BatchPlant([true_plant(each) for each in by_slot], self._slots)
        self._outlooks = Outlooks(by_slot, self._slots, leads)
        self._prepared: set[int] = set()

    def needs_draw(self, home: int) -> bool:
        """False if the home's inputs are the same for every seed, and are already prepared."""
        return int(self._slots[home]) not in self._prepared or _is_drawn(self._scenarios[home])

    def draw(self, home: int, nominal: Scenario, seed: int) -> None:
        """Prepare the inputs of this home's next episode. `nominal` has its start date."""
        slot, truth = int(self._slots[home]), realise(nominal, seed)
        self.plant.prepare(slot, true_plant(truth))
        self._outlooks.prepare(slot, nominal, truth, seed)
        self._prepared.add(slot)

    def _present(self) -> dict[str, Any]:
        steps = self.plant.steps
        return present(self.plant, self._outlooks.hours(steps), self._outlooks.errors_k(steps))

    def observations(self) -> dict[str, Any]:
        """One home's observation, with arrays by home for its leaves."""
        return {**self._present(), "forecast": self._outlooks.forecasts(self.plant.steps)}

    def scale_by(self, scaling: Mapping[str, Any]) -> None:
        """Before the first draw, choose `flat_observations`. The bounds may be by home."""
        self._scaling = scaling
        forecast_start = sum(not shape for shape in scaling["shapes"].values())
        ends = (scaling[end][..., forecast_start :: self._leads] for end in ("low", "high"))
        self._outlooks.scale_by(*(e[self._first_of_slot] if e.ndim == 2 else e for e in ends))

    def flat_observations(self) -> NDArray[np.float32]:
        present = flatten_many(self._present(), self._scaling)
        flat = np.empty((len(present), self._scaling["low"].shape[-1]), np.float32)
        flat[:, : present.shape[1]] = present
        self._outlooks.write(self.plant.steps, flat[:, present.shape[1] :])
        return flat


def check_stored_steps(held: int) -> None:
    if held > MAX_HOME_STEPS:
        raise InputError(
            f"its homes' own days add up to {held:,} steps, and the limit is {MAX_HOME_STEPS:,}; "
            "use fewer homes or shorter episodes"
        )


def _is_drawn(scenario: Scenario) -> bool:
    noisy = scenario.sensors.temperature_sd_k or scenario.forecast.is_random
    varies = any(each.seed is None for each in scenario.variation.values())
    return bool(varies or scenario.latest_start or noisy)
