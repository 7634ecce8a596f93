"""The street's side of the closed loop: at each step, the homes agree on plans that fit together.

The penalty of an interval rises for as long as it is overloaded. That moves the overload to
intervals where other homes can make way, and has the homes that lose least move first. In a
small street, a joint MILP then looks for what turns cannot find: changes of several homes at once.
"""

from collections import deque

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.core.timeline import Timeline
from drsim.planning.street.joint import MOST_HOME_STEPS, TINY_HOME_STEPS
from drsim.planning.street.joint_step import JointStep
from drsim.planning.street.ledger import StreetLedger
from drsim.planning.street.offers import HeldPlan, Homes
from drsim.scenario.street import FeederLimits

# Penalties, in units of the dearest price. A K·h of discomfort costs a home 1,000 of them.
_LEAST_PENALTY, _MOST_AHEAD, _MOST_NOW = 0.1, 100.0, 1e5
_RISE_AHEAD, _RISE_NOW, _FALL_PER_STEP = 2.0, 8.0, 0.9
_HEATER_KW, _MOST_BOOST = 1.0, 300.0
# Offers per home and step, with the one that each makes anyway, to clear overload that lies ahead.
# What a step leaves is saved for later ones, up to so many per home and so many more.
_OFFERS_PER_HOME, _SAVED_PER_HOME, _SAVED_BESIDES = 2.5, 12, 100
# The reserve is this many root mean squares of the feeder's last errors.
_RESERVE_ERRORS, _ERRORS_KEPT = 2.0, 24
# Of the joint MILP: its node limits, and the share of the horizon that it rests after a vain solve.
_TINY_NODES, _SMALL_NODES, _REST_SHARE = 500, 100, 1 / 8


class Coordinator:
    def __init__(self, homes: Homes, limits: FeederLimits, timeline: Timeline) -> None:
        self._homes, self._limits, self._timeline = homes, limits, timeline
        self._penalties = np.full(len(limits.hours), _LEAST_PENALTY)
        self._planned_kw = np.zeros(len(limits.hours))
        self._errors_kw: deque[float] = deque(maxlen=_ERRORS_KEPT)
        self._orders = np.random.default_rng(0)
        self._could_not_keep, self._steps_ahead, self._rests_until = False, 0, 0.0
        self._saved_offers = self._most_saved = float(_SAVED_PER_HOME * homes.size + _SAVED_BESIDES)

    def agree(self, step: int) -> None:
        """Afterwards every home holds a plan for this step."""
        outlooks: list[HeldPlan] = self._homes.ask_all("outlook")
        held_kw = np.array([each.held_kw for each in outlooks])
        span = slice(outlooks[0].first, outlooks[0].first + held_kw.shape[1])
        limits = self._limits.between(span.start, span.stop)
        reserve_kw = np.minimum(
            self._reserve_kw(outlooks), (limits.import_kw + limits.export_kw) / 2
        )
        ledger = StreetLedger(self._homes, held_kw, limits.less(reserve_kw))
        unit = max(each.dearest_price_per_kwh for each in outlooks) or 1.0
        penalties = self._penalties[span]
        now = int(limits.edges_s[:-1].searchsorted((step + 1) * self._timeline.step_s))

        penalties[now:] = np.maximum(_FALL_PER_STEP * penalties[now:], _LEAST_PENALTY)
        ledger.penalty_per_kwh = unit * penalties
        ledger.take_turns(ledger.drawn_order(self._orders))
        most = self._homes.size * _OFFERS_PER_HOME + self._saved_offers
        while ledger.offers < most and (rises := self._may_rise(ledger, penalties)).size:
            penalties[rises] = np.minimum(_RISE_AHEAD * penalties[rises], _MOST_AHEAD)
            ledger.penalty_per_kwh = unit * penalties
            ledger.relieve(ledger.drawn_order(self._orders), len(penalties), most=most)
        # Comfort yields to the limit, but not to the reserve.
        ledger.limits = limits.less(reserve_kw * (np.arange(len(reserve_kw)) >= now))
        self._enforce(ledger, now, unit)
        # The horizon shrinks as the run ends, which must not make a large street small.
        self._steps_ahead = self._steps_ahead or outlooks[0].steps
        if self._homes.size * self._steps_ahead <= MOST_HOME_STEPS:
            self._solve_jointly(step, ledger, limits, reserve_kw, unit)
        self._could_not_keep = bool(ledger.excess_kw()[:now].any())
        self._planned_kw[span] = ledger.total_kw
        self._saved_offers = float(np.clip(most - ledger.offers, 0, self._most_saved))

    def _may_rise(self, ledger: StreetLedger, penalties: Floats) -> Ints:
        return np.flatnonzero((ledger.excess_kw() > 0) & (penalties < _MOST_AHEAD))

    def _enforce(self, ledger: StreetLedger, now: int, unit: float) -> None:
        """Clear the first `now` intervals, which this step acts in."""
        penalty = _MOST_NOW if self._could_not_keep else ledger.penalty_per_kwh[:now].max() / unit
        while ledger.excess_kw()[:now].any():
            penalty = min(_RISE_NOW * penalty, _MOST_NOW)
            ledger.penalty_per_kwh[:now] = unit * penalty
            ledger.relieve(ledger.drawn_order(self._orders), now)
            if penalty == _MOST_NOW:
                break
        if (left_kw := ledger.excess_kw()[:now]).any():
            # A small overload too must outweigh the discomfort of a whole heater's pause.
            ledger.penalty_per_kwh[:now] *= np.clip(_HEATER_KW / left_kw.max(), 1, _MOST_BOOST)
            ledger.relieve(ledger.drawn_order(self._orders), now, True)

    def _solve_jointly(
        self, step: int, ledger: StreetLedger, limits: FeederLimits, reserve_kw: Floats, unit: float
    ) -> None:
        """In a tiny street, comfort also yields to overload ahead, and cost alone is a reason."""
        is_tiny = self._homes.size * self._steps_ahead <= TINY_HOME_STEPS
        joint = JointStep(
            self._homes,
            ledger,
            limits,
            reserve_kw,
            price_per_kwh=unit,
            reserve_per_kwh=unit * _MOST_AHEAD,
            overload_per_kwh=unit * (_MOST_NOW if is_tiny else _MOST_AHEAD),
            least_worth_kwh=_HEATER_KW * limits.hours.max(),
            node_limit=_TINY_NODES if is_tiny else _SMALL_NODES,
        )
        is_rested = step >= self._rests_until
        if joint.is_overload_avoidable():
            is_due = is_tiny or is_rested
        else:
            is_due = is_tiny and is_rested and joint.could_cost_less()
        if is_due:
            is_worth_repeating = joint.improve() or is_tiny
            if joint.reached_node_limit or not is_worth_repeating:
                self._rests_until = step + _REST_SHARE * self._steps_ahead

    def _reserve_kw(self, outlooks: list[HeldPlan]) -> float:
        """What is kept free for errors of the forecasts and of the model."""
        metered_kw, first = (
            np.sum([each.metered_kw for each in outlooks], axis=0),
            outlooks[0].first,
        )
        self._errors_kw.extend(metered_kw - self._planned_kw[first - len(metered_kw) : first])
        squares = np.square(self._errors_kw).sum() / max(len(self._errors_kw), 1)
        return _RESERVE_ERRORS * float(np.sqrt(squares))
