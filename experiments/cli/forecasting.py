"""The `forecast` command."""

from typing import Annotated

import typer

from drsim.core.errors import InputError
from drsim.experiments.cli import flags
from drsim.experiments.cli.flags import text


def forecast(
    scenario: flags.ScenarioArgument = "reference",
    forecaster: Annotated[
        str | None, text("A forecast of your own. By default, the scenario's.", "FILE.py:NAME")
    ] = None,
    against: Annotated[
        list[str] | None,
        text("A kind to compare with; persistence by default. May repeat.", "KIND"),
    ] = None,
    controller: Annotated[
        str | None, text("That of the closed loops, as for run; mpc by default.", "NAME")
    ] = None,
    scores_only: Annotated[bool, typer.Option("--scores-only", help="Run no closed loop.")] = False,
    horizon: Annotated[str | None, text("How far to score; 24h by default.", "DURATION")] = None,
    seeds: Annotated[
        int, typer.Option(help="Use seeds 0 to N-1.", metavar="N", min=1, max=10_000)
    ] = 1,
    step: flags.Step = None,
    duration: flags.Duration = None,
    changes: flags.Changes = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
) -> None:
    """Score a forecast, and find what it costs against foresight."""
    from drsim.experiments.cli.console import print_findings, print_json, say, working
    from drsim.experiments.forecasting.job import evaluate_forecast

    if scores_only and controller:
        raise InputError("--scores-only runs no controller; leave out one of the two")
    with working("evaluating") as progress:
        findings = evaluate_forecast(
            flags.chosen_scenario(scenario, changes, step=step, duration=duration),
            forecaster,
            controller=None if scores_only else controller or "mpc",
            seeds=range(seeds),
            out=out,
            overwrite=overwrite,
            progress=progress,
            **flags.given(against=against or None, horizon=horizon),
        )
    if json:
        print_json(findings.to_dict())
        return
    print_findings(findings)
    say(f"Wrote {findings.files[0]}." if out else "--out DIR also writes a report with figures.")
