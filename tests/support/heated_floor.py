"""A home with every kind of hidden node, and with devices that have no action or no state."""

from homes import home, room, tank

WALLS = {"capacity_kj_per_k": 9000, "coupling_w_per_k": 500, "initial_c": 19}
SLAB = {"kind": "mass", "capacity_kj_per_k": 16000, "initial_c": 23, "max_c": 27}
LAYERS_C = [30, 40, 50, 55]


def floor_home(**keys):
    devices = {
        "house": room(mass=WALLS, heat_gain_w=150),
        "annex": room(heating=None),
        "slab": {**SLAB, "links_w_per_k": {"annex": 600}},
        "pump": {"kind": "heat_source", "serves": ["slab"], "heating": {"power_kw": 1.5, "cop": 4}},
        "tank": tank(nodes=4, sensor_node=[4, 2], initial_c=LAYERS_C, draw_l_per_min=0.5),
    }
    return home(devices, **{"duration": "45min", **keys})
