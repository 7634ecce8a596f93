"""Talking to solvers."""
