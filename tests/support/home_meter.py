"""The meter of one home, driven by pulses and read in plain numbers."""

import numpy as np

from drsim.grid.meter import Meter


class HomeMeter:
    def __init__(self, scenario):
        tariff, timeline = scenario.tariff, scenario.timeline
        self._meter, self._steps = Meter([tariff], [timeline], np.zeros(1, int)), np.zeros(1, int)
        self._meter.prepare(0, tariff, scenario.site, timeline)
        self._meter.keep_flows()

    @property
    def peak_kw(self):
        return self._meter.peak_kw.item()

    def conditions(self):
        return self._meter.conditions(self._steps)

    def by_stretch_kwh(self, pulses):
        cuts_s = self._meter.cuts_s(self._steps)
        energies_kwh = (kw * np.diff(cuts_s.clip(a_s, b_s)) / 3600 for a_s, b_s, kw in pulses)
        return sum(energies_kwh, np.zeros(cuts_s[:, 1:].shape))

    def advance(self, pulses, *stored_kwh):
        self._meter.advance(self._steps, self.by_stretch_kwh(pulses), *stored_kwh)
        self._steps += 1

    def flows(self, edges_s):
        return self._meter.flows(self._steps, edges_s)

    def reading(self):
        figures, unbilled_cost = self._meter.reading(self._steps)
        numbers = {key: None if np.isnan(each) else each.item() for key, each in figures.items()}
        return numbers, unbilled_cost.item()

    def states(self):
        return {key: values.item() for key, values in self._meter.states().items()}
