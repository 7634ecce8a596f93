"""The `learned` forecast."""
