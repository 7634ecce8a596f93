"""Estimating eq. 12 from a log."""
