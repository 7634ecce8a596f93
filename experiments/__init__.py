"""The closed loop, its records, and the command line."""
