"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from drsim.core.dotted import assignments, note_overridden, with_changes, with_options


def text(help: str, metavar: str, *names: str) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


CONTROLLER_HELP = (
    "mpc, stochastic, plan, thermostat, setpoint, heating_curve, rule, random, sb3, file.py:name "
    "or module:name; options may follow, as in mpc,horizon=6h."
)
STREET_HELP = (
    "In a street, coordinated keeps the feeder's limits; any other runs each home on its own."
)

ScenarioArgument = Annotated[
    str, typer.Argument(help="A TOML file, or a built-in name.", metavar="[SCENARIO]")
]
HomeOrStreet = Annotated[
    str,
    typer.Argument(
        help="A home's or a street's TOML file, or a built-in name.", metavar="[SCENARIO]"
    ),
]
HomeWorkers = Annotated[
    int | None, text("Processes for a street's homes; one a core by default, 0 for this one.", "N")
]
HomeScheduler = Annotated[
    str | None, text("Keep a street's homes on the dask cluster at this address.", "ADDRESS")
]
Step = Annotated[str | None, text("Time between decisions, as 15min.", "DURATION")]
Duration = Annotated[str | None, text("Length of the run, as 36h or 7d.", "DURATION")]
Changes = Annotated[
    list[str] | None,
    text("Change a scenario key, as devices.room.initial_c=23. May repeat.", "KEY=VALUE", "--set"),
]
Seed = Annotated[int, typer.Option(help="Seed of everything random.", metavar="N")]
Out = Annotated[Path | None, text("Folder for the results.", "DIR")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]

Formulation = Annotated[
    str | None, text("std, spc1, spc2, tight (the default) or file.py:name.", "NAME")
]
Method = Annotated[
    str | None, text("auto (the default), decomposition or branch_and_bound.", "NAME")
]
Extend = Annotated[
    list[str] | None,
    text("A function of yours that adds to the linopy model. May repeat.", "FILE.py:NAME"),
]
Eliminate = Annotated[
    bool, typer.Option("--eliminate-temperatures", help="Write rooms by eqs. 30-33.")
]
Discretisation = Annotated[
    str | None, text("mean (the paper's, the default), exact or safe.", "NAME")
]
Gap = Annotated[float | None, text("Relative gap at which a solve ends; 0.01 is 1 %.", "SHARE")]
TimeLimit = Annotated[float | None, text("Seconds for one solve.", "SECONDS")]
NodeLimit = Annotated[int | None, text("Nodes for one solve. It repeats exactly.", "N")]
Solver = Annotated[str | None, text("Any solver that linopy knows; highs by default.", "NAME")]
Horizon = Annotated[str | None, text("How far the MPC looks: 24h by default, or all.", "DURATION")]
IntegerSteps = Annotated[str | None, text("Branch and bound, with N steps integer, or all.", "N")]
Options = Annotated[
    list[str] | None,
    text("Any other option, as solver_options.presolve=off. May repeat.", "KEY=VALUE", "--option"),
]


def given(**flags: Any) -> dict[str, Any]:
    """The flags that the user set."""
    return {key: value for key, value in flags.items() if value is not None and value is not False}


def chosen_scenario(source: str, changes: list[str] | None, **flags: Any) -> Any:
    from drsim.scenario.file import load_scenario

    listed, flagged = assignments(changes or []), given(**flags)
    note_overridden(listed, flagged)
    return load_scenario(source, **(listed | flagged))


def chosen_options(options: list[str] | None, **flags: Any) -> dict[str, Any]:
    listed, flagged = with_changes({}, assignments(options or [])), given(**flags)
    note_overridden(listed, flagged)
    return with_options(listed, flagged)
