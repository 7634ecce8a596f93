"""Homes that differ in their charges or in what they observe, stepped as several batches."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from drsim.core.arrays import Floats, Ints, Mask
from drsim.envs.flattening import flatten_many
from drsim.envs.home_batch import HomeBatch
from drsim.envs.spaces import absent_value
from drsim.scenario.validated import Scenario


class MixedPlant:
    """`BatchPlant` over several batches. A figure is masked in the homes that lack it."""

    def __init__(self, batches: Sequence[tuple[Ints, HomeBatch]]) -> None:
        self._homes = [homes for homes, _ in batches]
        self._plants = [batch.plant for _, batch in batches]

    @property
    def steps(self) -> Ints:
        return self._merged([plant.steps for plant in self._plants]).data

    @property
    def finished(self) -> Mask:
        return self._merged([plant.finished for plant in self._plants]).data

    def restart(self, homes: Mask) -> None:
        for own, plant in zip(self._homes, self._plants, strict=True):
            plant.restart(homes[own])

    def advance(
        self, actions: Mapping[str, Floats], active: Mask
    ) -> tuple[Floats, dict[str, Any], Floats]:
        stepped = [
            plant.advance({name: each[own] for name, each in actions.items()}, active[own])
            for own, plant in zip(self._homes, self._plants, strict=True)
        ]
        rewards, figures, discomfort_kh = map(self._merged, zip(*stepped, strict=True))
        return rewards.data, figures, discomfort_kh.data

    def by_device(self) -> dict[str, dict[str, Any]]:
        return self._merged([plant.by_device() for plant in self._plants])

    def _merged(self, by_batch: Sequence[Any]) -> Any:
        """Arrays by home, or nested dicts of them. None stands for a batch without the entry."""
        present = [each for each in by_batch if each is not None]
        if isinstance(present[0], Mapping):
            keys = dict.fromkeys(key for each in present for key in each)
            return {k: self._merged([each and each.get(k) for each in by_batch]) for k in keys}
        merged = np.ma.masked_all(sum(map(len, self._homes)), np.result_type(*present))
        for homes, values in zip(self._homes, by_batch, strict=True):
            if values is not None:
                merged[homes] = values
        return merged


class MixedBatch:
    """`HomeBatch` over several batches. `space` covers the observations of all their homes."""

    def __init__(
        self,
        scenarios: Sequence[Scenario],
        leads: int,
        by_batch: Sequence[Sequence[int]],
        space: spaces.Dict,
    ) -> None:
        self._batches = [
            (np.array(homes), HomeBatch([scenarios[home] for home in homes], leads))
            for homes in by_batch
        ]
        self._places = {
            int(home): (batch, place)
            for homes, batch in self._batches
            for place, home in enumerate(homes)
        }
        self.plant, self._space = MixedPlant(self._batches), space

    def needs_draw(self, home: int) -> bool:
        batch, place = self._places[home]
        return batch.needs_draw(place)

    def draw(self, home: int, nominal: Scenario, seed: int) -> None:
        batch, place = self._places[home]
        batch.draw(place, nominal, seed)

    def observations(self) -> dict[str, Any]:
        return self._filled(self._space, [batch.observations() for _, batch in self._batches])

    def _filled(self, space: Any, by_batch: Sequence[Any], key: str = "") -> Any:
        if isinstance(space, spaces.Dict):
            return {
                name: self._filled(inner, [(each or {}).get(name) for each in by_batch], name)
                for name, inner in space.items()
            }
        filled = np.full((len(self._places), *space.shape), absent_value(key), space.dtype)
        for (homes, _), values in zip(self._batches, by_batch, strict=True):
            if values is not None:
                filled[homes] = values
        return filled

    def scale_by(self, scaling: Mapping[str, Any]) -> None:
        self._scaling = scaling

    def flat_observations(self) -> NDArray[np.float32]:
        return flatten_many(self.observations(), self._scaling)
