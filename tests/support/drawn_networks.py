"""Seeded random thermal networks, as the plain keys of a scenario, and actions for them."""

import numpy as np

from homes import daily, fridge, home, room, tank


class DrawnNetwork:
    """Two to four linked bodies, and up to two heat sources besides the loads' own.

    If `linear`, inputs are constant and nothing switches by itself: there is no draw, layer,
    cut-out or setpoint control. A matrix exponential is then exact.

    With `heat_pumps`, sources also draw COP tables, limits, backups and modulation, and tanks a
    disinfection. If `linear` too, no COP follows the sink, and the only limit is on the source.
    """

    def __init__(self, seed, linear=False, heat_pumps=False):
        self.rng, self.linear, self.heat_pumps = np.random.default_rng(seed), linear, heat_pumps
        kinds = [self.room, self.tank, self.mass, self.fridge]
        bodies = [self.pick(self.room, self.tank), *self.rng.choice(kinds, self.rng.integers(1, 4))]
        self.devices = {f"{kind.__name__}{at}": kind() for at, kind in enumerate(bodies)}
        names = list(self.devices)
        for at, name in enumerate(names[1:], start=1):
            others = self.rng.choice(names[:at], self.rng.integers(1, at + 1), replace=False)
            most = 200 if all(each.startswith(("room", "mass")) for each in (name, *others)) else 5
            self.devices[name]["links_w_per_k"] = {str(n): self.number(1, most) for n in others}
        has_source = any(each.get("heating") for each in self.devices.values())
        for at in range(self.rng.integers(0 if has_source else 1, 3)):
            serves = self.rng.permutation(names)[: self.rng.integers(1, 4)].tolist()
            self.devices[f"pump{at}"] = {"kind": "heat_source", "serves": serves, **self.source()}
        self.outdoor_c = self.signal(-5, 15)

    def scenario(self, **keys):
        return home(self.devices, site={"outdoor_c": self.outdoor_c}, **keys)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def number(self, low, high):
        return round(float(self.rng.uniform(low, high)), 3)

    def signal(self, low, high):
        if self.linear:
            return self.number(low, high)
        clocks = "00:00", *sorted({f"0{self.pick(0, 1)}:{self.pick(7, 20, 45):02}" for _ in "ab"})
        return daily({at: self.number(low, high) for at in clocks}, self.pick("hold", "linear"))

    def source(self, setpoint_c=None, most_kw=2, **actuator):
        def one_way(heats):
            slope = self.pick({}, {"cop_per_k": 0.03, "at_c": 7, "part_load_gain": 0.2})
            power_kw = self.number(most_kw / 4, most_kw)
            cop = {"cop": self.number(1, 3), **slope}
            if self.heat_pumps:
                cop = {
                    **self.pick(cop, self.table(False), self.table(not self.linear)),
                    **self.limits(heats, setpoint_c),
                }
            return {"power_kw": power_kw, **cop, **actuator}

        controls = [{"kind": "on_off"}, {"kind": "levels", "count": 3}]
        controls += [{"kind": "proportional", "min_cycle": "3min"}]
        if setpoint_c and not self.linear:
            controls += [{"kind": "setpoint", "deadband_k": 1, "range_c": setpoint_c}]
        if self.heat_pumps:
            controls += [{"kind": "modulating", "min_fraction": 0.3}] * 2
        control = self.pick(*controls)
        locks = self.pick({}, {"min_on": "20min", "min_off": "10min"})
        return {
            "heating": one_way(True),
            "cooling": one_way(False) if self.rng.random() < 0.3 else None,
            "control": control,
            "start_cost": 0.01,
            **({} if self.linear or control["kind"] == "proportional" else locks),
        }

    def table(self, follows_sink):
        """A COP that dips at 2 °C, and may fall as the sink warms."""
        by_source = np.array([self.number(2, 3), self.number(1.8, 2.2), self.number(3, 4)])
        table, keys = {"source_c": [-2, 2, 10], "cop": by_source.tolist()}, {}
        if follows_sink:
            table |= {"sink_c": [20, 35, 60], "cop": np.outer([1.3, 1, 0.6], by_source).tolist()}
            keys = {"approach_k": self.pick(0, 5)}
        return {"cop_table": table, "part_load_gain": self.pick(0, 0.2), **keys}

    def limits(self, heats, usual_c):
        """Limits that a short run may well meet. `usual_c` is the range of the body, if known."""
        keys = self.pick({}, {"min_source_c": self.number(0, 10)})
        if not self.linear and self.pick(True, False):
            keys["up_to_c"] = self.number(*(usual_c or self.pick([18, 23], [48, 60])))
        if keys and heats:
            keys["backup_kw"] = self.pick(None, self.number(1, 3), self.number(1, 3))
        return {**keys, "source_c": "outdoor"} if "min_source_c" in keys else keys

    def room(self):
        mass = {"capacity_kj_per_k": 3000, "coupling_w_per_k": 300, "loss_w_per_k": 20}
        return room(
            capacity_kj_per_k=self.number(300, 3000),
            loss_w_per_k=self.number(30, 150),
            heat_gain_w=self.signal(0, 500),
            initial_c=self.number(17, 23),
            min_c=self.signal(17, 20),
            max_c=self.signal(21, 24),
            mass=self.pick(None, {**mass, "initial_c": self.number(15, 22)}),
            end_debt_cost_per_k=0.1,
            **self.pick({"heating": None}, self.source([18, 23]), self.source([18, 23])),
        )

    def tank(self):
        nodes = 1 if self.linear else self.pick(1, 3, 6)
        layers = (self.rng.permutation(nodes) + 1).tolist()
        water = {"draw_l_per_min": self.signal(0, 1.5), "cutout_c": 62}
        if self.heat_pumps:
            water["disinfection"] = self.pick(
                None, {"reach_c": self.number(50, 60), "every": "40min"}
            )
        return tank(
            volume_l=self.number(200, 300) if self.linear else self.number(80, 200),
            loss_w_per_k=self.number(0, 3),
            nodes=nodes,
            initial_c=[self.number(44, 61) for _ in layers],
            sensor_node=layers[:2],
            comfort_node=layers[-1],
            max_c=60,
            reference_max_c=55,
            above_reference_cost_per_k_h=0.02,
            end_debt_cost_per_k=0.05,
            **({"cutout_c": 200} if self.linear else water),
            **self.pick({"heating": None}, self.source([48, 65], node=self.pick(*layers))),
        )

    def mass(self):
        return {
            "kind": "mass",
            "capacity_kj_per_k": self.number(1000, 10_000),
            "initial_c": self.number(15, 26),
            "loss_w_per_k": self.pick(0, 25),
            "heat_gain_w": self.pick(None, self.signal(0, 300)),
            "max_c": self.pick(None, 22),
        }

    def fridge(self):
        return fridge(capacity_kj_per_k=self.number(40, 400), ambient_c=self.signal(18, 24))


def drawn_actions(scenario, seed):
    """By device, a random action for each step."""
    found = {}
    for at, (name, space) in enumerate(scenario.action_spaces.items()):
        space.seed(100 * seed + at)
        found[name] = [np.asarray(space.sample()).item() for _ in range(scenario.timeline.steps)]
    return found
