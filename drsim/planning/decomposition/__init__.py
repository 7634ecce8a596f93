"""A solver for a home's MILP, by Lagrangian relaxation and dynamic programming.

A device that offers a `Chain` has one state, and is tied to the others only by the power at the
meter. At each power level (`levels`):

1. The model's LP relaxation gives a price for each mode of each chain (`master`).
2. At those prices, dynamic programming solves each chain alone (`cells`), and enumeration each
   meter interval alone (`intervals`). Their sum is a Lagrangian lower bound (`bounds`).
3. A beam search, guided by the chains' cost-to-go, finds a schedule (`beam`, `plans`).
4. With that schedule fixed, HiGHS solves the model for all other variables (`master`).

`receding` does one such round for the MPC, and `proof` repeats it until a plan's gap closes.
`split` sorts the model's columns and rows beforehand, and defines the terms that the others use.
"""
