"""A thermal load in discrete time, and in the MILP."""
