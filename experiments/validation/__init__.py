"""Measuring the plan's model against the plant."""
