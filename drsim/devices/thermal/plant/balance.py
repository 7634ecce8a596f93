"""Eq. 12 as the plant has it: capacity·dθ/dt = `net_heat_w`.

`solve_ivp` calls these functions, and the closed-form stepper compiles them. So they hold plain
arithmetic only, and stay linear in every temperature and heat.
"""

from typing import Any


def net_heat_w(temperature_c: Any, ambient_c: float, loss_w_per_k: float, supplied_w: Any) -> Any:
    """The heat that flows into a node, or into each of an array of nodes.

    `supplied_w` is all that does not come through the walls: the actuator and any disturbance.
    """
    return loss_w_per_k * (ambient_c - temperature_c) + supplied_w


def drawn_heat_w(draw_w_per_k: Any, tapped_c: Any, inlet_c: Any) -> Any:
    """The heat that a draw takes from a tank.

    `tapped_c` is what the tap gets: the tank's temperature, or `tap_c` if that is lower.
    """
    return draw_w_per_k * (tapped_c - inlet_c)
