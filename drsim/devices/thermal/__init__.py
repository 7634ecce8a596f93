"""Thermal loads (section 3.5): one temperature, driven by heating, cooling or both."""
