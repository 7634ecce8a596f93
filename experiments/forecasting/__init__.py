"""Scoring a forecast, and finding what it is worth."""
