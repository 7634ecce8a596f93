"""Estimating a load's parameters from a log or a record."""
