"""Homes under one feeder: each is solved alone, on terms that tie them together."""
