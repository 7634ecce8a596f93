"""The `fit` command."""

from pathlib import Path
from typing import Annotated

import typer

from drsim.core.dotted import assignments, with_changes
from drsim.experiments.cli import flags
from drsim.experiments.cli.flags import text


def fit(
    log: Annotated[Path, typer.Argument(help="A data file, or a run's folder.", metavar="LOG")],
    kind: Annotated[str | None, text("room (the default), fridge or water_heater.", "K")] = None,
    device: Annotated[str | None, text("Its name in the record or the block.", "NAME")] = None,
    temperature: Annotated[str | None, text("The heading of its temperature.", "C")] = None,
    power: Annotated[str | None, text("The heading of its power or energy.", "C")] = None,
    ambient: Annotated[str | None, text("The heading of its ambient.", "C")] = None,
    cop: Annotated[float | None, text("Its COP, if known.", "COP")] = None,
    timezone: Annotated[str | None, text("The file's clock.", "Z")] = None,
    changes: Annotated[
        list[str] | None,
        text("Any other key, as volume_l=150 or power_kw.unit=W.", "KEY=VALUE", "--set"),
    ] = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
) -> None:
    """Estimate a load's parameters from a log, and print its scenario block."""
    from drsim.experiments.cli.console import print_findings, print_json, say, working
    from drsim.experiments.fitting import job as fitting

    headings = flags.given(temperature_c=temperature, power_kw=power, ambient_c=ambient)
    keys = {key: {"column": heading} for key, heading in headings.items()}
    keys |= flags.given(kind=kind, device=device, cop=cop, timezone=timezone)
    with working("fitting", counted=False):
        found = fitting.fit(
            log, out=out, overwrite=overwrite, **with_changes(keys, assignments(changes or []))
        )
    if json:
        print_json(found.to_dict())
        return
    print_findings(found)
    say(found.toml + (f"\nWrote {found.files[-1]} and {found.files[0]}." if found.files else ""))
