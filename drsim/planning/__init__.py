"""A home's MILP over a horizon: building, extending, solving and diagnosing it."""
