"""Records that were made before a correction."""

from typing import Any

from drsim.experiments.records.contents import Contents


def as_it_ran(scenario: dict[str, Any]) -> dict[str, Any]:
    """A record holds every key, so one without `error_memory` had errors with none."""
    forecast = scenario.get("forecast", {})
    if "noisy" not in (forecast.get("kind"), *forecast.get("signals", {}).values()):
        return scenario
    return {**scenario, "forecast": {"error_memory": "0s", **forecast}}


def corrections_since(record: Contents, is_builtin: bool) -> list[str]:
    """Why the record may not repeat exactly."""
    if is_builtin or "controller_seed" in record.settings:
        return []
    return [
        "the record's controller was handed the run's seed, and this one gets a seed of its own"
    ]
