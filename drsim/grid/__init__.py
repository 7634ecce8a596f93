"""The connection to the grid: site, tariff, meter and charges."""
