"""A thermal network in continuous time.

`parts` lays a network out as records. `balance` states its physics, `switching` its controls, and
`readout` what is reported. `simulator` integrates with `solve_ivp`, and `fast` with compiled code.
"""
