"""Sweeps: many cases from one study file, run in parallel and stored one by one."""
