"""The scenarios that ship with drsim, as TOML files."""
