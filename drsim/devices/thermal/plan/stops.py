"""`up_to_c` in the MILP: the part of each order that the compressor leaves to its backup.

The compressor runs from a step's start until its node reaches the limit, and is then stopped for
the rest of the step. The plant's restart within that step, 1 K back, is left out.
"""

from dataclasses import replace

import numpy as np

from drsim.core.arrays import Floats
from drsim.devices.thermal.controls import WORDS, Modulating, Pulsed
from drsim.devices.thermal.plan.modes import Modes, request_for
from drsim.devices.thermal.plan.output import LinearisedOutput
from drsim.devices.thermal.plan.temperatures import Temperature
from drsim.devices.thermal.source import Source
from drsim.milp.builder import ABSENT, Terms, level_index, scaled
from drsim.milp.part import PartRequest

# No node is farther than this from its compressor's limit.
_FAR_K = 100.0
# A node this near the limit counts as past it, so that rounding does not decide what runs.
_MARGIN_K = 1e-3
# `limit_excess` allows for this error in `keep_limit`, and this breach of the body's own limit.
_ROUGH_K, _BREACH_K = 0.2, 10.0
_DRIFT_K = 0.5
_STATES = "inside_limit", "past_limit"


class Stops:
    """Making one adds stopped ≤ x for each of a feed's modes x.

    `modes` are the stopped parts. Their effect is the backup's less the compressor's.
    """

    def __init__(
        self, source: Source, request: PartRequest, output: LinearisedOutput, ordered: list[Modes]
    ) -> None:
        self._source, self._output, self._ordered = source, output, ordered
        self._request = request = request_for(source, request, output.feed)
        self._name = request.named(WORDS[output.feed.direction])
        builder, columns = request.draft, np.hstack([block.columns for block in ordered])
        index, most = level_index(np.arange(columns.shape[1]), "mode"), ~output.is_cold[:, None]
        if isinstance(source.control, Pulsed) and not output.actuator.backup_kw:
            most = np.zeros_like(most)  # a shorter pulse does the same
        stopped = builder.family(f"{self._name}_stopped", [builder.time, index], 0, most)
        terms = [(1, stopped.ravel()), (-1, columns.ravel())]
        builder.rows(f"{self._name}_stopped_if_ordered", terms, "<=", 0, by=index)
        edges = np.cumsum([block.columns.shape[1] for block in ordered[:-1]], dtype=int)
        self.modes = [
            replace(block, columns=own, effects=output.backup_effect * block.shares - block.effects)
            for block, own in zip(ordered, np.hsplit(stopped, edges), strict=True)
        ]

    def keep_limit(self, start: Temperature, gain_k: Floats) -> None:
        """With θ' = θ[k] + Σ rise·(x − stopped), the temperature at which the compressor ends:

        θ[k] and θ' ≤ up_to_c if it runs at all, and θ' ≥ up_to_c if it is stopped at all. Cooling
        reverses these. `start` is θ[k], and `gain_k` the feed's gain at its node.
        """
        output, builder, name = self._output, self._request.draft, self._name
        side, warm, ends = output.feed.direction, ~output.is_cold, list(start.terms)
        for block, part in zip(self._ordered, self.modes, strict=True):
            rise_k = gain_k[:, None] * block.effects + output.idle_k * self._time_share(block)
            ends += [(rise_k, block.columns), (-rise_k, part.columns)]
        stopped = [(part.shares, part.columns) for part in self.modes]
        running = [
            *((block.shares, block.columns) for block in self._ordered),
            *scaled(stopped, -1),
        ]
        assert output.actuator.up_to_c is not None
        room_k = side * (output.actuator.up_to_c - start.constant_c)
        runs, stops = (builder.binaries(f"{name}_{each}", where=warm) for each in _STATES)
        builder.rows(f"{name}_inside_if_it_runs", [*running, (-1, runs)], "<=", 0, warm)
        builder.rows(f"{name}_past_if_it_stops", [*stopped, (-1, stops)], "<=", 0, warm)
        for word, holds, sign, temperature, most_k in (
            ("starts_inside", runs, 1, start.terms, room_k - _MARGIN_K),
            ("ends_inside", runs, 1, ends, room_k),
            ("stops_at", stops, -1, ends, _MARGIN_K - room_k),
        ):
            terms = [*scaled(temperature, sign * side), (_FAR_K, holds)]
            builder.rows(f"{name}_{word}_up_to_c", terms, "<=", most_k + _FAR_K, warm)
        if isinstance(self._source.control, Modulating):
            # Above its least share, the rows cannot tell when in a step it stops. That matters if
            # the node drifts much, and without a backup a lower share does as well.
            matters = (np.abs(output.idle_k[:, 0]) > _DRIFT_K) | (not output.actuator.backup_kw)
            terms = [(1, self._ordered[1].columns), (1, runs), (1, stops)]
            builder.rows(f"{name}_stops_at_least_share", terms, "<=", 2, warm & matters)

    def limit_excess(self, end: Temperature, start_c: float, gain_k: Floats, others: Terms) -> None:
        """excess[k+1] ≥ θ[k+1] − up_to_c, and it grows only by heat that is not this compressor's.

        For a node without links, `keep_limit` implies this wherever its binaries are whole. Where
        they are relaxed, it stops the compressor from storing heat above its limit. `others` is the
        push of the node's other feeds.
        """
        output, builder, name = self._output, self._request.draft, self._name
        side, up_to_c = output.feed.direction, output.actuator.up_to_c
        assert up_to_c is not None
        excess = builder.variables(f"{name}_past_up_to_c_k", 0, np.inf)
        most_k = _ROUGH_K + side * (up_to_c - end.constant_c)
        builder.rows(f"{name}_excess", [*scaled(end.terms, side), (-1, excess)], "<=", most_k)
        # The chord of max(excess + idle, 0), over more than the excess can be.
        idle_k = side * output.idle_at_k(up_to_c)
        kept = (1 + idle_k / (output.beyond_k + _BREACH_K)).clip(0, 1)
        backup_k = side * gain_k[:, None] * output.backup_effect
        terms = [(1, excess), (-kept, np.append(ABSENT, excess[:-1]))]
        terms += [(-backup_k * part.shares, part.columns) for part in self.modes]
        cold_k = side * gain_k[:, None] * (output.cold > 0)
        terms += [(-cold_k * block.effects, block.columns) for block in self._ordered]
        terms += [(-np.maximum(side * push_k, 0), columns) for push_k, columns in others]
        most_k = idle_k.clip(0)
        most_k[0] += kept[0] * max(side * (start_c - up_to_c), 0)
        builder.rows(f"{name}_excess_grows", terms, "<=", most_k)

    def _time_share(self, block: Modes) -> Floats | float:
        """The share of the step that a mode adds to the time for which the source runs."""
        control = self._source.control
        if isinstance(control, Modulating) or (block.exclusive and not isinstance(control, Pulsed)):
            return float(block.exclusive)
        return block.shares
