"""Findings, and the page, tables and figures that show them."""
