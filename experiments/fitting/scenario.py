"""A whole scenario around a fitted load, under the weather and the draws of its log."""

from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from drsim.core.timeline import DAY_S, HOUR_S, format_duration
from drsim.experiments.fitting.block import Block, toml_value

SCENARIO, INPUTS = "fit-scenario.toml", "fit-inputs.csv"
_LONGEST_S = 2 * DAY_S


def scenario_files(block: Block) -> dict[str, str]:
    """By name: the scenario, and the file of inputs that it reads."""
    log, is_room = block.fit.log, block.given.kind == "room"
    columns = {"ambient_c": ("ambient (C)", log.inputs["ambient_c"])}
    if is_room:
        columns["heat_gain_w"] = "heat gain (W)", block.heat_gain_w
    if "draw_l_per_min" in log.inputs:
        columns["draw_l_per_min"] = "draw (L/min)", np.nan_to_num(log.inputs["draw_l_per_min"])
    if "source_c" in log.inputs:
        for way in block.fit.rated_kw:
            columns[f"{way}.source_c"] = "source (C)", log.inputs["source_c"]
    stamps = log.timeline.stamps(0, log.timeline.steps).tz_convert(UTC).rename("time")
    inputs = pd.DataFrame(dict(columns.values()), stamps).interpolate(limit_direction="both")
    signals = {
        key: {"file": INPUTS, "column": heading, "stamps": "start"}
        for key, (heading, _) in columns.items()
    }
    site = ["[site]", f"outdoor_c = {toml_value(signals.pop('ambient_c'))}", ""] if is_room else []
    lines = [
        "# The fitted load under its log's inputs, with any gaps in them filled.",
        "format = 1",
        *_period(block),
        "",
        "[tariff]",
        "import_price_per_kwh = 0.25  # not from the log; set your own",
        "",
        *site,
        block.text(whole=True, signals=signals),
    ]
    table = inputs.to_csv(
        float_format="%.6g", date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n"
    )
    return {SCENARIO: "\n".join(lines), INPUTS: table}


def _period(block: Block) -> list[str]:
    """From the first whole hour that has readings, since meter intervals follow the clock."""
    timeline, first_s = block.fit.log.timeline, block.fit.stretches.times_s[0]
    zone = timeline.start.tzinfo if isinstance(timeline.start.tzinfo, ZoneInfo) else ZoneInfo("UTC")
    first = timeline.local(first_s).astimezone(zone)
    first_s += -(60 * first.minute + first.second + first.microsecond / 1e6) % HOUR_S
    duration_s = min(_LONGEST_S, max((timeline.end_s - first_s) // HOUR_S, 1) * HOUR_S)
    return [
        f'timezone = "{zone.key}"',
        f"start = {timeline.local(round(first_s)).astimezone(zone).isoformat()}",
        f'duration = "{format_duration(duration_s)}"',
    ]
