"""A run's objective and total cost. Each amount is a number, or an array by home."""

from collections.abc import Mapping
from typing import Any


def run_costs(
    metered: Mapping[str, Any],
    unbilled_cost: Any,
    device_cost: Any,
    end_debt: Any,
    amounts: Mapping[str, Mapping[str, Any]],
    penalties: Mapping[str, Any],
) -> dict[str, Any]:
    """The summary's entries of the whole home. `amounts` are by quantity and then by device.

    The objective is eq. 1. The total cost adds the scenario's `[penalties]`.
    """
    objective = metered["bill"] + unbilled_cost + device_cost + end_debt
    total_cost = (
        objective
        + penalties["discomfort_per_k_h"] * sum(amounts.get("discomfort_kh", {}).values())
        + penalties["overload_per_kwh"] * metered["overload_kwh"]
        + penalties["missed_per_kwh"] * sum(amounts.get("missed_kwh", {}).values())
    )
    return {
        "objective": objective,
        **metered,
        "device_cost": device_cost,
        "end_debt": end_debt,
        "total_cost": total_cost,
    }
