"""A thermal load in continuous time."""
