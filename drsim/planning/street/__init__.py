"""Many homes under one feeder's limits: each solves its own MILP, on the street's terms."""
