"""Deciding from a forecast's samples. Thermal loads and limits price their own risk."""
