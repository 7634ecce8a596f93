"""The plans that a street's homes hold, and the turns in which they change them.

A turn lowers the homes' costs plus the feeder's price and penalty, so turns cannot cycle. Homes
take turns in batches that depend on the street alone, so results do not depend on the workers.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.planning.street.offers import Homes, Offer, Terms
from drsim.scenario.street import FEEDER_TOLERANCE_KW, FeederLimits

_BATCHES, _LEAST_STREET_FOR_BATCHES = 16, 8
# Room is dealt out in lots of at least this, since less would run no heater.
_LOT_KW = 2.0
_LEAST_GAIN, _MOVABLE_KW = 1e-7, 1e-3
# A tenth of what counts as overload, so that rounding cannot make one.
_KEPT_KW = FEEDER_TOLERANCE_KW / 10


class StreetLedger:
    """The plans that the homes hold, as `net_kw` by home and interval, against the `limits`."""

    def __init__(self, homes: Homes, net_kw: Floats, limits: FeederLimits) -> None:
        self._homes, self.net_kw, self.limits, self.hours = homes, net_kw, limits, limits.hours
        self.total_kw, self.costs = net_kw.sum(axis=0), np.full(len(net_kw), np.inf)
        self._least_kw, self._most_kw = net_kw.copy(), net_kw.copy()
        self.price_per_kwh, self.penalty_per_kwh = np.zeros((2, len(self.hours)))
        is_small = homes.size < _LEAST_STREET_FOR_BATCHES
        self._batch = 1 if is_small else 2 * -(-homes.size // (2 * _BATCHES))
        self.offers = 0

    def drawn_order(self, rng: np.random.Generator) -> Ints:
        """So that no home is always the first to give way.

        A batch is of neighbours, because those live on different workers.
        """
        size = self._homes.size
        batches = np.arange(size) // self._batch
        places = rng.permutation(batches[-1] + 1)[batches] + rng.random(size)
        return (places.argsort() + rng.integers(size)) % size

    def excess_kw(self, total_kw: Floats | None = None) -> Floats:
        return self.limits.excess_kw(self.total_kw if total_kw is None else total_kw, _KEPT_KW)

    def range_kw(self) -> tuple[Floats, Floats]:
        """The least and the most net power that the homes' devices give the street."""
        return self._least_kw.sum(axis=0), self._most_kw.sum(axis=0)

    def feeder_cost(self, total_kw: Floats) -> Floats:
        """For one street's net power, or for each row of several."""
        per_hour = self.price_per_kwh * total_kw + self.penalty_per_kwh * self.excess_kw(total_kw)
        return per_hour @ self.hours

    def enter(self, home: int, offer: Offer) -> None:
        self.total_kw = self.total_kw + offer.net_kw - self.net_kw[home]
        self.costs[home], self.net_kw[home] = offer.cost, offer.net_kw
        self._least_kw[home], self._most_kw[home] = offer.least_kw, offer.most_kw

    def hold(self, offers: Mapping[int, Offer]) -> None:
        """These homes take their last offers as their plans."""
        for home, offer in offers.items():
            self.enter(home, offer)
        self._homes.ask("hold", dict.fromkeys(offers, ()))

    def free_terms(self, price_per_kwh: Floats) -> Terms:
        """A price alone."""
        unlimited = np.full(len(self.hours), np.inf)
        return Terms(price_per_kwh, unlimited, unlimited, np.zeros(len(self.hours)))

    def take_turns(
        self, order: Ints, *arguments: Any, progress: Callable[[int], None] | None = None
    ) -> None:
        """Every home plans again. `arguments` go to its `offer`."""
        for first in range(0, len(order), self._batch):
            self._turn(order[first : first + self._batch].tolist(), arguments)
            if progress:
                progress(min(first + self._batch, len(order)))

    def relieve(self, order: Ints, intervals: int, *arguments: Any, most: float = np.inf) -> None:
        """Homes that could ease an overload in the first `intervals` plan again, until it is gone.

        `most` limits the count of `offers`.
        """
        while self.offers < most and (asked := self._able_to_ease(order, intervals)).size:
            self._turn(order[asked].tolist(), arguments)
            order = order[asked[-1] + 1 :]

    def _able_to_ease(self, order: Ints, intervals: int) -> Ints:
        """The places in `order` of the next batch."""
        over = np.flatnonzero(self.excess_kw()[:intervals])
        is_high, cells = self.total_kw[over] > self.limits.import_kw[over], np.ix_(order, over)
        end_kw = np.where(is_high, self._least_kw[cells], self._most_kw[cells])
        movable_kw = np.abs(self.net_kw[cells] - end_kw)
        useful_kw = np.minimum(self.excess_kw()[over], _MOVABLE_KW)
        return np.flatnonzero((movable_kw >= useful_kw).any(axis=1))[: self._batch]

    def _turn(self, batch: Sequence[int], arguments: tuple[Any, ...]) -> None:
        up_kw = self._dealt(self.limits.import_kw - self.total_kw, len(batch))
        down_kw = self._dealt(self.total_kw + self.limits.export_kw, len(batch))
        # A home that is asked to move one way has the room to.
        up_kw = np.where(down_kw < 0, np.maximum(up_kw, -down_kw), up_kw)
        down_kw = np.where(up_kw < 0, np.maximum(down_kw, -up_kw), down_kw)
        asked = {
            home: (Terms(self.price_per_kwh, up, down, self.penalty_per_kwh), *arguments)
            for home, up, down in zip(batch, up_kw, down_kw, strict=True)
        }
        taken = {}
        for home, offer in self._homes.ask("offer", asked).items():
            if offer is not None and self._gain(home, offer) > _LEAST_GAIN:
                self.enter(home, offer)
                taken[home] = ()
        self._homes.ask("hold", taken)
        self.offers += len(batch)

    def _gain(self, home: int, offer: Offer) -> float:
        changed_kw = self.total_kw + offer.net_kw - self.net_kw[home]
        before, after = self.feeder_cost(np.array([self.total_kw, changed_kw]))
        return float(self.costs[home] - offer.cost + before - after)

    def _dealt(self, room_kw: Floats, count: int) -> Floats:
        """By home of a batch: shares that add up to the room. Each is told all of an overload."""
        lots = np.floor(room_kw / _LOT_KW).clip(1, count)
        rank = (np.arange(count)[:, None] + np.arange(len(room_kw)) + self.offers // count) % count
        return np.where(room_kw < 0, room_kw, np.where(rank < lots, room_kw / lots, 0))
