"""A thermal network in continuous time.

`lay_out` turns a network into the records of `parts`. `balance` states its physics, `switching` its
controls, and `readout` what is reported. `simulator` integrates with `solve_ivp`, and `fast` with
compiled code.
"""
