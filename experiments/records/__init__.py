"""Stored results: the record of a run or a plan, and a study's folder."""
