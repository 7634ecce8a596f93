"""A solver for the home's MILP: dynamic programmes by device, around a master LP."""
