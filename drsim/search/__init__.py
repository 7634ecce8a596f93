"""Decomposition of the MILP by device: dynamic programmes for plans and for proven bounds."""
