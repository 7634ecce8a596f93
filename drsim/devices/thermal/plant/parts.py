"""A network in the plant, as flat records that hold its parameters and its changing state.

`solve_ivp` works on lists of these records. The compiled stepper runs the same functions on NumPy
record arrays with the same fields, so a field is a number, and refers to another record by index.
"""

from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

# The index of an input that a device lacks. It is always zero.
NO_INPUT = 0


@dataclass(slots=True)
class Input:
    """A signal, which is `value` + `slope`·t at t seconds from now, until `end_s`."""

    # Its current and last rows in the table of pieces.
    row: int
    last_row: int
    value: float
    slope: float = 0.0
    end_s: float = 0.0


@dataclass(slots=True)
class Node:
    capacity_j_per_k: float
    loss_w_per_k: float
    gain_share: float
    temperature_c: float
    # Integration stops if it falls or rises to these, because something switches there.
    fall_c: float = -inf
    rise_c: float = inf


@dataclass(slots=True)
class Link:
    lower: int
    upper: int
    w_per_k: float
    # Between a tank's layers, the added conductance while the lower one is warmer.
    buoyant_w_per_k: float


@dataclass(slots=True)
class Body:
    # Nodes. A tank's inlet is at the first, and its tap and cut-out are at the top.
    first: int
    top: int
    sensor: int
    comfort: int
    # Inputs.
    ambient: int
    gain: int
    draw: int
    inlet: int
    minimum: int
    maximum: int
    # Above this input there is discomfort. It is `maximum`, unless a disinfection needs more.
    tolerated: int
    # If set, the simulator calls the body's `disturbance_w` in place of the gain and the draw.
    has_own_disturbance: bool
    tap_c: float
    cutout_c: float
    reference_c: float
    above_reference_cost_per_k_h: float
    end_debt_cost_per_k: float
    initial_mean_c: float
    # Disinfection: its temperature and period, this period's end, and its highest temperature.
    reach_c: float
    every_s: float
    due_s: float
    peak_c: float
    is_heated: bool = False
    is_cut_out: bool = False
    # This step's scores so far.
    cutouts: int = 0
    missed_disinfections: int = 0
    discomfort_kh: float = 0.0
    above_reference_kh: float = 0.0
    drawn_kwh: float = 0.0
    unmet_kwh: float = 0.0
    lowest_c: float = 0.0
    highest_c: float = 0.0


@dataclass(slots=True)
class Mode:
    """One way for a source to run: in one direction, on one body, at one level."""

    body: int
    node: int
    # Its share of rated power, unless the source modulates.
    share: float
    rated_kw: float
    part_load_gain: float
    # The COP is `cop` + `cop_per_k` times the input `source`, unless it has a table.
    source: int
    cop: float
    cop_per_k: float
    # Its table's first point, and the numbers of source and node temperatures. Both are 0 if none.
    first_point: int
    columns: int
    rows: int
    # The compressor's limits, and the element that replaces it beyond them.
    up_to_c: float
    min_source_c: float
    backup_kw: float


@dataclass(slots=True)
class Point:
    """An entry of a COP table, row by row. `node_c` is the sink without the approach."""

    source_c: float
    node_c: float
    cop: float


@dataclass(slots=True)
class Unit:
    """A source of heat or cold. Its modes go by direction, then served body, and then level."""

    first_mode: int
    modes_per_direction: int
    levels: int
    heats: bool
    cools: bool
    modulates: bool
    has_limits: bool
    # The least duty or, if it modulates, the least share of rated power.
    min_duty: float
    min_on_s: float
    min_off_s: float
    start_cost: float
    # Half of the deadband of its own thermostat, or 0 if it has none.
    half_deadband_k: float
    # What it is ordered to do: the direction (0 is off), its choice of body and level, until when.
    direction: int = 0
    choice: int = 0
    modulation: float = 1.0
    off_s: float = inf
    setpoint_c: float = 0.0
    locked_until_s: float = 0.0
    # Whether its node has passed `up_to_c`; whether a limit, or the rest after one, stops the
    # compressor; and the end of that rest.
    is_past_limit: bool = False
    is_stopped: bool = False
    rested_s: float = 0.0
    # What it does: its mode, the compressor's direction (0 if it stands), and the power drawn.
    # The signed heat is `heat_kw_per_cop` times the COP, which is 1 for the backup.
    mode: int = 0
    running: int = 0
    power_kw: float = 0.0
    heat_kw_per_cop: float = 0.0
    # This step's scores so far. `moved_kwh` counts cooling as positive too.
    starts: int = 0
    overruled: int = 0
    drive_s: float = 0.0
    energy_kwh: float = 0.0
    heat_kwh: float = 0.0
    moved_kwh: float = 0.0
    backup_kwh: float = 0.0
    # Over the whole run.
    total_energy_kwh: float = 0.0
    total_moved_kwh: float = 0.0


class Parts(NamedTuple):
    """Bodies and units are in the order of `Network.bodies` and `Network.sources`."""

    inputs: Any
    nodes: Any
    links: Any
    bodies: Any
    modes: Any
    units: Any
    points: Any
